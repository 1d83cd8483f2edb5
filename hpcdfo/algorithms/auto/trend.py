"""Steps that look past small basins, to the trend beneath them. Each proposes at most one point."""

import numpy as np

from hpcdfo.algorithms.trust_region.models import LARGEST
from hpcdfo.algorithms.trust_region.run import Workshop, best_first
from hpcdfo.numerics.subproblem import minimize_quadratic

_MOST_WITH_CROSS_TERMS = 20  # parameters


def blend(shop: Workshop) -> None:
    """Near the mean of the best 4 to 48 runs, weighted by rank as in CMA-ES."""
    history, rng = shop.history, shop.rng
    ranked = best_first(history, np.flatnonzero(history.violation < np.inf))
    points = history.x[ranked[: int(4 * 12 ** rng.random())]]
    weights = np.log(len(points) + 0.5) - np.log(np.arange(1, len(points) + 1))
    mean = weights @ points / weights.sum()
    spread = np.sqrt(np.square(points - mean).mean())
    shop.offer(mean + 0.3 * spread * rng.standard_normal(len(mean)))


def quadratic(shop: Workshop) -> None:
    """Near the minimum of a quadratic that is fitted to more runs about the best than it can interpolate."""
    history, rng, dimension = shop.history, shop.rng, shop.space.dimension
    pairs = (np.triu_indices if dimension <= _MOST_WITH_CROSS_TERMS else np.diag_indices)(dimension)
    rows = np.flatnonzero(history.violation < np.inf)
    steps = history.x[rows] - history.x[history.best]
    count = int((1 + dimension + len(pairs[0])) * 1.5 * 2.7 ** rng.random())
    nearest = np.argsort(np.square(steps).sum(axis=1), kind="stable")[:count]
    reach = np.sqrt(np.square(steps[nearest]).sum(axis=1).mean())
    rises = history.objective[rows[nearest]].clip(-LARGEST, LARGEST)
    rises -= rises.min()
    if not (reach > 0 and np.median(rises) > 1 / LARGEST):
        return
    ridge = 10 ** rng.uniform(-3, -1)
    gradient, hessian = _regression(steps[nearest] / reach, rises / np.median(rises), pairs, ridge)
    step = minimize_quadratic(gradient, hessian, 0.7)[0]
    shop.offer(history.x[history.best] + reach * (step + 0.03 * rng.standard_normal(dimension)))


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
