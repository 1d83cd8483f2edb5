"""write the evaluations to a CSV file"""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcdfo.cli.common import add_results
from hpcdfo.errors import EXIT_FINISHED, InputError


def add_arguments(parser: ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument(
        "--csv", type=Path, metavar="FILE", required=True, help="where to write; - for stdout"
    )
    parser.add_argument(
        "--details", action="store_true", help="add fits, violation, worker, times and messages"
    )


def execute(arguments: Namespace) -> int:
    from hpcdfo.bank.paths import BANK, JOURNAL
    from hpcdfo.bank.reader import open_bank
    from hpcdfo.report.export import write_csv

    with open_bank(arguments.results) as bank:
        for note in bank.notes:
            print(note, file=sys.stderr)
        target: Path = arguments.csv
        if str(target) == "-":
            write_csv(bank, sys.stdout, arguments.details)
            return EXIT_FINISHED
        if target.resolve() in (
            path.resolve() for path in (bank.path, bank.folder / BANK, bank.folder / JOURNAL)
        ):
            raise InputError(f"{target} is the bank itself; choose another name for --csv")
        try:
            stream = target.open("w", newline="", encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}") from None
        with stream:
            write_csv(bank, stream, arguments.details)
        print(f"Wrote {len(bank):,} evaluations to {target}")
    return EXIT_FINISHED
