"""Sum factorisation: a cut layout's polynomials at points that lie on level lines.

Along such a line a piece's polynomial is one of u alone. Summing over the terms in v first, once for each line, leaves
as many products at a point as the degree, and not as many as the terms.

S. Orszag, "Spectral Methods for Problems in Complex Geometries", J. Comput. Phys. 37(1), 1980.
"""

from functools import cache, cached_property

import numpy as np

from solvers.backends.backend import Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.jets import ORDERS
from solvers.cutcell.layout import CutLayout, out_of_frames


@cache
def degrees(highest: int) -> tuple[Integers, Integers]:
    """Each term's degree in u and in v, in the order of a piece's coefficients."""
    in_u, in_v = np.transpose([(total - j, j) for total in range(highest + 1) for j in range(total + 1)])
    return in_u, in_v


class Lines:
    """Groups of lines, each group in one of the `pieces`. `u` has shape (groups, lines, points), and `v` the first two.

    They serve any series of up to the layout's degree.
    """

    def __init__(self, layout: CutLayout, pieces: Integers, u: Floats, v: Floats) -> None:
        self.pieces, self.shape, self._degree = pieces, u.shape, layout.degree
        size, on_lines = layout.degree + 1, np.repeat(pieces, u.shape[1])
        start, up, factors = layout.in_frames(on_lines, np.zeros(v.size), v.ravel())
        across = start[:, None] + u.reshape(v.size, -1) * factors[0, :, None]
        self._in_u = chebyshev.polynomials(across, size)
        """Shape (size, all points)."""

        in_v, order_in_u = chebyshev.basis(up, size), np.eye(3)[:, :, None]
        in_frames = [order_in_u[i] * in_v[j][:, None] for i, j in ORDERS]
        self._in_v = np.stack(out_of_frames(in_frames, factors[..., None, None]), axis=1)
        """What each entry of a jet takes of a term's derivatives in u: shape (all lines, 6, 3, size)."""

    @cached_property
    def _in_u_by_line(self) -> Floats:
        return np.ascontiguousarray(self._in_u.reshape(self._degree + 1, -1, self.shape[2]).swapaxes(0, 1))

    def _squares(self, series: Floats) -> Floats:
        """From (pieces, terms, fields) to (pieces, terms in v, fields, terms in u)."""
        pieces, terms, fields = series.shape
        in_u, in_v = degrees(self._degree)
        squares = np.zeros((pieces, self._degree + 1, fields, self._degree + 1))
        squares[:, in_v[:terms], :, in_u[:terms]] = series.swapaxes(0, 1)
        return squares

    def _summed_over_u(self, along_lines: Floats) -> Floats:
        """From each line's series (groups, lines, rows, terms in u) to values (rows, all points)."""
        groups, lines, points = self.shape
        along_lines = along_lines.reshape(groups * lines, -1, self._degree + 1)
        found = np.empty((along_lines.shape[1], groups * lines, points))
        np.matmul(along_lines, self._in_u_by_line, out=found.swapaxes(0, 1))
        return found.reshape(len(found), -1)

    @cached_property
    def _to_slopes(self) -> Floats:
        return np.ascontiguousarray(self._in_v[:, :3, :2])

    def jets(self, series: Floats, order: int = 2) -> Floats:
        """Jets (6, fields, points) in (u, v), from Chebyshev coefficients (pieces, terms, fields).

        To the first `order`, they have three entries.
        """
        size, in_v = self._degree + 1, self._in_v if order == 2 else self._to_slopes
        squares = self._squares(series).reshape(len(series), 1, -1, size)
        derivatives = squares @ chebyshev.differentiation(size)[: order + 1].swapaxes(1, 2)
        derivatives = derivatives.reshape(len(series), (order + 1) * size, -1)
        along_lines = in_v.reshape(len(self.pieces), -1, (order + 1) * size) @ derivatives[self.pieces]
        return self._summed_over_u(along_lines).reshape(in_v.shape[1], series.shape[2], -1)

    def _values_in_v(self) -> Floats:
        return self._in_v[:, 0, 0].reshape(*self.shape[:2], -1)

    def values(self, series: Floats) -> Floats:
        """Shape (fields, points)."""
        squares = self._squares(series).reshape(len(series), self._degree + 1, -1)
        return self._summed_over_u(self._values_in_v() @ squares[self.pieces])

    def sums(self, values: Floats, terms: int) -> Floats:
        """The sum in each group of `values` (fields, points) times each term: shape (groups, terms, fields)."""
        groups, lines, points = self.shape
        size, (in_u, in_v) = self._degree + 1, degrees(self._degree)
        by_line = values.reshape(len(values), -1, points).swapaxes(0, 1) @ self._in_u_by_line.swapaxes(1, 2)
        squares = self._values_in_v().swapaxes(1, 2) @ by_line.reshape(groups, lines, -1)
        return squares.reshape(groups, size, -1, size)[:, in_v[:terms], :, in_u[:terms]].swapaxes(0, 1)

    def _of_groups(self, groups: slice) -> tuple[Floats, Floats]:
        _, lines, points = self.shape
        in_u = self._in_u[:, groups.start * lines * points : groups.stop * lines * points]
        return in_u, self._in_v[groups.start * lines : groups.stop * lines]

    def terms(self, groups: slice, count: int) -> Floats:
        """The first terms at those groups' points: shape (count, points)."""
        (in_u, in_v), (degree_u, degree_v) = self._of_groups(groups), degrees(self._degree)
        table = in_u[degree_u[:count]]
        table *= in_v[:, 0, 0].T.repeat(self.shape[2], axis=1)[degree_v[:count]]
        return table

    def applied(self, groups: slice, count: int, weights: Floats) -> Floats:
        """An operator's image of each of them. It has `weights` (6, those points) on a jet in (u, v)."""
        in_u, in_v = self._of_groups(groups)
        size, by_line = self._degree + 1, weights.reshape(6, len(in_v), -1).swapaxes(0, 1)
        factors = np.empty((3 * size, len(in_v), self.shape[2]))
        np.matmul(in_v.reshape(len(in_v), 6, -1).swapaxes(1, 2), by_line, out=factors.swapaxes(0, 1))
        factors, derivatives = factors.reshape(3, size, -1), chebyshev.differentiation(size).swapaxes(1, 2) @ in_u

        images, first, total = np.empty((count, in_u.shape[1])), 0, 0
        while first < count:  # The terms of one total degree fall in u as they rise in v.
            rows = images[first : first + total + 1]
            np.einsum("atp,atp->tp", derivatives[:, total::-1], factors[:, : total + 1], out=rows)
            first, total = first + total + 1, total + 1
        return images
