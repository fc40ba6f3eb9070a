"""Where the pieces of a cut layout meet, as segments with quadrature points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Floats, Integers
from solvers.cutcell.layout import CutLayout, between

_ASIDE = 1e-11
"""The pieces on the two sides of a segment are looked for this far from it."""


class Faces(NamedTuple):
    pieces: Integers
    """Shape (segments, 2)."""
    u: Floats
    """Shape (segments, points)."""
    v: Floats
    normal: Floats
    """Shape (2, segments, points). It points from the first piece to the second, and its length is the weight."""


def faces_of(layout: CutLayout, nodes: Floats, weights: Floats) -> Faces:
    """`nodes` and `weights` are a quadrature rule on [0, 1]."""
    vertical, horizontal = (
        _joined(layout, list(_vertical_lines(layout)), 0),
        _joined(layout, list(_horizontal_lines(layout)), 1),
    )
    parts = [
        _straight(*vertical, 0, nodes, weights),
        _straight(*horizontal, 1, nodes, weights),
        *_on_walls(layout, nodes, weights),
    ]
    pieces, u, v, normal = zip(*parts, strict=True)
    return Faces(np.concatenate(pieces), np.concatenate(u), np.concatenate(v), np.concatenate(normal, axis=1))


Line = tuple[float, list[float]]
"""Where a straight line lies, and the places along it at which the pieces beside it may change."""


def _vertical_lines(layout: CutLayout) -> Iterator[Line]:
    boxes, atlas = layout.boxes, layout.atlas
    for u in np.unique(boxes[:, 0])[1:].tolist():
        crossings = [v for strip in atlas.strips for k in range(len(strip.labels)) for v in strip.crossings(k, u)]
        corners = boxes[(boxes[:, :2] == u).any(axis=1), 2:].ravel()
        yield u, between(0.0, 1.0, [*corners, *atlas.bottoms, *crossings])


def _horizontal_lines(layout: CutLayout) -> Iterator[Line]:
    boxes, atlas = layout.boxes, layout.atlas
    for v in np.union1d(boxes[:, 2], atlas.bottoms)[1:].tolist():
        strips = [strip for strip in atlas.strips if strip.v[0] <= v <= strip.v[-1]]
        crossings = [strip.side_at(k, v) for strip in strips for k in range(1, len(strip.labels))]
        corners = boxes[(boxes[:, 2] <= v) & (v <= boxes[:, 3]), :2].ravel()
        yield v, between(0.0, 1.0, [*corners, *crossings])


def _joined(layout: CutLayout, lines: list[Line], axis: int) -> tuple[Integers, Floats]:
    """The longest segments with different pieces on their sides: those pieces, and rows of place, start and end."""
    rows = np.reshape([(at, *ends) for at, breaks in lines for ends in zip(breaks, breaks[1:], strict=False)], (-1, 3))
    at, middle = rows[:, 0], rows[:, 1:].mean(axis=1)
    sides = [(at + aside, middle) if axis == 0 else (middle, at + aside) for aside in (-_ASIDE, _ASIDE)]
    pieces = np.column_stack([layout.pieces_at(*side) for side in sides])
    is_new = np.diff(np.column_stack([at, pieces]), axis=0, prepend=-1).any(axis=1)
    first = np.flatnonzero(is_new)
    last = np.append(first[1:], len(rows))[: len(first)] - 1
    segments = np.column_stack([rows[first, :2], rows[last, 2]])
    differ = pieces[first, 0] != pieces[first, 1]
    return pieces[first][differ], segments[differ]


def _straight(pieces: Integers, segments: Floats, axis: int, nodes: Floats, weights: Floats) -> Faces:
    at, start, end = segments.T[..., None]
    along = start + (end - start) * nodes
    normal = np.zeros((2, *along.shape))
    normal[axis] = (end - start) * weights
    fixed = np.broadcast_to(at, along.shape)
    u, v = (fixed, along) if axis == 0 else (along, fixed)
    return Faces(pieces, u, v, normal)


def _on_walls(layout: CutLayout, nodes: Floats, weights: Floats) -> Iterator[Faces]:
    for box, (left, right, box_bottom, box_top) in enumerate(layout.boxes.tolist()):
        for strip, first_cell in zip(layout.atlas.strips, layout.atlas.first_cells, strict=False):
            bottom, top = max(box_bottom, strip.v[0]), min(box_top, strip.v[-1])
            for k in range(1, len(strip.labels)):
                pieces = layout.owners[box, first_cell + k - 1 : first_cell + k + 1]
                if top <= bottom or pieces[0] == pieces[1]:
                    continue
                heights = between(bottom, top, strip.crossings(k, left) + strip.crossings(k, right))
                for low, high in zip(heights, heights[1:], strict=False):
                    if left < strip.side_at(k, (low + high) / 2) < right:
                        v, shares = low + (high - low) * nodes, low + (high - low) * np.cumsum([0, *weights])
                        normal = np.array([np.diff(shares), -np.diff(strip.side(k, shares))])
                        yield Faces(pieces[None], strip.side(k, v)[None], v[None], normal[:, None])
