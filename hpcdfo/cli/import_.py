"""turn a PEST control file or an ostIn.txt into a deck"""

import shlex
import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path

from hpcdfo.errors import EXIT_FINISHED
from hpcdfo.wording import printable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a .pst file, or an ostIn.txt")
    parser.add_argument(
        "--out", type=Path, metavar="DECK", help="the deck to write (default: deck.yaml beside FILE)"
    )


def execute(arguments: Namespace) -> int:
    from hpcdfo.deck.importers import import_setup

    deck = arguments.out or arguments.file.parent
    if deck.is_dir():
        deck /= "deck.yaml"
    draft = import_setup(arguments.file, deck)
    companions = dict.fromkeys(Path(name).parts[0] for name in draft.companions)
    lines = [f"Wrote {deck}, and beside it {', '.join(companions)}."]
    sections = {
        "Not carried over, or different here:": draft.omissions,
        "Before it can run:": draft.obstacles,
    }
    for title, notes in sections.items():
        lines += ["", title] * bool(notes)
        for note in notes:
            lines += textwrap.wrap(
                note,
                110,
                initial_indent="  - ",
                subsequent_indent="    ",
                break_long_words=False,
                break_on_hyphens=False,
            )
    print(printable("\n".join([*lines, "", f"Next: hpcdfo check {shlex.quote(str(deck))}"])))
    return EXIT_FINISHED
