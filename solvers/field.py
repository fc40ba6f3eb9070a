"""Piecewise polynomial functions on a layout: evaluation, sampling and change of basis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers import chebyshev
from solvers.backend import Array
from solvers.jets import ORDERS, tensor_jets, to_physical
from solvers.layout import Layout
from solvers.patch import Patch


class Sample(NamedTuple):
    x: Array
    y: Array
    jets: Array
    """Shape (6, fields, points), in x and y."""
    label: Array
    """The label of the patch that each point lies in."""


def point_jets(patch: Patch, coefficients: Array, u: Array, v: Array) -> Array:
    """Jets in (u, v) of the series (..., n, m) at scattered points: shape (6, ..., points)."""
    U, V = chebyshev.basis(u, patch.u.size), chebyshev.basis(v, patch.v.size)
    along_u = [U[order] @ coefficients for order in range(3)]
    return np.stack([np.einsum("...pm,pm->...p", along_u[i], V[j]) for i, j in ORDERS])


@lru_cache(maxsize=64)
def _axis_sample(points: Callable[[int], Array], size: int, end: float) -> tuple[Array, Array]:
    at = np.minimum(points(size), end)
    return at, chebyshev.basis(at, size)


@dataclass(frozen=True, eq=False)
class Field:
    layout: Layout
    coefficients: Array
    """Shape (fields, layout.size): each patch's series, flattened, one after another."""
    shape: Array
    """The free boundaries' coefficients."""

    @classmethod
    def from_vector(cls, layout: Layout, vector: Array) -> "Field":
        split = len(vector) - layout.shape_size
        return cls(layout, vector[:split].reshape(-1, layout.size), vector[split:])

    @classmethod
    def interpolate(cls, layout: Layout, shape: Array, function: Callable[[Array, Array], Array]) -> "Field":
        """The interpolant of `function(x, y)`, which returns shape (fields, points)."""
        parts = []
        for patch in layout.patches:
            n, m = patch.u.size, patch.v.size
            x, y = patch.grid_map(shape, chebyshev.gauss(n), chebyshev.gauss(m))[:, 0].clip(0, 1)
            series = chebyshev.fit_matrix(n) @ function(x, y).reshape(-1, n, m) @ chebyshev.fit_matrix(m).T
            parts.append(series.reshape(-1, n * m))
        return cls(layout, np.concatenate(parts, axis=1), shape)

    @property
    def vector(self) -> Array:
        """All the unknowns of the collocation system."""
        return np.concatenate([self.coefficients.ravel(), self.shape])

    def series(self) -> list[tuple[Patch, Array]]:
        """Each patch with its coefficients (fields, n, m)."""
        return [
            (patch, self.coefficients[:, part].reshape(-1, patch.u.size, patch.v.size))
            for patch, part in zip(self.layout.patches, self.layout.slices, strict=True)
        ]

    def at(self, x: Array, y: Array) -> Sample:
        """Jets at the points given by two flat arrays."""
        jets = np.empty((6, len(self.coefficients), len(x)))
        label = np.empty(len(x), int)
        located = self.layout.locate(self.shape, np.stack([x, y]))
        for (patch, series), (index, u, v) in zip(self.series(), located, strict=True):
            if len(index):
                X, Y = patch.point_map(self.shape, u, v)
                jets[:, :, index] = to_physical(point_jets(patch, series, u, v), X, Y)
                label[index] = patch.label
        return Sample(x, y, jets, label)

    def sample(self, points: Callable[[int], Array]) -> Sample:
        """Jets on a tensor grid in every patch, with `points(size)` along an axis of that size."""
        parts = []
        for patch, series in self.series():
            u, U = _axis_sample(points, patch.u.size, float(patch.u_of(np.ones(1))[0]))
            v, V = _axis_sample(points, patch.v.size, 1.0)
            X, Y = patch.grid_map(self.shape, u, v)
            jets = np.stack(to_physical(tensor_jets(np, U, V, series).swapaxes(0, 1), X, Y))
            parts.append((X[0].clip(0, 1), Y[0].clip(0, 1), jets, np.full(len(X[0]), patch.label)))
        return Sample(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))

    def resampled(self, layout: Layout) -> "Field":
        """This field on a layout that differs only in its axes."""
        parts = [
            (old.u.resampling(new.u) @ series @ old.v.resampling(new.v).T).reshape(len(series), -1)
            for (old, series), new in zip(self.series(), layout.patches, strict=True)
        ]
        return Field(layout, np.concatenate(parts, axis=1), self.layout.resample_shape(self.shape, layout))
