"""Textbook Chebyshev collocation: values at nodes, dense matrices, and Newton's method by complex steps."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.typing import ArrayLike
from scipy.linalg import lu_factor, lu_solve

STEP = 1e-30
COLUMNS_AT_ONCE = 16


class Axis:
    """Polynomials on an interval, by their values at Lobatto's nodes, or at Gauss's, which leave out the ends."""

    def __init__(self, size: int, low: float = 0.0, high: float = 1.0, ends: bool = True) -> None:
        self.size, self.low, self.high = size, low, high
        standard = chebyshev.chebpts2(size) if ends else chebyshev.chebpts1(size)
        self.nodes = low + (high - low) * (standard + 1) / 2
        self._to_series = np.linalg.inv(chebyshev.chebvander(standard, size - 1))
        self.slope, self.bend = self.reading(self.nodes, 1), self.reading(self.nodes, 2)

    def reading(self, points: ArrayLike, order: int = 0) -> np.ndarray:
        """The matrix from the values to their derivative of this order at the points."""
        scale = 2 / (self.high - self.low)
        series = chebyshev.chebder(self._to_series, order, scale)
        return chebyshev.chebvander((np.asarray(points) - self.low) * scale - 1, len(series) - 1) @ series


def newton(residual: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tolerance: float = 1e-10) -> np.ndarray:
    """A root of a function of the last axis. A Jacobian is kept while the steps shrink quickly."""
    point, factors = start, None
    for _ in range(80):
        is_fresh = factors is None
        if factors is None:
            nudges = np.array_split(np.eye(len(point)), -(-len(point) // COLUMNS_AT_ONCE))
            factors = lu_factor(np.vstack([residual(point + 1j * STEP * rows).imag for rows in nudges]).T / STEP)
        step = lu_solve(factors, residual(point))
        size, share = np.abs(step).max(), 1.0
        if size < tolerance:
            return point - step
        with np.errstate(all="ignore"):
            while share > 1e-3:
                following = np.abs(lu_solve(factors, residual(point - share * step), check_finite=False)).max()
                if following < size or not is_fresh:
                    break
                share /= 2
        if following < size:
            point = point - share * step
        if not following < size / 4:
            factors = None
    raise RuntimeError("Newton's method did not converge.")


def means_by_density(
    at: Callable[[np.ndarray], dict[str, np.ndarray]], breaks: Sequence[float] | np.ndarray, names: Sequence[str]
) -> dict[str, float]:
    """Long-run means of one state, whose density is exp(∫2·drift/diffusion²)/diffusion².

    `at` gives the quantities, with "drift" and "diffusion", and must be smooth between the `breaks`.
    """
    exponent, logs, weights, values = 0.0, [], [], []
    standard, rule = np.polynomial.legendre.leggauss(40)
    for low, high in zip(breaks[:-1], breaks[1:], strict=True):
        points = low + (high - low) * (standard + 1) / 2
        there = at(points)
        variance = there["diffusion"] ** 2
        integral = Chebyshev.fit(points, 2 * there["drift"] / variance, 39, (low, high)).integ(k=exponent, lbnd=low)
        exponent = float(integral(high))
        logs.append(integral(points))
        weights.append(rule * (high - low) / variance)
        values.append([there[name] for name in names])
    mass = np.exp(np.hstack(logs) - np.max(logs)) * np.hstack(weights)
    return dict(zip(names, np.hstack(values) @ mass / mass.sum(), strict=True))
