"""The figures in the report of a solution."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from kargar_model.errors import SolveError
from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_solved
from kargar_model.presentation.figures import looks
from kargar_model.presentation.figures.states import (
    by_level,
    draw_map,
    label_states,
    levels_in_words,
    on_a_map,
    overlay,
    rest_of,
    scale_of,
    shown_states,
    slice_caption,
    slices,
)
from kargar_model.presentation.figures.style import (
    axes_for,
    colour_bar,
    display,
    panels,
    shade_binding,
    shared_legend,
    single,
)
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.narrators.base import PANELS
from kargar_model.presentation.notation import in_figure
from kargar_model.results.result import Figures


def _maps(solved: Solved, names: Sequence[str], density: Any) -> Figure:
    figure, axes = panels(len(names), 2, 2.4)
    grid, values = on_a_map(solved, names)
    for ax, name in zip(axes, names, strict=True):
        scale, unit = display(solved.glossary.attributes(name), short=True)
        draw_map(ax, scale * values[name], "", axes=grid)
        overlay(ax, solved, density)
        ax.set_title(in_figure(solved.glossary.term(name).words) + f" ({unit})" * bool(unit))
        label_states(ax, solved, short=True)
    shared_legend(figure, axes[0])
    return figure


def _draw_density(solved: Solved, values: Any, ax: Axes) -> None:
    points = [values[name].values for name in values.dims]
    axes = shown_states(solved, points)
    for state in solved.continuous:  # It must integrate to one over the axes as they are shown.
        values = values / scale_of(solved, state)
    if solved.chain:
        for k, (_, label) in enumerate(levels_in_words(solved)):
            ax.plot(axes[0], values[:, k], color=looks.colour(k), ls=looks.dashes(k), label=label)
        label_states(ax, solved)
        ax.set(xscale="linear", xlim=tuple(axes[0][[0, -1]]), ylabel="Stationary density", ylim=(0, None))
        ax.legend(frameon=False)
        return
    if len(axes) == 1:
        ax.plot(*axes, values, color=looks.colour(0))
        shade_binding(axes_for(ax), axes[0], solved.read(np.array(points)), glossary=solved.glossary)
        label_states(ax, solved)
        ax.set(xscale="linear", xlim=tuple(axes[0][[0, -1]]), ylabel="Stationary density", ylim=(0, None))
        return
    mesh = ax.pcolormesh(*axes, values.T, cmap=looks.colour_map("Blues"), rasterized=True)
    colour_bar(ax, mesh, "Stationary density")
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    overlay(ax, solved, colour="black")
    label_states(ax, solved)
    ax.set(xscale="linear", yscale="linear", **limits)
    for curve in [each for each in ax.lines if not ax.viewLim.count_contains(each.get_xydata())]:
        curve.remove()
    ax.legend(frameon=False)


def _cyclicality(solved: Solved, density: Any) -> Figure:
    figure, axes = panels(2, 2, 3.0)
    grid, slopes = on_a_map(solved, ["cyclicality_A", "cyclicality_B"])
    for ax, who, values in zip(axes, "AB", slopes.values(), strict=True):
        norm = CenteredNorm() if looks.has_two_hues() else None
        draw_map(ax, 100 * values, "% per annual s.d. of the shock", cmap="PuOr", norm=norm, axes=grid)
        if values.min() < -1e-6 and values.max() > 1e-6:
            ax.contourf(*grid, values.T, [1e-6, np.inf], colors="none", hatches=["...."])
            if not axes[0].patches:
                axes[0].fill([], [], fill=False, hatch="....", lw=0, label="Procyclical")
        overlay(ax, solved, density, "black")
        ax.set_title(f"Response of {solved.glossary.term(f'leverage_{who}').words.lower()}")
        label_states(ax, solved)
    shared_legend(figure, axes[0])
    return figure


def solution_figures(solution: Any) -> Figures:
    solved, narrator = as_solved(solution), narrator_of(solution)
    states, figures = solved.continuous, dict[str, Any]()

    @cache
    def density() -> Any:
        from kargar_model.experiments.density import stationary_density

        return stationary_density(solved, 100, 0) if has_a_density else None

    has_a_density = False
    with suppress(SolveError):
        solved.check_stationary()
        has_a_density = bool(rest_of(solved))

    def page(names: Sequence[str]) -> Figure:
        if solved.chain:
            return by_level(solved, names)
        return _maps(solved, names, density()) if len(states) > 1 else slices({"": solved}, states[0], names)

    if len(states) > 1 and narrator.drawn:
        caption = f"{narrator.subject} at every state. {narrator.states_note}".strip()
        figures["maps"] = caption, partial(page, narrator.drawn)
    for state in states if narrator.drawn else ():
        figures[f"against-{state}"] = slice_caption(solved, state), partial(slices, {"": solved}, state)
        for name in solved.chain:
            caption = f"{narrator.subject} against {state}, at each value of {name}."
            figures[f"against-{state}"] = caption, partial(page, narrator.drawn)
    if len(states) > 1 and {"cyclicality_A", "cyclicality_B"} <= {*solved.glossary.names}:
        caption = "How leverage moves with a good shock: procyclical where positive."
        figures["cyclicality"] = caption, lambda: _cyclicality(solved, density())
    for number, first in enumerate(range(0, len(narrator.further), PANELS), 1):
        names = narrator.further[first : first + PANELS]
        figures[f"quantities-{number}"] = "The other quantities, where the error is estimated.", partial(page, names)
    if has_a_density:
        caption = "The stationary density, from simulation."
        figures["density"] = caption, lambda: single(partial(_draw_density, solved, density()))
    return figures
