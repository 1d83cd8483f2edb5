"""A run's private folder: filling it, keeping it, removing it."""

import contextlib
import errno
import os
import shutil
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path

from hpcdfo.simulator.model import Model, Placement
from hpcdfo.simulator.templates import Value


def fill(folder: Path, model: Model, links: Iterable[Placement], values: Mapping[str, Value]) -> None:
    """`model.files` lists folders before their contents, and holds no stale output."""
    for placement in model.files:
        target = _with_parent(folder, placement.target)
        if placement.source.is_dir():
            target.mkdir(exist_ok=True)
        else:
            shutil.copyfile(placement.source, target)
            target.chmod(stat.S_IMODE(placement.source.stat().st_mode) | stat.S_IRUSR | stat.S_IWUSR)
    for placement in links:
        _with_parent(folder, placement.target).symlink_to(placement.source)
    for template in model.templates:
        target = _with_parent(folder, template.target)
        target.write_bytes(template.render(values))
        target.chmod(template.mode)
    for name in model.result_files:
        _with_parent(folder, name)


def stage(placements: Iterable[Placement], store: Path) -> list[Placement]:
    """Copy large inputs into `store`, and return the links to the copies."""
    links = []
    for placement in placements:
        copy = _with_parent(store, placement.target)
        if placement.source.is_dir():
            shutil.copytree(placement.source, copy, dirs_exist_ok=True)
        else:
            shutil.copy(placement.source, copy)
        links.append(Placement(copy, placement.target))
    return links


def keep(folder: Path, destination: Path, staged: Iterable[Placement]) -> None:
    """Move a run's folder among the results, with its staged inputs linked to their originals."""
    for placement in staged:
        if (link := folder / placement.target).is_symlink():
            link.unlink()
            link.symlink_to(placement.source)
    destination.parent.mkdir(exist_ok=True)
    remove(destination)
    try:
        folder.rename(destination)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.copytree(folder, destination, symlinks=True, copy_function=_copy_if_regular)
        remove(folder)


def remove(folder: Path) -> None:
    """As much of it as can be removed, read-only folders included."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        for parent, names, _ in os.walk(folder):
            for path in (Path(parent, name) for name in (".", *names)):
                with contextlib.suppress(OSError):
                    if not path.is_symlink():
                        path.chmod(stat.S_IRWXU)
        shutil.rmtree(folder, ignore_errors=True)


def require_space(folder: Path) -> None:
    """Raise OSError on a full disk. Only a write tells, since a quota does not show in the free space."""
    probe = folder / ".space"
    try:
        probe.write_bytes(bytes(1 << 16))
    finally:
        probe.unlink(missing_ok=True)


def _copy_if_regular(source: str, target: str) -> None:
    if Path(source).is_file():
        shutil.copy2(source, target)


def _with_parent(folder: Path, relative: str) -> Path:
    path = folder / relative
    if path.parent != folder or not folder.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
    return path
