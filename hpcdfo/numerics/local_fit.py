"""Quadratic regression around a point, for functions that need not be smooth."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize, nnls

from hpcdfo.numerics.subproblem import minimize_quadratic

_SLOPE_FREEDOM = 100.0  # the prior variance of the slopes, where that of the curvatures is 1
_MISFITS = (1e-6, 3e-3, 3e-2)  # the variances that may be allowed at the median distance
_CAUTION = 0.7  # of the gap between the two sets lies beyond a separating plane
_MARGIN = 1e-3  # of a constraint's change over the ball, so that rounding leaves it met


@dataclass(frozen=True)
class Quadratics:
    """Functions g·s + s·Hs / 2, one for each row of `gradients`."""

    gradients: np.ndarray
    hessians: np.ndarray

    def __call__(self, step: np.ndarray) -> np.ndarray:
        return (self.gradients + self.hessians @ step / 2) @ step

    def slopes(self, step: np.ndarray) -> np.ndarray:
        return self.gradients + self.hessians @ step


def fit_quadratics(steps: np.ndarray, changes: np.ndarray) -> Quadratics:
    """Ridge regression of each column of `changes` on the rows of `steps`, however few or ill-placed.

    The misfit that it allows grows with the cube of the distance, like the remainder of a Taylor series.
    Its size is the likeliest of a few, so that smooth functions are interpolated and kinks are smoothed.
    """
    squares = (steps * steps).sum(axis=1)
    scale = np.sqrt(np.sort(squares)[len(squares) // 2])
    scaled, squares = steps / scale, squares / scale**2
    inner = scaled @ scaled.T
    kernel, remainder = inner * (inner / 4 + _SLOPE_FREEDOM), np.diag(squares**3 + squares / 100)
    weights, least = np.zeros_like(changes), np.inf
    for misfit in _MISFITS:
        factor, solution, trouble = lapack.dposv(kernel + misfit * remainder, changes)
        if not trouble:
            size = max(float(changes[:, 0] @ solution[:, 0]), 1e-300)
            unlikeliness = len(steps) / 2 * np.log(size) + np.log(factor.diagonal()).sum()
            if unlikeliness < least:
                weights, least = solution, unlikeliness
    hessians = (weights.T[:, None] * scaled.T) @ scaled / (2 * scale**2)
    return Quadratics(_SLOPE_FREEDOM / scale * weights.T @ scaled, hessians)


def separating_planes(inside: np.ndarray, outside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normals and distances of planes that part each row of `outside` from the hull of `inside` and 0."""
    inside = np.vstack([inside, np.zeros(inside.shape[1])])
    normals, distances = np.empty((0, inside.shape[1])), np.empty(0)
    target = np.append(np.zeros(inside.shape[1]), 1.0)
    for point in outside:
        if (normals @ point > distances).any():
            continue
        try:  # Lawson and Hanson's least distance programming
            shares = nnls(np.vstack([(inside - point).T, np.ones(len(inside))]), target)[0]
        except RuntimeError:
            continue
        normal = point - shares @ inside / shares.sum()
        if (gap := np.sqrt(normal @ normal)) > 1e-9:
            normals = np.vstack([normals, normal / gap])
            distances = np.append(distances, normals[-1] @ point - _CAUTION * gap)
    return normals, distances


def best_step(
    model: Quadratics, excess: np.ndarray, walls: np.ndarray, gaps: np.ndarray, radius: float
) -> np.ndarray:
    """Minimize the first function in a ball, where `excess` plus the others <= 0 and walls @ step <= gaps."""
    step = minimize_quadratic(model.gradients[0], model.hessians[0], radius)[0]
    if (walls @ step <= gaps).all() and (excess + model(step)[1:] <= 0).all():
        return step
    sizes = radius * np.abs(model.gradients).sum(axis=1) + radius**2 * np.abs(model.hessians).sum(axis=(1, 2))
    sizes = np.maximum(sizes, 1e-100)
    offsets = np.append(0.0, np.clip(excess / sizes[1:], -10, 10) + _MARGIN)

    def values(step: np.ndarray) -> np.ndarray:
        return model(step) / sizes + offsets

    def slopes(step: np.ndarray) -> np.ndarray:
        return model.slopes(step) / sizes[:, None]

    limits = {
        "type": "ineq",
        "fun": lambda s: np.concatenate([-values(s)[1:], gaps - walls @ s, [radius**2 - s @ s]]),
        "jac": lambda s: np.vstack([-slopes(s)[1:], -walls, -2 * s]),
    }
    step = minimize(
        lambda s: values(s)[0],
        np.zeros_like(step),
        jac=lambda s: slopes(s)[0],
        method="SLSQP",
        constraints=limits,
        options={"maxiter": 20, "ftol": 1e-5},
    ).x
    return np.nan_to_num(step) / max(1.0, float(np.linalg.norm(np.nan_to_num(step))) / radius)
