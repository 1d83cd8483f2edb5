import csv
import sys

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import SHARED

from hpcdfo.bench.problems import SETS, problem_set
from hpcdfo.errors import InputError


def by_name(name):
    return {problem.name: problem for problem in problem_set(name)}


def test_more_wild_matches_the_reference_values():
    path = SHARED / "peers" / "morewild.csv"
    if not path.exists():
        pytest.skip("needs the reference values of BenDFO")
    problems = by_name("more-wild")
    with path.open() as stream:
        rows = {row["problem"]: row for row in csv.DictReader(stream)}
    assert len(rows) == len(problems) == 53
    for name, row in rows.items():
        problem = problems[name]
        assert (problem.dimension, len(problem.residuals(problem.x0))) == (int(row["dim"]), int(row["m"]))
        assert problem.function(problem.x0) == pytest.approx(float(row["f_x0"]), rel=1e-12)
        assert problem.radius == pytest.approx(float(row["radius"]), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "least"),  # Moré, Garbow and Hillstrom (1981)
    [
        ("mw13", 48.9842),
        ("mw15", 8.21487e-3),
        ("mw17", 3.07505e-4),
        ("mw18", 87.9458),
        ("mw19", 2.28767e-3),
        ("mw26", 124.362),
        ("mw27", 85822.2),
        ("mw31", 3.51687e-3),
        ("mw36", 5.46489e-5),
        ("mw37", 4.01377e-2),
    ],
)
def test_more_wild_has_the_published_minima(name, least):
    problem = by_name("more-wild")[name]
    assert problem.function(least_squares(problem.residuals, problem.x0).x) == pytest.approx(least, rel=1e-5)


def test_the_noisy_and_piecewise_forms():
    noisy, piecewise = by_name("more-wild-noisy"), by_name("more-wild-piecewise")
    wave = 0.9 * np.sin(220) * np.cos(120) + 0.1 * np.cos(np.sqrt(2.44))
    assert noisy["mw07"].function([-1.2, 1]) == pytest.approx(24.2 * (1 + 1e-3 * (4 * wave**3 - 3 * wave)))
    assert piecewise["mw07"].function([-1.2, 1]) == pytest.approx(6.6)
    assert piecewise["mw26"].function([-1, 0.3]) == piecewise["mw26"].function([0, 0.3])
    assert np.isnan(noisy["mw26"].function([1e3, 0]))


@pytest.mark.parametrize(
    ("name", "optima"),
    [
        ("dixon-szego", [3, 0.397887, -3.86278, -3.32237, -10.1532, -10.4029, -10.5364]),
        ("pads30", [-22.7183, 1, 1, None, -30, 1, 1.0004]),
        ("pads200", [-22.7183, 1, 0, None, -200, 0, 0.0025]),
        ("highdim", [0, -30, 0, -200]),
        ("bbob", [-44.77, -260.22, -38.72, -38.72, 40.46, 183.12, 310.62, 42.98, 210.41, 47.56]),
    ],
)
def test_the_optima_are_the_published_ones(name, optima):
    if name == "bbob":
        pytest.importorskip("cocoex")
    assert [problem.optimum for problem in problem_set(name)] == pytest.approx(optima, abs=1e-4)


@pytest.mark.parametrize("name", [name for name in SETS if name != "bbob" and "wild" not in name])
def test_no_point_beats_the_minimizer(name):
    rng = np.random.default_rng(0)
    for problem in problem_set(name):
        for best in () if problem.minimizers is None else problem.minimizers:
            assert problem.function(best) == pytest.approx(problem.optimum, abs=1e-9)
            others = rng.uniform(problem.lower, problem.upper, (100, problem.dimension))
            others[:50] = best + 1e-3 * (others[:50] - best)
            assert min(map(problem.function, others)) > problem.optimum - 1e-9


def test_a_missing_coco_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cocoex", None)
    with pytest.raises(InputError, match="pip install coco-experiment"):
        problem_set("bbob")
