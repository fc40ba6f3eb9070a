"""Figures of term structures, shock elasticities and first passage."""

from functools import partial
from itertools import product

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.analysis.study import SERIES
from kargar_model.presentation.figures.looks import colour, dashes
from kargar_model.presentation.figures.style import (
    axes_for,
    check_choice,
    display,
    panels,
    shared_legend,
    single,
    titled,
)
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import CASH_FLOWS
from kargar_model.results.labels import in_words
from kargar_model.results.result import Figures


def plot_horizons(data: xr.Dataset, quantity: str, ax: Axes | None) -> Axes:
    check_choice(quantity, [name for name in SERIES if name in data])
    ax, series = axes_for(ax), data[quantity].sortby("years")
    scale, label = display(series.attrs)
    others = [dim for dim in series.dims if dim != "years"]
    for keys in product(*(series[dim].values.tolist() for dim in others)):
        values, drawn = series.sel(dict(zip(others, keys, strict=True))), len(ax.lines)
        name = ", ".join(f"shock {key}" if isinstance(key, int) else CASH_FLOWS.get(key, in_words(key)) for key in keys)
        if values.notnull().any():
            style = {"ls": dashes(drawn), "color": colour(drawn), "marker": "o" if values.size < 8 else ""}
            ax.plot(values["years"], scale * values, ms=3, label=in_figure(name) or None, **style)
    ax.set(xlabel="Horizon in years", ylabel=label, xlim=(0, None))
    if others:
        ax.legend(frameon=False)
    return ax


def horizons_figures(data: xr.Dataset) -> Figures:
    def grid(*names: str) -> Figure:
        shown = [name for name in names if name in data]
        figure, axes = panels(len(shown), 2)
        for ax, name in zip(axes, shown, strict=True):
            titled(plot_horizons(data, name, ax), data[name].attrs)
        shared_legend(figure, axes[0])
        return figure

    figures: Figures = {}
    if "bond_yield" in data:
        figures["term-structures"] = (
            "Claims to one payment at each horizon: a real bond, and a strip, which pays that date's dividends.",
            partial(grid, "bond_yield", "bond_premium", "strip_price", "strip_premium"),
        )
    if "cash_flow" in data.dims:
        figures["shock-elasticities"] = (
            "How a shock now moves a cash flow's expected size at each horizon, and the return that is asked for it.",
            partial(grid, "exposure_elasticity", "price_elasticity"),
        )
    if data.attrs.get("passage") in ("enter", "leave") and data["passage_probability"].notnull().any():
        change = "started" if data.attrs["passage"] == "enter" else "stopped"
        figures["first-passage"] = (
            f"The chance that the margin has {change} binding by each horizon.",
            partial(single, partial(plot_horizons, data, "passage_probability")),
        )
    return figures
