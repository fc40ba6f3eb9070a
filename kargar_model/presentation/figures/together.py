"""Figures of several economies, with a line for each."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from kargar_model.interface.glossary import own_name
from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_solved
from kargar_model.presentation.figures.experiments import unit_of_change
from kargar_model.presentation.figures.looks import colour, dashes
from kargar_model.presentation.figures.states import label_states, rest_of, shown_states, slice_caption, slices
from kargar_model.presentation.figures.style import (
    display,
    panels,
    shared_legend,
    single,
    titled,
    without_noise,
    wrapped,
)
from kargar_model.presentation.margins import binding_side, boundary_in_words, curves_of
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.tasks import have_the_same_equations
from kargar_model.presentation.words import is_relative, sense_of, subject_of, unlike_in_words
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.table import Table, contents_of, entries_of, label_of

PANELS = 6
WIDTHS = (1.6, 0.7)
"""Of the boundaries of the first constraint, and of the others."""
FLAT_IN_A_TABLE = 1e-4
"""The table has five digits, and differences beyond them must not fill an axis."""


class Curve(NamedTuple):
    attrs: Any
    """The variable's name and unit."""
    across: str
    x: Any
    y: Any
    is_change: bool = False


def _along(data: Any, names: Any, dim: str, across: str) -> dict[str, Curve]:
    keys = narrator_of(data).keys_in(data, names)
    return {key: Curve(data[key].attrs, across, data[dim].values, data[key].values) for key in keys}


def _prices(result: Any) -> list[str]:
    narrator = narrator_of(result)
    return list(dict.fromkeys([*narrator.compared, *narrator.drawn]))


def _responses(result: Any) -> dict[str, Curve]:
    curves = _along(dataset_of(result).sel(statistic="mean"), _prices(result), "quarter", "Quarters")
    return {name: curve._replace(is_change=True) for name, curve in curves.items()}


def _path(result: Any) -> dict[str, Curve]:
    return _along(dataset_of(result), _prices(result), "quarter", "Quarters")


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
    narrator = narrator_of(result)
    wanted = [(narrator.main, "mean"), (narrator.main, "sd"), *((name, "mean") for name in narrator.path_means)]
    columns = {f"{name}_{kind}": data[f"{name}_{kind}"] for name, kind in wanted}
    return {name: _percentiles(each, each.attrs) for name, each in columns.items() if each.notnull().any()}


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
    "crisis": ("The mean response to the shock.", _responses),
    "path": ("The economies at the start of each quarter.", _path),
    "horizons": ("Each economy by horizon, from its own starting state.", _horizons),
    "simulation": ("The distribution over paths of each statistic along a path.", _distributions),
    "comparison": ("The distribution over paths of each statistic, with heterogeneous intermediaries.", _distributions),
    "bank_cycles": ("Responses to shocks of one standard deviation.", _bank_responses),
    "liquidity_policy": ("The response of output to each policy, under the given supply.", _policy_responses),
}


def _lines(curves: dict[str, dict[str, Curve]], names: list[str]) -> Figure:
    figure, axes = panels(max(len(names), 1), 2)
    for ax, name in zip(axes, names, strict=False):
        attrs = next(each[name].attrs for each in curves.values() if name in each)
        for k, (economy, each) in enumerate(curves.items()):
            if curve := each.get(name):
                values = display(attrs)[0] * np.asarray(curve.y)
                ax.plot(curve.x, values, color=colour(k), ls=dashes(k), label=in_figure(economy))
                titled(ax, attrs)
                if curve.is_change:
                    ax.set_ylabel(unit_of_change(attrs))
                ax.set(xlabel=in_figure(curve.across), xmargin=0)
    shared_legend(figure, axes[0])
    return figure


