"""Boxes cut by an atlas into pieces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas, Strip

_OUTLINE = chebyshev.lobatto(17)
_ROUGHNESS = np.eye(17) - chebyshev.values(_OUTLINE, 6) @ np.linalg.pinv(chebyshev.values(_OUTLINE, 6))
"""What a polynomial of low degree leaves of values at those points."""
_TRAPEZOIDS = np.trapezoid(np.eye(17), _OUTLINE)
MAX_HALVINGS = 2


class Outline(NamedTuple):
    left: float
    right: float
    area: float
    is_rectangle: bool
    """Whether it has its box's whole width."""
    is_smooth: bool
    """Near a curve's turning point a side is far from a polynomial, and one quadrature rule would miss that end."""


class Slab(NamedTuple):
    """The part of one cell in one box between two heights, over which its sides are smooth."""

    box: int
    cell: int
    label: int
    hug: int
    strip: Strip
    number: int
    """The cell's place in its strip."""
    left: float
    right: float
    bottom: float
    top: float
    outline: "Outline | None" = None
    """If it has been measured."""

    def sides(self, v: Floats) -> tuple[Array, Array]:
        left, right = self.strip.side(self.number, v), self.strip.side(self.number + 1, v)
        return np.minimum(np.maximum(left, self.left), self.right), np.minimum(np.maximum(right, self.left), self.right)

    def between(self, bottom: float, top: float) -> "Slab":
        """The same cell between other heights, measured."""
        if not len(self.strip.walls):
            outline = Outline(self.left, self.right, (self.right - self.left) * (top - bottom), True, True)
            return self._replace(bottom=bottom, top=top, outline=outline)
        left, right = sides = np.array(self.sides(bottom + (top - bottom) * _OUTLINE))
        widths, middle = right - left, len(_OUTLINE) // 2
        outline = Outline(
            float(left.min()),
            float(right.max()),
            float(widths @ _TRAPEZOIDS) * (top - bottom),
            is_rectangle=left[middle] == self.left and right[middle] == self.right,
            is_smooth=np.abs(sides @ _ROUGHNESS).max() <= 0.03 * widths.sum() / len(widths),
        )
        return self._replace(bottom=bottom, top=top, outline=outline)

    @property
    def measures(self) -> "Outline":
        return self.outline or self.between(self.bottom, self.top).measures

    def fills(self, frame: Floats) -> bool:
        """Whether it is the whole of that rectangle."""
        return not len(self.strip.walls) and [self.left, self.right, self.bottom, self.top] == frame.tolist()

    def grid(self, across: Floats, up: Floats) -> tuple[Floats, Floats, Floats]:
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
    boxes: Floats
    """Rows of left, right, bottom and top."""
    owners: Integers
    """Shape (boxes, cells): the piece that each cell belongs to within each box."""
    frames: Floats
    """For each piece, the rectangle in (u - shear(v), v) on which its Chebyshev polynomials are defined."""
    shears: Floats
    """For each piece, a Chebyshev series over its heights. It follows the curve of a layer, and is otherwise zero."""
    degree: int
    """The highest total degree of those polynomials."""

    is_open = has_fixed_regimes = is_graded = False
    has_corners = has_fixed_curves = True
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
    def _box_table(self) -> tuple[Floats, Floats, Integers]:
        in_u, in_v = np.unique(self.boxes[:, 0]), np.unique(self.boxes[:, 2])
        table = np.empty((len(in_u), len(in_v)), int)
        for number, (left, right, bottom, top) in enumerate(self.boxes):
            table[slice(*np.searchsorted(in_u, [left, right])), slice(*np.searchsorted(in_v, [bottom, top]))] = number
        return in_u[1:], in_v[1:], table

    def pieces_at(self, u: Floats, v: Floats) -> Integers:
        in_u, in_v, table = self._box_table
        boxes = table[np.searchsorted(in_u, u, side="right"), np.searchsorted(in_v, v, side="right")]
        return self.owners[boxes, self.atlas.cells_at(u, v)]

    @cached_property
    def slabs(self) -> list[tuple[int, Slab]]:
        """Every piece's slabs, piece by piece. Rectangles that lie on one another are made one."""
        found: list[tuple[int, Slab]] = []
        owned = [(int(self.owners[slab.box, slab.cell]), slab) for slab in slabs_of(self.boxes, self.atlas)]
        for piece, slab in sorted(owned, key=lambda pair: (pair[0], pair[1].box, pair[1].bottom)):
            if slab.measures.is_rectangle:
                slab = slab._replace(strip=_WHOLE_WIDTH, number=0)
                last_piece, last = found[-1] if found else (-1, slab)
                if (
                    last_piece == piece
                    and last.strip is _WHOLE_WIDTH
                    and (last.box, last.top) == (slab.box, slab.bottom)
                ):
                    slab = slab.between(found.pop()[1].bottom, slab.top)
            found.append((piece, slab))
        return [(piece, part) for piece, slab in found for part in _smooth_parts(slab, MAX_HALVINGS)]

    def grid(self, shares: Floats) -> tuple[Floats, Floats, Floats]:
        """Points at these shares of every slab's height and then of its width.

        They are u (slabs, lines, points), and each line's v and its width times the slab's height.
        """
        bottom, top, left, right = np.array([(s.bottom, s.top, s.left, s.right) for _, s in self.slabs]).T[..., None]
        v = bottom + (top - bottom) * shares
        left, right = left.repeat(len(shares), axis=1), right.repeat(len(shares), axis=1)
        for k, (_, slab) in enumerate(self.slabs):
            if len(slab.strip.walls):
                left[k], right[k] = slab.sides(v[k])
        return left[..., None] + (right - left)[..., None] * shares, v, (right - left) * (top - bottom)

    @cached_property
    def thicknesses(self) -> Floats:
        """Each piece's area over its length."""
        areas = np.bincount([piece for piece, _ in self.slabs], [extent([slab])[1] for _, slab in self.slabs])
        return areas / np.diff(self.frames)[:, ::2].max(axis=1)

    @cached_property
    def labels(self) -> Integers:
        """Each piece's regime: that of its largest slab."""
        labels = np.empty(len(self.frames), int)
        for piece, slab in sorted(self.slabs, key=lambda pair: extent([pair[1]])[1]):
            labels[piece] = slab.label
        return labels

    def in_frames(self, pieces: Integers, u: Floats, v: Floats) -> tuple[Floats, Floats, Floats]:
        """Points as shares of their frames' widths and heights, and how to turn jets in those into jets in (u, v).

        The last is the reciprocals of the width and the height, and the shear's slope and bend.
        """
        left, right, bottom, top = self.frames[pieces].T
        up = (v - bottom) / (top - bottom)
        shear, slope, bend = shears = np.zeros((3, len(up)))
        if (is_sheared := np.any(self.shears, axis=1).take(pieces)).any():
            basis = chebyshev.basis(up[is_sheared], self.shears.shape[1])
            shears[:, is_sheared] = np.einsum("dpt,pt->dp", basis, self.shears[pieces[is_sheared]])
        factors = np.array([1 / (right - left), 1 / (top - bottom), slope / (top - bottom), bend / (top - bottom) ** 2])
        return (u - shear - left) / (right - left), up, factors


