"""Boxes cut by an atlas into pieces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers import chebyshev
from solvers.backend import Array
from solvers.chebyshev import Stretch
from solvers.cut.atlas import Atlas, Strip

THINNEST_PIECE = 2e-5
"""A thinner piece joins its neighbour."""
_OUTLINE = chebyshev.lobatto(17)


class Slab(NamedTuple):
    """The part of one cell in one box between two heights, over which its sides are smooth."""

    box: int
    cell: int
    label: int
    strip: Strip
    number: int
    """The cell's place in its strip."""
    left: float
    right: float
    bottom: float
    top: float

    def sides(self, v: Array) -> tuple[Array, Array]:
        left, right = (self.strip.side(self.number + k, v).clip(self.left, self.right) for k in (0, 1))
        return left, right

    def grid(self, across: Array, up: Array) -> tuple[Array, Array, Array]:
        """u, v, and the area that a unit square would map to, at a tensor grid of shares of its width and height."""
        v = self.bottom + (self.top - self.bottom) * up
        left, right = self.sides(v)
        u = left + across[:, None] * (right - left)
        return u.ravel(), np.tile(v, len(across)), np.tile((right - left) * (self.top - self.bottom), len(across))


_WHOLE_WIDTH = Strip((-1,), np.array([0.0, 1.0]), np.zeros((0, 2)))


@dataclass(frozen=True, eq=False)
class CutLayout:
    stretches: tuple[Stretch, Stretch]
    atlas: Atlas
    boxes: Array
    """Rows of left, right, bottom and top."""
    owners: Array
    """Shape (boxes, cells): the piece that each cell belongs to within each box."""
    frames: Array
    """For each piece, the rectangle on which its Chebyshev polynomials are defined."""
    degree: int
    """The highest total degree of those polynomials."""

    is_open = has_fixed_regimes = False
    shape_size = 0
    topology = "cut"

    @property
    def terms(self) -> int:
        return (self.degree + 1) * (self.degree + 2) // 2

    @property
    def size(self) -> int:
        return len(self.frames) * self.terms

    def with_degree(self, degree: int) -> "CutLayout":
        layout = replace(self, degree=degree)
        vars(layout)["slabs"] = self.slabs
        return layout

    def is_proper(self, shape: Array) -> bool:
        return True

    @cached_property
    def _box_table(self) -> tuple[Array, Array, Array]:
        in_u, in_v = np.unique(self.boxes[:, 0]), np.unique(self.boxes[:, 2])
        table = np.empty((len(in_u), len(in_v)), int)
        for number, (left, right, bottom, top) in enumerate(self.boxes):
            table[slice(*np.searchsorted(in_u, [left, right])), slice(*np.searchsorted(in_v, [bottom, top]))] = number
        return in_u[1:], in_v[1:], table

    def pieces_at(self, u: Array, v: Array) -> Array:
        in_u, in_v, table = self._box_table
        boxes = table[np.searchsorted(in_u, u, side="right"), np.searchsorted(in_v, v, side="right")]
        return self.owners[boxes, self.atlas.cells_at(u, v)]

    @cached_property
    def slabs(self) -> list[tuple[int, Slab]]:
        """Every piece's slabs, piece by piece. Rectangles that lie on one another are made one."""
        found: list[tuple[int, Slab]] = []
        owned = [(int(self.owners[slab.box, slab.cell]), slab) for slab in _slabs_of(self.boxes, self.atlas)]
        for piece, slab in sorted(owned, key=lambda pair: (pair[0], pair[1].bottom)):
            left, right = slab.sides(np.array((slab.bottom + slab.top) / 2))
            if (left, right) == (slab.left, slab.right):
                slab = slab._replace(strip=_WHOLE_WIDTH, number=0)
                last_piece, last = found[-1] if found else (-1, slab)
                if last_piece == piece and last.strip is _WHOLE_WIDTH and last.top == slab.bottom:
                    slab = slab._replace(bottom=found.pop()[1].bottom)
            found.append((piece, slab))
        return found

    @cached_property
    def thicknesses(self) -> Array:
        """Each piece's area over its length."""
        areas = np.bincount([piece for piece, _ in self.slabs], [_extent([slab])[1] for _, slab in self.slabs])
        return areas / np.diff(self.frames)[:, ::2].max(axis=1)


