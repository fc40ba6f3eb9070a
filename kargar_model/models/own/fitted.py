"""A user's model with a solved field, read in the user's own states."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kargar_model.models.own.limits import with_limits
from kargar_model.models.own.posed import Posed, internal
from kargar_model.models.own.states import Interval
from solvers.backends.backend import Array, Floats, quiet_numerics
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.estimates.accuracy import INSET, SMALLEST_SIZE
from solvers.fields import Field

BLOCK = 4096
INSIDE = 1e-12
"""Where a quantity has a pole at an end, and a finite number is needed, it is read this far inside."""
Region = dict[str, tuple[float, float]]


def on_square(intervals: list[Interval], states: list[Floats], inset: float = 0.0) -> tuple[Floats, Floats]:
    units = [interval.to_unit(state).clip(inset, 1 - inset) for interval, state in zip(intervals, states, strict=True)]
    return units[0], units[1] if len(units) > 1 else np.full_like(units[0], 0.5)


def spread_over(region: Region, intervals: list[Interval], count: int) -> list[Floats]:
    """A grid of `count` points along each state, as flat arrays."""
    parts = (Interval(*ends, interval.log) for ends, interval in zip(region.values(), intervals, strict=True))
    return [grid.ravel() for grid in np.meshgrid(*(part.from_unit(chebyshev.lobatto(count)) for part in parts))]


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
        return [Interval(float(low), float(high), log) for low, high, log in self.posed.intervals(np, edge)]

    @property
    def region(self) -> Region:
        """Where the error is measured."""
        limits = self.posed.settings.region.reshape(-1, 2).tolist()
        return {
            name: (max(low, interval.low), min(high, interval.high))
            for name, (low, high), interval in zip(self.posed.form.states, limits, self.intervals, strict=True)
        }

    @property
    def region_on_square(self) -> Floats:
        """The same in the engine's coordinates: shape (states, 2)."""
        regions = zip(self.intervals, self.region.values(), strict=True)
        return np.array([interval.to_unit(np.array(ends)) for interval, ends in regions])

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

    def as_start_of(self, posed: Posed) -> Posed:
        edges = [self.intervals[0][side] for side in posed.form.free_sides]
        return replace(posed, start=self.unknowns_at, start_edge=edges[0] if edges else None)

    def distance_to(self, other: "Fitted") -> float:
        """Over this one's region."""
        states = spread_over(self.region, self.intervals, 65 if len(self.intervals) == 1 else 17)
        return max(relative_errors(self.at(*states), other.at(*states)).values())
