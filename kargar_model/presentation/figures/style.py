"""Colours, labels and canvases shared by all figures."""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.errors import InputError
from kargar_model.parameters.params import suggestion

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""
DASHES = ("-", "--", "-.", ":")
"""So that lines differ in greyscale too."""
WIDTH = 7.0
"""Inches: a journal's text block."""
_PERCENT = {"1/year": "% a year", "1/sqrt(year)": "% a year", "probability": "%", "relative": "%"}
_GREEK = ("gamma", "psi", "rho", "mu", "sigma", "kappa", "alpha")


def display(attrs: Mapping[Any, Any], short: bool = False) -> tuple[float, str]:
    """The factor that puts a variable in the units shown, and its axis label or, if `short`, just the unit."""
    name, unit = (
        str(attrs["long_name"]),
        None if "Sharpe" in attrs["long_name"] else _PERCENT.get(attrs.get("units", "")),
    )
    name = (
        name.replace(" x", " $x$").replace(" y,", " $y$,").replace("wealth y", "wealth $y$").replace("of y", "of $y$")
    )
    if unit is None:
        return 1.0, "" if short else name
    return 100.0, unit if short else f"{name} ({unit})"


def symbol(parameter: str) -> str:
    base, _, index = parameter.partition("_")
    return rf"$\{base}{'_' * bool(index)}{index}$" if base in _GREEK else parameter


def check_choice(name: str, choices: Iterable[Any]) -> None:
    names = [str(choice) for choice in choices]
    if name not in names:
        raise InputError(f"There is no {name!r} to plot. {suggestion(str(name), names)}")


def axes_for(ax: Axes | None) -> Axes:
    """The user's Axes, or those of a new pyplot figure, which a notebook shows."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, columns: int, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.2), layout="constrained")
    axes = list(np.ravel(figure.subplots(rows, columns)))
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def single(draw: Callable[[Axes], object]) -> Figure:
    figure = Figure(figsize=(0.8 * WIDTH, 3.6), layout="constrained")
    draw(figure.subplots())
    return figure


def titled(ax: Axes, attrs: Mapping[Any, Any]) -> None:
    """For a small panel: the name moves to the title, and the unit alone stays on the axis."""
    ax.set_title(display({"long_name": attrs["long_name"]})[1])
    ax.set_ylabel(display(attrs, short=True)[1])


def shade_binding(ax: Axes, along: Any, values: Any) -> None:
    """Grey where the dealers' margin binds, and hatched where the banks' does."""
    looks: dict[str, dict[str, Any]] = {
        "A": {"label": "Dealers' margin binds", "facecolor": "0.9"},
        "B": {"label": "Banks' margin binds", "facecolor": "none", "edgecolor": "0.7", "hatch": "///"},
    }
    for name, look in looks.items():
        if (binds := np.asarray(values[f"binding_{name}"], bool)).any():
            place = ax.get_xaxis_transform()
            ax.fill_between(along, 0, 1, binds.tolist(), transform=place, lw=0, zorder=0, gid="binding", **look)


def shared_legend(figure: Figure, ax: Axes) -> None:
    """One legend below all panels, with the entries of `ax`."""
    for each in figure.axes:
        if (legend := each.get_legend()) is not None:
            legend.remove()
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        columns = 2 if len(labels) > 3 and sum(map(len, labels[:4])) > 70 else min(len(labels), 4)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def render(draw: Callable[[], Figure], formats: Iterable[str], dpi: int = 200) -> dict[str, bytes]:
    """A figure's file in each format, with journal-sized type and fonts that publishers accept."""
    settings: Any = {"font.size": 8.5, "axes.titlesize": 9, "pdf.fonttype": 42, "axes.formatter.useoffset": False}
    files = {}
    with mpl.rc_context(settings):
        figure = draw()
        for name in formats:
            buffer = io.BytesIO()
            # With no date in it, the same figure is the same file.
            figure.savefig(buffer, format=name, dpi=dpi, metadata={"CreationDate": None} if name == "pdf" else None)
            files[name] = buffer.getvalue()
    return files
