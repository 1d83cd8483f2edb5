"""Simulated or observed values, with what they are indexed by."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Series:
    """A vector of floats; a scalar is a series of one value.

    `index` holds times (datetime64[s]), numbers (float64) or labels (str). Without one, values are
    matched by position.
    """

    values: np.ndarray
    index: np.ndarray | None = None
