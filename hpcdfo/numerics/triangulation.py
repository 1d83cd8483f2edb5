"""The spline and the uncertainty of Δ-DOGS (Beyhaghi, Cavaglieri and Bewley 2013, sections 2.1 to 2.3)."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

_FLAT = 1e-9  # a simplex's volume over the product of its edges
_NUGGET = 1e-14


class Spline:
    """Equation 8, for each column of `values`."""

    def __init__(self, nodes: np.ndarray, values: np.ndarray) -> None:
        self._nodes = nodes
        tail = np.column_stack([np.ones(len(nodes)), nodes - 0.5])
        terms = tail.shape[1]
        # The small diagonals keep it solvable for nodes that coincide, or that lie in a plane.
        kernel = cdist(nodes, nodes) ** 3 + _NUGGET * np.eye(len(nodes))
        system = np.block([[kernel, tail], [tail.T, -1e-10 * np.eye(terms)]])
        solution = np.linalg.solve(system, np.vstack([values, np.zeros((terms, values.shape[1]))]))
        self._weights, self._tail = solution[: len(nodes)], solution[len(nodes) :]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        distances = cdist(points, self._nodes)
        return (
            (distances * distances * distances) @ self._weights
            + self._tail[0]
            + (points - 0.5) @ self._tail[1:]
        )

    def derivatives(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equations 19 and 20: the gradient and Hessian of the first column at each row."""
        gaps = points[:, None] - self._nodes
        distances = np.maximum(cdist(points, self._nodes), 1e-100)
        pulls = 3 * self._weights[:, 0] * distances
        gradients = (pulls[:, None] @ gaps)[:, 0] + self._tail[1:, 0]
        hessians = (gaps * (3 * self._weights[:, 0] / distances)[:, :, None]).transpose(0, 2, 1) @ gaps
        return gradients, hessians + pulls.sum(axis=1)[:, None, None] * np.eye(points.shape[1])


@dataclass(frozen=True)
class Simplices:
    """A row a simplex: its vertices, its circumsphere, and a point in it that is near the sphere's centre."""

    vertices: np.ndarray
    centres: np.ndarray
    radii_squared: np.ndarray
    middles: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Simplices":
        return Simplices(
            self.vertices[chosen], self.centres[chosen], self.radii_squared[chosen], self.middles[chosen]
        )

    def uncertainty(self, points: np.ndarray) -> np.ndarray:
        """Equation 10 for each simplex and its point. Outside the simplex it is less than the true e(x)."""
        return self.radii_squared - ((points - self.centres) ** 2).sum(axis=-1)


def triangulate(points: np.ndarray) -> Simplices:
    """The Delaunay simplices that have a volume."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        vertices = points[np.column_stack([order[:-1], order[1:]])]
    else:
        # The corners of a box share one sphere. Joggling settles such ties, in the same way every time.
        vertices = points[Delaunay(points, qhull_options="QJ Qbb").simplices]
    edges = vertices[:, 1:] - vertices[:, :1]
    squares = (edges * edges).sum(axis=2)
    solid = np.abs(np.linalg.det(edges)) > _FLAT * np.sqrt(squares).prod(axis=1)
    vertices, edges, inverses = vertices[solid], edges[solid], np.linalg.inv(edges[solid])
    to_centres = (inverses @ squares[solid, :, None])[:, :, 0] / 2
    shares = (to_centres[:, None] @ inverses)[:, 0]
    shares = np.maximum(np.column_stack([1 - shares.sum(axis=1), shares]), 0.1 / points.shape[1])
    middles = (shares[:, None] @ vertices)[:, 0] / shares.sum(axis=1, keepdims=True)
    return Simplices(vertices, vertices[:, 0] + to_centres, (to_centres * to_centres).sum(axis=1), middles)
