"""print the deck's JSON Schema, for an editor"""

import json
from argparse import ArgumentParser, Namespace

from hpcdfo.errors import EXIT_FINISHED


def add_arguments(parser: ArgumentParser) -> None:
    pass


def execute(arguments: Namespace) -> int:
    from hpcdfo.deck.json_schema import deck_schema

    print(json.dumps(deck_schema(), indent=1, sort_keys=True))
    return EXIT_FINISHED
