"""Figures of a sweep: lines and heat maps."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.errors import InputError
from kargar_model.presentation.figures.looks import colour, colour_map, dashes
from kargar_model.presentation.figures.style import (
    axes_for,
    check_choice,
    colour_bar,
    panels,
    shared_legend,
    wrapped,
)
from kargar_model.presentation.labelling import sweep_label
from kargar_model.presentation.narrators import Narrator, narrator_of
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import listed
from kargar_model.results.labels import Label
from kargar_model.results.result import Figures
from kargar_model.sweeps.selection import matching

MAX_LINES = 6
MAX_TICKS = 7


def _heading(narrator: Narrator, parameter: str) -> Label:
    return narrator.with_unit(parameter, narrator.short_name(parameter))


def _positions(values: xr.DataArray, narrator: Narrator) -> Any:
    """Numbers where they can be placed on an axis, in the unit shown; words and infinities as categories."""
    if scale := _heading(narrator, str(values.name)).scale:
        return scale * values.values
    placeable = values.dtype.kind in "fi" and np.isfinite(values).all()
    return values.values if placeable else [str(value) for value in values.values]


def _on_axis(data: xr.Dataset, name: str, value: Any) -> Any:
    """The axis's own value for a single number; lists and slices are left to xarray."""
    if isinstance(value, slice) or np.ndim(value):
        return value
    return data[name].values[matching(name, data[name].values, value)][0]


def plot_sweep(
    data: xr.Dataset, variable: str | None, kind: str | None, fixed: dict[str, Any], ax: Axes | None
) -> Axes:
    narrator = narrator_of(data)
    if variable is None:
        is_chosen = narrator.glossary.headline and f"{narrator.main}_mean" in data
        variable = f"{narrator.main}_mean" if is_chosen else narrator.ranged(data.data_vars)[-1]
    check_choice(variable, [name for name, values in data.data_vars.items() if values.dtype.kind == "f"])
    words = sweep_label(data, variable)
    scale, label = words.scale or 1.0, in_figure(words.words)
    try:
        held = {name: _on_axis(data, name, value) for name, value in fixed.items()}
        values = scale * data.set_coords("status")[variable].sel(held)
    except (LookupError, ValueError, TypeError) as error:
        raise InputError(
            f"The sweep has no points at {fixed}. Its axes are {', '.join(map(str, data[variable].dims))}."
        ) from error
    dims = sorted(map(str, values.dims), key=lambda name: -values.sizes[name])
    while len(dims) > 1 and values.sizes[dims[-1]] == 1:
        values = values.isel({dims.pop(): 0})
    if not 1 <= len(dims) <= 2:
        raise InputError(
            f"A plot needs one or two free axes, and {len(dims)} are left. Hold some fixed, as in alpha_A=10."
        )
    values = values.sortby(dims).transpose(*dims)
    kind = kind or ("heatmap" if len(dims) == 2 and values.shape[1] > MAX_LINES else "lines")
    if kind not in ("lines", "heatmap")[: len(dims)]:
        raise InputError(f"kind = {kind!r}: it must be 'lines' or, with two free axes, 'heatmap'.")

    ax, across = axes_for(ax), _positions(values[dims[0]], narrator)
    ax.set_xlabel(in_figure(_heading(narrator, dims[0]).words))
    if kind == "heatmap":
        mesh = ax.pcolormesh(
            across,
            _positions(values[dims[1]], narrator),
            values.T,
            cmap=colour_map(),
            shading="nearest",
            rasterized=True,
        )
        colour_bar(ax, mesh, label)
        ax.set_ylabel(in_figure(_heading(narrator, dims[1]).words))
        for axis, name in zip((ax.xaxis, ax.yaxis), dims, strict=True):
            if values.sizes[name] <= MAX_TICKS and isinstance(ticks := _positions(values[name], narrator), np.ndarray):
                axis.set_ticks(ticks, [f"{tick:.4g}" for tick in ticks])
        return ax
    rows = values.values.reshape(len(across), -1).T
    shown = np.unique(np.linspace(0, len(rows) - 1, MAX_LINES).round().astype(int))
    for k, row in enumerate(shown):
        entry = in_figure(narrator.setting(dims[1], values[dims[1]].values[row])) if len(dims) == 2 else None
        ax.plot(
            across,
            rows[row],
            color=colour(k),
            ls="none" if dims[0] == "point" else dashes(k),
            marker="o",
            ms=2.5,
            label=entry,
        )
    _mark_doubts(ax, np.asarray(across), rows[shown], values["status"].values.reshape(len(across), -1).T[shown])
    ax.set_ylabel(label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False)
    return ax


def _mark_doubts(ax: Axes, across: np.ndarray, rows: np.ndarray, status: np.ndarray) -> None:
    if (short := status == "inaccurate").any():
        ax.plot(across[short.nonzero()[1]], rows[short], "o", color="0.2", mfc="none", label="Short of the tolerance")
    if (failed := (status == "failed").any(axis=0)).any():
        at_foot: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(across[failed], np.zeros(failed.sum()), "x", color="0.2", label="No solution", **at_foot)


def sweep_figures(data: xr.Dataset) -> Figures:
    sizes = data["status"].sizes
    dims = sorted(map(str, sizes), key=lambda name: -sizes[name])
    fixed = {
        name: data[name].values[sizes[name] // 2].item() if name != "entry" else data[name].values[0]
        for name in dims[2:]
    }
    narrator = narrator_of(data)
    settings = ", ".join(narrator.setting(name, value) for name, value in fixed.items())
    held = f", with {settings} held fixed" if fixed else ""
    names = narrator.swept_drawn(data.data_vars)

    def grid(kind: str) -> Figure:
        figure, axes = panels(len(names), 2)
        for ax, name in zip(axes, names, strict=True):
            plot_sweep(data, name, kind, fixed, ax)
            title, _, unit = sweep_label(data, name).words.partition(" (%")
            ax.set_title(in_figure(title))
            (ax if kind == "lines" else figure.axes[-1]).set_ylabel(unit and f"%{unit[:-1]}")
        if fixed:
            figure.suptitle(wrapped(in_figure(f"With {settings} held fixed"), figure.get_figwidth()), size="medium")
        shared_legend(figure, axes[0])
        return figure

    figures: Figures = {"lines": (f"Long-run statistics across the sweep{held}.", partial(grid, "lines"))}
    if len(dims) > 1 and sizes[dims[1]] > 1:
        over = listed(map(narrator.short_name, dims[:2]))
        figures["heat-maps"] = (
            f"Long-run statistics over {over}{held}. A blank cell has no solution, or no such statistic.",
            partial(grid, "heatmap"),
        )
    return figures
