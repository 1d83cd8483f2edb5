"""The 53 problems of Moré and Wild (2009), "Benchmarking derivative-free optimization algorithms"."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from hpcdfo.bench.problems import residuals as r
from hpcdfo.bench.problems.base import BenchProblem

Form = Literal["smooth", "noisy", "piecewise"]

_NOISE = 1e-3
_BOX_IN_RADII = 5  # on each side of x0, so that the radius is a tenth of the box
_ON_POSITIVE_ORTHANT = (
    r.bard,
    r.kowalik_osborne,
    r.jennrich_sampson,
    r.brown_almost_linear,
    r.osborne1,
    r.osborne2,
)
_BOTH = (1, 10)


class _Row(NamedTuple):
    function: Callable[[np.ndarray, int], np.ndarray]
    m: int
    start: Sequence[float] | np.ndarray
    scales: tuple[int, ...] = (1,)  # each factor on the start makes a problem


def _mancino_start(n: int) -> np.ndarray:
    return -8.710996e-4 * r.mancino(np.zeros(n), n)


_ROWS = [
    _Row(r.linear_full_rank, 45, [1] * 9, _BOTH),
    _Row(r.linear_rank_one, 35, [1] * 7, _BOTH),
    _Row(r.linear_rank_one_with_zeros, 35, [1] * 7, _BOTH),
    _Row(r.rosenbrock, 2, [-1.2, 1], _BOTH),
    _Row(r.helical_valley, 3, [-1, 0, 0], _BOTH),
    _Row(r.powell_singular, 4, [3, -1, 0, 1], _BOTH),
    _Row(r.freudenstein_roth, 2, [0.5, -2], _BOTH),
    _Row(r.bard, 15, [1, 1, 1], _BOTH),
    _Row(r.kowalik_osborne, 11, [0.25, 0.39, 0.415, 0.39]),
    _Row(r.meyer, 16, [0.02, 4000, 250]),
    *(_Row(r.watson, 31, [0.5] * n, _BOTH) for n in (6, 9, 12)),
    _Row(r.box, 10, [0, 10, 20]),
    _Row(r.jennrich_sampson, 10, [0.3, 0.4]),
    _Row(r.brown_dennis, 20, [25, 5, -5, -1], _BOTH),
    *(_Row(r.chebyquad, n, np.arange(1, n + 1) / (n + 1)) for n in range(6, 12)),
    _Row(r.brown_almost_linear, 10, [0.5] * 10),
    _Row(r.osborne1, 33, [0.5, 1.5, 1, 0.01, 0.02]),
    _Row(r.osborne2, 65, [1.3, 0.65, 0.65, 0.7, 0.6, 3, 5, 7, 2, 4.5, 5.5], _BOTH),
    *(_Row(r.bdqrtic, 2 * (n - 4), [1] * n) for n in (8, 10, 11, 12)),
    *(_Row(r.cube, n, [0.5] * n) for n in (5, 6, 8)),
    *(_Row(r.mancino, n, _mancino_start(n), _BOTH if n in (5, 12) else (1,)) for n in (5, 8, 10, 12)),
    _Row(r.heart8, 8, [-0.3, -0.39, 0.3, -0.344, -1.2, 2.69, 1.59, -1.5], _BOTH),
]


def problems(form: Form = "smooth") -> list[BenchProblem]:
    """Smooth and noisy problems sum the squares of their residuals, and piecewise-smooth ones their sizes."""
    cases = [(row, scale) for row in _ROWS for scale in row.scales]
    return [_problem(f"mw{number:02}", *case, form) for number, case in enumerate(cases, 1)]


def _problem(name: str, row: _Row, scale: int, form: Form) -> BenchProblem:
    def residuals(x: np.ndarray) -> np.ndarray:
        x = np.asarray(x, dtype=float)
        if form == "piecewise" and row.function in _ON_POSITIVE_ORTHANT:
            x = np.maximum(x, 0)
        with np.errstate(all="ignore"):
            values = row.function(x, row.m)
            return values * np.sqrt(1 + _NOISE * _oscillation(x)) if form == "noisy" else values

    def function(x: np.ndarray) -> float:
        values = residuals(x)
        with np.errstate(all="ignore"):
            total = float(np.abs(values).sum() if form == "piecewise" else values @ values)
        return total if math.isfinite(total) else math.nan

    x0 = scale * np.array(row.start, dtype=float)
    radius = max(1.0, float(np.abs(x0).max()))
    reach = _BOX_IN_RADII * radius
    return BenchProblem(name, function, x0 - reach, x0 + reach, x0=x0, radius=radius, residuals=residuals)


def _oscillation(x: np.ndarray) -> float:
    """Equations 2.17 and 2.18 of Wild (2009): between -1 and 1."""
    sizes = np.abs(x)
    wave = 0.9 * np.sin(100 * sizes.sum()) * np.cos(100 * sizes.max()) + 0.1 * np.cos(np.sqrt(x @ x))
    return float(wave * (4 * wave**2 - 3))
