"""The algorithms by name. Each is imported when it is first needed."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from hpcdfo.algorithms import direct_search, trust_region
from hpcdfo.algorithms.base import Algorithm, AlgorithmOptions
from hpcdfo.errors import InputError, suggest

ALGORITHMS = {
    "auto": "hpcdfo.algorithms.auto.search:Auto",
    "pads": "hpcdfo.algorithms.pads:Pads",
    "sop": "hpcdfo.algorithms.sop:Sop",
    "dds": "hpcdfo.algorithms.dds:Dds",
    "sample": "hpcdfo.algorithms.sample:Sample",
    **trust_region.ALGORITHMS,
    **direct_search.ALGORITHMS,
}


def algorithm_class(name: str) -> type[Algorithm]:
    if name not in ALGORITHMS:
        raise InputError(f"unknown algorithm '{name}'{suggest(name, ALGORITHMS)}")
    module, attribute = ALGORITHMS[name].split(":")
    return getattr(import_module(module), attribute)


def parse_options(method: type[Algorithm], options: Mapping[str, Any] | None) -> AlgorithmOptions:
    if not isinstance(options, Mapping | None):
        raise InputError(f"options must be a dict, not {type(options).__name__}")
    known = method.Options.model_fields
    for key in options or {}:
        if key not in known:
            raise InputError(f"{method.name} has no option '{key}'{suggest(str(key), known)}")
    try:
        return method.Options(**(options or {}))
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f" '{part}'" for part in first["loc"][:1])
        raise InputError(f"option{where} of {method.name}: {first['msg']}, not {first['input']!r}") from None
