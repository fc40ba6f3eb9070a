"""A map of the regimes: horizontal strips, in each of which the same regimes follow one another from left to right."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats, Integers


class Strip(NamedTuple):
    labels: tuple[int, ...]
    v: Floats
    """Ascending, from the strip's bottom to its top."""
    walls: Floats
    """The u of each curve between two regimes, at those v. It is straight between them."""
    hugs: tuple[int, ...] = ()
    """For each cell of a layer, its rank from the curve: negative if that is to its left. Otherwise 0, or empty."""

    def side(self, number: int, v: Array) -> Array:
        """The left side of the numbered cell, which is the right side of the one before."""
        if 0 < number < len(self.labels):
            return np.interp(v, self.v, self.walls[number - 1])
        return np.full(np.shape(v), float(number > 0))

    def side_at(self, number: int, v: float) -> float:
        return float(self.side(number, v) if 0 < number < len(self.labels) else number > 0)

    def crossings(self, number: int, u: float) -> list[float]:
        """The v at which that side crosses a vertical line."""
        if not 0 < number < len(self.labels):
            return []
        wall, v = self.walls[number - 1], self.v
        is_right = wall > u
        places = np.flatnonzero(is_right[:-1] != is_right[1:]).tolist()
        return [float(v[k] + (v[k + 1] - v[k]) * (wall[k] - u) / (wall[k] - wall[k + 1])) for k in places]


@dataclass(frozen=True, eq=False)
class Atlas:
    """A *cell* is one regime's part of one strip. Cells are numbered strip by strip, from the bottom left."""

    strips: tuple[Strip, ...]

    @cached_property
    def first_cells(self) -> list[int]:
        """Each strip's first cell, and last of all the number of cells."""
        return np.cumsum([0] + [len(strip.labels) for strip in self.strips]).tolist()

    @cached_property
    def bottoms(self) -> Floats:
        return np.array([strip.v[0] for strip in self.strips])

    def cells_at(self, u: Floats, v: Floats) -> Integers:
        numbers = (np.searchsorted(self.bottoms, v, side="right") - 1).clip(0)
        cells = np.empty(len(u), int)
        for number in np.unique(numbers):
            strip, here = self.strips[number], numbers == number
            passed = sum(u[here] > strip.side(k, v[here]) for k in range(1, len(strip.labels)))
            cells[here] = self.first_cells[number] + passed
        return cells
