"""A bank that release 0.1.0 wrote. If this fails, repair the code: users have such banks."""

import csv
import shutil

import numpy as np
import pytest
from support import ROOT

from hpcdfo import open_bank

DATA = ROOT / "tests/data/format1"
ROWS = list(csv.DictReader((DATA / "results.csv").read_text().splitlines()))
PENDING = {"14": ("11.133", "0.09219", "0"), "15": ("12.4515", "0.11216", "0")}


@pytest.fixture(params=["both files", "bank.h5", "journal"])
def results(project, request):
    shutil.copytree(DATA, project.folder, dirs_exist_ok=True)
    for file in (project.folder / "results").iterdir():
        if request.param not in ("both files", file.name):
            file.unlink()
    return project.folder / "results"


def test_it_opens(project, results):
    assert project.export(results) == ROWS
    status = project.status(results)
    assert (status["state"], status["reason"], status["notes"]) == ("stopped", "hpcdfo stop", [])
    assert status["failures"]["exit_status"]["stderr"].strip() == "no convergence"
    with open_bank(results) as bank:
        assert bank.best.parameters == {"peak": 7.5651, "k": 0.21696, "lag": 0, "half": 3.78255}
        flow = bank.outputs(3)["flow"]
    assert flow.values == pytest.approx(7.5651 * np.exp(-0.21696 * np.arange(1, 11)), abs=1e-6)
    assert flow.index[-1] == np.datetime64("2001-01-10")
    answer = project.cli("export", results, "--series", "gauge", "-", "--inputs", project.folder / "in")
    assert answer.out.splitlines()[-1] == "2001-01-10,validation,1.3,0.864111"
    assert (project.folder / "in/in.txt").read_text() == "7.5651 0.21696 0 3.78255\n"


def test_it_continues(project, results):
    answer = project.cli("restart", results)
    assert answer.status == 0, answer.text
    rows = project.export(results)
    points = {row["id"]: (row["peak"], row["k"], row["lag"]) for row in rows}
    assert rows[:14] == ROWS and {id_: points[id_] for id_ in PENDING} == PENDING
    assert len(set(points.values())) == 24
