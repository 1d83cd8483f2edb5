import json
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

ROOT = Path(__file__).parents[2]
APP = ROOT / "apps" / "aquifer"
model = SimpleNamespace(**runpy.run_path(str(APP / "model.py")))
NO_WELLS = np.zeros((1, model.ROWS, model.COLUMNS))
UNIFORM = np.full(NO_WELLS.shape[1:], model.CONDUCTIVITY)


def test_a_well_raises_the_head_as_its_fourier_series_says():
    wells, (x, y) = np.vstack([NO_WELLS, NO_WELLS]), model.INJECTION_WELLS["b"]
    wells[(0, *model.cell((x, y)))] = 20
    pumped, natural = model.solve_flows(UNIFORM, wells)
    length, width = model.COLUMNS * model.CELL, model.ROWS * model.CELL
    assert natural.head == pytest.approx(model.GRADIENT * (length - model.EAST))
    k = np.pi / length * np.arange(1, 150)[:, None, None]
    across = np.cosh(k * np.minimum(model.NORTH, y)) * np.cosh(k * (width - np.maximum(model.NORTH, y)))
    terms = np.sin(k * x) * np.sin(k * model.EAST) * across / (k * np.sinh(k * width))
    rise = 2 * 20 / (model.CONDUCTIVITY * model.THICKNESS * length) * terms.sum(axis=0)
    away = np.abs(model.NORTH - y) >= 20
    assert (pumped.head - natural.head)[away] == pytest.approx(rise[away], rel=0.02)


def test_a_gaussian_plume_drifts_and_spreads_as_it_should():
    def plume(days, retardation):
        distance = model.CONDUCTIVITY * model.GRADIENT / model.POROSITY * days / retardation
        along, across = 25**2 + 2 * model.LONGITUDINAL * distance, 20**2 + 2 * model.TRANSVERSE * distance
        exponent = (model.EAST - 100 - distance) ** 2 / along + (model.NORTH - 100) ** 2 / across
        return 25 * 20 / np.sqrt(along * across) * np.exp(-exponent / 2)

    state = np.array([plume(0, 1), plume(0, 1) + model.NATURAL_OXYGEN])
    transport = model.Transport(model.solve_flows(UNIFORM, NO_WELLS)[0], 1000)
    for _ in range(transport.steps):
        transport.step(state)
    exact = np.array([plume(1000, model.RETARDATION), plume(1000, 1)])
    error = np.abs(state - [[[0]], [[model.NATURAL_OXYGEN]]] - exact).max(axis=(1, 2))
    assert (error < 0.02 * exact.max(axis=(1, 2))).all()


def test_decay_follows_the_integrated_monod_equation():
    state = np.array([10.0, 1e6]).reshape(2, 1, 1)
    for _ in range(100):
        model.degrade(state, 1.0)
    left = state[0, 0, 0]
    days = (model.HALF_SATURATION[0] * np.log(10 / left) + 10 - left) * model.RETARDATION / model.MOST_DECAY
    assert days == pytest.approx(100, rel=1e-3)


def test_water_and_both_species_are_conserved():
    rates = np.random.default_rng(0).choice([0.0, 7.0, 30.0], (3, 4))
    outcome = model.simulate(rates)
    stored = (
        (outcome.state - model.initial_state()).sum(axis=(1, 2)) * [model.RETARDATION, 1] * model.PORE_VOLUME
    )
    assert stored == pytest.approx(
        outcome.gained - outcome.degraded * np.array([1, model.OXYGEN_DEMAND]), rel=1e-10
    )
    assert outcome.state.min() >= 0 and outcome.state[1].max() <= model.INJECTED_OXYGEN
    wells = NO_WELLS.copy()
    wells[0, 5, 7] = 30
    flow = model.solve_flows(model.conductivity(), wells)[0]
    assert np.diff(flow.eastward, axis=1) + np.diff(flow.northward, axis=0) == pytest.approx(
        wells[0], abs=1e-9
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [("c 1 2 3 {{ c4 }}", "not a number"), ("c 1 2 3 -1", "between 0 and"), ("", "each of the wells")],
)
def test_bad_rates_are_named(tmp_path, line, message):
    (tmp_path / "rates.txt").write_text(f"a 1 2 3 4\nb 1 2 3 4\n{line}\n")
    with pytest.raises(ValueError, match=message):
        model.read_rates(tmp_path / "rates.txt")


def test_init_gives_a_deck_that_scores_as_the_model_does(project):
    assert project.cli("init", "aquifer", project.folder).status == 0
    project.run("--set", "run.max_evaluations=1", "--workers", "1")
    best = json.loads(project.cli("status", project.out, "--json").out)["best"]
    outcome = model.simulate(np.full((3, 4), 15.0))
    assert best["objective"] == pytest.approx(outcome.cost) and max(outcome.readings.values()) < 1


@pytest.mark.parametrize("algorithm", ["psd-lmads", "sop"])
def test_all_decks_pose_the_same_problem(algorithm):
    text = (ROOT / "input_decks" / f"aquifer_{algorithm}.yaml").read_text(encoding="utf-8")
    deck = yaml.safe_load((APP / "deck.yaml").read_text(encoding="utf-8"))
    assert yaml.safe_load(text.replace("../apps/aquifer/", "")) == {**deck, "algorithm": algorithm}


def test_a_missing_file_stops_the_model(tmp_path):
    done = subprocess.run(
        [sys.executable, APP / "model.py", "none"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 1 and done.stderr.startswith("error:") and not list(tmp_path.iterdir())
