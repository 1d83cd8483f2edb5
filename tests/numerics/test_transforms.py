import numpy as np

from hpcdfo.numerics.transforms import tame_constraint, tame_objective


def test_the_better_half_stays_linear_and_the_rest_keeps_its_order():
    tamed = tame_objective(np.array([-0.9, -0.8, -0.7, -0.5, 3.0, 50.0]))
    np.testing.assert_allclose(tamed[:4], [0, 0.25, 0.5, 1])
    assert 1 < tamed[4] < tamed[5] < 5


def test_a_majority_of_penalties_does_not_flatten_the_real_values():
    tamed = tame_objective(np.array([1.0, 2, 3, 4] + [1e20] * 20))
    np.testing.assert_allclose(tamed[:3], [0, 0.5, 1])
    assert tamed.max() <= 5


def test_equal_values_become_zeros():
    assert not tame_objective(np.full(3, 7.0)).any()
    assert not tame_constraint(np.zeros(3)).any()


def test_a_constraint_keeps_its_sign_and_its_usual_values_their_ratios():
    tamed = tame_constraint(np.array([-2.0, 0.0, 1.0, 3.0, np.inf]))
    np.testing.assert_allclose(tamed[:4] / tamed[2], [-2, 0, 1, 3])
    assert tamed[3] < tamed[4] <= 5
