"""The arithmetic of decks: parsed to a postfix program, never handed to `eval`.

Python's own parser would not do, since `lambda` and `hk.1` are ordinary parameter names.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from hpcdfo.errors import InputError, suggest

MAX_LENGTH = 100_000
MAX_NESTING = 50

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
            |(?P<name>[^\W\d][\w.]*|`[^`]+`)
            |(?P<symbol>\*\*|[<>=!]=|\S))""",
    re.VERBOSE,
)
_COMPARISONS = ("<", "<=", ">", ">=")


def _over_series(reduction: Callable[..., Any], elementwise: Callable[..., Any]) -> Callable[..., Any]:
    """`max(flow)` reduces a series; `max(a, b)` goes element by element."""

    def apply(*arguments: Any) -> Any:
        if len(arguments) > 1:
            return reduce(elementwise, arguments)
        return reduction(np.atleast_1d(arguments[0]), axis=-1, keepdims=True)

    return apply


_sum = _over_series(np.sum, np.add)
_UNARY: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "ln": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "trunc": np.trunc,
    "sign": np.sign,
}
_VARIADIC: dict[str, Callable[..., Any]] = {
    "min": _over_series(np.min, np.minimum),
    "max": _over_series(np.max, np.maximum),
    "sum": _sum,
    "mean": lambda *arguments: _sum(*arguments) / _sum(*map(np.ones_like, arguments)),
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **_UNARY,
    **_VARIADIC,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
}

# A number, a name, or an operation with its count of arguments.
Step = float | str | tuple[str, int]


@dataclass(frozen=True)
class Expression:
    program: tuple[Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step for step in self.program if isinstance(step, str)))

    def evaluate(self, values: Mapping[str, Any]) -> np.ndarray:
        """Series run along the last axis, and any axes before it broadcast. Domain errors give NaN."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.program:
                if isinstance(step, tuple):
                    operation, count = step
                    stack[-count:] = [_OPERATIONS[operation](*stack[-count:])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return np.atleast_1d(stack[0])


@dataclass(frozen=True)
class Constraint:
    """Met where `excess` is at most 0."""

    text: str
    difference: Expression
    strict: bool

    def excess(self, values: Mapping[str, Any]) -> np.ndarray:
        difference = self.difference.evaluate(values)
        return np.where(difference == 0, np.finfo(float).eps, difference) if self.strict else difference


def parse_expression(text: str) -> Expression:
    parser = _Parser(text)
    program = parser.sum()
    parser.expect("")
    return Expression(tuple(program))


def parse_constraints(text: str) -> list[Constraint]:
    """One constraint for `a <= b`, two for `a <= b <= c`."""
    parser = _Parser(text)
    sides, signs = [parser.sum()], []
    while sign := parser.accept(*_COMPARISONS):
        signs.append(sign)
        sides.append(parser.sum())
    if parser.accept("==", "="):
        raise InputError(
            "a search cannot hit an equality exactly: give a tolerance, as in 'abs(a - b) <= 0.01', "
            "or derive one parameter with 'expression'"
        )
    parser.expect("")
    if not signs:
        raise InputError(f"'{text}' compares nothing: a constraint needs <, <=, > or >=")
    constraints = []
    for sign, (left, right) in zip(signs, pairwise(sides), strict=True):
        lesser, greater = (left, right) if "<" in sign else (right, left)
        constraints.append(Constraint(text, Expression((*lesser, *greater, ("-", 2))), "=" not in sign))
    return constraints


class _Parser:
    """Recursive descent; each rule returns its postfix program."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
        self.text = text
        self.tokens = [
            (str(match.lastgroup), match.group().strip(), match.start(str(match.lastgroup)))
            for match in _TOKEN.finditer(text.rstrip())
        ]
        self.tokens.append(("symbol", "", len(text)))
        self.position = 0
        self.depth = 0

    def accept(self, *symbols: str) -> str | None:
        kind, token, _ = self.tokens[self.position]
        if kind != "symbol" or token not in symbols:
            return None
        self.position += 1
        return token

    def expect(self, symbol: str) -> None:
        if self.accept(symbol) is None:
            raise self.unexpected(f"'{symbol}'" if symbol else "an operator")

    def unexpected(self, wanted: str) -> InputError:
        _, token, offset = self.tokens[self.position]
        found = f"'{token}' at character {offset + 1}" if token else "the end"
        return InputError(f"expected {wanted} but found {found} of '{self.text[:200]}'")

    def sum(self) -> list[Step]:
        program = self.product()
        while operator := self.accept("+", "-"):
            program += [*self.product(), (operator, 2)]
        return program

    def product(self) -> list[Step]:
        program = self.signed()
        while operator := self.accept("*", "/"):
            program += [*self.signed(), (operator, 2)]
        return program

    def signed(self) -> list[Step]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING}")
        if sign := self.accept("+", "-"):
            program = self.signed()
            if sign == "-":
                program.append(("negate", 1))
        else:
            program = self.atom()
            if self.accept("^", "**"):
                program += [*self.signed(), ("^", 2)]
        self.depth -= 1
        return program

    def atom(self) -> list[Step]:
        if self.accept("("):
            program = self.sum()
            self.expect(")")
            return program
        kind, token, _ = self.tokens[self.position]
        if kind == "symbol":
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if kind == "number":
            if not math.isfinite(float(token)):
                raise InputError(f"{token} is too large a number")
            return [float(token)]
        return self.call(token) if self.accept("(") else [token.strip("`")]

    def call(self, function: str) -> list[Step]:
        if function not in _UNARY and function not in _VARIADIC:
            raise InputError(f"unknown function '{function}'{suggest(function, [*_UNARY, *_VARIADIC])}")
        program, count = self.sum(), 1
        while self.accept(","):
            program += self.sum()
            count += 1
        self.expect(")")
        if function in _UNARY and count != 1:
            raise InputError(f"{function}() takes one argument, not {count}")
        return [*program, (function, count)]
