"""copy a working example, to run or to adapt"""

import shlex
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

import hpcdfo
from hpcdfo.errors import EXIT_FINISHED, InputError, suggest


def examples() -> dict[str, Path]:
    package = Path(hpcdfo.__file__).parent
    # A wheel has them inside the package, and a checkout beside it.
    home = package / "apps" if (package / "apps").is_dir() else package.parent / "apps"
    return {deck.parent.name: deck.parent for deck in sorted(home.glob("*/deck.yaml"))}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("example", metavar="EXAMPLE", help="its name, such as watershed")
    parser.add_argument("folder", type=Path, metavar="DIR", help="where to put it")


def execute(arguments: Namespace) -> int:
    known, folder = examples(), arguments.folder
    if arguments.example not in known:
        raise InputError(f"unknown example '{arguments.example}'{suggest(arguments.example, known)}")
    source = known[arguments.example]
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder")
    if taken := [path.name for path in sorted(source.iterdir()) if (folder / path.name).exists()]:
        raise InputError(f"{folder} already has {taken[0]}; choose another folder")
    for path in source.rglob("*"):
        relative = path.relative_to(source)
        if path.is_file() and not any(
            part == "__pycache__" or ".out" in part for part in relative.parent.parts
        ):
            target = folder / relative
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target)
            target.chmod(path.stat().st_mode | 0o600)  # a site's installation may be read-only
    deck = shlex.quote(str(folder / "deck.yaml"))
    print(f"Copied the {arguments.example} example to {folder}. Next:")
    print(f"  hpcdfo check {deck}\n  mpirun -n 4 python -m hpcdfo run {deck}")
    return EXIT_FINISHED
