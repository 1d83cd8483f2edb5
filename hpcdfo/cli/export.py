"""write the evaluations, or the best run's series or model inputs, to files"""

import contextlib
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from hpcdfo.cli.common import add_results
from hpcdfo.errors import EXIT_FINISHED, InputError
from hpcdfo.wording import counted, printable

if TYPE_CHECKING:
    from hpcdfo.bank.reader import Bank

_STDOUT = "-"


def add_arguments(parser: ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument("--csv", metavar="FILE", help="a row for each evaluation; - for stdout")
    parser.add_argument(
        "--details", action="store_true", help="add fits, violation, worker, times and messages to those rows"
    )
    parser.add_argument(
        "--series",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "FILE"),
        help="an output, or a fit's observed and simulated values, as CSV; may be repeated",
    )
    parser.add_argument("--inputs", type=Path, metavar="FOLDER", help="the filled-in templates")
    parser.add_argument("--run", type=int, metavar="ID", help="whose series and inputs (default: the best)")


def execute(arguments: Namespace) -> int:
    of_a_run = bool(arguments.series or arguments.inputs)
    if not arguments.csv and not of_a_run:
        raise InputError("say what to export: --csv FILE, --series NAME FILE or --inputs FOLDER")
    if arguments.details and not arguments.csv:
        raise InputError("--details adds to --csv FILE")
    if arguments.run is not None and not of_a_run:
        raise InputError("--run chooses the run for --series or --inputs")
    targets = [*filter(None, [arguments.csv]), *(file for _, file in arguments.series)]
    if len({Path(target).resolve() for target in targets}) < len(targets):
        raise InputError("each of --csv and --series needs a file of its own")
    from hpcdfo.bank.reader import open_bank

    with open_bank(arguments.results) as bank:
        for note in bank.notes:
            print(note, file=sys.stderr)
        for line in _exported(bank, arguments):
            if _STDOUT not in targets:
                print(printable(line))
    return EXIT_FINISHED


def _exported(bank: "Bank", arguments: Namespace) -> Iterator[str]:
    from hpcdfo.report import export

    if arguments.series or arguments.inputs:
        row = export.chosen_row(bank, arguments.run)
        # A misspelt name is found before anything is written.
        tables = [(name, file, export.series_rows(bank, row, name)) for name, file in arguments.series]
        if arguments.inputs:
            names = export.write_inputs(bank, row, arguments.inputs)
            listed = ", ".join(names) if len(names) <= 5 else counted(len(names), "file")
            yield f"Wrote the inputs of run {bank.id[row]} to {arguments.inputs}: {listed}"
        for name, file, rows in tables:
            with _opened(file, bank) as stream:
                export.write_rows(rows, stream)
            yield f"Wrote {name} of run {bank.id[row]} to {file}"
    if arguments.csv:
        with _opened(arguments.csv, bank) as stream:
            export.write_csv(bank, stream, arguments.details)
        yield f"Wrote {counted(len(bank), 'evaluation')} to {arguments.csv}"


def _opened(target: str, bank: "Bank") -> contextlib.AbstractContextManager[TextIO]:
    from hpcdfo.report.files import writing

    return contextlib.nullcontext(sys.stdout) if target == _STDOUT else writing(Path(target), bank)
