"""The wavy and Schoen functions of Krityakierne (2014), sections 2.7 and 2.8.

The thesis gives the waves, but not the nodes of its Lagrange polynomial or of its Schoen functions. Those
here are our own, so results on them compare with its tables only in kind.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from hpcdfo.bench.problems.base import BenchProblem, on_cube

# Table 2.9: the amplitude, and the frequencies in units of π.
_WAVES = {
    10: (0.05, [13, 12, 11, 13, 14, 17, 16, 17, 11, 20]),
    15: (0.1, [20, 15, 20, 15, 20, 20, 15, 20, 15, 20, 20, 15, 20, 15, 20]),
    20: (0.05, [13, 12, 11, 13, 14, 17, 16, 17, 11, 20, 13, 11, 19, 14, 12, 13, 12, 11, 13, 14]),
}
_SCHOEN_NODES = 10


def low_dimensional() -> list[BenchProblem]:
    """Table 2.8."""
    square = on_cube("square", lambda x: float(x[0] - 0.5) ** 2, 1, (0, 1), 0.0, [0.5])
    return [
        with_waves("easy-square-wavy", square, 0.05, [30]),
        on_cube(
            "wavy1", lambda x: abs(float(x[0] - 24) * (2 + math.sin(x[0] - 24))), 1, (-20, 60), 0.0, [24]
        ),
        with_waves("lagrange-wavy1", _lagrange(), 1.8, [30]),
        with_waves("lagrange-wavy2", _lagrange(), 1.5, [50]),
        with_waves("schoen-wavy2", schoen(2), 0.05, [20] * 2),
        with_waves("schoen-wavy5", schoen(5), 0.05, [12] * 5),
    ]


def high_dimensional(wavy: bool) -> list[BenchProblem]:
    return [
        with_waves(f"schoen-wavy{dimension}", schoen(dimension), *waves) if wavy else schoen(dimension)
        for dimension, waves in _WAVES.items()
    ]


def with_waves(name: str, smooth: BenchProblem, amplitude: float, frequencies: list[int]) -> BenchProblem:
    """Equations 2.7.2 to 2.7.4. The waves are 0 at the minimizer and nowhere negative."""
    assert smooth.minimizers is not None
    best, omega = smooth.minimizers[0], np.pi * np.array(frequencies)

    def function(x: np.ndarray) -> float:
        return smooth.function(x) + amplitude * float(1 - np.cos(omega * (x - best)).prod())

    return BenchProblem(name, function, smooth.lower, smooth.upper, smooth.optimum, smooth.minimizers)


def schoen(dimension: int) -> BenchProblem:
    """Equation 2.7.5 with exponents of 2: ten random nodes, with values between 0 and 100."""
    rng = np.random.default_rng(dimension)
    nodes = rng.random((_SCHOEN_NODES, dimension))
    values = 100 * rng.random(_SCHOEN_NODES)

    def function(x: np.ndarray) -> float:
        weights = 1 / np.maximum(((x - nodes) ** 2).sum(axis=1), 1e-200)
        return float(values @ weights / weights.sum())

    return on_cube(f"schoen{dimension}", function, dimension, (0, 1), values.min(), nodes[values.argmin()])


def _lagrange() -> BenchProblem:
    """Of degree 6, with three basins."""
    polynomial = Polynomial.fit([0, 0.12, 0.3, 0.5, 0.7, 0.88, 1], [20, 6, 14, 8, 13, 1, 20], 6)
    best = min(np.asarray(polynomial.deriv().roots(), dtype=float).tolist(), key=polynomial)
    return on_cube("lagrange", lambda x: float(polynomial(x[0])), 1, (0, 1), float(polynomial(best)), [best])
