"""show how far a calibration is, and its best parameters"""

import json
import sys
import time
from argparse import ArgumentParser, Namespace

from hpcdfo.cli.common import add_results
from hpcdfo.errors import EXIT_FINISHED

_LEAST_PAUSE = 2.0
_PAUSE_PER_SECOND_OF_WORK = 20  # a login node is shared


def add_arguments(parser: ArgumentParser) -> None:
    add_results(parser)
    parser.add_argument(
        "--json", action="store_true", help="print JSON; with --watch, a line for each update"
    )
    parser.add_argument("--watch", action="store_true", help="keep showing it until the job ends")


def execute(arguments: Namespace) -> int:
    from hpcdfo.bank.summary import NOT_STARTED, summarize_results
    from hpcdfo.report.status import status_text

    while True:
        started = time.monotonic()
        summary = summarize_results(arguments.results)
        if arguments.json:
            print(json.dumps(summary, indent=None if arguments.watch else 2, allow_nan=False), flush=True)
        else:
            clear = "\033[H\033[J" if arguments.watch and sys.stdout.isatty() else ""
            print(clear + status_text(summary), flush=True)
        queued = summary["reason"] == NOT_STARTED or summary["requeued"]
        if not arguments.watch or not (summary["state"] == "running" or queued):
            return EXIT_FINISHED
        time.sleep(max(_LEAST_PAUSE, _PAUSE_PER_SECOND_OF_WORK * (time.monotonic() - started)))