def _slabs_of(boxes: Array, atlas: Atlas) -> Iterator[Slab]:
    for box, (left, right, box_bottom, box_top) in enumerate(boxes.tolist()):
        for strip, first_cell in zip(atlas.strips, atlas.first_cells, strict=False):
            bottom, top = max(box_bottom, strip.v[0]), min(box_top, strip.v[-1])
            if top <= bottom:
                continue
            sides = range(len(strip.labels) + 1)
            crossings = [strip.crossings(side, left) + strip.crossings(side, right) for side in sides]
            for number in range(len(strip.labels)):
                heights = between(bottom, top, crossings[number] + crossings[number + 1])
                for low, high in zip(heights, heights[1:], strict=False):
                    slab = Slab(box, first_cell + number, strip.labels[number], strip, number, left, right, low, high)
                    start, end = slab.sides(np.array((low + high) / 2))
                    if end > start:
                        yield slab


def between(start: float, end: float, breaks: list[float]) -> list[float]:
    """Both ends, and the breaks that lie between them, in order."""
    return sorted({start, end, *(each for each in breaks if start < each < end)})


def cut(boxes: Array, atlas: Atlas, stretches: tuple[Stretch, Stretch], degree: int) -> CutLayout:
    by_box: list[list[Slab]] = [[] for _ in boxes]
    for slab in _slabs_of(boxes, atlas):
        by_box[slab.box].append(slab)
    owners = np.empty((len(boxes), atlas.first_cells[-1]), int)
    frames: list[list[float]] = []
    for box, slabs in enumerate(by_box):
        owners[box] = len(frames)  # The largest piece also takes the cells that only rounding could put in the box.
        for piece in _pieces_of(slabs):
            owners[box, [slab.cell for slab in piece]] = len(frames)
            frames.append(_extent(piece)[0])
    return CutLayout(stretches, atlas, boxes, owners, np.array(frames), degree)


def _extent(slabs: list[Slab]) -> tuple[list[float], float]:
    """The rectangle around some slabs, and their area."""
    lefts, rights, area = [], [], 0.0
    for slab in slabs:
        v = slab.bottom + (slab.top - slab.bottom) * _OUTLINE
        left, right = slab.sides(v)
        lefts.append(left.min())
        rights.append(right.max())
        area += float(np.trapezoid(right - left, v))
    return [min(lefts), max(rights), min(slab.bottom for slab in slabs), max(slab.top for slab in slabs)], area


def _pieces_of(slabs: list[Slab]) -> list[list[Slab]]:
    """One box's connected regions of one regime, the largest first."""
    groups: list[list[Slab]] = []
    for slab in slabs:
        joined = [group for group in groups if any(_continues(each, slab) for each in group)]
        groups = [group for group in groups if not any(group is each for each in joined)]
        groups.append([slab, *(each for group in joined for each in group)])

    pieces: list[list[Slab]] = []
    for group, ((left, right, bottom, top), area) in sorted(
        ((group, _extent(group)) for group in groups), key=lambda pair: -pair[1][1]
    ):
        if not pieces or area > THINNEST_PIECE * max(right - left, top - bottom):
            pieces.append(group)
        else:
            max(pieces, key=lambda piece: sum(_borders(a, b) for a in piece for b in group)).extend(group)
    return pieces


def _touches(below: Slab, above: Slab) -> bool:
    if below.top != above.bottom:
        return False
    (a, b), (c, d) = below.sides(np.array(below.top)), above.sides(np.array(above.bottom))
    return bool(min(b, d) - max(a, c) > 0.25 * min(b - a, d - c) > 0)


def _continues(earlier: Slab, slab: Slab) -> bool:
    return earlier.cell == slab.cell or (earlier.label == slab.label and _touches(earlier, slab))


def _borders(a: Slab, b: Slab) -> bool:
    return (a.strip is b.strip and abs(a.number - b.number) == 1) or _touches(a, b) or _touches(b, a)


def halved(boxes: Array, in_u: Array, in_v: Array) -> Array:
    """The boxes, with those marked divided across u, across v, or both."""
    result = []
    for (left, right, bottom, top), across_u, across_v in zip(boxes, in_u, in_v, strict=True):
        us, vs = np.linspace(left, right, 3 if across_u else 2), np.linspace(bottom, top, 3 if across_v else 2)
        result += [[*us[i : i + 2], *vs[j : j + 2]] for i in range(len(us) - 1) for j in range(len(vs) - 1)]
    return np.array(result)
