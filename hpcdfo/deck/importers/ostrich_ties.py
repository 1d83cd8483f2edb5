"""OSTRICH's tied parameters and tied responses as expressions."""

import math
from collections.abc import Callable, Sequence

from hpcdfo.deck.importers.draft import finite_number, term, weighted_sum
from hpcdfo.deck.importers.ostrich_input import whole_number

TIE_FORM = "name N parent1 ... parentN kind coefficients"

# By kind and number of parents. wsum has one for each parent.
_COEFFICIENTS = {
    ("linear", 1): 2,
    ("linear", 2): 4,
    ("exp", 1): 4,
    ("log", 1): 5,
    ("dist", 4): 0,
    ("ratio", 2): 4,
    ("ratio", 3): 16,
}


def parents_of(words: Sequence[str]) -> Sequence[str]:
    return words[2 : 2 + whole_number(words[1], "the number of parents")]


def tie_expression(words: Sequence[str], operand: Callable[[str], str]) -> tuple[str, Sequence[str]]:
    """The expression of a line in TIE_FORM, and the words that follow. `operand` spells a parent."""
    parents = [operand(name) for name in parents_of(words)]
    count = len(parents)
    if not count:
        return repr(finite_number(words[2], "the value")), words[3:]
    kind, rest = words[2 + count].lower(), words[3 + count :]
    needed = count if kind == "wsum" else _COEFFICIENTS.get((kind, count))
    if needed is None:
        known = ", ".join(f"{name} ({n})" for name, n in _COEFFICIENTS)
        raise ValueError(f"there is no tie '{kind}' of {count} parents; known: {known}, wsum")
    if len(rest) < needed:
        raise ValueError(f"a '{kind}' tie of {count} parents has {needed} coefficients, not {len(rest)}")
    natural = (kind, rest[0].lower() if needed else "") in (("exp", "exp"), ("log", "ln"))
    numbers = [math.e] * natural + [finite_number(word, "a coefficient") for word in rest[natural:needed]]
    return _expression(kind, parents, numbers), rest[needed:]


def _expression(kind: str, parents: Sequence[str], c: Sequence[float]) -> str:
    def combined(factors: Sequence[float], *parts: str) -> str:
        return weighted_sum(list(zip(factors, parts, strict=True)))

    x, y, z, last = [*parents, "", "", ""][:4]
    if kind == "wsum":
        return combined(c, *parents)
    if kind == "linear":
        return combined(c, f"{x} * {y}", y, x, "") if y else combined(c, x, "")
    if kind == "dist":
        return f"sqrt(({x} - {z})^2 + ({y} - {last})^2)"
    if kind == "ratio" and not z:
        return f"({combined(c[:2], x, '')}) / ({combined(c[2:], y, '')})"
    if kind == "ratio":
        parts = (f"{x} * {y} * {z}", f"{x} * {y}", f"{x} * {z}", f"{y} * {z}", x, y, z, "")
        return f"({combined(c[:8], *parts)}) / ({combined(c[8:], *parts)})"
    base = c[0]
    if base <= 0 or (kind == "log" and base == 1):
        raise ValueError(f"{base:g} cannot be the base")
    if kind == "exp":
        power = f"{'exp' if base == math.e else term(base) + '^'}({combined(c[2:3], x)})"
        return combined([c[1], c[3]], power, "")
    inner = combined(c[2:4], x, "")
    logarithm = {math.e: f"ln({inner})", 10: f"log10({inner})"}.get(base, f"ln({inner}) / ln({term(base)})")
    return combined([c[1], c[4]], logarithm, "")
