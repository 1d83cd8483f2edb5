"""The search step of LABDOGS (Belitz and Bewley 2012, section 4)."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from hpcdfo.algorithms.direct_search.samples import Samples
from hpcdfo.numerics.kriging import Kriging
from hpcdfo.numerics.meshes import BoxMesh
from hpcdfo.problem.space import Space

SearchFunction = Literal["improvement", "uncertainty"]

# From local to global. δ and c apply to objective values in units of `Samples.scale`.
WEIGHTS: dict[str, tuple[float, ...]] = {
    "improvement": (1e-4, 0.01, 0.1, 0.5),
    "uncertainty": (0.0, 2.0, 20.0, 1e4),
}
_REFINEMENTS = (0.08, 0.02, 0.004)  # deviations of the trial points around each weight's leaders
_LEADERS = 3


class KrigingSearch:
    """Mesh points that minimize the search function for each of several weights."""

    def __init__(
        self,
        space: Space,
        samples: Samples,
        model: Kriging,
        function: SearchFunction,
        weights: Sequence[float],
    ) -> None:
        self._space, self._samples, self._model = space, samples, model
        self._function, self._weights = function, np.array(weights)[:, None]
        self.points = np.empty((0, space.dimension))
        self._scores = np.empty((len(weights), 0))  # a row a weight; the least is the best
        self._excess = np.empty(0)  # predicted; it ranks before the score
        self._open = np.empty(0, dtype=bool)

    def explore(self, mesh: BoxMesh, centre: np.ndarray, wanted: int, rng: np.random.Generator) -> None:
        """Score points near every sample and all over the box, and then close in on the best of them."""
        n, known = len(centre), self._samples.points
        count = 40 * min(n, 10) + 3 * min(wanted, 200)
        bases = np.vstack([np.tile(centre, (count, 1)), known[rng.integers(len(known), size=count)]])
        reach = np.geomspace(min(mesh.spacing, 0.1), 0.3, count) / np.sqrt(n)
        near = bases + np.tile(reach, 2)[:, None] * rng.standard_normal(bases.shape)
        self._add(mesh, np.vstack([near, rng.random((count, n))]))
        for deviation in _REFINEMENTS:
            if not len(self.points) or deviation < mesh.spacing / 4:
                break
            leaders = np.concatenate(
                [self._ranking(weight)[:_LEADERS] for weight in range(len(self._weights))]
            )
            bases = np.repeat(self.points[leaders], 4 * min(n, 10), axis=0)
            self._add(mesh, bases + deviation / np.sqrt(n) * rng.standard_normal(bases.shape))
        self._open = cdist(self.points, known).min(axis=1) > 0

    def claim(self, points: np.ndarray) -> None:
        """Close the cluster of each point: all within half its distance from the samples."""
        if len(points):
            radii = cdist(points, self._samples.points).min(axis=1) / 2
            self._open &= (cdist(self.points, points) > radii).all(axis=1)

    def pick(self, weight: int) -> np.ndarray | None:
        """The best point for that weight outside the clusters of those that were claimed or picked."""
        ranking = self._ranking(weight)
        ranking = ranking[self._open[ranking]]
        if not len(ranking):
            return None
        self.claim(self.points[ranking[:1]])
        return self.points[ranking[0]]

    def _ranking(self, weight: int) -> np.ndarray:
        return np.lexsort((self._scores[weight], self._excess))

    def _add(self, mesh: BoxMesh, points: np.ndarray) -> None:
        points = self._space.round_discrete(mesh.quantize(points))
        points = points[self._space.violation(points) == 0]
        values, variance = self._model.predict(points)
        if self._function == "uncertainty":
            scores = values[:, 0] - self._weights * variance
        else:  # the best value is 0, and Φ is monotonic, so this ranks as Φ((-δ - prediction) / s) does
            scores = (values[:, 0] + self._weights) / np.sqrt(variance)
        self.points = np.vstack([self.points, points])
        self._scores = np.hstack([self._scores, scores])
        self._excess = np.append(self._excess, np.maximum(values[:, 1:], 0).sum(axis=1))
