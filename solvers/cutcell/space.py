"""A cut layout's polynomials, made orthonormal on their pieces and tabulated at quadrature points.

Coordinates in that basis have shape (pieces, terms, ...). A thin piece cannot tell all the terms apart,
and those that it leaves out are zero.
"""

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.bases import chebyshev
from solvers.bases.jets import ORDERS
from solvers.cutcell.faces import faces_of
from solvers.cutcell.field import CutField, degrees, map_jets
from solvers.cutcell.layout import CutLayout, out_of_frames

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

        count, terms = len(self.areas), layout.terms
        self.to_series = np.zeros((count, terms, terms))
        """For each piece, from coordinates to Chebyshev coefficients."""
        self.basis = np.empty((*self.u.shape, 6, terms))
        shares = self.weights / self.areas[self.pieces, None]
        for piece, slabs in enumerate(map(slice, self._starts, [*self._starts[1:], None])):
            series = self._terms(piece, self.u[slabs], self.v[slabs], 6)
            self.to_series[piece] = _orthonormalising(series[..., 0, :] * np.sqrt(shares[slabs, :, None]))
            self.basis[slabs] = self._in_basis(piece, series)
        self.is_unused: Array = ~self.to_series.any(axis=1)
        self.tests = np.ascontiguousarray((self.basis[:, :, 0] * shares[..., None]).swapaxes(1, 2))

        self.faces = faces = faces_of(layout, nodes, weights)
        self.face_basis = np.empty((len(faces.u), 2, len(nodes), 3, terms))
        """Shape (segments, 2, points, 3, terms): values and slopes on both sides."""
        for piece in range(count):
            segments, sides = np.nonzero(faces.pieces == piece)
            series = self._terms(piece, faces.u[segments], faces.v[segments], 3)
            self.face_basis[segments, sides] = self._in_basis(piece, series)

    def sum_by_piece(self, by_slab: Floats) -> Floats:
        return np.add.reduceat(by_slab, self._starts)

    def _terms(self, piece: int, u: Floats, v: Floats, entries: int) -> Floats:
        """The first `entries` of the jets of a piece's Chebyshev terms: shape (*u.shape, entries, terms)."""
        layout = self.layout
        across, up, factors = layout.in_frames(np.full(u.size, piece), u.ravel(), v.ravel())
        in_u, in_v = degrees(layout.degree)
        U, V = chebyshev.basis(across, layout.degree + 1)[..., in_u], chebyshev.basis(up, layout.degree + 1)[..., in_v]
        jets = out_of_frames([U[i] * V[j] for i, j in ORDERS[:entries]], factors[..., None])
        return np.stack(jets, axis=1).reshape(*u.shape, entries, layout.terms)

    def _in_basis(self, piece: int, terms: Floats) -> Floats:
        return (terms.reshape(-1, self.layout.terms) @ self.to_series[piece]).reshape(terms.shape)

    def jets(self, coordinates: Floats) -> Floats:
        """Jets (fields, 6, points) in (u, v) at the quadrature points, from coordinates (pieces, terms, fields)."""
        slabs, points, _, terms = self.basis.shape
        jets = self.basis.reshape(slabs, -1, terms) @ coordinates[self.pieces]
        return jets.reshape(slabs * points, 6, -1).T

    def project(self, values: Floats) -> Floats:
        """The coordinates of the nearest polynomials to `values` (fields, points)."""
        return self.sum_by_piece(self.tests @ values.T.reshape(*self.u.shape, -1))

    def field(self, coordinates: Floats) -> CutField:
        series = (self.to_series @ coordinates).reshape(self.layout.size, -1)
        return CutField(self.layout, np.ascontiguousarray(series.T), np.zeros(0))

    def by_box(self, by_piece: Array) -> Array:
        """The largest of each box's pieces' values."""
        return by_piece[self.layout.owners].max(axis=1)


def _orthonormalising(weighted: Floats) -> Floats:
    """The matrix that makes the columns of `weighted` orthonormal, with zeros for those that add nothing."""
    from scipy.linalg import lapack

    count = weighted.shape[-1]
    factors, order = lapack.dgeqp3(weighted.reshape(-1, count))[:2]
    rank = int((np.abs(np.diag(factors)) > INDISTINCT).sum())
    matrix = np.zeros((count, count))
    matrix[order[:rank] - 1, :rank] = np.triu(lapack.dtrtri(factors[:rank, :rank])[0])
    return matrix
