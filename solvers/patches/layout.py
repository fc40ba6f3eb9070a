"""Domain decomposition: how free boundaries divide the unit square into patches.

In its own coordinates (p, q) a layout is a row of *bands*, separated by curves p = b(q) that run
from q = 0 to q = 1. One more curve may cut off the corner (1, 1). The last band is then a pentagon,
which a straight seam from the curve's end splits into a band and a *shelf*. The corner itself is a
*fan* of rules that meet at (1, 1).

    q = 1  +------+------+--------+
           |       \\     |`.  fan |
           | band   \\band|  `-.   |
           |         \\   | shelf`-+
    q = 0  +----------+--+--------+

Reflections and a swap of p and q turn this into any corner and either direction.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from solvers.backends.backend import Array, namespace
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis
from solvers.patches.patch import Patch


class Orientation(NamedTuple):
    swap: bool = False
    flip_p: bool = False
    flip_q: bool = False

    def to_square(self, p: Array, q: Array, one: Array = 1.0) -> Array:
        """(x, y), stacked. `one` is the number 1 in whatever basis p and q are written."""
        p, q = (one - p if self.flip_p else p), (one - q if self.flip_q else q)
        return np.stack([q, p] if self.swap else [p, q])


class Seam(NamedTuple):
    """Nodes that two patches share, as indices into the list of all nodes."""

    first: Array
    second: Array
    direction: Array
    """A direction in (x, y) that crosses the seam."""
    labels: tuple[int, int]
    """They differ where the seam is a free boundary."""
    conditions: Array
    """Maps the switch at the seam's nodes to the equations that place the boundary, if it is one."""


class Tiling:
    """Patches that cover the square: all that is needed to read a field. JAX can trace all of it."""

    patches: Sequence[Patch]
    orientation: Orientation
    is_open: bool
    has_fixed_curves: ClassVar[bool] = False

    @property
    def has_fixed_regimes(self) -> bool:
        return not self.is_open

    @cached_property
    def is_graded(self) -> bool:
        """Whether the patches' polynomials are piecewise. They then have no corner, and only one state has walls."""
        return self.patches[0].u.is_graded

    @cached_property
    def size(self) -> int:
        """The number of nodes, which is also that of one field's coefficients."""
        return sum(patch.size for patch in self.patches)

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([0] + [patch.size for patch in self.patches]).tolist()
        return [slice(start, end) for start, end in zip(ends, ends[1:], strict=False)]

    def is_proper(self, shape: Array) -> Array:
        """Whether the patches tile the square: none folded over or reaching outside it."""
        plain = self.orientation.to_square(np.array([1.0, 0.0]), np.array([0.0, 1.0]), one=0.0)
        u = np.array([0.0, 0.5, 0.999])
        proper = True
        for patch in self.patches:
            X, Y = patch.grid_map(shape, u, chebyshev.lobatto(2 * patch.v.terms + 1))
            area = (X[1] * Y[2] - X[2] * Y[1]) * np.linalg.det(plain)
            # The shelf and the fan have u and v the other way round.
            proper = proper & (area * (1 if patch.axes[1] == 0 else -1) > 0).all()
        return bool(proper) if namespace(proper) is np else proper

    def locate(self, shape: Array, points: Array) -> list[tuple[Array, Array, Array]]:
        """For each patch: which of the points (2, n) lie in it, and their u and v."""
        located = []
        remaining = np.arange(points.shape[1])
        for patch in self.patches:
            s, v = patch.rule_through(shape, points[:, remaining])
            inside = (s <= 1) | (patch is self.patches[-1])
            located.append((remaining[inside], patch.u_of(s[inside]), v[inside]))
            remaining = remaining[~inside]
        return located


