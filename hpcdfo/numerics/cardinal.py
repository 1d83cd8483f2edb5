"""Cubic RBF interpolation as weights on the nodes, so that any number of functions costs one system."""

import numpy as np
from scipy.spatial.distance import cdist

from hpcdfo.numerics.warping import Warp

_NUGGET = 1e-8
_SMOOTHING = 0.03
_RIDGE = 1e-10  # gives the tail no slope in directions that the nodes do not span
_LARGEST_LOG_SCALE, _LARGEST_BEND = 2.5, 2.0
_PRIOR = 0.7  # the weight of a warp's squared numbers, against `cross_validation`
_ITERATIONS = 8


class CardinalRbf:
    """The interpolant is `weights(point) @ values`. Distances are those of `warp(points) @ metric`.

    It all but interpolates near the origin. Farther off it smooths, by the fourth power of the distance, so
    that what is rough or strongly curved out there does not bend it here.
    """

    def __init__(self, points: np.ndarray, metric: np.ndarray, warp: Warp | None = None) -> None:
        size, dimension = points.shape
        self._metric = metric / (np.sqrt(np.square(points @ metric).sum(axis=1).mean()) or 1.0)
        self._warp = warp
        self._nodes = self._stretched(points)
        system = np.zeros((size + dimension + 1,) * 2)
        system[:size] = self._basis(self._nodes)
        system[size:, :size] = system[:size, size:].T
        self._squares = np.square(points @ self._metric).sum(axis=1)
        slack = _NUGGET + _SMOOTHING * self._squares**2
        system[np.diag_indices_from(system)] += np.append(slack, np.full(dimension + 1, -_RIDGE))
        self._inverse = np.linalg.inv(system)[:, :size]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """A row a point, and a column a node."""
        return self._basis(self._stretched(points)) @ self._inverse

    def weights_and_slopes(self, point: np.ndarray) -> np.ndarray:
        """The weights, and below them their derivative along each axis."""
        stretched, size = self._stretched(point), len(self._nodes)
        gaps = stretched - self._nodes
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        basis = np.zeros((len(point) + 1, len(self._inverse)))
        basis[0, :size], basis[0, size:-1], basis[0, -1] = distances**3, stretched, 1
        basis[1:, :size], basis[1:, size:-1] = self._metric @ (3 * gaps.T * distances), self._metric
        if self._warp:
            basis[1:] *= self._warp.slopes(point)[:, None]
        return basis @ self._inverse

    def cross_validation(self, gram: np.ndarray) -> tuple[float, np.ndarray]:
        """How badly each node is predicted from the others, and the gradient of that by the warped points.

        `gram` holds the inner products of the nodes' values. The measure sums the logarithms of the squared
        errors (Rippa 1999), so that no node dominates, and counts those near the origin most.
        """
        inverse, size = self._inverse, len(self._nodes)
        weights = (1 + self._squares) ** -2.0
        weights /= weights.mean()
        products = inverse @ gram @ inverse[:size].T
        squares, pivots = np.abs(products.diagonal()) + 1e-300, inverse.diagonal()
        by_system = 2 * (inverse * (weights / pivots) - products * (weights / squares)) @ inverse.T
        by_system += by_system.T
        pulls = 3 * by_system[:size, :size] * cdist(self._nodes, self._nodes)
        by_nodes = pulls.sum(axis=1)[:, None] * self._nodes - pulls @ self._nodes + by_system[:size, size:-1]
        return float(weights @ np.log(squares / pivots**2)), by_nodes @ self._metric.T

    def _stretched(self, points: np.ndarray) -> np.ndarray:
        return (self._warp(points) if self._warp else points) @ self._metric

    def _basis(self, stretched: np.ndarray) -> np.ndarray:
        distances = cdist(stretched, self._nodes)
        cubes = distances * distances * distances
        return np.concatenate([cubes, stretched, np.ones((len(stretched), 1))], axis=1)


def fitted_warp(start: Warp, points: np.ndarray, metric: np.ndarray, values: np.ndarray) -> Warp:
    """A few steps from `start` towards the warp under which `values` are predicted best."""
    from scipy.optimize import minimize  # slow to import, and only the manager gets here

    scaled = values / (np.abs(values).max() or 1.0)
    gram = scaled @ scaled.T

    def error(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        warp = Warp(start.origin, *numbers.reshape(2, -1))
        amount, by_points = CardinalRbf(points, metric, warp).cross_validation(gram)
        slopes = (by_points * np.array([warp(points), warp.by_bend(points)])).sum(axis=1).ravel()
        return amount + _PRIOR * numbers @ numbers, slopes + 2 * _PRIOR * numbers

    limits = np.repeat([_LARGEST_LOG_SCALE, _LARGEST_BEND], points.shape[1])
    first, bounds = np.append(start.log_scales, start.bends), np.column_stack([-limits, limits])
    effort = {"maxiter": _ITERATIONS, "maxfun": 2 * _ITERATIONS}
    try:
        found = minimize(error, first, jac=True, bounds=bounds, options=effort).x
    except np.linalg.LinAlgError:
        return start
    return Warp(start.origin, *found.reshape(2, -1)) if np.isfinite(found).all() else start
