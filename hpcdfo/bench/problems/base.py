"""What a test problem is."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Function = Callable[[np.ndarray], float]


@dataclass(frozen=True, eq=False)
class BenchProblem:
    """Minimize `function` over the box. It returns NaN where it cannot be computed.

    A problem with a `radius` is unconstrained: that is a local method's first step from `x0`, and the box is
    only there for the methods that need one.
    """

    name: str
    function: Function
    lower: np.ndarray
    upper: np.ndarray
    optimum: float | None = None
    minimizers: np.ndarray | None = None  # a row for each global one
    x0: np.ndarray | None = None
    radius: float | None = None
    residuals: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @property
    def bounds(self) -> np.ndarray:
        return np.column_stack([self.lower, self.upper])

    @property
    def is_sum_of_squares(self) -> bool:
        """Of its `residuals`, by the value at its start."""
        if self.residuals is None or self.x0 is None:
            return False
        return bool(np.isclose(np.square(self.residuals(self.x0)).sum(), self.function(self.x0), atol=0))


def on_cube(
    name: str,
    function: Function,
    dimension: int,
    side: tuple[float, float],
    optimum: float | None = None,
    minimizer: np.ndarray | list[float] | None = None,
) -> BenchProblem:
    lower, upper = (np.full(dimension, float(edge)) for edge in side)
    minimizers = None if minimizer is None else np.array(minimizer, dtype=float, ndmin=2)
    return BenchProblem(name, function, lower, upper, optimum, minimizers)
