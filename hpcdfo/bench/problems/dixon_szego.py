"""The seven problems of Dixon and Szegö (1978)."""

import math
from functools import partial

import numpy as np

from hpcdfo.bench.problems.base import BenchProblem, Function, on_cube

_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_WIDTHS = {
    3: np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    6: np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
}
_HARTMANN_CENTRES = {
    3: 1e-4 * np.array([[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]]),
    6: 1e-4
    * np.array(
        [
            [1312, 1696, 5569, 124, 8283, 5886],
            [2329, 4135, 8307, 3736, 1004, 9991],
            [2348, 1451, 3522, 2883, 3047, 6650],
            [4047, 8828, 8732, 5743, 1091, 381],
        ]
    ),
}
_SHEKEL_CENTRES = np.array(
    [
        [4, 1, 8, 6, 3, 2, 5, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 5, 1, 2, 3.6],
        [4, 1, 8, 6, 3, 2, 3, 8, 6, 7],
        [4, 1, 8, 6, 7, 9, 3, 1, 2, 3.6],
    ]
).T
_SHEKEL_FLOORS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def goldstein_price(x: np.ndarray) -> float:
    a, b = x.tolist()
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def branin(x: np.ndarray) -> float:
    a, b = x.tolist()
    valley = b - 5.1 * a**2 / (4 * math.pi**2) + 5 * a / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10


def hartmann(x: np.ndarray) -> float:
    exponents = (_HARTMANN_WIDTHS[len(x)] * (x - _HARTMANN_CENTRES[len(x)]) ** 2).sum(axis=1)
    return float(-_HARTMANN_DEPTHS @ np.exp(-exponents))


def shekel(x: np.ndarray, wells: int) -> float:
    return float(-(1 / (((x - _SHEKEL_CENTRES[:wells]) ** 2).sum(axis=1) + _SHEKEL_FLOORS[:wells])).sum())


def problems() -> list[BenchProblem]:
    valleys = np.array([[-math.pi, 12.275], [math.pi, 2.275], [3 * math.pi, 2.475]])
    return [
        _problem("goldstein-price", goldstein_price, (-2, 2), [0, -1]),
        BenchProblem("branin", branin, np.array([-5.0, 0]), np.array([10.0, 15]), 1.25 / math.pi, valleys),
        _problem("hartmann3", hartmann, (0, 1), [0.114614, 0.555649, 0.852547]),
        _problem("hartmann6", hartmann, (0, 1), [0.201690, 0.150011, 0.476874, 0.275332, 0.311652, 0.657301]),
        _problem("shekel5", partial(shekel, wells=5), (0, 10), [4.000037, 4.000133, 4.000037, 4.000133]),
        _problem("shekel7", partial(shekel, wells=7), (0, 10), [4.000573, 4.000689, 3.999490, 3.999606]),
        _problem("shekel10", partial(shekel, wells=10), (0, 10), [4.000747, 4.000593, 3.999663, 3.999510]),
    ]


def _problem(name: str, function: Function, side: tuple[float, float], best: list[float]) -> BenchProblem:
    return on_cube(name, function, len(best), side, function(np.array(best, dtype=float)), best)
