"""Points that look past small basins, to the trend beneath them."""

import numpy as np

from hpcdfo.numerics.subproblem import minimize_quadratic

_MOST_WITH_CROSS_TERMS = 20  # parameters
_LARGEST = 1e100


def near_weighted_mean(ranked: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Near the mean of the first 4 to 48 points, weighted by rank as in CMA-ES."""
    points = ranked[: int(4 * 12 ** rng.random())]
    weights = np.log(len(points) + 0.5) - np.log(np.arange(1, len(points) + 1))
    mean = weights @ points / weights.sum()
    spread = np.sqrt(np.square(points - mean).mean())
    return mean + 0.3 * spread * rng.standard_normal(len(mean))


def near_fitted_minimum(
    centre: np.ndarray, points: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray | None:
    """Near the minimum of a quadratic that is fitted to more points about `centre` than it can interpolate.

    None where the values are flat.
    """
    dimension, steps = len(centre), points - centre
    pairs = (np.triu_indices if dimension <= _MOST_WITH_CROSS_TERMS else np.diag_indices)(dimension)
    count = int((1 + dimension + len(pairs[0])) * 1.5 * 2.7 ** rng.random())
    nearest = np.argsort(np.square(steps).sum(axis=1), kind="stable")[:count]
    reach = np.sqrt(np.square(steps[nearest]).sum(axis=1).mean())
    rises = values[nearest].clip(-_LARGEST, _LARGEST)
    rises -= rises.min()
    if not (reach > 0 and np.median(rises) > 1 / _LARGEST):
        return None
    ridge = 10 ** rng.uniform(-3, -1)
    gradient, hessian = _regression(steps[nearest] / reach, rises / np.median(rises), pairs, ridge)
    step = minimize_quadratic(gradient, hessian, 0.7)[0]
    return centre + reach * (step + 0.03 * rng.standard_normal(dimension))


def _regression(
    steps: np.ndarray, rises: np.ndarray, pairs: tuple[np.ndarray, ...], ridge: float
) -> tuple[np.ndarray, np.ndarray]:
    """Gradient and Hessian. High values count less, and `ridge` draws the fit towards a round bowl."""
    dimension, (left, right) = steps.shape[1], pairs
    bowl = np.column_stack([np.ones(len(steps)), steps, np.square(steps).sum(axis=1)])
    weights = 1 / (rises + 1)
    weights /= weights.mean()
    terms = np.hstack([bowl, steps[:, left] * steps[:, right]]) * weights[:, None]
    penalties = np.append(np.full(dimension + 2, 1e-6), np.full(len(left), ridge))
    fitted = np.linalg.solve(terms.T @ terms + np.diag(penalties), terms.T @ (weights * rises))
    half = fitted[dimension + 1] * np.eye(dimension)
    half[left, right] += fitted[dimension + 2 :]
    return fitted[1 : dimension + 1], half + half.T
