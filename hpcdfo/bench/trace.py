"""The record of one search, and what can be read from it."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Trace:
    """A row an evaluation, in the order in which they ended. Times are in seconds from the start."""

    values: np.ndarray  # as minimized; NaN for a run that failed or broke a constraint
    x: np.ndarray
    started: np.ndarray
    finished: np.ndarray
    workers: int = 1
    cpu: float = math.nan  # the optimizer's own CPU seconds

    def __len__(self) -> int:
        return len(self.values)

    @property
    def progress(self) -> np.ndarray:
        """The best value after each evaluation; infinite before the first success."""
        return np.minimum.accumulate(np.where(np.isnan(self.values), np.inf, self.values))

    def best(self, evaluations: int | None = None) -> float:
        """The best value among the first `evaluations`, or among all."""
        return float(self.progress[:evaluations].min(initial=np.inf))

    def evaluations_to(self, level: float) -> float:
        """How many it took to get down to `level`; infinite if it never did."""
        reached = np.flatnonzero(self.values <= level)
        return float(reached[0] + 1) if len(reached) else math.inf

    def time_to(self, level: float) -> float:
        return float(self.finished[self.values <= level].min(initial=np.inf))

    @property
    def utilisation(self) -> float:
        """The share of the workers' time that went into runs, until the last run was started.

        After that the workers run dry whatever the manager does. `overall_utilisation` counts that too.
        """
        return self._busy_share(self.started.max() if len(self) > self.workers else self.finished.max())

    @property
    def overall_utilisation(self) -> float:
        return self._busy_share(self.finished.max())

    def _busy_share(self, until: float) -> float:
        busy = (np.minimum(self.finished, until) - self.started).sum()
        return float(busy / (self.workers * until)) if until > 0 else math.nan
