"""Curves, in a grid of panels with one legend."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

# Okabe and Ito's colours, which the colour-blind can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    log_x: bool = False
    log_y: bool = False
    steps: bool = True
    y_range: tuple[float, float] | None = None


def save(path: Path, panels: list[Panel]) -> None:
    """The panels have the same curves, in the same order."""
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    width, height = (7.0, 4.4) if len(panels) == 1 else (3.8 * columns, 2.8 * rows)
    labels = [label.replace("$", r"\$") for label in panels[0].curves]
    abreast = max(1, min(len(labels), int(width / (0.8 + 0.09 * max(map(len, labels))))))
    figure = Figure(figsize=(width, height + 0.25 * math.ceil(len(labels) / abreast)), layout="constrained")
    for number, panel in enumerate(panels, 1):
        _draw(figure.add_subplot(rows, columns, number), panel)
    figure.legend(figure.axes[0].lines, labels, loc="outside lower center", ncols=abreast, frameon=False)
    figure.savefig(path, dpi=110)


def _draw(axes: Axes, panel: Panel) -> None:
    shown = {label: np.isfinite(y) & ((y > 0) | (not panel.log_y)) for label, (_, y) in panel.curves.items()}
    for number, (label, (x, y)) in enumerate(panel.curves.items()):
        axes.plot(
            x[shown[label]],
            y[shown[label]],
            color=_COLOURS[number % len(_COLOURS)],
            linestyle=_DASHES[number % len(_DASHES)],
            drawstyle="steps-post" if panel.steps else "default",
            marker="" if panel.steps else "o",
        )
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.log_x:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if panel.log_y and any(mask.any() for mask in shown.values()):
        axes.set_yscale("log")
    if panel.y_range:
        axes.set_ylim(*panel.y_range)
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
