"""Finding a model's program, and saying how to get the well-known ones."""

import os
import shutil
import sys
from pathlib import Path

_SOURCES = {
    "raven": "Raven comes with 'pip install raven-hydro', or from https://raven.uwaterloo.ca",
    "mf6": "MODFLOW 6 comes with 'conda install -c conda-forge modflow6', "
    "or from https://github.com/MODFLOW-ORG/modflow6/releases",
    "runswmm": "SWMM comes from https://github.com/USEPA/Stormwater-Management-Model",
}


def find_program(name: str) -> str | None:
    """On the PATH, or else beside Python, where pip puts it whether or not the environment is active."""
    search = os.pathsep.join([os.environ.get("PATH", os.defpath), str(Path(sys.executable).parent)])
    return shutil.which(name, path=search)


def how_to_get(name: str) -> str:
    """The end of a message about a missing program."""
    source = _SOURCES.get(Path(name).stem.lower())
    return f"; {source}" if source else ""
