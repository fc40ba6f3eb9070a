"""Figures of a solution: maps over the square, and slices through it."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kargar_model.errors import InputError, SolveError
from kargar_model.models.kargar.quantities import QUANTITIES, attributes
from kargar_model.parameters.params import checked_number
from kargar_model.presentation.figures import looks
from kargar_model.presentation.figures.style import (
    ROUND_STEPS,
    axes_for,
    check_choice,
    colour_bar,
    display,
    panels,
    shade_binding,
    shared_legend,
    single,
    titled,
)
from kargar_model.presentation.margins import binding_side, boundary_in_words
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import STATES
from kargar_model.results.labels import lower_first
from kargar_model.results.result import Figures
from kargar_model.solving.solution import Solution, solved_of
from solvers.backends.backend import Array

SHOWN = ("risk_premium", "volatility", "interest_rate", "sharpe_ratio", "leverage_A", "leverage_B")
AXIS = np.linspace(0, 1, 151)
FINE = np.linspace(0, 1, 401)


def _label_states(ax: Axes, short: bool) -> None:
    ax.set_xlabel("$x$" if short else display(attributes("x"))[1])
    ax.set_ylabel("$y$" if short else display(attributes("y"))[1])


def overlay(ax: Axes, solution: Solution, density: Any = None, colour: str = "white") -> None:
    """The free boundaries, the steady state and the region that holds 90% of the stationary density."""
    from matplotlib.patheffects import withStroke
    from scipy.ndimage import gaussian_filter

    edge = [withStroke(linewidth=2.2, foreground="black" if colour == "white" else "white")]
    for name, pattern in (("A", "-"), ("B", "--")):
        label = boundary_in_words(name, binding_side(solution, name))
        for number, curve in enumerate(solved_of(solution).curves[name]):
            ax.plot(
                *curve,
                pattern,
                color=colour,
                lw=1.1,
                path_effects=edge,
                label=None if number else label,
            )
    if density is not None:
        accent = "black" if looks.current().grey else looks.colour(int(colour == "white"))
        smooth = gaussian_filter(density.values, 1.0)
        ranked = np.sort(smooth.ravel())
        level = ranked[np.searchsorted(ranked.cumsum(), 0.1 * ranked.sum())]
        halo = [withStroke(linewidth=2, foreground="white")]
        ring = ax.contour(density["x"], density["y"], smooth.T, [level], colors=accent, linewidths=1.1, linestyles=":")
        ring.set(path_effects=halo)
        ax.plot([], [], color=accent, lw=1.1, ls=":", label="90% of the stationary density")
    ax.plot(*solution.steady_state, "o", color="white", mec="black", ms=4, label="Steady state", zorder=5)


def draw_map(ax: Axes, values: Array, label: str, cmap: str = "viridis", norm: Any = None) -> None:
    shown = np.ma.masked_invalid(values.T.astype(float))
    middle, half = (shown.max() + shown.min()) / 2, max(np.ptp(shown.compressed()) / 2, 1e-4 * abs(shown).max(), 1e-6)
    levels = MaxNLocator(24, steps=ROUND_STEPS).tick_values(middle - half, middle + half)
    filled = ax.contourf(AXIS, AXIS, shown, levels, cmap=looks.colour_map(cmap), norm=norm)
    filled.set_edgecolor("face")  # No hairlines between the bands in a PDF.
    colour_bar(ax, filled, label)
    ax.set(xlim=(0, 1), ylim=(0, 1))


def draw_slice(
    ax: Axes, solution: Solution, quantity: str, x: float | None, y: float | None, shade: bool = True, **line: Any
) -> None:
    """Along x at the given `y`, or along y at the given `x`."""
    axis = FINE
    values = solution.at(axis if x is None else x, axis if y is None else y)
    scale, label = display(attributes(quantity))
    ax.plot(axis, scale * values[quantity], **line)
    if shade:
        shade_binding(ax, axis, values)
    ax.set(xlim=(0, 1), xlabel=display(attributes("x" if x is None else "y"))[1], ylabel=label)


def _held(name: str, value: Any) -> float:
    if np.ndim(value):
        raise InputError(f"{name} = {value!r}: a slice holds one value. For more, plot each on the same Axes.")
    return checked_number(name, value, 0, 1)


def plot_quantity(
    solution: Solution, quantity: str, x: float | None, y: float | None, ax: Axes | None, line: dict[str, Any]
) -> Axes:
    check_choice(quantity, QUANTITIES)
    x, y = (None if value is None else _held(name, value) for name, value in (("x", x), ("y", y)))
    if line and x is None and y is None:
        raise InputError(f"{', '.join(line)}: such keywords style a slice, so hold x or y fixed.")
    if x is not None and y is not None:
        raise InputError("Hold either x or y fixed for a slice, or neither for a map.")
    ax = axes_for(ax)
    if x is None and y is None:
        scale, label = display(attributes(quantity))
        draw_map(ax, scale * solution.at(AXIS[:, None], AXIS)[quantity], label)
        overlay(ax, solution)
        _label_states(ax, short=False)
    else:
        drawn = len(ax.lines)
        label = f"$y$ = {y:.3g}" if x is None else f"$x$ = {x:.3g}"
        style = {"color": looks.colour(drawn), "linestyle": looks.dashes(drawn), "label": label}
        for shading in [each for each in ax.collections if each.get_gid() == "binding"]:
            shading.remove()  # It would be true of the first slice only.
        draw_slice(ax, solution, quantity, x, y, not drawn, **style | normalize_kwargs(line, Line2D))
        ax.legend(edgecolor="none")  # On white, since its sample of the shading may lie on the shading.
    return ax


def slices(economies: dict[str, Solution], along: str) -> Figure:
    """The main quantities against one state, with the other at the first economy's steady state."""
    first, leading = next(iter(economies.items()))
    rest, whose = leading.steady_state, f", {in_figure(lower_first(first))}" if len(economies) > 1 else ""
    x, y = (None, rest.y) if along == "x" else (rest.x, None)
    binding = leading.at(FINE if x is None else x, FINE if y is None else y)
    figure, axes = panels(len(SHOWN), 3, 2.1)
    for ax, quantity in zip(axes, SHOWN, strict=True):
        for k, (name, solution) in enumerate(economies.items()):
            label = in_figure(name) if len(economies) > 1 else None
            draw_slice(
                axes_for(ax), solution, quantity, x, y, False, color=looks.colour(k), ls=looks.dashes(k), label=label
            )
        shade_binding(ax, FINE, binding, whose)
        ax.axvline(getattr(rest, along), color="0.4", lw=0.7, ls=":", label=f"Steady state{whose}")
        titled(ax, attributes(quantity))
        ax.set_xlabel(f"$x$, at $y$ = {rest.y:.3f}" if along == "x" else f"$y$, at $x$ = {rest.x:.3f}")
    shared_legend(figure, axes[0])
    return figure


