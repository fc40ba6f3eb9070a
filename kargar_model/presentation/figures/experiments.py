"""Figures of crisis experiments, and bars of relative changes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.analysis.derivative_tables import AT_STATE
from kargar_model.presentation.figures.looks import colour, current, dashes
from kargar_model.presentation.figures.style import (
    axes_for,
    check_choice,
    display,
    panels,
    shared_legend,
    symbol,
    titled,
    wrapped,
)
from kargar_model.presentation.margins import chances_in_words, moving_chances
from kargar_model.presentation.narrators import KARGAR, narrator_of
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import is_relative
from kargar_model.results.result import Figures


def plot_response(data: xr.Dataset, quantity: str | None, ax: Axes | None) -> Axes:
    narrator = narrator_of(data)
    quantity = quantity or narrator.keys_in(data, (*narrator.drawn, *narrator.glossary.states))[0]
    chances = chances_in_words(narrator.glossary)
    check_choice(
        quantity, [name for name, each in data.data_vars.items() if "statistic" in each.dims or name in chances]
    )
    ax, quarters = axes_for(ax), data["quarter"]
    if "statistic" in data[quantity].dims:
        scale, label = display(data[quantity].attrs)
        rows = dict(zip(data["statistic"].values, scale * data[quantity].values, strict=True))
        for low, high, alpha, name in (("p05", "p95", 0.15, "90% of paths"), ("p16", "p84", 0.3, "68% of paths")):
            ax.fill_between(quarters, rows[low], rows[high], color=colour(0), alpha=alpha, lw=0, label=name)
        ax.plot(quarters, rows["mean"], color=colour(0), label="Mean")
        ax.axhline(0, color="0.4", lw=0.7)
        if not is_relative(data[quantity].attrs):
            label = label.replace("(%)", "(% points)")
        ax.set_ylabel(f"Change: {label[0].lower()}{label[1:]}")
    else:
        for k, scenario in enumerate(data["scenario"].values):
            ax.plot(quarters, 100 * data[quantity][k], ls=dashes(k), color=colour(k), label=scenario.capitalize())
        ax.set_ylabel("% of paths")
        ax.set(title=in_figure(chances[quantity]), ylim=(0, None))
    ax.set(xlabel="Quarters", xlim=(0, int(quarters[-1])))
    ax.legend(frameon=False)
    return ax


def unit_of_change(attrs: Mapping[Any, Any]) -> str:
    scale, unit = display(attrs, short=True)
    if scale == 1 or is_relative(attrs):
        return f"Change, {unit}" if unit else "Change"
    return "Change, % points"


def crisis_figures(data: xr.Dataset) -> Figures:
    def responses() -> Figure:
        narrator = narrator_of(data)
        names = narrator.keys_in(data, narrator.responding)
        figure, axes = panels(len(names), 3, 2.1)
        for ax, name in zip(axes, names, strict=True):
            titled(plot_response(data, name, ax), data[name].attrs)
            ax.set_ylabel(unit_of_change(data[name].attrs))
        shared_legend(figure, axes[0])
        return figure

    def chances() -> Figure:
        figure, axes = panels(len(moving), 2, 3.0)
        for ax, name in zip(axes, moving, strict=True):
            plot_response(data, name, ax)
        shared_legend(figure, axes[0])
        return figure

    figures: Figures = {"responses": ("The shocked path less the unshocked one, on the same later shocks.", responses)}
    if moving := moving_chances(data):
        figures["chance-of-binding"] = ("The chance that a margin has changed its state by each quarter.", chances)
    return figures


def plot_bars(changes: pd.Series, label: str, ax: Axes | None) -> Axes:
    ax = axes_for(ax)
    names = [wrapped(in_figure(name), 0.4 * current().width) for name in changes.index]
    bars = ax.barh(
        range(len(names)),
        100 * changes.fillna(0),
        tick_label=names,
        color=[colour(int(value < 0)) for value in changes],
    )
    ax.bar_label(
        bars,
        ["undefined" if pd.isna(value) else f"{100 * value:+.1f}".replace("-", "−") for value in changes],
        padding=2,
    )
    ax.axvline(0, color="0.4", lw=0.7)
    ax.use_sticky_edges = False
    ax.margins(x=0.22)
    if changes.abs().max() < 0.005:  # Rounding errors must not fill the axis.
        ax.set_xlim(-1, 1)
    ax.yaxis.set_inverted(True)
    ax.set_xlabel(label)
    return ax


def plot_changes(data: xr.Dataset, ax: Axes | None) -> Axes:
    names = {name: term.words for name, term in KARGAR.glossary.terms.items()}
    changes = data["change"].to_series().drop(data.attrs["through"]).rename(names)
    return plot_bars(changes, f"Change (%) when {symbol(data.attrs['through'])} rises", ax)


def plot_elasticities(data: xr.Dataset, quantity: str, statistic: str, ax: Axes | None) -> Axes:
    ax, values = axes_for(ax), data["elasticity"].sel(quantity=quantity, statistic=statistic).to_series()
    narrator = narrator_of(data)
    colours = [colour(int(value < 0)) for value in values]
    names = [in_figure(narrator.symbol(name)) for name in values.index]
    ax.barh(range(len(names)), values.fillna(0), tick_label=names, color=colours)
    ax.axvline(0, color="0.4", lw=0.7)
    if not values.abs().max() > 0.005:  # Rounding errors must not fill the axis.
        ax.set_xlim(-1, 1)
    ax.yaxis.set_inverted(True)
    name = in_figure(narrator.glossary.term(quantity).words)
    if statistic == AT_STATE:
        name += in_figure(f", at {narrator.state_in_words(data.attrs['state'], '.6g')}")
    ax.set(xlabel="Elasticity", title=name + {"mean": ", mean", "sd": ", s.d."}.get(statistic, ""))
    return ax


def elasticity_figures(data: xr.Dataset, quantities: list[str]) -> Figures:
    statistic = data["statistic"].values.tolist()[0]
    sizes = abs(data["elasticity"].sel(statistic=statistic, quantity=quantities)).max("quantity")
    shown = data.isel(parameter=sizes.values > 1e-6) if (sizes > 1e-6).any() else data

    def draw() -> Figure:
        figure, axes = panels(len(quantities), 3, 0.9 + 0.14 * shown.sizes["parameter"])
        for ax, name in zip(axes, quantities, strict=True):
            plot_elasticities(shown, name, statistic, ax)
        return figure

    where = {"steady_state": "at the steady state", "mean": "in the long-run mean", AT_STATE: "at one state"}[statistic]
    caption = (
        f"The percentage change {where} when a parameter rises by 1%. Those with no effect are left out, and the "
        "table of parameters explains the symbols."
    )
    return {"elasticities": (caption, draw)}
