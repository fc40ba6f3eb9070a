"""An atlas's walls, joined into whole curves."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats, Integers
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas
from solvers.cutcell.tracing import THINNEST

WIDEST_JOIN = 0.05
AT_AN_EDGE = 1e-4
"""A curve that ends this near to an edge is taken to reach it."""
End = tuple[int, int]
"""A wall's number, and 0 for its bottom or -1 for its top."""


class Curve(NamedTuple):
    x: Floats
    y: Floats
    left: Integers
    """The regime on the side of lower x, at each point."""
    right: Integers


def walls_of(atlas: Atlas, counts: Callable[[int, int], bool]) -> list[Array]:
    """Rows of u, v and the two regimes, for each wall between two regimes for which `counts`."""
    return [
        np.array(np.broadcast_arrays(wall, strip.v, left, right))
        for strip in atlas.strips
        for wall, left, right in zip(strip.walls, strip.labels, strip.labels[1:], strict=False)
        if counts(left, right)
    ]


def curves_of(
    atlas: Atlas, stretches: tuple[Stretch, Stretch], counts: Callable[[int, int], bool], points: int
) -> list[Curve]:
    """Each with up to about so many of its traced points, evenly spread, and starting from its lower end."""
    walls = walls_of(atlas, counts)
    partners = _partners(walls)
    ends = [(number, end) for number in range(len(walls)) for end in (0, -1)]
    curves, unused = [], set(range(len(walls)))
    for start in sorted(ends, key=lambda end: end in partners):  # What is left after the loose ends is closed.
        parts, entry = [], start
        while entry[0] in unused:
            number, end = entry
            unused.remove(number)
            parts.append(walls[number] if end == 0 else walls[number][:, ::-1])
            entry = partners.get((number, -1 - end), entry)
        if parts and not _is_speck(np.hstack(parts)):
            curves.append(_thinned(parts, stretches, points))
    return sorted(curves, key=lambda curve: (curve.y[0], curve.x[0]))


def _is_speck(curve: Floats) -> bool:
    """Where a boundary runs level, the solution's error leaves islands beside it that are too flat to be real."""
    u, v = curve[:2]
    is_inside = min(u.min(), 1 - u.max()) >= AT_AN_EDGE and v.min() > 0 and v.max() < 1
    return bool(is_inside and np.ptp(v) < THINNEST and np.ptp(u) < WIDEST_JOIN)


def _partners(walls: list[Array]) -> dict[End, End]:
    """The ends that continue one another: on the line between two strips, and the nearest first."""
    ends = {(number, end): wall[:2, end] for number, wall in enumerate(walls) for end in (0, -1)}
    gaps = []
    for (first, (u, v)), (second, (other_u, other_v)) in combinations(ends.items(), 2):
        to_edges = min(u, 1 - u) + min(other_u, 1 - other_u)
        if v == other_v and 0 < v < 1 and abs(u - other_u) <= min(WIDEST_JOIN, to_edges):
            gaps.append((abs(u - other_u), first, second))
    partners: dict[End, End] = {}
    for _, first, second in sorted(gaps):
        if first not in partners and second not in partners:
            partners |= {first: second, second: first}
    return partners


def _thinned(parts: list[Floats], stretches: tuple[Stretch, Stretch], points: int) -> Curve:
    u, v, left, right = np.hstack(parts)
    for end in (0, -1):
        if min(u[end], 1 - u[end]) < AT_AN_EDGE:
            u[end] = round(u[end])
    x, y = stretches[0](u), stretches[1](v)
    length = np.cumsum(np.hypot(np.diff(x, prepend=x[0]), np.diff(y, prepend=y[0])))
    joints = np.cumsum([part.shape[1] for part in parts]) - 1
    kept = np.union1d(np.searchsorted(length, np.linspace(0, length[-1], points)[:-1]), joints)
    if y[0] > y[-1]:
        kept = kept[::-1]
    return Curve(x[kept], y[kept], left[kept].astype(int), right[kept].astype(int))