def solution_figures(solution: Solution) -> Figures:
    @cache
    def density() -> Any:
        with suppress(SolveError):
            return solution.stationary_density()

    def maps() -> Figure:
        figure, axes = panels(len(SHOWN), 2, 2.4)
        values = solution.at(AXIS[:, None], AXIS)
        for ax, quantity in zip(axes, SHOWN, strict=True):
            scale, unit = display(attributes(quantity), short=True)
            draw_map(ax, scale * values[quantity], "")
            overlay(ax, solution, density())
            ax.set_title(QUANTITIES[quantity][0] + f" ({unit})" * bool(unit))
            _label_states(ax, short=True)
        shared_legend(figure, axes[0])
        return figure

    def cyclicality() -> Figure:
        figure, axes = panels(2, 2, 3.0)
        values = solution.cyclicality(AXIS[:, None], AXIS)
        for ax, quantity in zip(axes, values, strict=False):
            norm = CenteredNorm() if looks.has_two_hues() else None
            draw_map(ax, 100 * values[quantity], "% per annual s.d. of the shock", cmap="PuOr", norm=norm)
            if values[quantity].min() < -1e-6 and values[quantity].max() > 1e-6:
                ax.contourf(AXIS, AXIS, values[quantity].T, [1e-6, np.inf], colors="none", hatches=["...."])
                if not axes[0].patches:
                    axes[0].fill([], [], fill=False, hatch="....", lw=0, label="Procyclical")
            overlay(ax, solution, density(), "black")
            ax.set_title(f"Response of {QUANTITIES[quantity][0].lower()}")
            _label_states(ax, short=False)
        shared_legend(figure, axes[0])
        return figure

    def draw_density(ax: Axes) -> None:
        values = density()
        mesh = ax.pcolormesh(values["x"], values["y"], values.T, cmap=looks.colour_map("Blues"), rasterized=True)
        colour_bar(ax, mesh, "Stationary density")
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        overlay(ax, solution, colour="black")
        ax.set(**limits)
        for curve in [each for each in ax.lines if not ax.viewLim.count_contains(each.get_xydata())]:
            curve.remove()
        _label_states(ax, short=False)
        ax.legend(frameon=False)

    figures: Figures = {
        "maps": (f"Prices and leverages at every state. {STATES}", maps),
        "against-x": (
            "Prices and leverages against x, with y at its steady state.",
            lambda: slices({"Equilibrium": solution}, "x"),
        ),
        "against-y": (
            "Prices and leverages against y, with x at its steady state.",
            lambda: slices({"Equilibrium": solution}, "y"),
        ),
        "cyclicality": (
            "How leverage moves with a good shock: procyclical where positive.",
            cyclicality,
        ),
    }
    if solution.params.kappa > 0:
        figures["density"] = ("The stationary density, from simulation.", lambda: single(draw_density))
    return figures
