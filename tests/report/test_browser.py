"""Reports in a real browser, on a desktop's screen and a phone's."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from report_cases import river
from support import ROOT

pytestmark = pytest.mark.system

WIDTHS = (1280, 360)
# A window cannot be as narrow as a phone, but a frame can.
FRAMES = """<!doctype html><body>%s<pre id=found></pre><script>
onload = () => { found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(details => details.open = true);
  return {
    title: page.title,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: all("img").length,
    broken: all("img").filter(img => !img.naturalWidth || !img.alt).length,
    smallest: Math.min(...all("img").map(img => img.clientWidth)),
    scripts: all("script").length,
    lost: all("a").filter(a => !page.getElementById(a.hash.slice(1))).length,
    styled: frame.contentWindow.getComputedStyle(page.querySelector(".cards")).display,
  };
}))};
</script>"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --enable-logging=stderr"
)


def example(name, *overrides):
    def calibrate(project):
        assert project.cli("init", name, project.folder).status == 0
        project.run("--workers", 2, *(f"--set={override}" for override in overrides))

    return calibrate


def many_parameters(project):
    deck = ROOT / "input_decks/ackley200_pads.yaml"
    assert project.cli("run", deck, "--out", project.out, "--set", "run.max_evaluations=480").status == 0


CASES = {
    "watershed": (example("watershed", "run.max_evaluations=60"), 13),
    "aquifer": (example("aquifer", "run.max_evaluations=24"), 12),
    "200 parameters": (many_parameters, 200),
    "all runs failed": (
        lambda project: project.bowl(before=f"echo {'x' * 400} >&2; exit 1").run(expect=1),
        0,
    ),
    "markup in names": (lambda project: river(project).run(), 5),
}


@pytest.mark.parametrize("case", CASES)
def test_no_errors_and_no_overflow(project, tmp_path, case):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on the PATH")
    calibrate, parameters = CASES[case]
    calibrate(project)
    assert project.cli("report", project.out, "--out", tmp_path / "report.html").status == 0
    frames = "".join(f"<iframe src=report.html width={width} height=900></iframe>" for width in WIDTHS)
    (tmp_path / "frames.html").write_text(FRAMES % frames)
    flags = [
        *FLAGS.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    address = (tmp_path / "frames.html").as_uri()
    browser = subprocess.run(
        [chromium, *flags, "--dump-dom", address], capture_output=True, text=True, timeout=200
    )

    assert not [line for line in browser.stderr.splitlines() if ":CONSOLE" in line]
    views = json.loads(html.unescape(re.search(r'<pre id="found">(.*?)</pre>', browser.stdout)[1]))
    assert len(views) == len(WIDTHS)
    for view in views:
        assert view["title"].endswith("calibration report") and view["styled"] == "grid"
        assert (view["overflow"], view["broken"], view["scripts"], view["lost"]) == (0, 0, 0, 0), view
        assert view["pictures"] >= parameters + 2 and view["smallest"] >= 140
