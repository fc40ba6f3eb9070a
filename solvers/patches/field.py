"""Piecewise polynomial functions on a layout: evaluation, sampling and change of basis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats, namespace
from solvers.backends.rows import functions as for_rows
from solvers.backends.rows.array import Rows
from solvers.bases import chebyshev
from solvers.bases.chain import ChainAxis
from solvers.bases.jets import ORDERS, tensor_jets, to_physical
from solvers.patches.layout import Layout
from solvers.patches.patch import APEX_GAP, Patch

_BLOCK = 1500
"""So many points are read at a time, which keeps their work in cache."""


class Sample(NamedTuple):
    x: Array
    y: Array
    jets: Array
    """Shape (6, fields, points), in x and y."""
    label: Array
    """The label of the patch that each point lies in."""


def point_jets(patch: Patch, coefficients: Array, u: Array, v: Array) -> Array:
    """Jets in (u, v) of the series (..., n, m) at scattered points: shape (6, ..., points)."""
    xp, (*lead, n, m) = namespace(coefficients, u, v), coefficients.shape
    in_u = chebyshev.differentiation(n)[:, None] @ coefficients.reshape(-1, n, m)
    along_u = (in_u.swapaxes(2, 3).reshape(-1, n) @ chebyshev.polynomials(u, n)).reshape(3, -1, m, len(u))
    V = chebyshev.differentiation(m).swapaxes(1, 2) @ chebyshev.polynomials(v, m)
    jets = xp.array([xp.einsum("fmp,mp->fp", along_u[i], V[j]) for i, j in ORDERS])
    return jets.reshape(6, *lead, len(u))


def _graded_jets(patch: Patch, coefficients: Floats, u: Floats, v: Floats) -> Floats:
    """`point_jets` on graded axes, where each point reads its own piece alone."""
    (in_u, U), (in_v, V) = patch.u.local(u), patch.v.local(v)
    pieces = coefficients.reshape(-1, patch.u.pieces, patch.u.terms, patch.v.pieces, patch.v.terms)
    along_u = U.swapaxes(0, 1)[:, None] @ pieces[:, in_u, :, in_v]
    return np.array([np.einsum("pfm,pm->fp", along_u[:, :, i], V[j]) for i, j in ORDERS])


def _grid_jets(patch: Patch, series: Array, shape: Array, u: Array, v: Array, U: Array, V: Array) -> Sample:
    xp = namespace(series, shape, patch.rails)
    X, Y = patch.grid_map(shape, u, v)
    jets = xp.array(to_physical(tensor_jets(xp, U, V, series).swapaxes(0, 1), X, Y))
    return Sample(X[0].clip(0, 1), Y[0].clip(0, 1), jets, xp.full(len(X[0]), patch.label))


@dataclass(frozen=True, eq=False)
class Field:
    layout: Layout
    coefficients: Array
    """Shape (fields, layout.size): each patch's series, flattened, one after another."""
    shape: Array
    """The free boundaries' coefficients."""
    has_fixed_curves: ClassVar[bool] = False
    """Whether the free boundaries are given, and not unknowns. Such a field cannot start a batch or be resampled."""

    @classmethod
    def from_vector(cls, layout: Layout, vector: Array) -> "Field":
        split = len(vector) - layout.shape_size
        return cls(layout, vector[:split].reshape(-1, layout.size), vector[split:])

    @classmethod
    def interpolate(cls, layout: Layout, shape: Array, function: Callable[[Array, Array], Array]) -> "Field":
        """The interpolant of `function(x, y)`, which returns shape (fields, points)."""
        points = [
            patch.grid_map(shape, patch.u.spread(chebyshev.gauss), patch.v.spread(chebyshev.gauss))[:, 0]
            for patch in layout.patches
        ]
        return cls.through(layout, shape, function(*np.concatenate(points, axis=1).clip(0, 1)))

    @classmethod
    def through(cls, layout: Layout, shape: Array, values: Array) -> "Field":
        """The field with these values (fields, layout.size) at the points of `sample(chebyshev.gauss)`."""
        parts = []
        for patch, part in zip(layout.patches, layout.slices, strict=True):
            n, m = patch.u.size, patch.v.size
            series = patch.u.fit_matrix() @ values[:, part].reshape(-1, n, m) @ patch.v.fit_matrix().T
            parts.append(series.reshape(-1, n * m))
        return cls(layout, np.concatenate(parts, axis=1), shape)

    @property
    def vector(self) -> Array:
        """All the unknowns of the collocation system."""
        return namespace(self.coefficients).concatenate([self.coefficients.ravel(), self.shape])

    @property
    def has_traced_curves(self) -> bool:
        """Whether its pieces follow the boundaries, though those are not unknowns, and are found by a search."""
        return self.has_fixed_curves or (self.layout.is_open and self.layout.is_graded)

    @property
    def chain(self) -> ChainAxis | None:
        """The axis of y, if that is a Markov chain."""
        axis = None if self.has_fixed_curves else self.layout.patches[0].v
        return axis if isinstance(axis, ChainAxis) else None

    @property
    def piece_count(self) -> int:
        return sum(patch.u.pieces * patch.v.pieces for patch in self.layout.patches)

    @property
    def neighbouring_regimes(self) -> list[tuple[int, int]]:
        return [seam.labels for seam in self.layout.seams]

    @property
    def piece_ends(self) -> list[Floats]:
        """On a graded layout: the values of x, and those of y, at which pieces start or end."""
        maps = [patch.grid_map(self.shape, patch.u.ends, patch.v.ends)[:, 0] for patch in self.layout.patches]
        return [np.unique(each.round(15).clip(0, 1)) for each in np.hstack(maps)]

    def mesh_axes(self, count: int) -> list[Floats]:
        """So many values of x and of y from 0 to 1, which are dense where the mesh is."""
        if self.layout.is_graded:
            return [
                np.interp(np.linspace(0, len(ends) - 1, count), np.arange(len(ends)), ends) for ends in self.piece_ends
            ]
        if len(self.layout.patches) > 1:
            return [chebyshev.lobatto(count)] * 2
        return [axis.stretch(chebyshev.lobatto(count)) for axis in reversed(self.layout.axes)]

    def fit(self, function: Callable[[Sample], Floats], finer: int) -> "Field":
        """Other functions (rows, points) of this field, as a field on the same pieces, with `finer` times the terms."""
        field = self.resampled(self.layout.with_sizes(finer * axis.size for axis in self.layout.axes))
        return Field.through(field.layout, field.shape, function(field.sample(chebyshev.gauss)))

    def series(self) -> list[tuple[Patch, Array]]:
        """Each patch with its coefficients (fields, n, m)."""
        return [
            (patch, self.coefficients[:, part].reshape(-1, patch.u.size, patch.v.size))
            for patch, part in zip(self.layout.patches, self.layout.slices, strict=True)
        ]

    def at(self, x: Array, y: Array) -> Sample:
        """Jets at the points given by two flat arrays."""
        if type(self.coefficients) is Rows:
            return self._at_in_rows(x, y)
        if namespace(self.coefficients, self.shape, x, y) is not np:
            return self._at_by_selection(x, y)
        jets = np.empty((6, len(self.coefficients), len(x)))
        label = np.empty(len(x), int)
        located = self.layout.locate(self.shape, np.array([x, y]))
        for (patch, series), (index, u, v) in zip(self.series(), located, strict=True):
            label[index] = patch.label
            for part in (slice(start, start + _BLOCK) for start in range(0, len(index), _BLOCK)):
                jets[:, :, index[part]] = self._jets_in(patch, series, u[part], v[part])
        return Sample(x, y, jets, label)

    def _jets_in(self, patch: Patch, series: Array, u: Array, v: Array) -> list[Array]:
        read = _graded_jets if patch.u.is_graded else point_jets
        return to_physical(read(patch, series, u, v), *patch.point_map(self.shape, u, v))

    def _at_by_selection(self, x: Array, y: Array) -> Sample:
        """Traced arrays have fixed sizes, so every patch is read at every point, and the right reading is kept."""
        xp = namespace(self.coefficients, self.shape, x, y)
        jets = label = 0
        for number, (patch, series) in enumerate(reversed(self.series())):
            s, v = patch.rule_through(self.shape, xp.array([x, y]))
            inside = (s <= 1) | (number == 0)
            jets = xp.where(inside, xp.array(self._jets_in(patch, series, patch.u_of(s), v)), jets)
            label = xp.where(inside, patch.label, label)
        return Sample(x, y, jets, label)

    def _at_in_rows(self, x: Array, y: Array) -> Sample:
        """Each patch is read at the points that lie in it in any row."""
        count, points = len(self.coefficients.values), for_rows.array([x, y])
        jets, label = np.empty((count, 6, len(self.coefficients), len(x))), np.empty((count, len(x)), int)
        is_left = np.ones((count, len(x)), bool)
        for patch, series in self.series():
            if not len(index := np.flatnonzero(is_left.any(axis=0))):
                break
            s, v = patch.rule_through(self.shape, points[:, index])
            inside = is_left[:, index] & (for_rows.all_values(s <= 1, count) | (patch is self.layout.patches[-1]))
            if len(kept := np.flatnonzero(inside.any(axis=0))):
                index, inside = index[kept], inside[:, kept]
                found = for_rows.array(self._jets_in(patch, series, patch.u_of(s[kept]), v[kept])).values
                jets[..., index] = found if inside.all() else np.where(inside[:, None, None], found, jets[..., index])
                label[:, index] = np.where(inside, patch.label, label[:, index])
                is_left[:, index] &= ~inside
        return Sample(x, y, Rows(jets), Rows(label))

    def values_at(self, x: Array, y: Array) -> Array:
        """Shape (fields, points): what `at` gives, without the derivatives."""
        if self.layout.is_graded:
            return self.at(x, y).jets[0]
        values = np.empty((len(self.coefficients), len(x)))
        located = self.layout.locate(self.shape, np.array([x, y]))
        for (patch, series), (index, u, v) in zip(self.series(), located, strict=True):
            along_u = series.swapaxes(1, 2) @ chebyshev.polynomials(u, patch.u.size)
            values[:, index] = np.einsum("fmp,mp->fp", along_u, chebyshev.polynomials(v, patch.v.size))
        return values

    def on_grid(self, x: Array, y: Array) -> Sample:
        """`at` every pair of an x and a y, with y running fastest."""
        if len(self.layout.patches) > 1 or any(self.layout.orientation):
            return self.at(np.repeat(x, len(y)), np.tile(y, len(x)))
        ((patch, series),) = self.series()
        u, v = patch.u_of(x), patch.v.stretch.inverse(y)
        bases = patch.u.basis(u), patch.v.basis(v)
        return _grid_jets(patch, series, self.shape, u, v, *bases)

    def sample(self, points: Callable[[int], Array], inset: float = 0.0) -> Sample:
        """Jets on a tensor grid in every patch, with `points(size)` along an axis of that size.

        The grid keeps the share `inset` of a patch's width from its sides.
        """
        parts = []
        for patch, series in self.series():
            last_s = 1 - max(inset, APEX_GAP if patch.is_fan else 0.0)
            u, U = patch.u.sample(points, inset, last_s)
            v, V = patch.v.sample(points, inset, 1 - inset)
            parts.append(_grid_jets(patch, series, self.shape, u, v, U, V))
        xp = namespace(parts[0].jets)
        return Sample(*(xp.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))

    def areas(self, points: Callable[[int], Array]) -> Array:
        """The share of its patch, in the patch's own coordinates, that each point of a Lobatto `sample` stands for."""
        areas = []
        for patch in self.layout.patches:
            u, v = patch.u.spread(points), patch.v.spread(points)
            area = np.sqrt(np.abs(np.outer(u * (1 - u), v * (1 - v)))).ravel()
            areas.append(area / area.sum())
        return np.concatenate(areas)

    def residual_weight(self, sample: Sample, regimes: Array) -> Array:
        """A fan's equations divide by the distance to its apex, which the state leaves in a time in proportion."""
        if not self.layout.patches[-1].is_fan:
            return 1.0
        apex = self.layout.orientation.to_square(1.0, 1.0)
        return (abs(sample.x - apex[0]) + abs(sample.y - apex[1])).clip(None, 1)

    def could_hide_a_layer(self, sample: Sample) -> Array:
        """Where a peak in the residual may be all that shows of an error."""
        return True

    def resampled(self, layout: Layout) -> "Field":
        """This field on a layout that differs only in its axes."""
        shape = self.layout.resample_shape(self.shape, layout)
        return Field(layout, _resampled_series(self, _axis_maps(self.layout, layout)), shape)


def _axis_maps(old: Layout, new: Layout) -> list[tuple[Array, Array]]:
    return [(a.u.resampling(b.u), a.v.resampling(b.v)) for a, b in zip(old.patches, new.patches, strict=True)]


def _resampled_series(field: Field, maps: list[tuple[Array, Array]]) -> Array:
    parts = [
        (in_u @ series @ in_v.T).reshape(len(series), -1)
        for (_, series), (in_u, in_v) in zip(field.series(), maps, strict=True)
    ]
    return namespace(*parts).concatenate(parts, axis=1)


class Transfer(NamedTuple):
    """`Field.resampled` between two given layouts, as matrices that JAX can trace."""

    axes: list[tuple[Array, Array]]
    shape: Array

    @classmethod
    def between(cls, old: Layout, new: Layout) -> "Transfer":
        rows = [old.resample_shape(unit, new) for unit in np.eye(old.shape_size)]
        return cls(_axis_maps(old, new), np.reshape(rows, (old.shape_size, new.shape_size)))

    def apply(self, field: Field, layout: Layout) -> Field:
        return Field(layout, _resampled_series(field, self.axes), field.shape @ self.shape)
