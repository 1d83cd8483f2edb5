"""The keys and blocks of an ostIn.txt."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hpcdfo.errors import InputError

_TAG = re.compile(r"(Begin|End)[A-Z_]\w*")


@dataclass(frozen=True)
class Line:
    place: str
    text: str

    @property
    def words(self) -> list[str]:
        """Those before a trailing comment."""
        return re.split(r"\s#", self.text, maxsplit=1)[0].split()

    @contextmanager
    def expecting(self, form: str) -> Iterator[None]:
        """Blame this line for a ValueError, and for an IndexError, which means that it is too short."""
        try:
            yield
        except IndexError:
            raise InputError(f"{self.place}: the line is too short; expected: {form}") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.place}: {error}") from None


class OstrichInput:
    """Whatever is asked for is marked as used, so that the rest can be listed."""

    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self._keys: dict[str, Line] = {}
        self._blocks: dict[str, list[Line]] = {}
        self._used: set[str] = set()
        self.repeated: list[str] = []
        numbered = enumerate(map(str.strip, text.split("\n")), start=1)
        lines = (Line(f"{name}:{number}", text) for number, text in numbered if text[:1] not in ("", "#"))
        for line in lines:
            if tag := re.fullmatch(r"Begin_?(\w+)", line.words[0], re.IGNORECASE):
                block = _block(line, tag[1], lines)
                is_first = self._blocks.setdefault(tag[1], block) is block
            else:
                is_first = self._keys.setdefault(line.words[0].lower(), line) is line
            if not is_first:
                self.repeated.append(f"{' '.join(line.words)} (line {line.place.rpartition(':')[2]})")

    def key(self, name: str) -> Line | None:
        self._used.add(name.lower())
        return self._keys.get(name.lower())

    def word(self, name: str, default: str) -> str:
        line = self.key(name)
        return line.words[1] if line and line.words[1:] else default

    def block(self, name: str) -> list[Line]:
        self._used.add(f"block {name.lower()}")
        return self.peek(name)

    def peek(self, name: str) -> list[Line]:
        return next((lines for tag, lines in self._blocks.items() if tag.lower() == name.lower()), [])

    @property
    def unused_keys(self) -> list[str]:
        return [" ".join(line.words) for key, line in self._keys.items() if key not in self._used]

    @property
    def unused_blocks(self) -> list[str]:
        return [
            tag for tag, lines in self._blocks.items() if lines and f"block {tag.lower()}" not in self._used
        ]


def _block(opening: Line, name: str, lines: Iterator[Line]) -> list[Line]:
    """The lines up to its end, which an algorithm's block may spell in more than one way."""
    block: list[Line] = []
    for line in lines:
        if line.words[0].lower() in (f"end{name.lower()}", f"end_{name.lower()}"):
            return block
        if name.lower() != "parametercorrection" and (tag := _TAG.fullmatch(" ".join(line.words))):
            if tag[1] == "End":
                return block
            break
        block.append(line)
    raise InputError(f"{opening.place}: {opening.words[0]} has no End{opening.words[0][5:]}")


def whole_number(word: str, what: str, least: int = 0) -> int:
    if not re.fullmatch(r"\+?\d{1,18}", word, re.ASCII) or int(word) < least:
        raise ValueError(f"{what} is '{word}', not a whole number from {least}")
    return int(word)
