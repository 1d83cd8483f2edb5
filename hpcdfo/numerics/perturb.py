"""Random steps from a point of the unit box, in some of its coordinates (Krityakierne 2014, figure 3.2)."""

import numpy as np
from scipy.special import ndtr, ndtri

_QUANTILES = 256


def random_steps(
    centre: np.ndarray,
    count: int,
    sigma: float,
    probability: float,
    levels: np.ndarray,
    rng: np.random.Generator,
    reflect: bool = False,
) -> np.ndarray:
    """`count` steps in single precision. Each coordinate moves with `probability`, and at least one does.

    Steps are normal, and truncated at the bounds or else reflected by them. A coordinate with `levels`
    moves by whole cells, and has a deviation of at least one cell.
    """
    dimension = len(centre)
    sigmas = np.where(levels > 0, np.maximum(sigma, 1.0 / np.maximum(levels, 1)), sigma)
    if count * probability > 2 * _QUANTILES:
        # Looking steps up in a fresh table of quantiles is several times faster than computing each.
        shares = (np.arange(_QUANTILES) + rng.random((dimension, _QUANTILES))) / _QUANTILES
        table = _quantiles(shares, centre[:, None], sigmas[:, None], levels[:, None], reflect)
        picks = _random_integers(rng, (count, dimension), np.uint8) + _QUANTILES * np.arange(dimension)
        steps = table.astype(np.float32).take(picks)
        if probability < 1:
            steps *= _moving(count, dimension, probability, rng)
        return steps
    places = np.flatnonzero(_moving(count, dimension, probability, rng))
    axes = places % dimension
    steps = np.zeros((count, dimension), dtype=np.float32)
    steps.ravel()[places] = _quantiles(
        rng.random(len(axes)), centre[axes], sigmas[axes], levels[axes], reflect
    )
    return steps


def _moving(count: int, dimension: int, probability: float, rng: np.random.Generator) -> np.ndarray:
    moving = _random_integers(rng, (count, dimension), np.uint16) <= round(probability * (2**16 - 1))
    still = np.flatnonzero(~moving.any(axis=1))
    moving[still, rng.integers(dimension, size=len(still))] = True
    return moving


def _random_integers(rng: np.random.Generator, shape: tuple[int, int], dtype: type) -> np.ndarray:
    """Uniform over all of `dtype`, cut from the generator's raw 64-bit words."""
    count = shape[0] * shape[1]
    words = rng.bit_generator.random_raw(count * np.dtype(dtype).itemsize // 8 + 1)
    return words.view(dtype)[:count].reshape(shape)


def _quantiles(
    shares: np.ndarray, centre: np.ndarray, sigma: np.ndarray, levels: np.ndarray, reflect: bool
) -> np.ndarray:
    if not reflect:
        below = ndtr(-centre / sigma)
        shares = below + shares * (ndtr((1 - centre) / sigma) - below)
    moved = centre + sigma * ndtri(np.clip(shares, 1e-15, 1 - 1e-15))
    if reflect:
        moved = np.abs((moved + 1) % 2 - 1)
    if levels.any():
        cells = np.maximum(levels, 1)
        moved = np.where(levels > 0, (np.clip(np.floor(moved * cells), 0, cells - 1) + 0.5) / cells, moved)
    return moved - centre
