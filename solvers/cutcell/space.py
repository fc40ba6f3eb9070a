"""A cut layout's polynomials, made orthonormal on their pieces, with the quadrature points that they are read at.

Coordinates in that basis have shape (pieces, terms, ...). A thin piece cannot tell all the terms apart,
and those that it leaves out are zero.
"""

import copy
from functools import cache, cached_property

import numpy as np

from solvers.backends.backend import Array, Floats, Integers
from solvers.bases import chebyshev
from solvers.cutcell.faces import faces_of
from solvers.cutcell.field import CutField, map_jets
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.lines import Lines, degrees
from solvers.patches.field import Field

INDISTINCT = 1e-9
"""A term that is this nearly a combination of the others, on its piece, is left out."""


@cache
def _quadrature(points: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


class Space:
    def __init__(self, layout: CutLayout, points: int | None = None) -> None:
        """`points` is the number of quadrature points along each side of a slab."""
        nodes, weights = _quadrature(points or layout.degree + 2)
        self.pieces = np.array([piece for piece, _ in layout.slabs])
        """Of each slab."""
        self._starts = np.flatnonzero(np.diff(self.pieces, prepend=-1))
        self.slabs_of = list(map(slice, self._starts.tolist(), [*self._starts[1:].tolist(), len(self.pieces)]))
        """By piece."""

        u, v, area = layout.grid(nodes)
        self.lines = Lines(layout, self.pieces, u, v)
        self.u, self.v = u.reshape(len(u), -1), v.repeat(len(nodes), axis=1)
        self.weights = ((area * weights)[..., None] * weights).reshape(self.u.shape)
        self.areas = self.sum_by_piece(self.weights.sum(axis=1))
        self.shares = self.weights / self.areas[self.pieces, None]
        self.map_jets = map_jets(layout.stretches, self.u.ravel(), self.v.ravel())

        self.faces = faces_of(layout, nodes, weights)
        self._face_terms = _face_terms(layout, self.faces.pieces, self.faces.u, self.faces.v)
        self._triangles = self._triangular_factors(layout)
        self._take_degree(layout)

    def _triangular_factors(self, layout: CutLayout) -> list[Floats]:
        """R, for each piece, in the QR factors of its weighted terms. All plain rectangles have the same."""
        from scipy.linalg import lapack

        def factor(slabs: slice) -> Floats:
            weighted = self.lines.terms(slabs, layout.terms) * np.sqrt(self.shares[slabs].ravel())
            return np.triu(lapack.dgeqrf(weighted.T, lwork=64 * layout.terms, overwrite_a=True)[0][: layout.terms])

        factors, of_rectangles = [], None
        for piece, slabs in enumerate(self.slabs_of):
            is_rectangle = slabs.stop == slabs.start + 1 and layout.slabs[slabs.start][1].fills(layout.frames[piece])
            factors.append(of_rectangles if is_rectangle and of_rectangles is not None else factor(slabs))
            of_rectangles = factors[-1] if is_rectangle else of_rectangles
        return factors

    def _take_degree(self, layout: CutLayout) -> None:
        self.layout, terms = layout, layout.terms
        distinct = {id(each): each for each in self._triangles}
        inverses = {key: _orthonormalising(each[:terms, :terms]) for key, each in distinct.items()}
        self.to_series = np.array([inverses[id(each)] for each in self._triangles])
        """For each piece, from coordinates to Chebyshev coefficients."""
        self.is_unused: Array = ~self.to_series.any(axis=1)

    @cached_property
    def face_basis(self) -> Floats:
        """Shape (segments, 2, points, 3, terms): values and slopes on both sides."""
        (segments, _, points, _, _), terms = self._face_terms.shape, self.layout.terms
        series = self._face_terms.reshape(2 * segments, 3 * points, self._face_terms.shape[-1])
        basis = np.empty((2 * segments, 3 * points, terms))
        for side, piece in enumerate(self.faces.pieces.ravel().tolist()):
            np.matmul(series[side, :, :terms], self.to_series[piece], out=basis[side])
        return basis.reshape(segments, 2, points, 3, terms)

    def lowered(self, degree: int) -> "Space":
        """The polynomials of a lower degree, at the same points."""
        lower = copy.copy(self)
        for name in ("face_basis", "basis", "tests"):
            vars(lower).pop(name, None)
        lower._take_degree(self.layout.with_degree(degree))
        return lower

    def sum_by_piece(self, by_slab: Floats) -> Floats:
        return np.add.reduceat(by_slab, self._starts)

    def jets(self, coordinates: Floats) -> Floats:
        """Jets (fields, 6, points) in (u, v) at the quadrature points, from coordinates (pieces, terms, fields)."""
        return self.lines.jets(self.to_series @ coordinates).swapaxes(0, 1)

    def values(self, coordinates: Floats) -> Floats:
        return self.lines.values(self.to_series @ coordinates)

    def project(self, values: Floats) -> Floats:
        """The coordinates of the nearest polynomials to `values` (fields, points)."""
        sums = self.sum_by_piece(self.lines.sums(values * self.shares.ravel(), self.layout.terms))
        return self.to_series.swapaxes(1, 2) @ sums

    def nearest_to(self, field: Field) -> Floats:
        """Its coordinates. On a thin piece a projection magnifies rounding, which a second one removes."""
        values = self.lines.values(field.by_piece) if self._holds(field) else field.values_at(*self.map_jets[:, 0])  # type: ignore[attr-defined]
        first = self.project(values)
        return first + self.project(values - self.values(first))

    def _holds(self, field: Field) -> bool:
        is_on_these_pieces = isinstance(field, CutField) and field.layout.frames is self.layout.frames
        return is_on_these_pieces and field.layout.size <= len(self.areas) * len(self._triangles[0])

    def field(self, coordinates: Floats) -> CutField:
        series = (self.to_series @ coordinates).reshape(self.layout.size, -1)
        return CutField(self.layout, np.ascontiguousarray(series.T), np.zeros(0))

    def by_box(self, by_piece: Array) -> Array:
        """The largest of each box's pieces' values."""
        return by_piece[self.layout.owners].max(axis=1)

    @cached_property
    def basis(self) -> Floats:
        """Every basis function's jets: shape (slabs, points, 6, terms). The solver never needs so large a table."""
        return self.lines.jets(self.to_series).transpose(2, 0, 1).reshape(*self.u.shape, 6, -1)

    @cached_property
    def tests(self) -> Floats:
        """The matrices that `project` applies: shape (slabs, terms, points)."""
        return (self.basis[:, :, 0] * self.shares[..., None]).swapaxes(1, 2)


def _face_terms(layout: CutLayout, pieces: Integers, u: Floats, v: Floats) -> Floats:
    """The Chebyshev terms' values and slopes on both sides: shape (segments, 2, points, 3, terms)."""
    size, (in_u, in_v), points = layout.degree + 1, degrees(layout.degree), u.shape[1]
    across, up, factors = layout.in_frames(
        pieces.repeat(points), u.repeat(2, axis=0).ravel(), v.repeat(2, axis=0).ravel()
    )
    per_width, per_height, slope, _ = factors[..., None]
    (U, U_u, _), (V, V_v, _) = chebyshev.basis(across, size), chebyshev.basis(up, size)
    U_u, V_v = U_u * per_width, V_v * per_height

    terms = np.empty((len(up), 3, layout.terms))
    U, V = U.take(in_u, axis=1), V.take(in_v, axis=1)
    np.multiply(U, V, out=terms[:, 0])
    np.multiply(U_u.take(in_u, axis=1), V, out=terms[:, 1])
    np.multiply(U, V_v.take(in_v, axis=1), out=terms[:, 2])
    is_sheared = slope[:, 0] != 0
    terms[is_sheared, 2] -= slope[is_sheared] * terms[is_sheared, 1]
    return terms.reshape(len(pieces), 2, points, 3, layout.terms)


def _orthonormalising(triangle: Floats) -> Floats:
    """The matrix that makes the columns of `triangle` orthonormal, with zeros for those that add nothing."""
    from scipy.linalg import lapack

    count = triangle.shape[1]
    if len(triangle) == count:
        inverse, is_singular = lapack.dtrtri(triangle)
        if not is_singular and np.abs(inverse).max() < 0.1 / INDISTINCT:
            return np.asarray(inverse)
    factors, order = lapack.dgeqp3(triangle)[:2]
    rank = int((np.abs(np.diag(factors)) > INDISTINCT).sum())
    matrix = np.zeros((count, count))
    matrix[order[:rank] - 1, :rank] = np.triu(lapack.dtrtri(factors[:rank, :rank])[0])
    return matrix
