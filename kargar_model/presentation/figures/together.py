"""Figures of several economies, with a line for each."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kargar_model.models.kargar.quantities import attributes
from kargar_model.presentation.figures.experiments import unit_of_change
from kargar_model.presentation.figures.looks import colour, dashes
from kargar_model.presentation.figures.states import slices
from kargar_model.presentation.figures.style import display, panels, shared_legend, single, titled, wrapped
from kargar_model.presentation.margins import binding_side, boundary_in_words
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import own_name, own_statistic
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.table import Table, contents_of, entries_of, label_of
from kargar_model.solving.solution import solved_of

PANELS = 6
BOUNDARY_WIDTHS = {"A": 1.6, "B": 0.7}
_PRICES = ("price", "risk_premium", "volatility", "interest_rate", "leverage_A", "leverage_B")


class Curve(NamedTuple):
    attrs: Any
    """The variable's name and unit."""
    across: str
    x: Any
    y: Any
    is_change: bool = False


def _along(data: Any, names: Any, dim: str, across: str) -> dict[str, Curve]:
    return {
        name: Curve(data[name].attrs, across, data[dim].values, data[name].values) for name in names if name in data
    }


def _responses(result: Any) -> dict[str, Curve]:
    curves = _along(dataset_of(result).sel(statistic="mean"), _PRICES, "quarter", "Quarters")
    return {name: curve._replace(is_change=True) for name, curve in curves.items()}


def _path(result: Any) -> dict[str, Curve]:
    return _along(dataset_of(result), _PRICES, "quarter", "Quarters")


def _horizons(result: Any) -> dict[str, Curve]:
    data = dataset_of(result).sortby("years")
    names = [name for name in ("bond_yield", "bond_premium", "strip_price", "strip_premium") if name in data]
    return _along(data, names or ["passage_probability"], "years", "Horizon in years")


def _percentiles(values: Any, attrs: Any) -> Curve:
    levels = np.arange(1, 100)
    return Curve(attrs, "Percentile of the paths", levels, np.nanpercentile(values, levels))


def _distributions(result: Any) -> dict[str, Curve]:
    data = dataset_of(result)
    data = data.sel(model="heterogeneous") if "model" in data.dims else data
    names = ("risk_premium_mean", "risk_premium_sd", "x_mean", "binding_A_mean")
    return {name: _percentiles(data[name], data[name].attrs) for name in names}


def _own_distributions(result: Any) -> dict[str, Curve]:
    data, curves = dataset_of(result), {}
    for name in map(str, data.data_vars):
        if name.endswith("_mean") and not name.startswith(("drift_", "diffusion_")) and data[name].notnull().any():
            curves[name] = _percentiles(data[name], {"long_name": own_statistic(name)})
    return curves


