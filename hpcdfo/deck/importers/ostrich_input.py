"""The keys and blocks of an ostIn.txt."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hpcdfo.errors import InputError

_TAG = re.compile(r"(Begin|End)_?(\w+)", re.IGNORECASE)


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
        opened: Line | None = None
        block: list[Line] = []
        for number, content in enumerate(text.split("\n"), start=1):
            line = Line(f"{name}:{number}", content.strip())
            if not line.text or line.text.startswith("#"):
                continue
            tag = _TAG.fullmatch(line.words[0]) if len(line.words) == 1 else None
            if opened and tag and tag[1].lower() == "begin" and not self._may_nest(opened):
                break
            if (
                opened
                and tag
                and tag[1].lower() == "end"
                and (tag[2] in opened.text or not self._may_nest(opened))
            ):
                opened = None
            elif opened:
                block.append(line)
            elif tag and tag[1].lower() == "begin":
                opened, block = line, []
                if self._blocks.setdefault(tag[2], block) is not block:
                    self.repeated.append(f"{line.words[0]} on line {number}")
            else:
                if earlier := self._keys.get(line.words[0].lower()):
                    self.repeated.append(f"'{' '.join(line.words)}' (after '{' '.join(earlier.words)}')")
                self._keys.setdefault(line.words[0].lower(), line)
        if opened:
            raise InputError(f"{opened.place}: {opened.words[0]} has no End{opened.words[0][5:]}")

    @staticmethod
    def _may_nest(opened: Line) -> bool:
        return opened.words[0].lower() == "beginparametercorrection"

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


def whole_number(word: str, what: str, least: int = 0) -> int:
    if not re.fullmatch(r"\+?\d{1,18}", word, re.ASCII) or int(word) < least:
        raise ValueError(f"{what} is '{word}', not a whole number from {least}")
    return int(word)
