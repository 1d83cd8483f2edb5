"""A bank's evaluations as CSV."""

import csv
import math
from typing import TextIO

import numpy as np

from hpcdfo.bank.reader import Bank


def write_csv(bank: Bank, stream: TextIO, details: bool = False) -> None:
    """A row an evaluation, by id. Numbers read back to the bit; a failed run's objective is empty."""
    writer = csv.writer(stream, lineterminator="\n")
    numbers = {**bank.fits, "violation": bank.violation} if details else {}
    numbers |= {"worker": bank.worker, "started": bank.started, "finished": bank.finished} if details else {}
    failures = bank.evaluations(np.flatnonzero(~bank.ok), outputs=False) if details else ()
    messages = {failure.id: failure.message for failure in failures}
    names = [*bank.parameter_names, *numbers, *["message"] * details]
    writer.writerow(["id", "status", "objective", *map(as_text, names)])
    for row in np.argsort(bank.id):
        run_id = int(bank.id[row])
        values = [bank.objective[row].item(), *bank.parameters(row).values()]
        values += [column[row].item() for column in numbers.values()]
        cells = [_cell(value) for value in values]
        writer.writerow([run_id, bank.status[row], *cells, *[as_text(messages.get(run_id, ""))] * details])


def _cell(value: float | str) -> str:
    return as_text(value) if isinstance(value, str) else "" if math.isnan(value) else repr(value)


def as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text
