"""Figures of a solution: maps over two states, and slices along one."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from kargar_model.errors import InputError, SolveError
from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_solved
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
    titled,
    without_noise,
)
from kargar_model.presentation.margins import binding_side, boundary_in_words, curves_of
from kargar_model.presentation.narrators import narrator_of
from kargar_model.presentation.notation import in_figure
from kargar_model.presentation.words import listed, unit_of
from solvers.backends.backend import Floats

MAP_POINTS, SLICE_POINTS = 151, 401
AXIS = np.linspace(0, 1, MAP_POINTS)
PATTERNS = ("-", "--", "-.", ":")
_OF_A_LINE = {"color", "c", "label", "linestyle", "ls", "linewidth", "lw", "marker", "markersize", "ms"}
Held = Mapping[str, float]
"""The states that do not vary in a figure."""


def scale_of(solved: Solved, state: str) -> float:
    """The factor that puts a state in the unit of its axis."""
    return display(solved.glossary.attributes(state))[0]


def shown_states(solved: Solved, values: Iterable[Any]) -> list[Any]:
    """From a number or an array for each state, in order."""
    return [scale_of(solved, state) * each for state, each in zip(solved.glossary.states, values, strict=True)]


def _held_in_words(solved: Solved, state: str, value: float) -> str:
    unit = unit_of(solved.glossary.attributes(state)) or ""
    return in_figure(
        f"{state} = {scale_of(solved, state) * value:.3g}{'' if unit.startswith('%') else ' '}{unit}"
    ).rstrip()


def _set_axis(ax: Axes, which: str, solved: Solved, state: str, short: bool = False) -> None:
    attrs = solved.glossary.attributes(state)
    scale, label = display(attrs | {"long_name": state} if short else attrs)
    low, high = (scale * end for end in solved.region[state])
    if state in solved.logarithmic and high > 30 * low:
        ax.set(**{f"{which}scale": "log"})
    ax.set(**{f"{which}label": label, f"{which}lim": (low, high)})


def label_states(ax: Axes, solved: Solved, short: bool = False) -> None:
    for which, state in zip("xy", solved.continuous, strict=False):
        _set_axis(ax, which, solved, state, short)


def rest_of(solved: Solved) -> dict[str, float]:
    """It is empty if there is no steady state."""
    with suppress(SolveError):
        return dict(zip(solved.glossary.states, solved.rest.tolist(), strict=True))
    return {}


def overlay(ax: Axes, solution: Any, density: Any = None, colour: str = "white") -> None:
    """The free boundaries, the steady state and the region that holds 90% of the stationary density."""
    from matplotlib.patheffects import withStroke
    from scipy.ndimage import gaussian_filter

    solved, edge = (
        as_solved(solution),
        [withStroke(linewidth=2.2, foreground="black" if colour == "white" else "white")],
    )
    for k, (name, curves) in enumerate(curves_of(solved).items()):
        label = in_figure(boundary_in_words(name, binding_side(solved, name), solved.glossary))
        for number, curve in enumerate(curves):
            pattern = PATTERNS[k % len(PATTERNS)]
            ax.plot(
                *shown_states(solved, curve),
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
        halo, axes = (
            [withStroke(linewidth=2, foreground="white")],
            shown_states(solved, (density[name] for name in density.dims)),
        )
        ring = ax.contour(*axes, smooth.T, [level], colors=accent, linewidths=1.1, linestyles=":")
        ring.set(path_effects=halo)
        ax.plot([], [], color=accent, lw=1.1, ls=":", label="90% of the stationary density")
    if rest := rest_of(solved):
        ax.plot(
            *shown_states(solved, rest.values()), "o", color="white", mec="black", ms=4, label="Steady state", zorder=5
        )


def draw_map(
    ax: Axes,
    values: Floats,
    label: str,
    cmap: Any = "viridis",
    norm: Any = None,
    axes: Sequence[Floats] = (AXIS, AXIS),
    **style: Any,
) -> None:
    shown = np.ma.masked_invalid(values.T.astype(float))
    if shown.count():
        middle, half = (
            (shown.max() + shown.min()) / 2,
            max(np.ptp(shown.compressed()) / 2, 1e-4 * abs(shown).max(), 1e-6),
        )
        levels = MaxNLocator(24, steps=ROUND_STEPS).tick_values(middle - half, middle + half)
        colours = looks.colour_map(cmap) if isinstance(cmap, str) else cmap
        # A plateau that lies on a level would be speckled by its rounding errors.
        shown = np.ma.clip(shown - 1e-9 * half, levels[0], levels[-1])
        filled = ax.contourf(*axes, shown, levels, cmap=colours, norm=norm, **style)
        filled.set_edgecolor("face")  # No hairlines between the bands in a PDF.
        colour_bar(ax, filled, label)
    ax.set(xlim=tuple(axes[0][[0, -1]]), ylim=tuple(axes[1][[0, -1]]))


def on_a_map(solved: Solved, names: Sequence[str]) -> tuple[list[Floats], dict[str, Any]]:
    """The axes, in the units that are shown, and the quantities over them."""
    axes = solved.axes(MAP_POINTS)
    return shown_states(solved, axes), solved.read(np.array(np.meshgrid(*axes, indexing="ij")), names)


def _along(solved: Solved, held: Held) -> tuple[str, Floats, dict[str, Any]]:
    """The one state that is not held, its values, and every quantity along them."""
    axes = dict(zip(solved.glossary.states, solved.axes(SLICE_POINTS), strict=True))
    (state,) = axes.keys() - held.keys()
    points = np.broadcast_arrays(*(np.clip(held.get(name, axes[state]), *solved.edges[name]) for name in axes))
    return state, axes[state], solved.read(np.array(points))


def draw_along(ax: Axes, solved: Solved, quantity: str, held: Held, shade: bool = True, **line: Any) -> None:
    state, axis, values = _along(solved, held)
    axis = scale_of(solved, state) * axis
    scale, label = display(solved.glossary.attributes(quantity))
    ax.plot(axis, scale * values[quantity], **line)
    if shade:
        shade_binding(ax, axis, values, glossary=solved.glossary)
    _set_axis(ax, "x", solved, state)
    ax.set_ylabel(label)
    ax.set_ylim(without_noise(*ax.get_ylim()), auto=None)


def _checked(solved: Solved, held: Mapping[str, Any]) -> Held:
    for name, value in held.items():
        if np.ndim(value):
            raise InputError(f"{name} = {value!r}: a slice holds one value. For more, plot each on the same Axes.")
    lowest = {name: low for name, (low, _) in solved.region.items()}
    point = dict(zip(lowest, solved.checked((), lowest | dict(held)).tolist(), strict=True))
    return {name: point[name] for name in held}


def plot_solution(
    solved: Solved, quantity: str, held: Mapping[str, Any], ax: Axes | None, style: dict[str, Any]
) -> Axes:
    glossary = solved.glossary
    check_choice(quantity, glossary.names)
    held, free = _checked(solved, held), [name for name in glossary.states if name not in held]
    if not free:
        both = f" Hold either {' or '.join(held)} fixed for a slice, or neither for a map." if len(held) > 1 else ""
        raise InputError(f"Leave a state free to plot along.{both}")
    if len(free) > 1 and solved.chain:
        ax, ((name, levels),) = axes_for(ax), solved.chain.items()
        for value in levels.tolist():
            plot_solution(solved, quantity, {name: value}, ax, style)
        return ax
    if len(free) > 1 and (of_a_line := [name for name in style if name in _OF_A_LINE]):
        raise InputError(f"{', '.join(of_a_line)}: such keywords style a slice, so hold {' or '.join(free)} fixed.")
    ax = axes_for(ax)
    if len(free) > 1:
        (scale, label), (axes, values) = display(glossary.attributes(quantity)), on_a_map(solved, [quantity])
        draw_map(ax, scale * values[quantity], label, axes=axes, **style)
        overlay(ax, solved)
        label_states(ax, solved)
        return ax

    drawn, label = len(ax.lines), ", ".join(_held_in_words(solved, *each) for each in held.items())
    line = {"color": looks.colour(drawn), "linestyle": looks.dashes(drawn), "label": label or None}
    for shading in [each for each in ax.collections if each.get_gid() == "binding"]:
        shading.remove()  # It would be true of the first slice only.
    draw_along(ax, solved, quantity, held, not drawn, **line | normalize_kwargs(style, Line2D))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(edgecolor="none")  # On white, since its sample of the shading may lie on the shading.
    return ax


def usual_point(solved: Solved) -> dict[str, float]:
    """The steady state or, without one, the middle of the region."""
    return rest_of(solved) or {name: axis[1] for name, axis in zip(solved.glossary.states, solved.axes(3), strict=True)}


def slices(economies: Mapping[str, Any], along: str, names: Sequence[str] | None = None) -> Figure:
    """Quantities against one state, with any other at the first economy's steady state. By default, the main ones."""
    solutions = {name: as_solved(each) for name, each in economies.items()}
    first, leading = next(iter(solutions.items()))
    names, whose = (
        names or narrator_of(leading).drawn,
        f" ({in_figure(first)})" if len(solutions) > 1 else "",
    )
    held = {name: value for name, value in usual_point(leading).items() if name != along}
    readings = {name: _along(solved, held) for name, solved in solutions.items()}
    across = scale_of(leading, along)
    figure, axes = panels(len(names), 2 if len(names) in (2, 4) else 3, 2.1)
    for ax, quantity in zip(axes, names, strict=True):
        attrs = leading.glossary.attributes(quantity)
        for k, (name, (_, axis, values)) in enumerate(readings.items()):
            label = in_figure(name) if len(solutions) > 1 else None
            ax.plot(
                across * axis,
                display(attrs)[0] * values[quantity],
                color=looks.colour(k),
                ls=looks.dashes(k),
                label=label,
            )
        _, axis, values = readings[first]
        shade_binding(ax, across * axis, values, whose, leading.glossary)
        if rest := rest_of(leading):
            ax.axvline(across * rest[along], color="0.4", lw=0.7, ls=":", label=f"Steady state{whose}")
        titled(ax, attrs)
        _set_axis(ax, "x", leading, along, short=bool(held))
        ax.set_xlabel(ax.get_xlabel() + "".join(f", at {_held_in_words(leading, *each)}" for each in held.items()))
    shared_legend(figure, axes[0])
    return figure


