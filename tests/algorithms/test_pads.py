import numpy as np
import pytest

from hpcdfo.algorithms.pads import Pads, PadsOptions
from hpcdfo.algorithms.protocol import Result, Setting
from hpcdfo.problem.space import Space

OPTIONS = PadsOptions(candidates=400)


def bowl(x):
    return float(((x - 0.3) ** 2).sum())


def search(pads, objective, count, constraint=None):
    """The results of `count` evaluations, with the oldest pending one finishing first."""
    pending, results = [], []
    while len(results) < count:
        pending += pads.ask(min(pads.setting.width, count - len(results)) - len(pending))
        for _ in range(len(pending) if pads.setting.rounds else 1):
            point = pending.pop(0)
            constraints = np.array([constraint(point.x)] if constraint else [])
            results.append(Result(point.id, point.x, objective(point.x), constraints))
            pads.tell(results[-1])
    return results


def best(results):
    return min(r.objective for r in results if not r.failed and (r.constraints <= 0).all())


def in_rounds(space, budget, **arguments):
    return Pads(Setting(space, 1, budget, 4, rounds=True, **arguments), OPTIONS)


@pytest.mark.parametrize("variant", ["pads1", "pads2"])
@pytest.mark.parametrize("rounds", [False, True])
def test_it_finds_the_bottom_of_a_bowl(variant, rounds):
    pads = Pads(Setting(Space(5), 1, 120, 4, rounds), PadsOptions(variant=variant, candidates=400))
    assert best(search(pads, bowl, 120)) < 1e-4


@pytest.mark.parametrize("penalty", [1e20, np.nan])
def test_it_keeps_out_of_a_bad_region_that_fills_most_of_the_box(penalty):
    results = search(in_rounds(Space(5), 160), lambda x: penalty if x[:2].sum() > 0.7 else bowl(x), 160)
    assert best(results) < 1e-3
    assert np.mean([not r.objective < 10 for r in results[40:]]) < 0.25


def test_it_slides_along_a_simulated_constraint():
    pads = in_rounds(Space(4), 160, constraint_count=1)
    assert best(search(pads, bowl, 160, lambda x: 1e6 * (3.2 - x.sum()))) == pytest.approx(1.0, abs=0.02)


def test_it_finds_the_best_integers():
    space = Space(5, np.array([5, 15, 25, 0, 0]))
    assert best(search(in_rounds(space, 120), bowl, 120)) < 1e-4


def test_a_restart_leaves_a_wide_basin_for_a_deeper_one():
    def two_basins(x):
        return min(bowl(x), 30 * float(((x - 0.9) ** 2).sum()) - 1)

    pads = in_rounds(Space(2), 600)
    for i, x in enumerate(0.3 + 0.01 * np.random.default_rng(0).standard_normal((10, 2))):
        pads.tell(Result(i, x, bowl(x)))
    assert best(search(pads, two_basins, 590)) < -0.99


def test_a_large_warm_start_is_used_and_restored_exactly():
    pads = in_rounds(Space(4), 3240)
    points = np.random.default_rng(0).random((3000, 4))
    told = [Result(i, x, np.nan if x[0] > 0.9 else bowl(x)) for i, x in enumerate(points)]
    for result in told:
        pads.tell(result)
    told += search(pads, bowl, 200)
    assert best(told[3000:3012]) < best(told[:3000]) / 2
    restored = in_rounds(Space(4), 3240)
    restored.restore(pads.state(), told)
    assert [r.x.tobytes() for r in search(restored, bowl, 40)] == [
        r.x.tobytes() for r in search(pads, bowl, 40)
    ]


def test_restoring_across_restarts_changes_nothing():
    unbroken = search(in_rounds(Space(2), 400), lambda x: 1 + bowl(x), 400)
    pads, told = in_rounds(Space(2), 400), []
    for _ in range(20):
        told += search(pads, lambda x: 1 + bowl(x), 20)
        state, pads = pads.state(), in_rounds(Space(2), 400)
        pads.restore(state, told)
    assert state["method"]["descent"]["first_id"] > 0
    assert [r.x.tobytes() for r in told] == [r.x.tobytes() for r in unbroken]


def test_a_constant_added_to_the_objective_changes_nothing():
    low, high = (search(in_rounds(Space(3), 80), lambda x, c=c: c + bowl(x), 80) for c in (10, 1e4))
    np.testing.assert_allclose([r.x for r in low], [r.x for r in high], atol=1e-6)
