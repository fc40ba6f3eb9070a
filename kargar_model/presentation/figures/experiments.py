"""Figures of crisis experiments, and bars of relative changes."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kargar_model.experiments.simulation import STATISTICS
from kargar_model.model.quantities import QUANTITIES
from kargar_model.presentation.figures.style import (
    COLOURS,
    DASHES,
    axes_for,
    check_choice,
    display,
    panels,
    shared_legend,
    symbol,
    titled,
)
from kargar_model.results.result import Figures


def plot_response(data: xr.Dataset, quantity: str, ax: Axes | None) -> Axes:
    check_choice(quantity, (*STATISTICS, "reach_A", "reach_B"))
    ax, quarters = axes_for(ax), data["quarter"]
    if quantity in STATISTICS:
        scale, label = display(data[quantity].attrs)
        rows = dict(zip(data["statistic"].values, scale * data[quantity].values, strict=True))
        for low, high, alpha, name in (("p05", "p95", 0.15, "90% of paths"), ("p16", "p84", 0.3, "68% of paths")):
            ax.fill_between(quarters, rows[low], rows[high], color=COLOURS[0], alpha=alpha, lw=0, label=name)
        ax.plot(quarters, rows["mean"], color=COLOURS[0], label="Mean")
        ax.axhline(0, color="0.4", lw=0.7)
        ax.set_ylabel(f"Change: {label[0].lower()}{label[1:]}")
    else:
        for k, scenario in enumerate(data["scenario"].values):
            ax.plot(quarters, 100 * data[quantity][k], DASHES[k], color=COLOURS[k], label=scenario.capitalize())
        who = "Dealers'" if quantity == "reach_A" else "Banks'"
        ax.set(ylabel=f"{who} margin has bound (% of paths)", ylim=(-2, 102))
    ax.set(xlabel="Quarters", xlim=(0, int(quarters[-1])))
    ax.legend(frameon=False)
    return ax


def crisis_figures(data: xr.Dataset) -> Figures:
    def responses() -> Figure:
        names = ("risk_premium", "volatility", "interest_rate", "x", "leverage_A", "leverage_B")
        figure, axes = panels(len(names), 3, 2.1)
        for ax, name in zip(axes, names, strict=True):
            titled(plot_response(data, name, ax), data[name].attrs)
            ax.set_ylabel("Change, % points a year" if ax.get_ylabel() else "Change")
        shared_legend(figure, axes[0])
        return figure

    def chances() -> Figure:
        figure, axes = panels(2, 2, 3.0)
        for ax, name in zip(axes, ("reach_A", "reach_B"), strict=True):
            plot_response(data, name, ax)
        shared_legend(figure, axes[0])
        return figure

    return {
        "responses": ("The shocked path less the unshocked one, on the same later shocks.", responses),
        "chance-of-binding": ("The chance of having reached the constrained region.", chances),
    }


def plot_bars(changes: pd.Series, label: str, ax: Axes | None) -> Axes:
    ax = axes_for(ax)
    bars = ax.barh(list(changes.index), 100 * changes.fillna(0), color=[COLOURS[int(value < 0)] for value in changes])
    ax.bar_label(bars, ["undefined" if pd.isna(value) else f"{100 * value:+.1f}" for value in changes], padding=2)
    ax.axvline(0, color="0.4", lw=0.7)
    ax.margins(x=0.15)
    if changes.abs().max() < 0.005:  # Rounding errors must not fill the axis.
        ax.set_xlim(-1, 1)
    ax.yaxis.set_inverted(True)
    ax.set_xlabel(label)
    return ax


def plot_changes(data: xr.Dataset, ax: Axes | None) -> Axes:
    names = {name: label for name, (label, _) in QUANTITIES.items()}
    names |= {"price_dividend_ratio": "Price-dividend ratio", "leverage_ratio": "Dealer over bank leverage"}
    changes = data["change"].to_series().drop(data.attrs["through"]).rename(names)
    return plot_bars(changes, f"Change (%) when {symbol(data.attrs['through'])} rises", ax)
