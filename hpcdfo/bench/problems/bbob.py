"""The noiseless BBOB functions (Hansen, Finck, Ros and Auger 2009), from the COCO package."""

from collections.abc import Iterable

from hpcdfo.bench.problems.base import BenchProblem, on_cube
from hpcdfo.errors import InputError


def problems(
    functions: Iterable[int] = range(15, 25), dimension: int = 10, instance: int = 0
) -> list[BenchProblem]:
    """Unless told otherwise, the multimodal ones as in chapter 4 of Krityakierne (2014)."""
    try:
        import cocoex
    except ImportError:
        raise InputError(
            "the BBOB problems need the package coco-experiment: pip install coco-experiment"
        ) from None
    bare = {number: cocoex.BareProblem("bbob", number, dimension, instance) for number in functions}
    return [on_cube(f"f{number}", f, dimension, (-5, 5), f.best_value()) for number, f in bare.items()]
