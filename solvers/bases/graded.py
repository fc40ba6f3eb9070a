"""Piecewise Chebyshev polynomials along one axis: spectral elements, which can be small where a function is steep.

Every piece has a series of its own, with the same number of terms. A collocation system joins them.

C. Schwab, "p- and hp-Finite Element Methods", Oxford University Press, 1998.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import ClassVar, Self

import numpy as np

from solvers.backends.backend import Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis, Rule

FEWEST_TERMS = 4


def block_diagonal(blocks: Floats) -> Floats:
    """From (..., pieces, rows, columns)."""
    *lead, pieces, rows, columns = blocks.shape
    matrix, own = np.zeros((*lead, pieces, rows, pieces, columns)), np.arange(pieces)
    matrix[..., own, :, own, :] = np.moveaxis(blocks, -3, 0)
    return matrix.reshape(*lead, pieces * rows, pieces * columns)


@dataclass(frozen=True)
class GradedAxis(Axis):
    joints: tuple[float, ...] = ()
    """Where the pieces meet, ascending and inside (0, 1)."""
    is_graded: ClassVar[bool] = True

    @classmethod
    def of(cls, terms: int, joints: Iterable[float] = ()) -> Self:
        ascending = tuple(sorted(map(float, joints)))
        return cls(terms * (len(ascending) + 1), joints=ascending)

    @property
    def pieces(self) -> int:
        return len(self.joints) + 1

    @cached_property
    def ends(self) -> Floats:
        return np.array([0.0, *self.joints, 1.0])

    @cached_property
    def widths(self) -> Floats:
        return np.diff(self.ends)

    def resized(self, size: int) -> Self:
        """The pieces stay. Any change of size changes their terms by one at least."""
        terms = round(size / self.pieces)
        if terms == self.terms:
            terms += int(np.sign(size - self.size))
        return replace(self, size=self.pieces * max(terms, FEWEST_TERMS))

    def _placed(self, shares: Floats) -> Floats:
        return (self.ends[:-1, None] * (1 - shares) + self.ends[1:, None] * shares).ravel()

    def spread(self, rule: Rule) -> Floats:
        return self._placed(rule(self.terms))

    def _node_shares(self, start: bool, end: bool) -> Floats:
        last = self.pieces - 1
        return np.array([chebyshev.nodes(self.terms, start or k > 0, end or k < last) for k in range(self.pieces)])

    def nodes(self, start: bool, end: bool) -> Floats:
        """Each joint comes twice."""
        return self._placed(self._node_shares(start, end))

    def _by_piece(self, shares: Floats) -> Floats:
        """The basis at these shares (pieces, points) of each piece: shape (3, pieces, points, terms)."""
        basis = chebyshev.basis(shares.ravel(), self.terms).reshape(3, *shares.shape, self.terms)
        return basis / self.widths[:, None, None] ** np.arange(3)[:, None, None, None]

    def blocks_at_nodes(self, nodes: Floats) -> Floats:
        return self._by_piece(self._node_shares(nodes[0] == 0, nodes[-1] == 1))

    def basis_at_nodes(self, nodes: Floats) -> Floats:
        return block_diagonal(self.blocks_at_nodes(nodes))

    def sample(self, rule: Rule, first: float, last: float) -> tuple[Floats, Floats]:
        places = self.spread(rule)
        basis = block_diagonal(self._by_piece(np.tile(rule(self.terms), (self.pieces, 1))))
        at = places.clip(first, last)
        basis[:, at != places] = self.basis(at[at != places])
        return at, basis

    def piece_of(self, points: Floats) -> Integers:
        return np.searchsorted(self.ends[1:-1], points)

    def local(self, points: Floats) -> tuple[Integers, Floats]:
        piece = self.piece_of(points)
        widths = self.widths[piece]
        basis = chebyshev.basis((points - self.ends[piece]) / widths, self.terms)
        return piece, basis / widths[:, None] ** np.arange(3)[:, None, None]

    def basis(self, points: Floats) -> Floats:
        piece, local = self.local(points)
        basis = np.zeros((3, len(points), self.pieces, self.terms))
        basis[:, np.arange(len(points)), piece] = local
        return basis.reshape(3, len(points), self.size)

    def fit_matrix(self) -> Floats:
        return np.kron(np.eye(self.pieces), chebyshev.fit_matrix(self.terms))

    @lru_cache(maxsize=8)  # noqa: B019 (axes are small values, not resources)
    def resampling(self, new: Axis) -> Floats:
        """A constant stays one exactly, or rounding would give a narrow piece a large second derivative."""
        points, own = new.spread(chebyshev.gauss), np.arange(new.pieces)
        piece, local = self.local(points)
        values = np.zeros((len(points), self.pieces, self.terms))
        values[np.arange(len(points)), piece] = local[0]
        values = values.reshape(new.pieces, new.terms, self.size)
        matrix = chebyshev.fit_matrix(new.terms) @ (values - values[:, :1])
        matrix[own, 0] += values[:, 0]
        return matrix.reshape(new.size, self.size)
