"""Figures of a user's model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.errors import InputError
from kargar_model.presentation.figures.looks import colour, colour_map
from kargar_model.presentation.figures.paths import plot_statistic
from kargar_model.presentation.figures.style import axes_for, check_choice, colour_bar, panels, without_noise
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import own_name
from kargar_model.results.result import Figures
from kargar_model.solving.model_solution import ModelSolution, source_of

PANELS = 6


def plot_model(solution: ModelSolution, quantity: str, ax: Axes | None, options: dict[str, Any]) -> Axes:
    check_choice(quantity, solution.names)
    fixed = {name: value for name, value in options.items() if name in solution.region}
    style = {name: value for name, value in options.items() if name not in fixed}
    free = [name for name in solution.region if name not in fixed]
    if not free:
        raise InputError("Leave a state free to plot along.")
    grid, ax = solution.to_xarray(301 if len(solution.region) == 1 else 81), axes_for(ax)
    if len(free) == 1:
        values = solution.at(**fixed, **{free[0]: grid[free[0]].values})[quantity]
        style.setdefault("color", colour(len(ax.lines)))
        ax.plot(grid[free[0]], values, **style)
        ax.set_ylim(without_noise(*ax.get_ylim()), auto=None)
        ax.set_ylabel(in_figure(own_name(quantity)))
    else:
        values = solution.at(grid[free[0]].values, grid[free[1]].values[:, None])[quantity]
        style.setdefault("cmap", colour_map())
        mesh = ax.pcolormesh(grid[free[0]], grid[free[1]], 1.0 * values, shading="gouraud", rasterized=True, **style)
        colour_bar(ax, mesh, in_figure(own_name(quantity)))
    is_log = {name: each.log for name, each in zip(solution.region, source_of(solution).intervals, strict=True)}
    for name, axis in zip(free, "xy", strict=False):
        low, high = solution.region[name]
        ax.set(
            **{
                f"{axis}label": in_figure(own_name(name)),
                f"{axis}scale": "log" if is_log[name] and high > 30 * low else "linear",
            }
        )
    return ax


def _pages(
    stem: str, caption: str, names: Sequence[str], draw: Callable[[str, Axes], object], suffix: str = ""
) -> Figures:
    def page(shown: Sequence[str]) -> Figure:
        figure, axes = panels(len(shown), 2)
        for name, ax in zip(shown, axes, strict=True):
            draw(name, ax)
            ax.set_title(in_figure(own_name(name.removesuffix(suffix))))
            if suffix:
                ax.set_xlabel("Mean along a path")
            elif len(figure.axes) > len(axes):  # A map has added its colour bar.
                figure.axes[-1].set_ylabel("")
            else:
                ax.set_ylabel("")
        return figure

    starts = range(0, len(names), PANELS)
    return {f"{stem}-{k}": (caption, partial(page, names[start : start + PANELS])) for k, start in enumerate(starts, 1)}


def model_figures(solution: ModelSolution) -> Figures:
    names, caption = solution.names[len(solution.region) :], "Over the states that the error estimate covers."
    return _pages("quantities", caption, names, lambda name, ax: plot_model(solution, name, ax, {}))


def model_simulation_figures(data: xr.Dataset) -> Figures:
    means = [str(name) for name, values in data.data_vars.items() if values.dims == ("path",)]
    means = [name for name in means if name.endswith("_mean") and not name.startswith(("drift_", "diffusion_"))]
    finished, caption = data[means].dropna("path"), "Means along a path: their distributions over paths."
    return _pages(
        "path-means", caption, means if finished.sizes["path"] else [], partial(plot_statistic, finished), "_mean"
    )
