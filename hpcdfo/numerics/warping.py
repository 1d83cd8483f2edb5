"""A scale and a bend for each axis of the unit box.

A store's capacity or a rate often acts through its logarithm, though its bounds are linear. The bend is a
Box-Cox power, with a slope of 1 at the origin.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

_OFFSET = 0.03  # of the range; how far beyond its bound a bend has its pole


@dataclass(frozen=True)
class Warp:
    """Of steps from `origin`. A bend of 1 is a logarithm from the lower bound, and -1 from the upper."""

    origin: np.ndarray
    log_scales: np.ndarray
    bends: np.ndarray

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        arms, logs = self._polar(steps)
        return np.exp(self.log_scales) * arms * logs * exprel((1 - np.abs(self.bends)) * logs)

    def slopes(self, step: np.ndarray) -> np.ndarray:
        return np.exp(self.log_scales - np.abs(self.bends) * self._polar(step)[1])

    def by_bend(self, steps: np.ndarray) -> np.ndarray:
        """The derivative by each axis's own bend."""
        arms, logs = self._polar(steps)
        powers = (1 - np.abs(self.bends)) * logs
        by_power = (exprel(powers + 1e-4) - exprel(powers - 1e-4)) / 2e-4
        return -np.exp(self.log_scales) * np.abs(arms) * logs**2 * by_power

    def _polar(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the pole to the origin, and the logarithm of the ratio by which the steps change that."""
        inside = np.clip(self.origin, 0.0, 1.0)
        arms = np.where(self.bends >= 0, inside + _OFFSET, inside - 1 - _OFFSET)
        return arms, np.log1p(np.maximum(steps / arms, _OFFSET / 4 - 1))
