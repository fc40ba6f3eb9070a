"""Reading a layout, and a first guess of its curves, from a map of labels over the square."""

from collections.abc import Callable
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis
from solvers.patches.layout import Layout, Orientation

ORIENTATIONS = [Orientation(*flags) for flags in product((False, True), repeat=3)]


class Sketch(NamedTuple):
    """A layout's topology, with its curves as functions."""

    bands: tuple[int, ...]
    corner: int | None
    orientation: Orientation
    walls: list[Callable[[Array], Array]]
    top: float = 0.0
    arc: Callable[[Array], Array] | None = None

    @property
    def topology(self) -> tuple[tuple[int, ...], int | None, Orientation]:
        return self.bands, self.corner, self.orientation

    def build(self, across: Axis, along: Axis) -> tuple[Layout, Floats]:
        """The layout and its shape. `across` is the first band's axis; the others are unstretched."""
        axes = [along, across] + [Axis(across.size)] * len(self.walls)
        walls = [wall(along.stretch(chebyshev.gauss(along.size))) for wall in self.walls]
        if self.arc is None:
            layout = Layout(self.bands, tuple(axes), None, self.orientation)
            return layout, layout.fit_shape(walls)
        shelf = Axis(across.size)
        # The seam leans only if it would otherwise come near the last wall.
        foot = 0.0
        if walls:
            nearest = float(self.walls[-1](np.zeros(1))[0])
            foot = max(0.0, (nearest + 0.2 * (1 - nearest) - self.top) / (1 - self.top))
        layout = Layout(self.bands, (*axes, shelf, Axis(along.size)), self.corner, self.orientation, foot)
        height = self.arc(self.top + (1 - self.top) * chebyshev.gauss(shelf.size - 1))
        return layout, layout.fit_shape(walls, self.top, height)


def sketch(labels: Integers, x: Floats, y: Floats) -> Sketch | None:
    """The layout that `labels` (len(x), len(y)) show, or None if they fit no layout."""
    for orientation in ORIENTATIONS:
        grid, p, q = (labels.T, y, x) if orientation.swap else (labels, x, y)
        if orientation.flip_p:
            grid, p = grid[::-1], 1 - p[::-1]
        if orientation.flip_q:
            grid, q = grid[:, ::-1], 1 - q[::-1]
        found = _read(grid, p, q, orientation)
        if found is not None:
            return found
    return None


def _read(grid: Integers, p: Floats, q: Floats, orientation: Orientation) -> Sketch | None:
    rows = [tuple(label for label, _ in groupby(row)) for row in grid.T.tolist()]
    kinds = [kind for kind, _ in groupby(rows)]
    bands = kinds[0]
    if len(kinds) > 2 or (len(kinds) == 2 and kinds[1][:-1] != bands):
        return None
    middles = (p[1:] + p[:-1]) / 2
    crossings = [middles[changes] for changes in (grid[1:] != grid[:-1]).T]
    walls = [_smooth(q, np.array([row[k] for row in crossings])) for k in range(len(bands) - 1)]
    if len(kinds) == 1:
        return Sketch(bands, None, orientation, walls)

    first = rows.index(kinds[1])
    arc_p = np.array([1.0] + [row[-1] for row in crossings[first:]])
    arc_q = np.array([(q[first - 1] + q[first]) / 2, *q[first:]])
    top = float(arc_p[-1])
    # The arc is taken through both its ends, and bent by one term to follow the points between.
    t = np.clip((arc_p - top) / (1 - top), 0, 1)
    fallen = (1 - arc_q) / (1 - arc_q[0])
    bends = np.geomspace(0.2, 30, 60)[:, None]
    bend = bends[np.abs(bends * t / (1 + (bends - 1) * t) - fallen).sum(axis=1).argmin(), 0]

    def arc(points: Array) -> Array:
        t = (points - top) / (1 - top)
        return 1 - (1 - arc_q[0]) * bend * t / (1 + (bend - 1) * t)

    return Sketch(bands, kinds[1][-1], orientation, walls, top, arc)


def _smooth(q: Floats, p: Floats) -> Callable[[Array], Array]:
    """A low-order fit that stays inside (0, 1), to average out the grid's steps."""
    low, width = q.min(), np.ptp(q)
    series = np.linalg.lstsq(chebyshev.values((q - low) / width, 4), np.log(p / (1 - p)))[0]
    return lambda points: 1 / (1 + np.exp(-chebyshev.values((points - low) / width, 4) @ series))
