"""Local interpolation with a kernel and a linear tail (Wild 2009, chapters 3 to 5).

Nodes are steps from a centre, and values are differences from the value there. The quadratic of least
Hessian norm is the interpolant with the kernel (x·y)²/2, so one factorization serves it and the RBFs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

_LEAST_PIVOT = 1e-9  # θ₂², relative to the kernel's own size at the node


class Kernel(ABC):
    @abstractmethod
    def __call__(self, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """A row a point and a column a node."""

    @abstractmethod
    def gradients(self, point: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """A row a node."""

    @abstractmethod
    def hessian(self, point: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the weighted sum over the nodes."""


class QuadraticKernel(Kernel):
    def __call__(self, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return 0.5 * (points @ nodes.T) ** 2

    def gradients(self, point: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return (nodes @ point)[:, None] * nodes

    def hessian(self, point: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (nodes.T * weights) @ nodes


_Profile = Callable[[np.ndarray], np.ndarray]


class RadialKernel(Kernel):
    """φ and its first two derivatives, all with respect to q = r²."""

    def __init__(self, value: _Profile, slope: _Profile, bend: _Profile) -> None:
        self._value, self._slope, self._bend = value, slope, bend

    def __call__(self, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return self._value(cdist(points, nodes, "sqeuclidean"))

    def gradients(self, point: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        gaps = point - nodes
        return 2 * self._slope(np.einsum("ij,ij->i", gaps, gaps))[:, None] * gaps

    def hessian(self, point: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Equation 3.32."""
        gaps = point - nodes
        squares = np.einsum("ij,ij->i", gaps, gaps)
        hessian = (gaps.T * (4 * weights * self._bend(squares))) @ gaps
        hessian.flat[:: len(point) + 1] += 2 * weights @ self._slope(squares)
        return hessian


class WithQuadraticTail(Kernel):
    """`kernel`, plus the quadratic kernel so heavily weighted that it takes up what a quadratic can."""

    def __init__(self, kernel: Kernel, weight: float) -> None:
        self._kernel, self._tail, self._weight = kernel, QuadraticKernel(), weight

    def __call__(self, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return self._kernel(points, nodes) + self._weight * self._tail(points, nodes)

    def gradients(self, point: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        return self._kernel.gradients(point, nodes) + self._weight * self._tail.gradients(point, nodes)

    def hessian(self, point: np.ndarray, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        tail = self._tail.hessian(point, nodes, self._weight * weights)
        return self._kernel.hessian(point, nodes, weights) + tail


# Table 6.1, with γ = 1. Constants are subtracted so that φ(0) = 0, which the tail makes up for.
KERNELS: dict[str, Kernel] = {
    "cubic": RadialKernel(
        lambda q: q * np.sqrt(q), lambda q: 1.5 * np.sqrt(q), lambda q: 0.75 / np.sqrt(q + 1e-200)
    ),
    "multiquadric": RadialKernel(
        lambda q: -q / (1 + np.sqrt(1 + q)), lambda q: -0.5 / np.sqrt(1 + q), lambda q: 0.25 / (1 + q) ** 1.5
    ),
    "gaussian": RadialKernel(lambda q: np.expm1(-q), lambda q: -np.exp(-q), lambda q: np.exp(-q)),
    "quadratic": QuadraticKernel(),
}


def independent_rows(vectors: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose QR pivots are at least `least`, and as rows an orthonormal basis of what they miss.

    Algorithm 3.3, but with the largest pivot first.
    """
    count, dimension = vectors.shape
    if not count or not dimension:
        return np.empty(0, dtype=int), np.eye(dimension)
    factors, order, reflectors = lapack.dgeqp3(vectors.T)[:3]
    rank = int((np.abs(factors.diagonal()) >= least).sum())
    if rank == dimension:
        return order[:rank] - 1, np.empty((0, dimension))
    square = np.zeros((dimension, dimension), order="F")
    square[:, : len(reflectors)] = factors[:, : len(reflectors)]
    return order[:rank] - 1, lapack.dorgqr(square, reflectors)[0][:, rank:].T


class Interpolation:
    """The factored system for the centre, the first `rank` of `steps`, and up to `most` nodes in all.

    Those first steps must be independent. The others are taken in order, each unless it would spoil the
    conditioning (algorithms 4.4 and 5.3). `used` are the rows of `steps` that became nodes.
    """

    def __init__(self, kernel: Kernel, steps: np.ndarray, rank: int, most: int) -> None:
        self.kernel = kernel
        self.rank = rank
        base = steps[:rank]
        self._inverse = np.linalg.inv(base) if rank == steps.shape[1] else np.linalg.pinv(base)
        nodes = np.vstack([np.zeros(steps.shape[1]), steps])
        matrix = kernel(nodes, nodes)
        matrix = matrix[1:, 1:] - matrix[1:, :1] - matrix[:1, 1:]  # of the kernel that vanishes at the centre
        # Each further step, less its linear interpolant on the base, is a column of Z in ZᵀΦZ.
        linear = steps[rank:] @ self._inverse
        crossed = matrix[rank:] - linear @ matrix[:rank]
        reduced = crossed[:, rank:] - crossed[:, :rank] @ linear.T
        sizes = np.abs(matrix.diagonal())
        floors = _LEAST_PIVOT * (sizes[rank:] + linear**2 @ sizes[:rank])
        extra, self._factor = _cholesky_of_those_that_fit(reduced, floors, most - rank - 1)
        self.used = np.concatenate([np.arange(rank), rank + extra])
        self.nodes = np.vstack([nodes[0], steps[self.used]])
        self._linear = linear[extra]
        self._base_matrix = matrix[:rank, self.used]

    def roughness(self, values: np.ndarray) -> np.ndarray:
        """Columns with the inner products that the interpolants of `values` have in the kernel's norm."""
        nonlinear = values[self.rank :] - self._linear @ values[: self.rank]
        return lapack.dtrtrs(self._factor, nonlinear, lower=1)[0] if len(nonlinear) else nonlinear

    def solve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of `nodes` and the slopes of the tail, for `values` with a row for each of `used`."""
        extra = self.roughness(values)
        if len(extra):
            extra = lapack.dtrtrs(self._factor, extra, lower=1, trans=1)[0]
        weights = np.vstack([-self._linear.T @ extra, extra])
        slopes = self._inverse @ (values[: self.rank] - self._base_matrix @ weights)
        return np.vstack([-weights.sum(axis=0), weights]), slopes


def _cholesky_of_those_that_fit(
    matrix: np.ndarray, floors: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rows taken in order, but for those whose squared pivot is below their floor, and their factor."""
    factor = np.zeros((len(matrix), max(min(most, len(matrix)), 0)))
    left = np.arange(len(matrix))
    taken: list[int] = []
    while len(taken) < most and (fitting := matrix.diagonal() > floors[left]).any():
        left, matrix = left[fitting], matrix[fitting][:, fitting]
        size = min(most - len(taken), len(left))
        block, failed_at = lapack.dpotrf(matrix[:size, :size], lower=1)
        if failed_at:
            size = failed_at - 1
            block = lapack.dpotrf(matrix[:size, :size], lower=1)[0]
        small = np.flatnonzero(block.diagonal()[1:] ** 2 <= floors[left[1:size]])
        size = small[0] + 1 if len(small) else size
        columns = lapack.dtrtrs(block[:size, :size], matrix[:size], lower=1)[0].T
        factor[left, len(taken) : len(taken) + size] = columns
        taken += left[:size].tolist()
        left, matrix = left[size:], matrix[size:, size:] - columns[size:] @ columns[size:].T
    return np.array(taken, dtype=int), np.asfortranarray(factor[taken, : len(taken)])
