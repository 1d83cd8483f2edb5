"""The sets of test problems, by name."""

from collections.abc import Callable
from functools import partial

from hpcdfo.bench.problems import bbob, dixon_szego, more_wild, scalable, wavy
from hpcdfo.bench.problems.base import BenchProblem
from hpcdfo.errors import InputError, suggest

__all__ = ["SETS", "BenchProblem", "problem_set"]

SETS: dict[str, Callable[[], list[BenchProblem]]] = {
    "pads30": partial(scalable.pads_problems, 30),
    "pads200": partial(scalable.pads_problems, 200),
    "highdim": scalable.highdim_problems,
    "bbob": bbob.problems,
    "dixon-szego": dixon_szego.problems,
    "wavy": wavy.low_dimensional,
    "schoen": partial(wavy.high_dimensional, wavy=False),
    "schoen-wavy": partial(wavy.high_dimensional, wavy=True),
    "more-wild": partial(more_wild.problems, "smooth"),
    "more-wild-noisy": partial(more_wild.problems, "noisy"),
    "more-wild-piecewise": partial(more_wild.problems, "piecewise"),
}


def problem_set(name: str) -> list[BenchProblem]:
    if name not in SETS:
        raise InputError(f"unknown problem set '{name}'{suggest(name, SETS)}")
    return SETS[name]()
