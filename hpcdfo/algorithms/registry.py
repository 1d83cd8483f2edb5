"""The algorithms by name. Each is imported when it is first needed."""

from importlib import import_module

from hpcdfo.algorithms import direct_search, trust_region
from hpcdfo.algorithms.base import Algorithm
from hpcdfo.errors import InputError, suggest

ALGORITHMS = {
    "auto": "hpcdfo.algorithms.pads:Pads",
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
