"""Classic functions of any dimension, with the boxes and constants of Krityakierne (2014), table 3.1."""

import math

import numpy as np

from hpcdfo.bench.problems.base import BenchProblem, Function, on_cube


def ackley(x: np.ndarray) -> float:
    """Without the usual 20 + e."""
    return -20 * math.exp(-0.2 * math.sqrt(x @ x / len(x))) - math.exp(np.cos(2 * np.pi * x).mean())


def griewank(x: np.ndarray) -> float:
    return float(1 + x @ x / 4000 - np.cos(x / np.sqrt(np.arange(1, len(x) + 1))).prod())


def levy(x: np.ndarray) -> float:
    w = 1 + (x - 1) / 4
    middle = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    return float(np.sin(np.pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2))


def michalewicz(x: np.ndarray) -> float:
    return float(-np.sin(x) @ np.sin(np.arange(1, len(x) + 1) * x**2 / np.pi) ** 20)


def rastrigin(x: np.ndarray) -> float:
    """With ripples of height 1, not the usual 10."""
    return float(x @ x - np.cos(2 * np.pi * x).sum())


def rosenbrock(x: np.ndarray) -> float:
    return float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def schwefel(x: np.ndarray) -> float:
    return float(418.9829 * len(x) - x @ np.sin(np.sqrt(np.abs(x))))


def pads_problems(dimension: int) -> list[BenchProblem]:
    one = float(dimension == 30)  # the table's optima are 1 higher in 30 dimensions
    return [
        _problem(ackley, dimension, (-15, 20), 0.0),
        _problem(griewank, dimension, (-400, 600), 0.0, offset=1.0),
        _problem(levy, dimension, (-10, 10), 1.0, one),
        on_cube(f"michalewicz{dimension}", michalewicz, dimension, (0, np.pi)),
        _problem(rastrigin, dimension, (-4, 5), 0.0),
        _problem(rosenbrock, dimension, (-5, 10), 1.0, one),
        _problem(schwefel, dimension, (-500, 500), 420.968746, one),
    ]


def highdim_problems() -> list[BenchProblem]:
    """Ackley, here with its optimum at 0, and Rastrigin."""
    return [
        problem
        for dimension in (30, 200)
        for problem in (
            _problem(ackley, dimension, (-15, 20), 0.0, offset=20 + math.e),
            _problem(rastrigin, dimension, (-4, 5), 0.0),
        )
    ]


def _problem(
    function: Function, dimension: int, side: tuple[float, float], best: float, offset: float = 0.0
) -> BenchProblem:
    minimizer = np.full(dimension, best)
    name = f"{function.__name__}{dimension}"
    return on_cube(
        name, lambda x: function(x) + offset, dimension, side, function(minimizer) + offset, minimizer
    )
