"""The user's Python functions, checked without importing them: user code does not run in the manager."""

import ast
import os
import re
import sys
from collections.abc import Iterable
from importlib.machinery import PathFinder
from pathlib import Path

from hpcdfo.deck.placements import existing
from hpcdfo.deck.source import DeckSource
from hpcdfo.errors import InputError, suggest
from hpcdfo.simulator.function import Function


def function_named(reference: str, source: DeckSource) -> Function:
    module, _, name = reference.rpartition(":")
    folder = source.folder
    if module.endswith(".py"):
        path = existing(module, source).resolve()
        folder, module = path.parent, path.stem
    if not module or not name.isidentifier():
        raise InputError(f"'{reference}' must be module:name, as in model:simulate")
    function = Function(module, name, (str(folder), *map(os.path.abspath, sys.path)))
    file = module_file(function)
    top = module.partition(".")[0]
    if file is None and not any(finder.find_spec(top, None) for finder in sys.meta_path):
        beside = [path.stem for path in folder.glob("*.py")]
        raise InputError(f"no module '{module}' beside the deck or installed{suggest(module, beside)}")
    if file and file.suffix == ".py":
        _require_defined(name, file)
    return function


def module_file(function: Function) -> Path | None:
    locations: Iterable[str] = function.search_path
    spec = None
    for name in function.module.split("."):
        spec = PathFinder.find_spec(name, list(locations))
        if spec is None:
            return None
        locations = spec.submodule_search_locations or ()
    return Path(spec.origin) if spec and spec.origin else None


def _require_defined(name: str, file: Path) -> None:
    code = file.read_bytes()
    try:
        tree = ast.parse(code, file.name)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{file.name} is not valid Python: {error}") from None
    if not re.search(rb"\b%s\b|import\s+\*|__getattr__" % name.encode(), code):
        defined = [node.name for node in tree.body if isinstance(node, ast.FunctionDef)]
        raise InputError(f"{file.name} does not define '{name}'{suggest(name, defined)}")
