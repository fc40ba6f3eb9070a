"""Chebyshev polynomials on [0, 1], and the maps that stretch that interval for thin layers."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from solvers.backend import Array


def gauss(size: int) -> Array:
    """The zeros of T_size, ascending."""
    return nodes(size)


def lobatto(size: int) -> Array:
    """The extrema of T_(size-1), ascending, both ends included."""
    return nodes(size, start=True, end=True)


def nodes(size: int, start: bool = False, end: bool = False) -> Array:
    """Gauss, Radau or Lobatto points, whichever include just the ends asked for."""
    offset = 0.0 if start else 0.5
    return np.sin(np.pi * (np.arange(size) + offset) / (2 * size - start - end)) ** 2


@cache
def _derivative(size: int) -> Array:
    """Maps a series' coefficients to its derivative's."""
    matrix = np.zeros((size, size))
    if size > 1:
        matrix[:-1] = chebyshev.chebder(np.eye(size), scl=2)
    return matrix


def values(points: Array, size: int) -> Array:
    """T_0 ... T_(size-1) at `points`: shape (points, size)."""
    return chebyshev.chebvander(2 * np.asarray(points, float) - 1, size - 1)


def basis(points: Array, size: int) -> Array:
    """The polynomials and their first two derivatives: shape (3, points, size)."""
    plain = values(points, size)
    first = plain @ _derivative(size)
    return np.stack([plain, first, first @ _derivative(size)])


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

    def __call__(self, u: Array) -> Array:
        total = self.start + self.end
        if total == 0:
            return np.asarray(u, float)
        a, b = np.expm1(self.start), np.expm1(self.end)
        grown = np.expm1(total * np.asarray(u))
        return np.where(u == 1, 1.0, (1 + b) * grown / (a * (1 + b) + (1 + grown) * b))

    def inverse(self, s: Array) -> Array:
        total = self.start + self.end
        if total == 0:
            return np.asarray(s, float)
        a, b = np.expm1(self.start), np.expm1(self.end)
        return (np.log1p(a * s) - np.log1p(-b * s / (1 + b))) / total

    def jets(self, u: Array) -> Array:
        """s and its first two derivatives: shape (3, points)."""
        s = self(u)
        total = self.start + self.end
        if total == 0:
            return np.stack([s, np.ones_like(s), np.zeros_like(s)])
        a, b = np.expm1(self.start), np.expm1(self.end)
        left, right = a / (1 + a * s), b / (1 + b * (1 - s))
        slope = total / (left + right)
        return np.stack([s, slope, (left - right) * slope**2])


@dataclass(frozen=True)
class Axis:
    """One direction of a tensor basis: how many polynomials, in which stretched coordinate."""

    size: int
    stretch: Stretch = Stretch()

    @lru_cache(maxsize=1024)  # noqa: B019 (axes are small values, not resources)
    def resampling(self, new: "Axis") -> Array:
        """Maps coefficients on this axis to those of the interpolant on `new`."""
        points = self.stretch.inverse(new.stretch(gauss(new.size)))
        return fit_matrix(new.size) @ values(points, self.size)
