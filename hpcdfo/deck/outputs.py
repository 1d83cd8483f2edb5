"""The `outputs` and `fits` sections, to readers and fits."""

import re
from collections.abc import Collection, Mapping
from dataclasses import fields

from hpcdfo.deck.placements import existing, inside_run
from hpcdfo.deck.schema import FitSection, OutputSection, TableSection
from hpcdfo.deck.source import DeckSource
from hpcdfo.errors import InputError, suggest
from hpcdfo.problem.fits import Fit, make_fit
from hpcdfo.problem.metrics import metric_named
from hpcdfo.problem.series import Series
from hpcdfo.problem.tables import Column, read_column
from hpcdfo.simulator.readers import Reader, RegexReader, TableReader

_TABLE_KEYS = {field.name for field in fields(Column)}


def build_readers(sections: Mapping[str, OutputSection], source: DeckSource) -> dict[str, Reader]:
    readers = {}
    for name, section in sections.items():
        with source.at("outputs", name):
            _require_storable(name)
            readers[name] = _reader(section)
    return readers


def build_fits(
    sections: Mapping[str, FitSection], outputs: Collection[str] | None, source: DeckSource
) -> tuple[Fit, ...]:
    """`outputs` is None for a function, whose outputs are not known before it has run."""
    fits = []
    for name, section in sections.items():
        if outputs is not None and section.output not in outputs:
            message = f"unknown output '{section.output}'{suggest(section.output, outputs)}"
            raise source.error(("fits", name, "output"), message)
        with source.at("fits", name, "metric"):
            metric_named(section.metric)
        with source.at("fits", name, "observed"):
            observed = _observed(section.observed, source)
        with source.at("fits", name, "weights"):
            weights = _weights(section, source)
        with source.at("fits", name):
            _require_storable(name)
            periods = {"period": section.period, "validation": section.validation}
            fits.append(make_fit(name, section.output, section.metric, observed, weights=weights, **periods))
    return tuple(fits)


def _require_storable(name: str) -> None:
    if "/" in name or "`" in name or name == "." or not name.isprintable():
        raise InputError("a name cannot hold a slash or a backtick")


def _reader(section: OutputSection) -> Reader:
    file = inside_run(section.file)
    if section.regex is None:
        if "match" in section.model_fields_set:
            raise InputError("'match' goes with regex")
        return TableReader(file, _column(section))
    if table_keys := sorted(section.model_fields_set & _TABLE_KEYS):
        raise InputError(f"'{table_keys[0]}' reads a table, and does not go with regex")
    try:
        pattern = re.compile(section.regex, re.MULTILINE)
    except re.error as error:
        raise InputError(f"the regex is not valid: {error}") from None
    if pattern.groups > 1:
        raise InputError(
            "the regex has several groups; keep one around the number, and write the rest as (?:...)"
        )
    return RegexReader(file, pattern, section.match)


def _column(section: TableSection) -> Column:
    return Column(**section.model_dump(include=_TABLE_KEYS))


def _observed(section: TableSection, source: DeckSource) -> Series:
    return read_column(existing(section.file, source), _column(section), observed=True)


def _weights(section: FitSection, source: DeckSource) -> Series | float | None:
    """A table of weights takes the keys that it leaves out from the table of observations."""
    weights = section.weights
    if weights is None or weights.value is not None:
        return weights.value if weights else None
    own = weights.model_dump(exclude_unset=True)
    return _observed(section.observed.model_copy(update={"column": None} | own), source)