def _of_curves(results: dict[str, Any], kind: str) -> Figures:
    caption, curves_in = _CURVES[kind]
    curves = {name: curves_in(each) for name, each in results.items()}
    by_name: dict[str, list[Curve]] = {}
    for each in curves.values():
        for name, curve in each.items():
            by_name.setdefault(name, []).append(curve)
    unlike = []
    if not have_the_same_equations(results.values()):
        unlike = [name for name, found in by_name.items() if len({sense_of(each.attrs) for each in found}) > 1]
    alike = [name for name in by_name if name not in unlike]
    names = ([name for name in alike if len(by_name[name]) == len(results)] or alike)[:PANELS]
    if not names:
        return {}
    if kind == "crisis":
        has_a_price = any(is_relative(by_name[name][0].attrs) for name in names)
        caption += (
            " The price's is relative, and the others are differences." if has_a_price else " Each is a difference."
        )
    return {"side-by-side": (f"{caption} {unlike_in_words(unlike)}".strip(), partial(_lines, curves, names))}


def _boundaries(solutions: dict[str, Solved], ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    first, owners = next(iter(solutions.values())), dict[str, list[Solved]]()
    for solved in solutions.values():
        for constraint, curves in curves_of(solved).items():
            owners.setdefault(constraint, []).extend([solved] * bool(curves))
    widths = {constraint: WIDTHS[number > 0] for number, constraint in enumerate(owners)}
    for k, (name, solved) in enumerate(solutions.items()):
        ax.plot([], [], color=colour(k), ls=dashes(k), marker="osD^vP"[k], ms=4, label=in_figure(name))
        if rest := rest_of(solved):
            ax.plot(*shown_states(first, rest.values()), color=colour(k), marker="osD^vP"[k], ms=5, clip_on=False)
        for constraint, curves in curves_of(solved).items():
            for curve in curves:
                ax.plot(*shown_states(first, curve), color=colour(k), ls=dashes(k), lw=widths[constraint])
    for constraint, with_curves in owners.items():
        if sides := {binding_side(each, constraint) for each in with_curves}:
            words = boundary_in_words(constraint, sides.pop() if len(sides) == 1 else None, with_curves[0].glossary)
            ax.plot([], [], color="0.6", lw=widths[constraint], label=in_figure(words))
    ax.plot([], [], "o", color="0.6", ms=5, label="Steady state")
    label_states(ax, first)


def curves_together(results: dict[str, Any]) -> Figures:
    """Against the states. There are none unless these are solutions with the same states, which share a quantity."""
    if subject_of(next(iter(results.values()))) != "solution":
        return {}
    solutions = {name: as_solved(each) for name, each in results.items()}
    first = next(iter(solutions.values()))
    states, drawn = first.glossary.states, [name for each in solutions.values() for name in narrator_of(each).drawn]
    names = [name for name in dict.fromkeys(drawn) if all(name in each.glossary.names for each in solutions.values())]
    chains = {str(each.chain) for each in solutions.values()}
    if len(chains) > 1 or any(each.glossary.states != states for each in solutions.values()):
        return {}
    unlike = []
    if not have_the_same_equations(results.values()):
        for name in dict.fromkeys((*states, *names)):
            if len({sense_of(each.glossary.attributes(name)) for each in solutions.values()}) > 1:
                unlike.append(name)
    names = [name for name in names if name not in unlike]
    if not names or any(state in unlike for state in states):
        return {}
    figures: Figures = {
        f"against-{state}": (
            " ".join([slice_caption(first, state, "the first economy's"), unlike_in_words(unlike)]).strip(),
            partial(slices, solutions, state, names[:PANELS]),
        )
        for state in first.continuous
    }
    if len(states) == 2 and any(each.glossary.constraints for each in solutions.values()):
        caption = "Where each constraint starts to bind, with thick lines for the first. Markers are steady states."
        figures["boundaries"] = caption, partial(single, partial(_boundaries, solutions))
    return figures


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
    ax.set_xlim(without_noise(*ax.get_xlim(), FLAT_IN_A_TABLE))
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.grid(axis="y", color="0.9")
    shared_legend(figure, ax)
    return figure


def figures_together(results: dict[str, Any], table: Table) -> Figures:
    kind = subject_of(next(iter(results.values())))
    figures = _of_curves(results, kind) if kind in _CURVES else curves_together(results)
    return figures or {"side-by-side": ("The first part of the table.", partial(_dots, table))}