def out_of_frames(jets: list[Floats], factors: Floats) -> list[Floats]:
    """Jets in (u, v), of three entries or six, from those in shares of a frame."""
    per_width, per_height, slope, bend = factors
    f_u = jets[1] * per_width
    first = [jets[0], f_u, jets[2] * per_height - slope * f_u]
    if len(jets) == len(first):
        return first
    f_uu, mixed = jets[3] * per_width**2, jets[4] * (per_width * per_height)
    f_uv = mixed - slope * f_uu
    return [*first, f_uu, f_uv, jets[5] * per_height**2 - slope * (mixed + f_uv) - bend * f_u]


def _smooth_parts(slab: Slab, halvings: int) -> list[Slab]:
    if halvings == 0 or slab.measures.is_smooth:
        return [slab]
    middle = (slab.bottom + slab.top) / 2
    halves = slab.between(slab.bottom, middle), slab.between(middle, slab.top)
    return [part for half in halves for part in _smooth_parts(half, halvings - 1)]


def slabs_of(boxes: Floats, atlas: Atlas) -> Iterator[Slab]:
    for box, sides in enumerate(boxes.tolist()):
        for slab in _slabs_in(atlas, *sides):
            yield slab._replace(box=box)


@lru_cache(maxsize=512)
def _slabs_in(atlas: Atlas, left: float, right: float, box_bottom: float, box_top: float) -> list[Slab]:
    """A box that is not split keeps these from one round to the next."""
    slabs = []
    for strip, first_cell in zip(atlas.strips, atlas.first_cells, strict=False):
        bottom, top = max(box_bottom, float(strip.v[0])), min(box_top, float(strip.v[-1]))
        if top <= bottom:
            continue
        sides = range(len(strip.labels) + 1)
        crossings = [strip.crossings(side, left) + strip.crossings(side, right) for side in sides]
        for number, label in enumerate(strip.labels):
            hug = strip.hugs[number] if strip.hugs else 0
            whole = Slab(0, first_cell + number, label, hug, strip, number, left, right, bottom, top)
            heights = between(bottom, top, crossings[number] + crossings[number + 1])
            for low, high in zip(heights, heights[1:], strict=False):
                start, end = (min(max(strip.side_at(number + k, (low + high) / 2), left), right) for k in (0, 1))
                if end > start:
                    slabs.append(whole.between(low, high))
    return slabs


def between(start: float, end: float, breaks: list[float]) -> list[float]:
    """Both ends, and the breaks that lie between them, in order."""
    return sorted({start, end, *(each for each in breaks if start < each < end)})


def extent(slabs: list[Slab]) -> tuple[list[float], float]:
    """The rectangle around some slabs, and their area."""
    outlines = [slab.measures for slab in slabs]
    left, right = min(each.left for each in outlines), max(each.right for each in outlines)
    bottom, top = min(slab.bottom for slab in slabs), max(slab.top for slab in slabs)
    return [left, right, bottom, top], sum(each.area for each in outlines)
