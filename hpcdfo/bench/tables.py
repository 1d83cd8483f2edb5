"""Tables that read well both in a terminal and as Markdown."""

import math
from collections.abc import Iterable, Sequence


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]], digits: int = 4) -> str:
    """Numbers get `digits` significant digits, and a dash if they are not finite."""
    lines = [[_cell(value, digits) for value in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def _cell(value: object, digits: int) -> str:
    if not isinstance(value, float):
        return str(value).replace("|", r"\|")
    if not math.isfinite(value):
        return "-"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"
