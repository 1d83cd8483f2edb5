"""A bank in a few plain values, as `status --json` prints them."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcdfo.bank.lock import holder
from hpcdfo.bank.paths import BANK, BEST, LOCK, REQUEUE, has_bank, run_folder
from hpcdfo.bank.reader import Bank
from hpcdfo.problem.evaluation import IMPORTED

NOT_STARTED = "not started yet"


def summarize_results(path: Path) -> dict[str, Any]:
    """Also of a results folder whose job is still in the queue, or is only just starting."""
    if not (path / LOCK).exists() or has_bank(path):
        with Bank(path) as bank:
            return summarize(bank)
    job = holder(path)
    return {
        "state": "running" if job else "stopped",
        "reason": None if job else NOT_STARTED,
        **dict.fromkeys(("evaluations", "failed", "imported", "launches"), 0),
        **dict.fromkeys(("max_evaluations", "objective", "best", "algorithm", "seed", "workers")),
        "metrics": {},
        "minima": [],
        "failures": {},
        "notes": [],
        "job": _job(job),
        "requeued": False,
        "folder": str(path),
    }


def summarize(bank: Bank) -> dict[str, Any]:
    description = bank.ledger.description
    launch = bank.ledger.launches[-1] if bank.ledger.launches else {}
    job = holder(bank.folder) if bank.path.name == BANK else None
    if job:
        state, reason = "running", None
    else:
        state, reason = (
            launch.get("state", "stopped"),
            launch.get("reason", "the job was killed" if launch else NOT_STARTED),
        )
    best = bank.best
    has_files = best and (bank.folder / BEST).resolve() == run_folder(bank.folder, best.id).resolve()
    summary = {
        "state": state,
        "reason": reason,
        "evaluations": len(bank),
        "failed": int((~bank.ok).sum()),
        "imported": int((bank.worker == IMPORTED).sum()),
        "max_evaluations": launch.get("max_evaluations"),
        "objective": {"maximize" if bank.maximize else "minimize": description["objective"]},
        "metrics": description["metrics"],
        "best": best and asdict(best) | {"folder": str(bank.folder / BEST) if has_files else None},
        "minima": [asdict(minimum) for minimum in bank.minima],
        "failures": _failures(bank),
        "algorithm": launch.get("algorithm"),
        "seed": launch.get("seed"),
        "launches": len(bank.ledger.launches),
        "workers": launch.get("workers"),
        "job": _job(job),
        "requeued": bool(launch.get("job")) and (bank.folder / REQUEUE).exists(),
        "folder": str(bank.folder),
        "notes": bank.notes,
    }
    return _without_nan(summary)


def _job(beat: dict[str, Any] | None) -> dict[str, Any] | None:
    return beat and {key: beat.get(key) for key in ("host", "pid", "job", "running", "seconds_left")}


def _failures(bank: Bank) -> dict[str, dict[str, Any]]:
    """For each cause, how often, and its latest case."""
    causes = {}
    for status in np.unique(bank.status[~bank.ok]).tolist():
        rows = np.flatnonzero(bank.status == status)
        latest = next(bank.evaluations(rows[-1:], outputs=False))
        folder = run_folder(bank.folder, latest.id)
        causes[status] = {
            "count": len(rows),
            "id": latest.id,
            "message": latest.message,
            "stderr": latest.stderr,
            "folder": str(folder) if folder.is_dir() else None,
        }
    return causes


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
