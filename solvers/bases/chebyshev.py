"""Chebyshev polynomials on [0, 1], and the maps that stretch that interval for thin layers.

J. Boyd, "Chebyshev and Fourier Spectral Methods", 2nd edition, Dover, 2001.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import ClassVar, Self

import numpy as np
from numpy.polynomial import chebyshev

from solvers.backends.backend import Array, namespace
from solvers.backends.rows.array import Rows

Rule = Callable[[int], Array]
"""Gives points in [0, 1] for a series with so many terms."""
_NEARLY_NONE = 1e-30
"""A stretch this weak is the identity to the last digit, and needs no case of its own."""


def gauss(size: int) -> Array:
    """The zeros of T_size, ascending."""
    return nodes(size)


def lobatto(size: int) -> Array:
    """The extrema of T_(size-1), ascending, both ends included."""
    return nodes(size, start=True, end=True)


@lru_cache(maxsize=1024)
def nodes(size: int, start: bool = False, end: bool = False) -> Array:
    """Gauss, Radau or Lobatto points, whichever include just the ends asked for."""
    offset = 0.0 if start else 0.5
    points = np.sin(np.pi * (np.arange(size) + offset) / (2 * size - start - end)) ** 2
    points.flags.writeable = False
    return points


@cache
def _derivative(size: int) -> Array:
    """Maps a series' coefficients to its derivative's."""
    matrix = np.zeros((size, size))
    if size > 1:
        matrix[:-1] = chebyshev.chebder(np.eye(size), scl=2)
    return matrix


def polynomials(points: Array, size: int) -> Array:
    """T_0 ... T_(size-1) at `points`: shape (size, points)."""
    if type(points) is Rows:
        return Rows(polynomials(points.values, size).reshape(size, len(points.values), -1).swapaxes(0, 1))
    if namespace(points) is not np:
        return _traced_polynomials(points, size)
    t = 2 * np.asarray(points, float).ravel() - 1
    table = np.empty((max(size, 2), len(t)))
    table[0], table[1], top = 1, t, 1
    while top < size - 1:  # T_(n+k) = 2·T_n·T_k - T_(n-k) doubles the degree at each turn.
        more = min(top, size - 1 - top)
        new = table[top + 1 : top + 1 + more]
        np.multiply(table[1 : 1 + more], 2 * table[top], out=new)
        new -= table[top - more : top][::-1]
        top += more
    return table[:size]


def _traced_polynomials(points: Array, size: int) -> Array:
    import jax

    t = 2 * points - 1

    def following(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * t * pair[1] - pair[0]), pair[0]

    return jax.lax.scan(following, (jax.numpy.ones_like(t), t), length=size)[1]


@cache
def differentiation(size: int) -> Array:
    """Maps a series' coefficients to its own and to its first two derivatives': shape (3, size, size)."""
    first = _derivative(size)
    return np.stack([np.eye(size), first, first @ first])


def values(points: Array, size: int) -> Array:
    """T_0 ... T_(size-1) at `points`: shape (points, size)."""
    return polynomials(points, size).T


def basis(points: Array, size: int) -> Array:
    """The polynomials and their first two derivatives: shape (3, points, size)."""
    return values(points, size) @ differentiation(size)


@cache
def fit_matrix(size: int) -> Array:
    """Maps values at `gauss(size)` to coefficients."""
    matrix = values(gauss(size), size).T * (2 / size)
    matrix[0] /= 2
    return matrix


@dataclass(frozen=True)
class Stretch:
    """A smooth map s(u) of [0, 1] onto itself that packs points toward either end.

    u is linear in log((s + ε₀) / (1 + ε₁ - s)), with ε₀ = 1/(e^start - 1) and ε₁ likewise for
    `end`. With `end` = 0 this is s = (e^(start·u) - 1)/(e^start - 1); with both 0, the identity.
    """

    start: float = 0.0
    end: float = 0.0

    def _is_identity(self) -> bool:
        return namespace(self.start) is np and self.start + self.end == 0

    def _constants(self) -> tuple[Array, Array, Array]:
        xp, start = namespace(self.start), self.start + _NEARLY_NONE
        return start + self.end, xp.expm1(start), xp.expm1(self.end)

    def __call__(self, u: Array) -> Array:
        xp = namespace(u, self.start)
        if self._is_identity():
            return xp.asarray(u, float)
        total, a, b = self._constants()
        grown = xp.expm1(total * xp.asarray(u))
        return xp.where(u == 1, 1.0, (1 + b) * grown / (a * (1 + b) + (1 + grown) * b))

    def inverse(self, s: Array) -> Array:
        xp = namespace(s, self.start)
        if self._is_identity():
            return xp.asarray(s, float)
        total, a, b = self._constants()
        return (xp.log1p(a * s) - xp.log1p(-b * s / (1 + b))) / total

    def jets(self, u: Array) -> Array:
        """s and its first two derivatives: shape (3, points)."""
        xp, s = namespace(u, self.start), self(u)
        if self._is_identity():
            return xp.array([s, xp.ones_like(s), xp.zeros_like(s)])
        total, a, b = self._constants()
        left, right = a / (1 + a * s), b / (1 + b * (1 - s))
        slope = total / (left + right)
        return xp.array([s, slope, (left - right) * slope**2])


@dataclass(frozen=True)
class Axis:
    """One direction of a tensor basis: how many polynomials, in which stretched coordinate."""

    size: int
    stretch: Stretch = Stretch()
    is_graded: ClassVar[bool] = False
    is_chain: ClassVar[bool] = False

    @property
    def pieces(self) -> int:
        return 1

    @property
    def ends(self) -> Array:
        """Of the pieces."""
        return np.array([0.0, 1.0])

    @property
    def terms(self) -> int:
        """In each piece."""
        return self.size // self.pieces

    def resized(self, size: int) -> Self:
        """An axis of one term stands for a state that the problem lacks, and stays as it is."""
        return self if self.size == 1 else replace(self, size=size)

    def spread(self, rule: Rule) -> Array:
        """A rule's points, in each piece."""
        return rule(self.size)

    def nodes(self, start: bool, end: bool) -> Array:
        return nodes(self.size, start, end)

    def basis(self, points: Array) -> Array:
        """Every function and its first two derivatives: shape (3, points, size)."""
        return basis(points, self.size)

    def basis_at_nodes(self, nodes: Array) -> Array:
        return self.basis(nodes)

    def local(self, points: Array) -> tuple[Array, Array]:
        """Each point's piece, and that piece's basis there: shape (3, points, terms)."""
        return np.zeros(len(points), int), self.basis(points)

    def sample(self, rule: Rule, first: float, last: float) -> tuple[Array, Array]:
        """A rule's points, kept between two values of the stretched coordinate; and the basis there."""
        ends = self.stretch.inverse(np.array([first, last]))
        at = namespace(ends).clip(rule(self.size), ends[0], ends[1])
        return at, basis(at, self.size)

    def fit_matrix(self) -> Array:
        """Maps values at `spread(gauss)` to coefficients."""
        return fit_matrix(self.size)

    @lru_cache(maxsize=1024)  # noqa: B019 (axes are small values, not resources)
    def resampling(self, new: "Axis") -> Array:
        """Maps coefficients on this axis to those of the interpolant on `new`."""
        points = self.stretch.inverse(new.stretch(gauss(new.size)))
        return fit_matrix(new.size) @ values(points, self.size)
