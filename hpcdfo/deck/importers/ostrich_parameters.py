"""OSTRICH's parameters as a deck's, and its templates with placeholders in place of bare names."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from hpcdfo.deck.importers.draft import Draft, finite_number, listed, term, unused_name
from hpcdfo.deck.importers.ostrich_input import Line, OstrichInput, whole_number
from hpcdfo.deck.importers.ostrich_ties import TIE_FORM, parents_of, tie_expression
from hpcdfo.deck.parameters import RESERVED_NAMES
from hpcdfo.errors import InputError

_NATURAL: dict[str, Callable[[float], float]] = {"none": float, "log10": lambda v: 10.0**v, "ln": math.exp}
_NEARLY_ZERO = 1e-10  # what OSTRICH makes of a bound that has no logarithm
_FORMAT = re.compile(
    r"(?P<kind>[FED])(?P<width>[1-9]\d?)\.(?P<digits>\d\d?)|I(?P<whole>[1-9]\d?)", re.IGNORECASE
)
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[deDE][+-]?\d{1,3})?)(?![\d.])\s*"


@dataclass
class _Entry:
    name: str  # in the deck
    keys: dict[str, Any] = field(default_factory=dict)
    spec: str = ""
    truncated: bool = False
    parents: Sequence[str] = ()
    scale_in: str = "none"
    extract: bool = False


class OstrichParameters:
    """`entries` go by OSTRICH's names."""

    def __init__(self, setup: OstrichInput, draft: Draft) -> None:
        self._draft = draft
        self._remarks: dict[str, list[str]] = {}
        self.entries: dict[str, _Entry] = {}
        self.written: set[str] = set()
        self._digits = 6
        if line := setup.key("NumDigitsOfPrecision"):
            with line.expecting("NumDigitsOfPrecision N"):
                self._digits = min(whole_number(line.words[1], "the number of digits", 1), 32)
        blocks = (
            ("Params", "name initial lower upper [txIn txOst txOut [format]]", self._real),
            ("IntegerParams", "name initial lower upper", self._integer),
            ("CombinatorialParams", "name real|integer|string initial N v1 ... vN", self._choice),
            ("TiedParams", f"{TIE_FORM} format", self._tied),
        )
        lines = [(line, form, read) for block, form, read in blocks for line in setup.block(block)]
        if not lines:
            raise InputError(f"{setup.name} has no parameters")
        for line, _, _ in lines:
            if line.words[0] in self.entries:
                raise InputError(f"{line.place}: there is another parameter '{line.words[0]}'")
            self.entries[line.words[0]] = _Entry(unused_name(line.words[0], {*RESERVED_NAMES, *self.names}))
        for line, form, read in lines:
            with line.expecting(form):
                read(self.entries[line.words[0]], line.words)
        self._pattern = re.compile("|".join(map(re.escape, sorted(self.entries, key=len, reverse=True))))

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.entries.values()]

    def operand(self, name: str) -> str:
        if name not in self.entries:
            raise ValueError(f"'{name}' is no parameter")
        return term(self.entries[name].name)

    def converted(self, template: str, existing: str) -> str:
        """`existing` is the model's input file as it is now, which `extract` takes initial values from."""

        def placeholder(match: re.Match[str]) -> str:
            if match.group() == "{{":
                return '{{ "{{" }}'
            self.written.add(match.group())
            entry = self.entries[match.group()]
            return (
                "{{ " + entry.name + ".whole" * entry.truncated + f":{entry.spec}" * bool(entry.spec) + " }}"
            )

        if any(entry.extract for entry in self.entries.values()):
            for pattern, line in zip(template.splitlines(), existing.splitlines(), strict=False):
                self._extract(pattern, line)
        return re.sub(r"\{\{|" + self._pattern.pattern, placeholder, template)

    def section(self, scored: Collection[str]) -> tuple[dict[str, Any], dict[str, str]]:
        """The deck's `parameters`, and an `env` for those that are searched but only the objective has."""
        reaching, kept = self._with_ancestors(self.written), self._with_ancestors({*self.written, *scored})
        section, environment = {}, {}
        for name, entry in self.entries.items():
            if name not in kept:
                self._remark("Parameters that no template has", name)
                continue
            section[entry.name] = entry.keys
            if entry.truncated and name in self.written:
                section[f"{entry.name}.whole"] = {
                    "expression": f"trunc({term(entry.name)})",
                    "type": "integer",
                }
            if name not in reaching and entry.keys.keys() & {"bounds", "choices"}:
                environment["OSTRICH_" + re.sub(r"\W", "_", name)] = f"{{{{ {entry.name} }}}}"
            if entry.extract:
                self._remark("No initial value could be extracted for", name)
            if any(name in other and name != other for other in self.entries):
                self._remark("Part of a longer name, which takes precedence in templates", name)
        self._draft.omissions += [f"{what}: {listed(names)}." for what, names in self._remarks.items()]
        return section, environment

    def start_points(self, lines: Sequence[Line]) -> list[dict[str, Any]]:
        """InitParams has a value for each real and integer parameter, in the scale txIn."""
        free = [e for e in self.entries.values() if "expression" not in e.keys and "choices" not in e.keys]
        chosen = {
            e.name: e.keys.get("initial", e.keys["choices"][0])
            for e in self.entries.values()
            if "choices" in e.keys
        }
        points = []
        for line in lines:
            with line.expecting("a value for each parameter"):
                if len(line.words) != len(free):
                    raise ValueError(f"the point has {len(line.words)} values for {len(free)} parameters")
                pairs = zip(free, line.words, strict=True)
                points.append({e.name: _natural(word, e.scale_in, "a value") for e, word in pairs} | chosen)
        return points

    def _remark(self, what: str, name: str) -> None:
        self._remarks.setdefault(what, []).append(name)

    def _with_ancestors(self, names: Collection[str]) -> set[str]:
        found, waiting = set(names), list(names)
        while waiting:
            parents = set(self.entries[waiting.pop()].parents) - found
            found |= parents
            waiting += parents
        return found

    def _real(self, entry: _Entry, words: Sequence[str]) -> None:
        scale_in, scale, scale_out = scales = [
            word.lower() for word in [*words[4:7], "none", "none", "none"][:3]
        ]
        if unknown := [word for word in scales if word not in _NATURAL]:
            raise ValueError(f"the transformation '{unknown[0]}' is not none, log10 or ln")
        entry.scale_in = scale_in
        lower, upper = (_natural(words[at], scale_in, f"a bound of '{words[0]}'") for at in (2, 3))
        if scale != "none" and lower <= 0 < upper:
            lower = _NEARLY_ZERO
            self._remark("A lower bound without a logarithm is 1e-10, as in OSTRICH", words[0])
        if scale_out != "none":
            self._remark("Reported in the model's units, not as txOut says", words[0])
        self._bound(entry, words, lower, upper)
        if scale != "none" and "bounds" in entry.keys:
            entry.keys["scale"] = "log"
        self._format(entry, words[7:])

    def _integer(self, entry: _Entry, words: Sequence[str]) -> None:
        lower, upper = (finite_number(words[at], f"a bound of '{words[0]}'") for at in (2, 3))
        if not lower.is_integer() or not upper.is_integer():
            raise ValueError(f"the bounds of '{words[0]}' are not whole numbers")
        entry.keys["type"] = "integer"
        self._bound(entry, words, int(lower), int(upper))

    def _bound(self, entry: _Entry, words: Sequence[str], lower: float, upper: float) -> None:
        if lower > upper:
            raise ValueError(f"the lower bound {lower:g} of '{words[0]}' is above its upper bound {upper:g}")
        if lower == upper:
            entry.keys["value"] = lower
            return
        entry.keys = {"bounds": [lower, upper]} | entry.keys
        entry.extract = words[1].lower() == "extract"
        if words[1].lower() not in ("random", "extract"):
            self._start(entry, _natural(words[1], entry.scale_in, f"the initial value of '{words[0]}'"))

    def _start(self, entry: _Entry, value: float) -> None:
        lower, upper = entry.keys["bounds"]
        value = math.floor(value + 0.5) if "type" in entry.keys else value
        if not lower <= value <= upper:
            self._remark("Initial values moved to the nearest bound", entry.name)
        entry.keys["initial"], entry.extract = min(max(value, lower), upper), False

    def _choice(self, entry: _Entry, words: Sequence[str]) -> None:
        kind, count = words[1].lower(), whole_number(words[3], "the number of values", 1)
        if kind not in ("real", "integer", "string"):
            raise ValueError(f"the type '{words[1]}' is not real, integer or string")
        if len(words) < 4 + count:
            raise ValueError(f"'{words[0]}' has {len(words) - 4} values, not {count}")

        def value(word: str) -> str | float:
            if kind == "string":
                return word
            number = finite_number(word, f"a value of '{words[0]}'")
            return int(number) if kind == "integer" and number.is_integer() else number

        entry.keys["choices"] = list(dict.fromkeys(map(value, words[4 : 4 + count])))
        if words[2].lower() != "random" and value(words[2]) in entry.keys["choices"]:
            entry.keys["initial"] = value(words[2])
        elif words[2].lower() != "random":
            self._remark("Initial values that are none of the choices", words[0])

    def _tied(self, entry: _Entry, words: Sequence[str]) -> None:
        entry.parents = parents_of(words)
        entry.keys["expression"], rest = tie_expression(words, self.operand)
        self._format(entry, rest)

    def _format(self, entry: _Entry, words: Sequence[str]) -> None:
        match = _FORMAT.fullmatch(words[0]) if words else None
        if words[bool(match) or words[:1] == ["free"] :]:
            self._remark("Words that are no format, after", entry.name)
        if not match:
            entry.spec = f".{self._digits}E"
        elif match["whole"]:
            entry.spec, entry.truncated = f"{match['whole']}d", True
        elif match["kind"] in "Ff":
            entry.spec = f"{match['width']}.{match['digits']}f"
        else:
            lower, upper = entry.keys.get("bounds") or [entry.keys.get("value", 1)] * 2
            width = int(match["width"])
            digits = max(min(int(match["digits"]), width - 7 - (upper <= 0)), 0)
            entry.spec = f"{width}.{digits}E"
            if lower < 0 < upper and digits > width - 8:
                self._remark(
                    "Negative values are written with one digit more than OSTRICH writes", entry.name
                )

    def _extract(self, pattern: str, line: str) -> None:
        names = self._pattern.findall(pattern)
        if not any(self.entries[name].extract for name in names):
            return
        # Numbers that touch cannot be told apart.
        literals = self._pattern.split(pattern)
        if "" in literals[1:-1]:
            return
        spelled = [r"\s+".join(map(re.escape, literal.split())) for literal in literals]
        match = re.match(r"\s*" + _NUMBER.join(spelled), line)
        for name, word in zip(names, match.groups() if match else (), strict=False):
            if self.entries[name].extract:
                self._start(self.entries[name], finite_number(word, name))


def _natural(word: str, scale: str, what: str) -> float:
    try:
        return _NATURAL[scale](finite_number(word, what))
    except OverflowError:
        raise ValueError(f"{what} is too large for a logarithm: {word}") from None
