"""Monotone maps that make wild values fit for interpolation."""

import numpy as np

_CLIFF = 1e6  # a ratio between neighbouring values that separates penalties from real results
_HEADROOM = 4.0
_LARGEST = 1e150


def tame_objective(values: np.ndarray) -> np.ndarray:
    """0 at the least value, linear up to 1 at the median, and then bending towards a ceiling."""
    clipped = np.clip(values, -_LARGEST, _LARGEST)
    excess = clipped - clipped.min()
    return _saturate(excess / _usual_size(excess))


def tame_constraint(values: np.ndarray) -> np.ndarray:
    """Keeps the sign; linear up to four times the median size, and bounded beyond."""
    sizes = np.minimum(np.abs(values), _LARGEST)
    return np.sign(values) * _saturate(sizes / (4 * _usual_size(sizes)))


def _usual_size(sizes: np.ndarray) -> float:
    """The median of the positive sizes below the first cliff, so that it holds if most are 1e20."""
    ordered = np.sort(sizes[sizes > 1 / _LARGEST])
    if not len(ordered):
        return 1.0
    cliffs = np.flatnonzero(ordered[2:] > _CLIFF * ordered[1:-1])
    usual = cliffs[0] + 2 if len(cliffs) else len(ordered)
    return float(ordered[(usual - 1) // 2])


def _saturate(sizes: np.ndarray) -> np.ndarray:
    above = np.maximum(sizes - 1, 0)
    return np.minimum(sizes, 1) + _HEADROOM * above / (_HEADROOM + above)
