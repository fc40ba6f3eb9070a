"""Cell agglomeration: which parts of which boxes share a polynomial in a cut layout."""

from dataclasses import replace

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas
from solvers.cutcell.faces import faces_of
from solvers.cutcell.layout import CutLayout, Slab, extent, slabs_of

THINNEST_PIECE = 2e-5
"""A thinner piece joins its neighbour, even across a curve."""
SMALL = 0.15
"""A piece with less than this share of its box would magnify its neighbours' errors in its slopes."""
SHORT = 0.3
"""The same for a layer's piece, as a share of its box's sides."""
SHEAR_TERMS = 8


def cut(boxes: Floats, atlas: Atlas, stretches: tuple[Stretch, Stretch], degree: int) -> CutLayout:
    by_box: list[list[Slab]] = [[] for _ in boxes]
    for slab in slabs_of(boxes, atlas):
        by_box[slab.box].append(slab)
    owners = np.empty((len(boxes), atlas.first_cells[-1]), int)
    frames: list[list[float]] = []
    for box, slabs in enumerate(by_box):
        owners[box] = len(frames)  # The largest piece also takes the cells that only rounding could put in the box.
        for piece in _pieces_of(slabs):
            owners[box, [slab.cell for slab in piece]] = len(frames)
            frames.append(extent(piece)[0])
    return _with_small_pieces_joined(
        CutLayout(stretches, atlas, boxes, owners, np.array(frames), np.zeros((len(frames), 1)), degree)
    )


def _with_small_pieces_joined(layout: CutLayout) -> CutLayout:
    """Each joins the piece of its own regime, in another box, with which it has the longest face."""
    count = len(layout.frames)
    by_piece: list[list[Slab]] = [[] for _ in range(count)]
    for piece, slab in layout.slabs:
        by_piece[piece].append(slab)
    largest = [_largest(slabs) for slabs in by_piece]
    areas = np.array([extent(slabs)[1] for slabs in by_piece])
    kinds = np.array([100 * slab.label + slab.hug for slab in largest])
    box_sizes, sizes = np.diff(layout.boxes[[slab.box for slab in largest]])[:, ::2], np.diff(layout.frames)[:, ::2]
    is_layer = np.array([slab.hug != 0 for slab in largest])
    is_small = np.where(is_layer, (sizes < SHORT * box_sizes).all(axis=1), areas < SMALL * box_sizes.prod(axis=1))

    faces, shared = faces_of(layout, np.array([0.5]), np.ones(1)), np.zeros((count, count))
    np.add.at(shared, tuple(faces.pieces.T), np.hypot(*faces.normal)[:, 0])
    can_take = (kinds == kinds[:, None]) & ~is_small & (areas > areas[:, None])
    shared = (shared + shared.T) * can_take
    is_attached = shared.max(axis=1) > 0.2 * np.minimum(sizes.min(axis=1), 4 * layout.thicknesses)
    hosts = np.where(is_small & is_attached, shared.argmax(axis=1), np.arange(count))

    kept, numbers = np.unique(hosts, return_inverse=True)
    joined = ([slab for piece in np.flatnonzero(hosts == host) for slab in by_piece[piece]] for host in kept)
    frames, shears = zip(*map(_frame_of, joined), strict=True)
    return replace(layout, owners=numbers[layout.owners], frames=np.array(frames), shears=np.array(shears))


def _largest(slabs: list[Slab]) -> Slab:
    return max(slabs, key=lambda slab: extent([slab])[1])


def _frame_of(slabs: list[Slab]) -> tuple[list[float], Floats]:
    """A piece's frame and shear. A layer's follows its curve, if the piece then fills more of it."""
    (left, right, bottom, top), plain = extent(slabs)[0], np.zeros(SHEAR_TERMS)
    hugging = [slab for slab in slabs if slab.hug != 0 and slab.hug == _largest(slabs).hug and len(slab.strip.walls)]
    if not hugging:
        return [left, right, bottom, top], plain

    def heights(slab: Slab) -> Floats:
        return slab.bottom + (slab.top - slab.bottom) * chebyshev.lobatto(25)

    def terms(slab: Slab) -> Floats:
        return chebyshev.values((heights(slab) - bottom) / (top - bottom), SHEAR_TERMS)

    curve = np.concatenate([slab.strip.side(slab.number + (slab.hug > 0), heights(slab)) for slab in hugging])
    shear = np.linalg.lstsq(np.vstack([terms(slab) for slab in hugging]), curve, rcond=1e-6)[0]
    sides = np.hstack([np.array(slab.sides(heights(slab))) - terms(slab) @ shear for slab in slabs])
    if np.ptp(sides) > 0.7 * (right - left):
        return [left, right, bottom, top], plain
    return [sides.min(), sides.max(), bottom, top], shear


def _pieces_of(slabs: list[Slab]) -> list[list[Slab]]:
    """One box's connected regions of one regime, the largest first."""
    groups: list[list[Slab]] = []
    for slab in slabs:
        joined = [group for group in groups if any(_continues(each, slab) for each in group)]
        groups = [group for group in groups if not any(group is each for each in joined)]
        groups.append([slab, *(each for group in joined for each in group)])

    pieces: list[list[Slab]] = []
    for group, ((left, right, bottom, top), area) in sorted(
        ((group, extent(group)) for group in groups), key=lambda pair: -pair[1][1]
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
    return earlier.cell == slab.cell or (
        (earlier.label, earlier.hug) == (slab.label, slab.hug) and _touches(earlier, slab)
    )


def _borders(a: Slab, b: Slab) -> bool:
    return (a.strip is b.strip and abs(a.number - b.number) == 1) or _touches(a, b) or _touches(b, a)


def halved(boxes: Floats, in_u: Array, in_v: Array) -> Floats:
    """The boxes, with those marked divided across u, across v, or both."""
    result = []
    for (left, right, bottom, top), across_u, across_v in zip(boxes, in_u, in_v, strict=True):
        us, vs = np.linspace(left, right, 3 if across_u else 2), np.linspace(bottom, top, 3 if across_v else 2)
        result += [[*us[i : i + 2], *vs[j : j + 2]] for i in range(len(us) - 1) for j in range(len(vs) - 1)]
    return np.array(result)
