import numpy as np
import pytest
from support import ROOT

import hpcdfo
from hpcdfo.bench.banks import trace_of
from hpcdfo.bench.problems import SETS
from hpcdfo.bench.runner import run
from hpcdfo.bench.study import choose_problems
from hpcdfo.cli import main
from hpcdfo.deck.load import load_deck


def cells(text, first):
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return [row for row in rows if row[:1] == [first]]


def test_it_compares_algorithms(tmp_path, capsys):
    words = f"bench dds:radius=0.1 sample --only branin --budget 20 --seeds 1 --workers 1 4 --out {tmp_path}"
    assert main(words.split()) == 0
    text = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert text in capsys.readouterr().out
    (branin,) = choose_problems(["dixon-szego"], ["branin"])
    best = run("dds", branin, 20, options={"radius": 0.1}).best()
    assert cells(text, "branin")[0][1:3] == ["0.397887", f"{best:.6g}"]
    assert cells(text, "sample")[0] == ["sample", "1", "1", "1", "100%"]
    for name in ("progress", "data-profile", "performance-profile", "speedup"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_auto_can_be_given_the_residuals(tmp_path, capsys):
    words = f"bench auto --problems more-wild --only mw01 --budget 30 --seeds 1 --out {tmp_path}".split()
    bests = []
    for flags in ([], ["--residuals"]):
        assert main(words + flags) == 0
        bests.append(float(cells(capsys.readouterr().out, "mw01")[0][2]))
    assert bests[0] > 37 and bests[1] == pytest.approx(36, abs=1e-4)  # m - n, for this linear problem


def test_it_compares_banks_without_the_pause_between_launches(project, tmp_path):
    project.bowl(algorithm="dds", objective={"minimize": None, "maximize": "-f"})
    for folder, budget in (("a", 4), ("b", 5), ("a", 10)):
        project.run("--out", tmp_path / folder, f"--set=run.max_evaluations={budget}")
    answer = project.cli("bench", "--banks", tmp_path / "a", tmp_path / "b", "--out", tmp_path)
    with hpcdfo.open_bank(tmp_path / "a") as bank:
        row = cells(answer.out, str(tmp_path / "a"))[0]
        assert (row[1], row[4], row[7]) == ("10", f"{bank.best.objective:.6g}", "1")
        trace = trace_of(bank)
        assert trace.started[0] == 0 and trace.started[4] == pytest.approx(trace.finished[3], abs=1e-5)
        np.testing.assert_array_equal(trace.values, -bank.objective)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("pad", "did you mean 'pads'"),
        ("pads:varient=pads2", "did you mean 'variant'"),
        ("pads:candidates=0", "option 'candidates' of pads"),
        ("pads:variant=[", "KEY=VALUE"),
        ("--problems wavey", "did you mean 'wavy'"),
        ("--only brannin", "did you mean 'branin'"),
        ("--workers 4 0", "--workers must be at least 1"),
        ("--tolerance 2", "--tolerance"),
        ("--residuals", "goldstein-price is none"),
        ("--residuals --problems more-wild-piecewise", "needs sums of squares"),
        ("--spread nan", "--spread"),
        ("--banks nowhere", "there is no bank at nowhere"),
        ("--banks a --seeds 2", "--seeds has no use"),
        ("--out /dev/null/a", "cannot make the folder"),
    ],
)
def test_bad_input_is_named(words, message, tmp_path, capsys):
    assert main(["bench", "--out", str(tmp_path), *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_help_names_every_set(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "500")
    with pytest.raises(SystemExit):
        main(["bench", "--help"])
    assert set(SETS) <= set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize(
    ("name", "method", "dimension"), [("watershed_sop", "sop", 13), ("ackley200_pads", "pads", 200)]
)
def test_the_decks_load(name, method, dimension):
    deck = load_deck(ROOT / "input_decks" / f"{name}.yaml")
    assert (deck.algorithm.name, deck.problem.space.dimension) == (method, dimension)
