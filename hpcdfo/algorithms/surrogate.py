"""RBF models of the objective, the constraints and failure, on a bounded part of the history."""

from dataclasses import dataclass

import numpy as np

from hpcdfo.algorithms.history import History
from hpcdfo.algorithms.protocol import State
from hpcdfo.numerics.rbf import Rbf
from hpcdfo.numerics.transforms import tame_constraint, tame_objective

_TOLERATED_RISK = 0.25  # of the interpolated indicator that is 1 for a failed run and 0 for a good one


@dataclass(frozen=True)
class Forecast:
    """What the surrogate expects of each candidate."""

    objective: np.ndarray  # on the scale of `tame_objective`
    violation: np.ndarray  # 0 where the run is expected to succeed and to meet the constraints
    distance: np.ndarray  # to the nearest evaluated point of the working set


class Surrogate:
    """Models the rows of `history` from `first` on.

    The working set is a selection from the rows before `_selected_at`, and every row since. When it
    outgrows `capacity` it is selected afresh. So three numbers describe it, and its factors.
    """

    def __init__(self, history: History, first: int = 0) -> None:
        self.history = history
        self.first = first
        self.capacity = max(600, 6 * (history.x.shape[1] + 1))
        self._selected_at = first
        self._anchor: int | None = None  # the row around which the selection was made
        self._rows: list[int] = []
        self._seen = first
        self._values: Rbf | None = None  # on the rows that succeeded
        self._failure: Rbf | None = None  # on all rows, once one has failed

    def save(self) -> State:
        return {"first": self.first, "selected_at": self._selected_at, "anchor": self._anchor}

    @classmethod
    def load(cls, history: History, state: State) -> "Surrogate":
        surrogate = cls(history, state["first"])
        if state["anchor"] is not None:
            surrogate._select(state["anchor"], state["selected_at"])
        return surrogate

    def update(self, focus: int) -> None:
        """Catch up with the history. `focus` is the successful row around which accuracy matters most."""
        count = len(self.history)
        if self._anchor is None or len(self._rows) + count - self._seen > self.capacity:
            self._select(focus, count)
        elif self._seen == count and self._values is not None:
            return
        self._rows.extend(range(self._seen, count))
        self._seen = count
        self._fit()

    def forecast(self, centre: np.ndarray, steps: np.ndarray) -> Forecast:
        """For the candidates `centre + steps`, as of the last `update`."""
        assert self._values is not None
        values, distance = self._values.score(centre, steps)
        violation = np.maximum(values[:, 1:], 0).sum(axis=1)
        if self._failure is not None:
            risk, distance = self._failure.score(centre, steps)
            violation += np.maximum(risk[:, 0] - _TOLERATED_RISK, 0)
        return Forecast(values[:, 0], violation, distance)

    def _select(self, anchor: int, count: int) -> None:
        """Keep the rows nearest to `anchor` for detail, and an even spread of the rest for the trend."""
        rows = np.arange(self.first, count)
        if len(rows) > self.capacity:
            gaps = self.history.x[self.first : count] - self.history.x[anchor]
            by_distance = rows[np.argsort(np.einsum("ij,ij->i", gaps, gaps), kind="stable")]
            near, far = self.capacity // 2, self.capacity // 5
            spread = np.linspace(near, len(rows) - 1, far).astype(int)
            rows = np.concatenate([by_distance[:near], by_distance[spread]])
        self._rows = np.union1d(rows, [anchor]).tolist()
        self._anchor, self._selected_at, self._seen = anchor, count, count
        self._values = self._failure = None

    def _fit(self) -> None:
        rows = np.array(self._rows)
        failed = np.isnan(self.history.objective[rows])
        good = rows[~failed]
        columns = [tame_objective(self.history.objective[good])]
        columns += [tame_constraint(column) for column in self.history.constraints[good].T]
        self._values = self._fitted(self._values, good, np.column_stack(columns))
        if failed.any():
            self._failure = self._fitted(self._failure, rows, failed[:, None].astype(float))

    def _fitted(self, rbf: Rbf | None, rows: np.ndarray, values: np.ndarray) -> Rbf:
        rbf = rbf or Rbf(self.history.x[self._anchor])
        for point in self.history.x[rows[rbf.size :]]:
            rbf.add(point)
        rbf.fit(values)
        return rbf
