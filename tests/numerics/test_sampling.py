import numpy as np
import pytest
from scipy import stats

from hpcdfo.numerics.designs import latin_hypercube, sobol, symmetric_latin_hypercube
from hpcdfo.numerics.perturb import distinct_rows, random_steps, step_pattern

CENTRE = np.array([0.05, 0.5, 1.0])
CONTINUOUS = np.zeros(3, dtype=int)


@pytest.mark.parametrize("design", [latin_hypercube, symmetric_latin_hypercube])
@pytest.mark.parametrize("size", [0, 1, 10, 11])
def test_a_hypercube_has_a_point_in_each_slice(design, size):
    points = design(size, 4, np.random.default_rng(0))
    assert points.shape == (size, 4)
    assert (np.arange(size) == np.sort((points * size).astype(int), axis=0).T).all()


def test_a_symmetric_hypercube_is_its_own_mirror_image():
    points = symmetric_latin_hypercube(11, 4, np.random.default_rng(0))
    np.testing.assert_allclose(np.sort(points.sum(axis=1)), np.sort((1 - points).sum(axis=1)))


def test_sobol_skips_ahead_in_the_same_sequence():
    whole = stats.qmc.Sobol(3, seed=np.random.default_rng(4)).random(32)
    assert (sobol(16, 3, np.random.default_rng(4), skip=16) == whole[16:]).all()


@pytest.mark.parametrize("count", [500, 5000])
@pytest.mark.parametrize("shape", ["truncated", "reflected", "uniform"])
def test_steps_follow_their_distribution(count, shape):
    steps = random_steps(CENTRE, count, 0.2, 1.0, CONTINUOUS, np.random.default_rng(0), shape)
    for centre, column in zip(CENTRE, steps.T, strict=True):
        normal = stats.norm(centre, 0.2).cdf
        low, high = max(centre - 0.2, 0), min(centre + 0.2, 1)
        expected = {
            "truncated": stats.truncnorm(-centre / 0.2, (1 - centre) / 0.2, centre, 0.2).cdf,
            "reflected": lambda x, normal=normal: normal(x) - normal(-x) + 1 - normal(2 - x),
            "uniform": stats.uniform(low, high - low).cdf,
        }
        assert stats.kstest(centre + column.astype(float), expected[shape]).pvalue > 1e-3


def test_clipped_steps_pile_up_on_the_bound():
    steps = random_steps(np.array([0.1]), 4000, 0.2, 1.0, np.zeros(1), np.random.default_rng(0), "clipped")
    assert np.mean(steps == np.float32(-0.1)) == pytest.approx(stats.norm.cdf(-0.5), abs=0.03)


@pytest.mark.parametrize("probability", [0.0, 0.1, 0.6])
def test_coordinates_move_with_the_probability_and_at_least_one_does(probability):
    moved = random_steps(CENTRE, 4000, 0.2, probability, CONTINUOUS, np.random.default_rng(0)) != 0
    assert moved.any(axis=1).all()
    np.testing.assert_allclose(moved.mean(axis=0), probability + (1 - probability) ** 3 / 3, atol=0.03)


def test_integers_move_by_whole_cells_however_small_sigma_is():
    cells = 5 * random_steps(np.array([0.5]), 200, 1e-6, 1.0, np.array([5]), np.random.default_rng(0))
    assert set(cells.astype(float).round(5).ravel()) == {-2, -1, 0, 1, 2}


def test_distinct_rows_loses_only_repeats():
    pattern = step_pattern(3000, 4, 0.1, np.random.default_rng(0))
    assert sorted(distinct_rows(pattern).tolist()) == np.unique(pattern, axis=0).tolist()
