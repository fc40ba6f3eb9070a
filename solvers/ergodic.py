"""Long-run means of a diffusion on the square, without its density.

If 𝓛φ + m = f has a smooth solution (φ, m), then m is the long-run mean of f. The equation is
collocated on a layout like any other, with m taking the place of φ's arbitrary constant.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.backend import HOST, Array
from solvers.grid import Grid
from solvers.jets import to_patch_weights


def generator_weights(drift: Array, diffusion: Array) -> Array:
    """𝓛 for one Brownian motion, as weights (6, points) on a jet in (x, y)."""
    (a, b), (s, t) = drift, diffusion
    return np.stack([np.zeros_like(a), a, b, s * s / 2, s * t, t * t / 2])


class Poisson(NamedTuple):
    factors: Any
    interior: Array
    row_scale: Array
    weights: Array
    """The weights on jets in (x, y) of every row: 𝓛, or the slope across a seam."""
    adjoint: Array
    """The response of m to each equation's right-hand side."""

    @classmethod
    def build(cls, grid: Grid, X: Array, Y: Array, generator: Array) -> "Poisson":
        from scipy.linalg import lu_solve

        interior = (grid.tags[2:] == 0).all(axis=0)
        weights = np.where(interior, generator, np.eye(6)[:, 1:3] @ grid.tags[2:])
        matrix = grid.matrix(HOST, to_patch_weights(np, weights, X, Y))
        matrix[:, 0] = interior
        row_scale = 1 / np.abs(matrix).max(axis=1)
        factors = HOST.lu(matrix * row_scale[:, None])
        # The factors are those of the transpose.
        adjoint = row_scale * lu_solve(factors, np.eye(1, grid.size)[0], check_finite=False)
        return cls(factors, interior, row_scale, weights, adjoint)

    def mean(self, f: Array) -> Array:
        """The long-run mean of functions given at the nodes: (..., nodes) -> (...)."""
        return f @ (self.adjoint * self.interior)

    def potential(self, f: Array) -> Array:
        """The coefficients (functions, nodes) of φ."""
        coefficients = HOST.lu_solve(self.factors, f * self.interior * self.row_scale)
        coefficients[:, 0] = 0
        return coefficients