@dataclass(frozen=True)
class Layout(Tiling):
    bands: tuple[int, ...]
    """Each band's label: which equations hold there."""
    axes: tuple[Axis, ...]
    """Along the bands; across each band; and, with a corner, along its curve and across the fan."""
    corner: int | None = None
    orientation: Orientation = Orientation()
    foot: float = 0.0
    """Where the seam meets q = 0: 0 is straight below its top, and 1 would be at p = 1."""
    edges: tuple[bool, ...] = (False,) * 4
    """Whether there are nodes on x = 0, x = 1, y = 0 and y = 1, for conditions there. A corner allows none."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What a pickle had cached may be of an earlier form, so it is made again."""
        vars(self).update({field.name: state.get(field.name, field.default) for field in fields(self)})

    @property
    def topology(self) -> tuple[tuple[int, ...], int | None, Orientation]:
        return self.bands, self.corner, self.orientation

    @property
    def has_corners(self) -> bool:
        """Whether a boundary may meet another, or cut off a corner of the square."""
        return self.corner is not None

    @property
    def is_open(self) -> bool:  # type: ignore[override]
        """Whether the equations choose their regime point by point, on a single patch."""
        return self.bands == (-1,)

    @property
    def shape_size(self) -> int:
        return self._corner_start + (0 if self.corner is None else self._arc_size)

    @property
    def _corner_start(self) -> int:
        return (len(self.bands) - 1) * self.axes[0].size

    @property
    def _arc_size(self) -> int:
        """The arc has fewer terms than the fields beside it, which could not follow its highest."""
        return self.axes[-2].size - 1 - max(2, self.axes[-2].size // 6)

    def with_axes(self, axes: "tuple[Axis, ...] | list[Axis]") -> "Layout":
        return replace(self, axes=tuple(axes))

    def with_sizes(self, sizes: Iterable[int]) -> "Layout":
        return self.with_axes([axis.resized(size) for axis, size in zip(self.axes, sizes, strict=True)])

    def _ends_with_nodes(self, coordinate: int, flipped: bool) -> tuple[bool, ...]:
        return self.edges[2 * coordinate : 2 * coordinate + 2][:: -1 if flipped else 1]

    @cached_property
    def patches(self) -> list[Patch]:  # type: ignore[override]
        along, last, cut = self.axes[0], len(self.bands) - 1, self.corner is not None
        terms = 1 + max(along.size if last else 1, self._arc_size if cut else 1)

        def term(function: int, unknown: int = -1) -> Array:
            """The rail function t (0) or T_k (1 + k), times one of the shape's unknowns or 1."""
            rail = np.zeros((terms, 1 + self.shape_size))
            rail[function, 1 + unknown] = 1
            return rail

        one, t = term(1), term(0)

        def rails(*curves: tuple[Array, Array]) -> Array:
            return np.stack([self.orientation.to_square(p, q, one) for p, q in curves])

        walls = [0 * one]
        for curve in range(last):
            walls.append(sum(term(1 + k, curve * along.size + k) for k in range(along.size)))
        if cut:
            top, top_t = term(1, self._corner_start), term(0, self._corner_start)
            foot, foot_t = top + self.foot * (one - top), top_t + self.foot * (t - top_t)
        walls.append(foot + top_t - foot_t if cut else one)

        p_coordinate, q_coordinate = (1, 0) if self.orientation.swap else (0, 1)
        p_start, p_end = self._ends_with_nodes(p_coordinate, self.orientation.flip_p)
        q_start, q_end = self._ends_with_nodes(q_coordinate, self.orientation.flip_q)
        q_nodes = along.nodes(q_start, q_end or cut)
        patches = []
        for band, label in enumerate(self.bands):
            across = self.axes[1 + band]
            p_nodes = across.nodes(band > 0 or p_start, band < last or cut or p_end)
            sides = rails((walls[band], t), (walls[band + 1], t))
            patches.append(Patch(label, across, along, (1 + band, 0), sides, p_nodes, q_nodes, level=q_coordinate))
        if self.corner is None:
            return patches

        shelf, fan = self.axes[-2:]
        height = one + sum(
            term(1 + k, self._corner_start + k) - (-1) ** k * term(1, self._corner_start + k)
            for k in range(1, self._arc_size)
        )
        arc, floor = (top + t - top_t, height), (foot + t - foot_t, 0 * one)
        arc_nodes = chebyshev.nodes(shelf.size, start=True)
        fan_nodes = chebyshev.nodes(fan.size, start=True)
        # The shelf's node at the arc's start is matched to the band, so the fan has one fewer.
        arc_axis = replace(shelf, size=shelf.size - 1)
        upright = p_coordinate if self.foot == 0 else None
        return [
            *patches,
            Patch(self.bands[-1], along, shelf, (0, last + 2), rails(floor, arc), q_nodes, arc_nodes, level=upright),
            Patch(
                self.corner,
                fan,
                arc_axis,
                (last + 3, last + 2),
                rails(arc, (one, one)),
                fan_nodes,
                arc_nodes[1:],
                is_fan=True,
            ),
        ]

    @cached_property
    def seams(self) -> list[Seam]:
        index = [
            np.arange(part.start, part.stop).reshape(patch.u.size, patch.v.size)
            for patch, part in zip(self.patches, self.slices, strict=True)
        ]
        across = self.orientation.to_square(1.0, 0.0, one=0.0)
        seams = [
            Seam(index[k][-1], index[k + 1][0], across, (self.bands[k], self.bands[k + 1]), np.eye(self.axes[0].size))
            for k in range(len(self.bands) - 1)
        ]
        if self.corner is not None:
            band, shelf, fan = index[-3:]
            outward = self.orientation.to_square(1.0, 1.0, one=0.0)
            seams.append(Seam(band[-1], shelf[:, 0], across, (self.bands[-1], self.bands[-1]), np.zeros((0, 0))))
            fit = np.linalg.pinv(chebyshev.values(self.patches[-1].v_nodes, self._arc_size))
            seams.append(Seam(shelf[-1, 1:], fan[0], outward, (self.bands[-1], self.corner), fit))
        return seams

    @property
    def boundary_patches(self) -> list[int]:
        """The patches whose second rail is a free boundary; the next patch lies beyond it."""
        bands = len(self.bands)
        return list(range(bands - 1)) + ([] if self.corner is None else [bands])

    def fit_shape(self, walls: list[Array], top: float = 0.0, height: Array = None) -> Array:
        """The shape, from each wall's p and the arc's start and q, at their axes' Gauss nodes."""
        parts = [chebyshev.fit_matrix(self.axes[0].size) @ wall for wall in walls]
        if self.corner is not None:
            parts += [[top], (chebyshev.fit_matrix(len(height)) @ height)[1 : self._arc_size]]
        return np.concatenate([np.zeros(0), *parts])

    def resample_shape(self, shape: Array, new: "Layout") -> Array:
        """The same curves on a layout that differs only in its axes."""
        walls = shape[: self._corner_start].reshape(-1, self.axes[0].size)
        parts = [(walls @ self.axes[0].resampling(new.axes[0]).T).ravel()]
        if self.corner is not None:
            arc = shape[self._corner_start :]
            matrix = self.patches[-1].v.resampling(new.patches[-1].v)
            parts += [arc[:1], matrix[1 : new._arc_size, 1 : len(arc)] @ arc[1:]]
        return np.concatenate(parts)


def whole_square(x: Axis, y: Axis, label: int = -1) -> Layout:
    """One patch. The label -1 leaves it to the equations to choose a regime at each point."""
    return Layout(bands=(label,), axes=(y, x))
