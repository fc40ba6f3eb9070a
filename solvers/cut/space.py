"""A cut layout's polynomials, made orthonormal on their pieces and tabulated at quadrature points.

Coordinates in that basis have shape (pieces, terms, ...). A thin piece cannot tell all the terms apart,
and those that it leaves out are zero.
"""

import numpy as np

from solvers import chebyshev
from solvers.backend import Array
from solvers.cut.faces import faces_of
from solvers.cut.field import CutField, degrees, map_jets
from solvers.cut.layout import CutLayout
from solvers.jets import ORDERS

INDISTINCT = 1e-9
"""A term that is this nearly a combination of the others, on its piece, is left out."""


class Space:
    def __init__(self, layout: CutLayout, points: int | None = None) -> None:
        """`points` is the number of quadrature points along each side of a slab."""
        self.layout = layout
        nodes, weights = np.polynomial.legendre.leggauss(points or layout.degree + 2)
        nodes, weights = (nodes + 1) / 2, weights / 2

        self.pieces = np.array([piece for piece, _ in layout.slabs])
        """Of each slab."""
        self._starts = np.flatnonzero(np.diff(self.pieces, prepend=-1))
        self.u, self.v, area = np.stack([slab.grid(nodes, nodes) for _, slab in layout.slabs], axis=1)
        self.weights = area * np.outer(weights, weights).ravel()
        self.areas = self.sum_by_piece(self.weights.sum(axis=1))
        self.map_jets = map_jets(layout.stretches, self.u.ravel(), self.v.ravel())

        terms = self._terms(self.pieces, self.u, self.v, 6)
        shares = self.weights / self.areas[self.pieces, None]
        self.to_series = self._orthonormalised(terms[:, :, 0] * np.sqrt(shares)[..., None])
        """Shape (pieces, terms, terms): from coordinates to Chebyshev coefficients."""
        self.is_unused = ~self.to_series.any(axis=1)
        self.basis = self._in_basis(self.pieces, terms)
        """Shape (slabs, points, 6, terms)."""
        self.tests = np.ascontiguousarray((self.basis[:, :, 0] * shares[..., None]).swapaxes(1, 2))

        self.faces = faces = faces_of(layout, nodes, weights)
        sides = [self._in_basis(side, self._terms(side, faces.u, faces.v, 3)) for side in faces.pieces.T]
        self.face_basis = np.stack(sides, axis=1)
        """Shape (segments, 2, points, 3, terms): values and slopes on both sides."""

    def sum_by_piece(self, by_slab: Array) -> Array:
        return np.add.reduceat(by_slab, self._starts)

    def _terms(self, pieces: Array, u: Array, v: Array, entries: int) -> Array:
        """The first `entries` of the jets of the Chebyshev terms: shape (*u.shape, entries, terms)."""
        size, frames = self.layout.degree + 1, self.layout.frames[pieces]

        def along(points: Array, start: Array, end: Array, degree: Array) -> Array:
            width = (end - start)[:, None]
            basis = chebyshev.basis(((points - start[:, None]) / width).ravel(), size).reshape(3, *points.shape, size)
            return (basis / (width ** np.arange(3)).T[..., None, None]).take(degree, axis=-1)

        in_u, in_v = degrees(self.layout.degree)
        U, V = along(u, frames[:, 0], frames[:, 1], in_u), along(v, frames[:, 2], frames[:, 3], in_v)
        jets = np.empty((*u.shape, entries, len(in_u)))
        for k, (i, j) in enumerate(ORDERS[:entries]):
            np.multiply(U[i], V[j], out=jets[..., k, :])
        return jets

    def _orthonormalised(self, weighted: Array) -> Array:
        from scipy.linalg import lapack

        count = weighted.shape[-1]
        matrices = np.zeros((len(self.areas), count, count))
        for matrix, values in zip(matrices, np.split(weighted, self._starts[1:]), strict=True):
            factors, order = lapack.dgeqp3(values.reshape(-1, count))[:2]
            rank = int((np.abs(np.diag(factors)) > INDISTINCT).sum())
            matrix[order[:rank] - 1, :rank] = np.triu(lapack.dtrtri(factors[:rank, :rank])[0])
        return matrices

    def _in_basis(self, pieces: Array, terms: Array) -> Array:
        count, points, entries, size = terms.shape
        return (terms.reshape(count, points * entries, size) @ self.to_series[pieces]).reshape(terms.shape)

    def jets(self, coordinates: Array) -> Array:
        """Jets (fields, 6, points) in (u, v) at the quadrature points, from coordinates (pieces, terms, fields)."""
        slabs, points, _, terms = self.basis.shape
        jets = self.basis.reshape(slabs, -1, terms) @ coordinates[self.pieces]
        return jets.reshape(slabs * points, 6, -1).T

    def project(self, values: Array) -> Array:
        """The coordinates of the nearest polynomials to `values` (fields, points)."""
        return self.sum_by_piece(self.tests @ values.T.reshape(*self.u.shape, -1))

    def field(self, coordinates: Array) -> CutField:
        series = (self.to_series @ coordinates).reshape(self.layout.size, -1)
        return CutField(self.layout, np.ascontiguousarray(series.T), np.zeros(0))

    def by_box(self, by_piece: Array) -> Array:
        """The largest of each box's pieces' values."""
        return by_piece[self.layout.owners].max(axis=1)