def levels_in_words(solved: Solved) -> list[tuple[Held, str]]:
    """Each value of the chain."""
    return [
        ({name: value}, _held_in_words(solved, name, value))
        for name, values in solved.chain.items()
        for value in values
    ]


def by_level(solved: Solved, names: Sequence[str]) -> Figure:
    """Quantities against the continuous state, with a line for each value of the chain."""
    (along,), (figure, axes) = solved.continuous, panels(len(names), 2 if len(names) in (2, 4) else 3, 2.1)
    for k, (held, label) in enumerate(levels_in_words(solved)):
        _, axis, values = _along(solved, held)
        for ax, quantity in zip(axes, names, strict=True):
            shown = display(solved.glossary.attributes(quantity))[0] * values[quantity]
            ax.plot(scale_of(solved, along) * axis, shown, color=looks.colour(k), ls=looks.dashes(k), label=label)
    for ax, quantity in zip(axes, names, strict=True):
        titled(ax, solved.glossary.attributes(quantity))
        _set_axis(ax, "x", solved, along)
    shared_legend(figure, axes[0])
    return figure


def slice_caption(solved: Solved, state: str, whose: str = "its") -> str:
    others = [name for name in solved.glossary.states if name != state]
    where = f"{whose} steady state" if rest_of(solved) else "the middle of its region"
    held = f", with {listed(others)} at {where}" if others else ""
    return f"{narrator_of(solved).subject} against {state}{held}."
