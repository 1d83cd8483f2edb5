"""Real simulators and reference data, or a skip that says how to get them."""

import shutil

import pytest
from support import SHARED

from hpcdfo.deck.programs import find_program, how_to_get


def engine(name):
    if name == "swmm":
        return pytest.importorskip("swmm.toolkit", reason="needs SWMM: pip install swmm-toolkit")
    return find_program(name) or pytest.skip(f"needs {name}: run .ci/engines{how_to_get(name)}")


def reference(name):
    path = SHARED / "data" / name
    return path if path.exists() else pytest.skip(f"needs the reference data in ../shared/data/{name}")


def copy_reference(name, folder):
    """Writable, whatever the original is."""
    for path in (source := reference(name)).rglob("*"):
        if path.is_file():
            (folder / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, folder / path.relative_to(source))
    return folder
