"""A user's model with a solved field, read in the user's own states."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from kargar_model.models.own.limits import with_limits
from kargar_model.models.own.posed import Posed, internal
from kargar_model.models.own.states import Interval, Levels
from solvers.backends.backend import Array, Floats, quiet_numerics
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.estimates.accuracy import INSET, SMALLEST_SIZE
from solvers.fields import Field

BLOCK = 4096
INSIDE = 1e-12
"""Where a quantity has a pole at an end, and a finite number is needed, it is read this far inside."""
NUDGE = 1e-5
Region = dict[str, tuple[float, float]]


def on_square(intervals: list[Interval], states: list[Floats], inset: float = 0.0) -> tuple[Floats, Floats]:
    units = [interval.to_unit(state).clip(inset, 1 - inset) for interval, state in zip(intervals, states, strict=True)]
    return units[0], units[1] if len(units) > 1 else np.full_like(units[0], 0.5)


def spread_over(region: Region, intervals: list[Interval], count: int) -> list[Floats]:
    """A grid of `count` points along each state, as flat arrays."""
    axes = [
        np.sort(each.values)
        if isinstance(each, Levels)
        else Interval(*ends, each.log).from_unit(chebyshev.lobatto(count))
        for ends, each in zip(region.values(), intervals, strict=True)
    ]
    return [grid.ravel() for grid in np.meshgrid(*axes)]


def mesh_axes(field: Field, intervals: list[Interval], count: int) -> list[Array]:
    """Values of each state from end to end, which are dense where the mesh is."""
    return [np.unique(each.from_unit(unit)) for each, unit in zip(intervals, field.mesh_axes(count), strict=False)]


def relative_errors(ours: dict[str, Array], theirs: dict[str, Array]) -> dict[str, float]:
    """Relative to each quantity's largest size. Indicators are left out, and so are points with no value."""
    errors = {}
    for name, values in ours.items():
        if values.dtype != bool:
            counts = np.isfinite(values)
            difference, size = np.abs(theirs[name][counts] - values[counts]), np.abs(values[counts])
            error = difference.max(initial=0) / size.max(initial=SMALLEST_SIZE)
            errors[name] = float(error) if np.isfinite(error) else np.inf
    return errors


@dataclass(frozen=True, eq=False)
class Fitted:
    posed: Posed
    field: Field

    @cached_property
    def intervals(self) -> list[Interval]:
        edge = self.field.values_at(np.array([0.5]), np.array([0.5]))[-1, 0] if self.posed.form.free_sides else None
        return [
            Levels.of(each.name, [*map(float, each.values)])
            if isinstance(each, Levels)
            else Interval(float(each.low), float(each.high), each.log)
            for each in self.posed.intervals(np, edge)
        ]

    @property
    def is_in_order(self) -> bool:
        """The equations can have a root at which a free edge has passed the other end."""
        return bool(self.intervals[0].low < self.intervals[0].high)

    @property
    def continuous(self) -> int:
        """How many of the states are not a chain."""
        return self.posed.form.continuous_states

    @property
    def region(self) -> Region:
        """Where the error is measured."""
        limits = self.posed.settings.region.reshape(-1, 2).tolist()
        return {
            name: (float(max(low, interval.low)), float(min(high, interval.high)))
            for name, (low, high), interval in zip(self.posed.form.states, limits, self.intervals, strict=True)
        }

    @property
    def region_on_square(self) -> Floats:
        """The same in the engine's coordinates: shape (states, 2)."""
        regions = zip(self.intervals, self.region.values(), strict=True)
        return np.array(
            [(0, 1) if isinstance(each, Levels) else each.to_unit(np.array(ends)) for each, ends in regions]
        )

    def at(self, *states: Array) -> dict[str, Array]:
        """At flat arrays of states. One beyond an end is read at that end."""
        posed, rows = self.posed, with_limits(self._on_square, *on_square(self.intervals, list(states)))
        return {
            name: row > 0 if name in posed.found.indicators else row
            for name, row in zip(posed.names, rows, strict=True)
        }

    def _on_square(self, x: Floats, y: Floats) -> Floats:
        rows = np.empty((len(self.posed.names), len(x)))
        with quiet_numerics():
            for block in (slice(start, start + BLOCK) for start in range(0, len(x), BLOCK)):
                quantities = outputs_at(self.posed, self.field.at(x[block], y[block])).quantities
                for name, row in zip(self.posed.names, rows, strict=True):
                    row[block] = quantities[internal(name)]
        return rows

    def place_near(self, *states: Array) -> tuple[Floats, Floats]:
        """On the square, and inside it: by enough to keep half the digits, if some quantity is undefined there."""
        is_defined = np.isfinite(self._on_square(*on_square(self.intervals, list(states)))).all()
        return on_square(self.intervals, list(states), INSIDE if is_defined else INSET)

    def unknowns_at(self, *states: Array) -> Floats:
        return self.field.values_at(*on_square(self.intervals, list(states)))[: len(self.posed.form.guesses)]

    def _extended(self, posed: Posed, *states: Array) -> Floats:
        """Beyond a cut it has the shape of the model's guess, matched in value and slope.

        A constant would do for a price, but it would make a chosen consumption infinite.
        """
        values = self.unknowns_at(*states)
        inside = [state.clip(low, high) for state, (low, high, _) in zip(states, self.intervals, strict=True)]
        for side in self.posed.form.cut_sides:
            number, interval = side // 2, self.intervals[side // 2]
            is_beyond = (states[number] - inside[number]) * (1 if side % 2 else -1) > 0
            if not (is_beyond.any() and any(map(callable, posed.form.guesses.values()))):
                continue
            at_cut, beside, beyond = ([each[is_beyond] for each in inside] for _ in range(3))
            beside[number] = np.full(is_beyond.sum(), interval.from_unit(1 - NUDGE if side % 2 else NUDGE))
            beyond[number] = states[number][is_beyond]
            guess = posed.guessed(at_cut)
            ratio = (self.unknowns_at(*at_cut) - self.unknowns_at(*beside)) / (guess - posed.guessed(beside))
            values[:, is_beyond] += np.nan_to_num(ratio * (posed.guessed(beyond) - guess), posinf=0.0, neginf=0.0)
        return values

    def as_start_of(self, posed: Posed) -> Posed:
        edges = [self.intervals[0][side] for side in posed.form.free_sides]
        return replace(
            posed, start=partial(self._extended, replace(posed, start=None)), start_edge=edges[0] if edges else None
        )

    def distances_to(self, other: "Fitted") -> dict[str, float]:
        """By quantity, over this one's region."""
        states = spread_over(self.region, self.intervals, 65 if self.continuous == 1 else 17)
        return relative_errors(self.at(*states), other.at(*states))

    def distance_to(self, other: "Fitted") -> float:
        return max(self.distances_to(other).values())