def _own_solution(result: Any) -> dict[str, Curve]:
    data, (first, *others) = result.to_xarray(), result.region
    data = data.isel({name: data.sizes[name] // 2 for name in others})
    names = [name for name in result.names[len(result.region) :] if not name.startswith(("drift_", "diffusion_"))]
    return {name: Curve({"long_name": own_name(name)}, own_name(first), data[first], data[name]) for name in names}


def _bank_responses(result: Any) -> dict[str, Curve]:
    data = dataset_of(result)["response"].sel(economy="banks")
    return {
        f"{shock} {name}": Curve(
            {"long_name": f"{name.capitalize()}, after a {shock} shock", "units": "relative"},
            "Quarters",
            data["quarter"],
            data.sel(shock=shock, variable=name) / 100,
        )
        for name in ("output", "assets", "leverage")
        for shock in data["shock"].values
    }


def _policy_responses(result: Any) -> dict[str, Curve]:
    data = dataset_of(result)["output"].sel(supply="given", quarter=slice(20)) / 100
    return {
        name: Curve(
            {"long_name": own_name(name), "units": "relative"}, "Quarters", data["quarter"], data.sel(policy=name)
        )
        for name in data["policy"].values
    }


_CURVES: dict[str, tuple[str, Callable[[Any], dict[str, Curve]]]] = {
    "crisis": ("The mean response to the shock. The price's is relative, and the others are differences.", _responses),
    "path": ("The economies at the start of each quarter.", _path),
    "horizons": ("Each economy by horizon, from its own starting state.", _horizons),
    "simulation": ("The distribution over paths of each statistic along a path.", _distributions),
    "comparison": ("The distribution over paths of each statistic, with heterogeneous intermediaries.", _distributions),
    "model_simulation": ("The distribution over paths of each mean along a path.", _own_distributions),
    "model_solution": ("Along the first state. Any second state is at the middle of its region.", _own_solution),
    "bank_cycles": ("Responses to shocks of one standard deviation.", _bank_responses),
    "liquidity_policy": ("The response of output to each policy, under the given supply.", _policy_responses),
}


def _lines(curves: dict[str, dict[str, Curve]]) -> Figure:
    names = list(dict.fromkeys(name for each in curves.values() for name in each))[:PANELS]
    figure, axes = panels(max(len(names), 1), 2)
    for ax, name in zip(axes, names, strict=False):
        for k, (economy, each) in enumerate(curves.items()):
            if curve := each.get(name):
                values = display(curve.attrs)[0] * np.asarray(curve.y)
                ax.plot(curve.x, values, color=colour(k), ls=dashes(k), label=in_figure(economy))
                titled(ax, curve.attrs)
                if curve.is_change:
                    ax.set_ylabel(unit_of_change(curve.attrs))
                ax.set(xlabel=in_figure(curve.across), xmargin=0)
    shared_legend(figure, axes[0])
    return figure


def _boundaries(solutions: dict[str, Any], ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    for k, (name, solution) in enumerate(solutions.items()):
        ax.plot([], [], color=colour(k), ls=dashes(k), marker="osD^vP"[k], ms=4, label=in_figure(name))
        ax.plot(*solution.steady_state, color=colour(k), marker="osD^vP"[k], ms=5, clip_on=False)
        for margin, width in BOUNDARY_WIDTHS.items():
            for curve in solved_of(solution).curves[margin]:
                ax.plot(*curve, color=colour(k), ls=dashes(k), lw=width)
    for margin, width in BOUNDARY_WIDTHS.items():
        sides = {binding_side(each, margin) for each in solutions.values() if solved_of(each).curves[margin]}
        if sides:
            side = sides.pop() if len(sides) == 1 else None
            ax.plot([], [], color="0.6", lw=width, label=boundary_in_words(margin, side))
    ax.plot([], [], "o", color="0.6", ms=5, label="Steady state")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel=display(attributes("x"))[1], ylabel=display(attributes("y"))[1])


def _dots(table: Table) -> Figure:
    """The table's first group of rows."""
    contents = contents_of(table)
    labels = [label_of(key, table.rows) for key in contents.rows]
    rows = [k for k, label in enumerate(labels) if label.group == labels[0].group][:20]
    entries = entries_of(table, contents)
    figure, (ax,) = panels(1, 1, 1.0 + 0.3 * len(rows))
    for k, name in enumerate(contents.columns):
        values = [entries[row][k].value for row in rows]
        ax.plot(values, rows, "osD^vP"[k], color=colour(k), mfc="none", label=in_figure(name))
    ax.set_yticks(rows, [wrapped(in_figure(labels[row].words), 0.42 * figure.get_figwidth()) for row in rows])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel=in_figure(labels[0].group))
    ax.grid(axis="y", color="0.9")
    shared_legend(figure, ax)
    return figure


def figures_together(results: dict[str, Any], table: Table) -> Figures:
    kind = next(iter(results.values())).kind
    if kind == "solution":
        caption = "Prices and leverages against {}, with {} at the first economy's steady state."
        return {
            "against-x": (caption.format("x", "y"), partial(slices, results, "x")),
            "against-y": (caption.format("y", "x"), partial(slices, results, "y")),
            "boundaries": (
                "Where the dealers' margin (thick) and the banks' (thin) start to bind. Markers are steady states.",
                partial(single, partial(_boundaries, results)),
            ),
        }
    if kind not in _CURVES:
        return {"side-by-side": ("The first part of the table.", partial(_dots, table))}
    caption, curves = _CURVES[kind]
    return {"side-by-side": (caption, lambda: _lines({name: curves(each) for name, each in results.items()}))}
