"""Transfinite interpolation: a patch is swept by straight rules between two curves, and has a tensor basis.

    P(u, v) = (1 - s(u))·L(v) + s(u)·R(v),        (u, v) in the unit square

Each coordinate of the rails L and R is a multiple of the stretched coordinate t(v) plus a Chebyshev
series in v. The coefficients are affine in the *shape*, the vector of free-boundary unknowns.

W. Gordon and C. Hall, "Construction of Curvilinear Co-ordinate Systems and Applications to Mesh Generation",
Int. J. Numer. Methods Eng. 7(4), 1973.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from solvers.backends.backend import Array, namespace
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis
from solvers.bases.jets import ORDERS

APEX_GAP = 1e-7
"""A fan's coordinates are singular at its apex, so it is evaluated this close to it at most."""


def ruled_jets(xp: ModuleType, s: Array, rails: Array) -> Array:
    """Jets of x and y, (..., 2, 6, *points), from those of s and the rails (..., 2, 2, 3, *points).

    `s` and `rails` broadcast against each other over their last two axes.
    """
    start = rails[..., 0, :, :, :, :]
    span = rails[..., 1, :, :, :, :] - start
    jets = [s[i] * span[..., j, :, :] + (0 if i else start[..., j, :, :]) for i, j in ORDERS]
    return xp.stack(jets, axis=-3)


@dataclass(frozen=True, eq=False)
class Patch:
    label: int
    u: Axis
    v: Axis
    axes: tuple[int, int]
    """Which of the layout's axes u and v are."""
    rails: Array
    """Shape (rail, coordinate, [t, T_0, T_1, ...], [1, shape...])."""
    u_nodes: Array
    v_nodes: Array
    is_fan: bool = False
    """Whether the second rail is a single point."""
    level: int | None = None
    """If the rules are parallel to an edge of the square, the coordinate that is constant along each."""

    @property
    def size(self) -> int:
        return self.u.size * self.v.size

    def rail_basis(self, v: Array) -> Array:
        """Jets of the functions that the rails are made of: shape (3, points, functions)."""
        series = chebyshev.basis(v, self.rails.shape[2] - 1)
        stretched = self.v.stretch.jets(v)
        return namespace(stretched).concatenate([stretched[..., None], series], axis=-1)

    def _rail_coefficients(self, shape: Array) -> Array:
        return self.rails[..., 0] + self.rails[..., 1:] @ shape

    def rail_jets(self, shape: Array, v: Array) -> Array:
        """Shape (rail, coordinate, 3, points)."""
        coefficients = self._rail_coefficients(shape).reshape(4, -1)
        size = coefficients.shape[1] - 1
        derivatives = (coefficients[:, 1:] @ chebyshev.differentiation(size).swapaxes(1, 2)).swapaxes(0, 1)
        series = derivatives.reshape(12, size) @ chebyshev.polynomials(v, size)
        return series.reshape(2, 2, 3, -1) + coefficients[:, 0].reshape(2, 2, 1, 1) * self.v.stretch.jets(v)

    def _rail_places(self, shape: Array, v: Array) -> Array:
        """Without their derivatives: shape (rail, coordinate, points)."""
        coefficients = self._rail_coefficients(shape).reshape(4, -1)
        series = coefficients[:, 1:] @ chebyshev.polynomials(v, coefficients.shape[1] - 1)
        return (series + coefficients[:, :1] * self.v.stretch(v)).reshape(2, 2, -1)

    def grid_map(self, shape: Array, u: Array, v: Array) -> Array:
        """Jets of x and y on the tensor grid u × v: shape (2, 6, points)."""
        s, rails = self.u.stretch.jets(u)[:, :, None], self.rail_jets(shape, v)[..., None, :]
        return ruled_jets(namespace(s, rails), s, rails).reshape(2, 6, -1)

    def point_map(self, shape: Array, u: Array, v: Array) -> Array:
        """Jets of x and y at the points (u, v): shape (2, 6, points)."""
        s, rails = self.u.stretch.jets(u)[:, None, :], self.rail_jets(shape, v)[..., None, :]
        return ruled_jets(namespace(s, rails), s, rails)[..., 0, :]

    def rule_through(self, shape: Array, points: Array) -> tuple[Array, Array]:
        """(s, v) of `points` (2, n). s is outside [0, 1] for points beyond a rail."""
        v = self._find_rule(shape, points)
        start, end = self._rail_places(shape, v)
        span = end - start
        return ((points - start) * span).sum(0) / namespace(span).maximum((span * span).sum(0), 1e-300), v

    def u_of(self, s: Array) -> Array:
        return self.u.stretch.inverse(namespace(s).clip(s, 0, 1 - APEX_GAP if self.is_fan else 1))

    def _find_rule(self, shape: Array, points: Array) -> Array:
        xp = namespace(shape, points, self.rails)
        if self.level is not None:
            slope, offset = self._rail_coefficients(shape)[0, self.level, :2]
            return self.v.stretch.inverse(xp.clip((points[self.level] - offset) / slope, 0, 1))

        def side(rails: Array, at: Array) -> tuple[Array, Array]:
            """Which side of a rule a point is on, and that measure's derivative in v."""
            span, offset = rails[1] - rails[0], at - rails[1][:, 0]
            value = span[0, 0] * offset[1] - span[1, 0] * offset[0]
            slope = span[0, 1] * offset[1] - span[1, 1] * offset[0]
            return value, slope - span[0, 0] * rails[1, 1, 1] + span[1, 0] * rails[1, 0, 1]

        table = np.linspace(0, 1, 33)
        sides = side(self.rail_jets(shape, table)[..., None], points[:, None, :])[0]
        v = xp.abs(sides).argmin(0) * table[1]
        for _ in range(5):
            value, slope = side(self.rail_jets(shape, v), points)
            v = xp.clip(v - value / xp.where(slope == 0, np.inf, slope), 0, 1)
        return v
