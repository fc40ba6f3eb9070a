"""Labels and canvases shared by all figures."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from kargar_model.errors import InputError
from kargar_model.interface.glossary import Glossary
from kargar_model.parameters.meanings import short_name
from kargar_model.parameters.params import suggestion
from kargar_model.presentation.figures.looks import COLOURS as COLOURS
from kargar_model.presentation.figures.looks import DASHES as DASHES
from kargar_model.presentation.figures.looks import TRUE_TYPE, current, single_size
from kargar_model.presentation.figures.looks import WIDTH as WIDTH
from kargar_model.presentation.narrators import KARGAR
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import label_from, unit_of

ROUND_STEPS = [1, 2, 5, 10]
LOWEST_PANEL = 1.35
"""Inches."""
LETTERS_AN_INCH = 15
HATCHES = ("///", "\\\\\\", "...", "xxx")
FLAT = 1e-7


def display(attrs: Mapping[Any, Any], short: bool = False) -> tuple[float, str]:
    """The factor that puts a variable in the units shown, and its axis label or, if `short`, just the unit."""
    label = label_from(attrs)
    return label.scale or 1.0, in_figure(unit_of(attrs) or "") if short else in_figure(label.words)


def symbol(parameter: str) -> str:
    return in_figure(short_name(parameter))


def check_choice(name: str, choices: Iterable[Any]) -> None:
    names = [str(choice) for choice in choices]
    if name not in names:
        raise InputError(f"There is no {name!r} to plot. {suggestion(str(name), names)}")


class TrueTypeFigure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(TRUE_TYPE):
            super().savefig(*arguments, **options)


def axes_for(ax: Axes | None) -> Axes:
    """The user's Axes, or those of a new pyplot figure, which a notebook shows."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained", FigureClass=TrueTypeFigure).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, columns: int, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """In one column of a page they are stacked, or in pairs if a stack would be too tall."""
    looks = current()
    if looks.columns == 1:
        columns, height = (1, min(height, 2.6)) if count * LOWEST_PANEL <= looks.tallest else (2, min(height, 1.7))
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(looks.width, min(rows * height + 0.3, looks.tallest)), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns)))
    for unused in axes[count:]:
        unused.remove()
    return figure, [axes_for(ax) for ax in axes[:count]]


def single(draw: Callable[[Axes], object]) -> Figure:
    figure = Figure(figsize=single_size(), layout="constrained")
    ax = figure.subplots()
    draw(ax)
    shared_legend(figure, ax)
    return figure


def without_noise(low: float, high: float, flat: float = FLAT) -> tuple[float, float]:
    """Limits for an axis. A constant's rounding errors must not fill it."""
    size = max(abs(low), abs(high))
    return (low - 0.05 * size, high + 0.05 * size) if abs(high - low) < flat * size else (low, high)


def colour_bar(ax: Axes, drawn: Any, label: str) -> None:
    if not hasattr(drawn, "levels"):
        drawn.set_clim(without_noise(*drawn.get_clim()))
    low, high = (drawn.levels[0], drawn.levels[-1]) if hasattr(drawn, "levels") else drawn.get_clim()
    candidates = MaxNLocator(6, steps=ROUND_STEPS).tick_values(low, high)
    slack = 1e-9 * (high - low)
    ticks = [tick for tick in candidates if low - slack <= tick <= high + slack]
    ax.figure.colorbar(drawn, ax=ax, label=label, ticks=ticks, aspect=20 if current().columns == 2 else 12)


def titled(ax: Axes, attrs: Mapping[Any, Any]) -> None:
    """For a small panel: the name moves to the title, and the unit alone stays on the axis."""
    ax.set_title(in_figure(attrs["long_name"]))
    ax.set_ylabel(display(attrs, short=True)[1])


def shade_binding(ax: Axes, along: Any, values: Any, whose: str = "", glossary: Glossary = KARGAR.glossary) -> None:
    """Grey where the first constraint binds, and hatched where each of the others does."""
    for number, name in enumerate(glossary.constraints):
        look: dict[str, Any] = {"label": in_figure(glossary.term(f"binding_{name}").words) + whose, "facecolor": "0.9"}
        if number:
            look |= {"facecolor": "none", "edgecolor": "0.7", "hatch": HATCHES[(number - 1) % len(HATCHES)]}
        if (binds := np.asarray(values[f"binding_{name}"]) == 1).any():
            place = ax.get_xaxis_transform()
            ax.fill_between(along, 0, 1, binds.tolist(), transform=place, lw=0, zorder=0, gid="binding", **look)


def printed_length(text: str) -> int:
    return len(re.sub(r"\\[A-Za-z]+", "a", text).translate(dict.fromkeys(map(ord, "${}_"))))


def wrapped(text: str, inches: float) -> str:
    lines: list[str] = []
    for word in text.replace("'", "’").split(" "):
        if lines and printed_length(f"{lines[-1]} {word}") <= LETTERS_AN_INCH * inches:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return "\n".join(lines)


def shared_legend(figure: Figure, ax: Axes) -> None:
    """One legend below all panels, where it can lie on no data. The entries of `ax` come first."""
    entries: dict[str, Any] = {}
    for each in [ax, *figure.axes]:
        if (legend := each.get_legend()) is not None:
            legend.remove()
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    if not entries:
        return
    width = figure.bbox.width / figure.dpi  # A SubFigure has no size of its own.
    labels = [wrapped(label, width - 0.6) for label in entries]
    widest = max(map(printed_length, labels)) / (LETTERS_AN_INCH + 2) + 0.6
    rows = -(-len(labels) // max(int(width / widest), 1))
    figure.legend(entries.values(), labels, loc="outside lower center", ncols=-(-len(labels) // rows), frameon=False)
