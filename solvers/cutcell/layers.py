"""Geometric mesh grading: thin cells along the curves, for the layers that lie there.

Where the drift across a curve is strong and the diffusion weak, the solution adjusts to the change of regime
within a layer on the side that the drift leads to. It decays like exp(-distance/δ), with δ the diffusion over the
drift, which can be under 1e-3. Halving boxes would take thousands of pieces to resolve that.
"""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.cutcell.atlas import Atlas, Strip
from solvers.estimates.accuracy import INSET

NARROWEST, WIDEST = 2e-4, 0.08
SPAN, GRADING = 10.0, 4.0
"""One polynomial can follow the decay over SPAN times δ. A wider cell gets another within it, GRADING times thinner."""
NO_LAYER = 0.3
"""A layer that would need a wider cell than this is left to the ordinary pieces."""
MOST_OF_A_CELL = 0.45
LOWEST_STRIP = 0.02
STEEPEST = 8.0
"""A curve whose u changes faster with v than this is too nearly level for a cell of constant width in u."""
_AT_AN_EDGE = 1e-3


Operators = Callable[[Array, Array], Array]
"""Some operators' weights (operators, 6, points) on jets in (u, v), at the points (u, v)."""


def with_layers(atlas: Atlas, operators: Operators, tolerance: float) -> Atlas:
    depth = -0.75 * np.log(min(tolerance, 1e-4))  # In units of δ. What is left beyond is below the tolerance.
    narrowest = max(NARROWEST, 200 * tolerance)  # A layer's effect on the slopes is in proportion to its width.
    strips: list[Strip] = []
    for strip in _carried_past_edges(list(atlas.strips)):
        if len(strip.walls) == 0 or strip.v[-1] - strip.v[0] < LOWEST_STRIP:
            strips.append(strip)
            continue
        bounds = np.linspace(strip.v[0], strip.v[-1], int(np.clip((strip.v[-1] - strip.v[0]) / LOWEST_STRIP, 2, 25)))
        widths = [_signed_width(operators, strip, side, bounds) for side in range(1, len(strip.labels))]
        strips += _divided(strip, bounds, np.array(widths), depth, narrowest)
    return Atlas(tuple(strips))


def _carried_past_edges(strips: list[Strip]) -> list[Strip]:
    """A curve that leaves through a side edge goes on outside the square, since its layer stays inside for longer."""
    for k in range(len(strips) - 1):
        strips[k + 1], strips[k] = _carried_down(strips[k + 1], strips[k])
        strips[k : k + 2] = map(_upside_down, _carried_down(_upside_down(strips[k]), _upside_down(strips[k + 1])))
    return strips


def _upside_down(strip: Strip) -> Strip:
    return strip._replace(v=-strip.v[::-1], walls=strip.walls[:, ::-1])


def _carried_down(strip: Strip, below: Strip) -> tuple[Strip, Strip]:
    """The two strips, after the upper has taken some of the lower's height if it has one more curve at an edge."""
    height, start = strip.v[-1] - strip.v[0], strip.v[0]
    if below.labels == strip.labels[:-1] and strip.walls[-1, 0] > 1 - _AT_AN_EDGE:
        side, outside = len(strip.labels) - 1, (1.0, np.inf)
    elif below.labels == strip.labels[1:] and strip.walls[0, 0] < _AT_AN_EDGE:
        side, outside = 1, (-np.inf, 0.0)
    else:
        return strip, below
    near = start + min(height / 2, 0.05) * np.linspace(0.01, 1, 20)
    curve = np.polynomial.Polynomial.fit(near, strip.side(side, near), 3)
    reach = min(WIDEST / max(abs(curve.deriv()(start)), 1.0), height / 2, (start - below.v[0]) / 2)

    v = np.linspace(start - reach, start, 30)[:-1]
    walls = [below.side(k, v) for k in range(1, len(below.labels))]
    walls.insert(side - 1, curve(v).clip(*outside))
    kept = np.append(below.v[below.v < v[0]], v[0])
    shortened = np.reshape([below.side(k, kept) for k in range(1, len(below.labels))], (len(below.walls), len(kept)))
    longer = strip._replace(v=np.append(v, strip.v), walls=np.hstack([walls, strip.walls]))
    return longer, below._replace(v=kept, walls=shortened)


def _signed_width(operators: Operators, strip: Strip, side: int, bounds: Floats) -> Floats:
    """The widest δ along u, between each two of the heights `bounds`. It is positive for a layer on the right."""
    v = (bounds[1:] + bounds[:-1]) / 2
    slope = np.diff(strip.side(side, bounds)) / np.diff(bounds)
    _, in_u, in_v, in_uu, in_uv, in_vv = operators(strip.side(side, v).clip(INSET, 1 - INSET), v).swapaxes(0, 1)
    with np.errstate(all="ignore"):
        widths = (in_uu - slope * in_uv + slope**2 * in_vv) / (in_u - slope * in_v)
    widest = widths[np.abs(widths).argmax(axis=0), np.arange(len(v))]
    finer = np.linspace(bounds[:-1], bounds[1:], 33)
    steepest = np.abs(np.diff(strip.side(side, finer), axis=0) / np.diff(finer, axis=0)).max(axis=0)
    return np.where(steepest < STEEPEST, widest, np.inf)


def _divided(strip: Strip, bounds: Floats, widths: Floats, depth: float, narrowest: float) -> Iterator[Strip]:
    """The strip with its layers, as one strip for each stretch over which they keep to the same sides."""
    sides = np.where(depth * np.abs(widths) < NO_LAYER, np.sign(widths), 0).astype(int)
    middles = (bounds[1:] + bounds[:-1]) / 2
    for pattern, run in groupby(range(len(middles)), key=lambda k: sides[:, k].tolist()):
        stations = list(run)
        bottom, top = bounds[stations[0]], bounds[stations[-1] + 1]
        v = np.concatenate([[bottom], strip.v[(bottom < strip.v) & (strip.v < top)], [top]])
        depths = [_graded(np.abs(each[stations]), depth, narrowest) for each in widths]
        yield _layered(strip, v, [0, *pattern, 0], [[], *depths, []])


def _graded(widths: Floats, depth: float, narrowest: float) -> list[float]:
    """The widths of a layer's cells, from the curve outward. Constant widths keep their sides as smooth as it is."""
    depths = [float(np.clip(depth * widths.max(), narrowest, WIDEST))]
    while depths[0] > SPAN * widths.min() and depths[0] / GRADING > narrowest:
        depths.insert(0, depths[0] / GRADING)
    return depths


def _layered(strip: Strip, v: Floats, sides: list[int], depths: list[list[float]]) -> Strip:
    """`sides` and `depths` have an entry for each side of a cell, the square's two edges included."""
    labels: list[int] = []
    hugs, walls = [], []
    for k, label in enumerate(strip.labels):
        left, right = strip.side(k, v), strip.side(k + 1, v)
        room = MOST_OF_A_CELL * (right - left).clip(0)
        if sides[k] > 0:
            for rank, depth in enumerate(depths[k], 1):
                hugs.append(-rank)
                walls.append(left + np.minimum(depth, room / 2 ** (len(depths[k]) - rank)))
        hugs.append(0)
        if sides[k + 1] < 0:
            for rank, depth in reversed(list(enumerate(depths[k + 1], 1))):
                hugs.append(rank)
                walls.append(right - np.minimum(depth, room / 2 ** (len(depths[k + 1]) - rank)))
        labels += [label] * (len(hugs) - len(labels))
        walls.append(right)
    return Strip(tuple(labels), v, np.array(walls[:-1]), tuple(hugs))
