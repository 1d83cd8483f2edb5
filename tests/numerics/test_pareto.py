import numpy as np
import pytest

from hpcdfo.numerics.pareto import hypervolume_gain, pareto_front, pareto_order


def undominated(points):
    return [i for i, p in enumerate(points) if not ((points <= p).all(1) & (points < p).any(1)).any()]


@pytest.mark.parametrize("seed", range(3))
def test_the_order_is_that_of_peeling_off_fronts(seed):
    rng = np.random.default_rng(seed)
    points = rng.permutation(np.unique(rng.integers(12, size=(80, 2)), axis=0)).astype(float)
    left, expected = np.arange(len(points)), []
    while len(left):
        front = left[undominated(points[left])]
        expected += sorted(front, key=lambda i: points[i, 0])
        left = np.setdiff1d(left, front)
    assert pareto_order(*points.T).tolist() == expected
    np.testing.assert_array_equal(pareto_front(points), points[expected[: len(undominated(points))]])


@pytest.mark.parametrize(
    ("point", "gain"),
    [
        ((2, 2), 0),  # on the front
        ((3, 2), 0),
        ((1, 3), 1 / 16),
        ((1, 1), (9 - 4) / 16),
        ((-1, -1), (25 - 4) / 16),
        ((-1, 5), 0),  # a new corner of the box encloses nothing
    ],
)
def test_hypervolume_gain(point, gain):
    front = np.array([[0.0, 4], [2, 2], [4, 0]])
    assert hypervolume_gain(front, np.array(point, dtype=float)) == pytest.approx(gain)
