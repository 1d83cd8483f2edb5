"""Sets of directions that span positively and evenly (Belitz and Bewley 2012, sections 2.1 and 2.2)."""

import numpy as np
from scipy.optimize import nnls

from hpcdfo.numerics.lattices import LARGEST_ENUMERATED, Lattice

_WEAK_CHARGE = 0.1
_ATTEMPTS = 4  # for each size of a set of neighbours
_LEAST_SEPARATION = 0.3  # the largest cosine between directions that are worth holding fixed together


def unit(vectors: np.ndarray) -> np.ndarray:
    """The rows at length 1; zero rows stay zero."""
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)), 1e-300)


def uncovered(vectors: np.ndarray) -> np.ndarray | None:
    """A direction that has no acute angle with any row, or None if the rows span the space positively.

    They do if they span it linearly and minus their sum is a non-negative combination of them.
    """
    directions = unit(vectors)
    sizes, axes = np.linalg.eigh(directions.T @ directions)
    if sizes[0] < 1e-12:
        return axes[:, 0]
    target = -directions.sum(axis=0)
    if (directions @ (axes @ (target @ axes / sizes)) > -1 + 1e-6).all():
        return None  # the least change to equal weights that makes the sum vanish leaves them positive
    try:
        weights, distance = nnls(directions.T, target)
    except RuntimeError:  # it cycled
        return unit(target)
    return None if distance < 1e-8 else unit(target - weights @ directions)


def spans_positively(vectors: np.ndarray) -> bool:
    return uncovered(vectors) is None


def regular_basis(lead: np.ndarray, maximal: bool, rng: np.random.Generator) -> np.ndarray:
    """A regular simplex or cross, which solve Thomson's problem, turned at random about its first row."""
    n = len(lead)
    frame = np.linalg.qr(np.column_stack([lead, rng.standard_normal((n, n - 1))]))[0].T
    frame[0] = unit(lead)
    if maximal:
        return np.vstack([frame, -frame])
    last = np.full(n, (1 - np.sqrt(n + 1)) / n)
    corners = np.vstack([last, np.eye(n)])
    corners = unit(corners - corners.mean(axis=0))
    mirror = unit(corners[0] - np.eye(n)[0])
    return (corners - 2 * np.outer(corners @ mirror, mirror)) @ frame


def thomson(free: np.ndarray, fixed: np.ndarray, weak: np.ndarray, steps: int = 12) -> np.ndarray:
    """Move charges on the unit sphere away from each other, from `fixed`, and a little from `weak`."""
    count = len(free)
    charges = np.ones((count, count + len(fixed) + len(weak)))
    charges[:, count + len(fixed) :] = _WEAK_CHARGE
    np.fill_diagonal(charges, 0.0)
    everyone = np.vstack([free, fixed, weak])
    for _ in range(steps):
        free = everyone[:count]
        strength = charges * (2.05 - 2 * free @ everyone.T) ** -1.5  # softened, so that steps stay short
        everyone[:count] = unit(free - (strength @ everyone) / (1 + strength.sum(axis=1, keepdims=True)))
    return everyone[:count]


def well_spread(directions: np.ndarray, most: int) -> list[int]:
    """The first of the rows, and those after it that point well away from all that were taken."""
    taken: list[int] = []
    open_ = np.ones(len(directions), dtype=bool)
    while len(taken) < most and open_.any():
        taken.append(int(open_.argmax()))
        open_ &= directions @ directions[taken[-1]] < _LEAST_SEPARATION
    return taken


def neighbour_poll(lattice: Lattice, fixed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The coordinates `fixed`, and after them few nearest neighbours that make a positive spanning set."""
    n = lattice.dimension
    if n > LARGEST_ENUMERATED:
        return np.vstack([fixed, rng.choice([-1, 1]) * cyclic_basis(n)])
    vectors, held = lattice.neighbours @ lattice.basis, unit(fixed @ lattice.basis)
    for count in range(max(n + 1 - len(fixed), 0), 2 * n + 1):
        for _ in range(_ATTEMPTS):
            chosen = _discrete_thomson(vectors, held, count, rng)
            if spans_positively(np.vstack([held, vectors[chosen]])):
                return np.vstack([fixed, lattice.neighbours[chosen]])
    return np.vstack([fixed, cyclic_basis(n)])


def cyclic_basis(dimension: int) -> np.ndarray:
    """The coordinates of the basis and of minus its sum: a minimal positive basis of any lattice."""
    return np.vstack([np.eye(dimension, dtype=np.int64), np.full(dimension, -1)])


def _discrete_thomson(
    sites: np.ndarray, held: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Move one charge at a time to the site where its energy is least, until none moves."""

    def energy(charges: np.ndarray) -> np.ndarray:
        return (2.0001 - 2 * sites @ charges.T) ** -0.5

    chosen = rng.integers(len(sites), size=count)
    background, mutual = energy(held).sum(axis=1), energy(sites[chosen])
    for _ in range(10):
        before = chosen.copy()
        for i in range(count):
            felt = background + mutual.sum(axis=1) - mutual[:, i]
            if felt.min() < felt[chosen[i]] - 1e-9:
                chosen[i] = felt.argmin()
                mutual[:, i] = energy(sites[chosen[i]])
        if (chosen == before).all():
            break
    return chosen
