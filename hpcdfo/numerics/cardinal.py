"""Cubic RBF interpolation as weights on the nodes, so that any number of functions costs one system."""

import numpy as np
from scipy.spatial.distance import cdist

_NUGGET = 1e-8
_SMOOTHING = 0.03
_RIDGE = 1e-10  # gives the tail no slope in directions that the nodes do not span


class CardinalRbf:
    """The interpolant at a point is `weights(point) @ values`. Distances are those of `points @ metric`.

    It all but interpolates near the origin. Farther off it smooths, by the fourth power of the distance, so
    that what is rough or strongly curved out there does not bend it here.
    """

    def __init__(self, points: np.ndarray, metric: np.ndarray) -> None:
        size, dimension = points.shape
        self._metric = metric / (np.sqrt(np.square(points @ metric).sum(axis=1).mean()) or 1.0)
        self._nodes = points @ self._metric
        system = np.zeros((size + dimension + 1,) * 2)
        system[:size] = self._basis(self._nodes)
        system[size:, :size] = system[:size, size:].T
        slack = _NUGGET + _SMOOTHING * np.square(self._nodes).sum(axis=1) ** 2
        system[np.diag_indices_from(system)] += np.append(slack, np.full(dimension + 1, -_RIDGE))
        self._inverse = np.linalg.inv(system)[:, :size]

    def weights(self, points: np.ndarray) -> np.ndarray:
        """A row a point, and a column a node."""
        return self._basis(points @ self._metric) @ self._inverse

    def weights_and_slopes(self, point: np.ndarray) -> np.ndarray:
        """The weights, and below them their derivative along each axis."""
        stretched, size = point @ self._metric, len(self._nodes)
        gaps = stretched - self._nodes
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        basis = np.zeros((len(point) + 1, len(self._inverse)))
        basis[0, :size], basis[0, size:-1], basis[0, -1] = distances**3, stretched, 1
        basis[1:, :size], basis[1:, size:-1] = self._metric @ (3 * gaps.T * distances), self._metric
        return basis @ self._inverse

    def _basis(self, stretched: np.ndarray) -> np.ndarray:
        distances = cdist(stretched, self._nodes)
        cubes = distances * distances * distances
        return np.concatenate([cubes, stretched, np.ones((len(stretched), 1))], axis=1)
