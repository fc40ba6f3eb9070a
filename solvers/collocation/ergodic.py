"""Poisson's equation for a diffusion's generator, which gives long-run means without the density.

If 𝓛φ + m = f has a smooth solution (φ, m), then m is the long-run mean of f. The equation is
collocated on a layout like any other, with m taking the place of φ's arbitrary constant.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import Array, backend_of, namespace, solve_transposed
from solvers.bases.jets import to_patch_weights
from solvers.collocation.sparse import SparseLU
from solvers.patches.grid import SEAM_WEIGHT, Grid
from solvers.patches.joints import Entries

REFLECTING = 1e9
"""A drift this strong at an edge's nodes turns the generator's equation there into a slope of zero."""


def generator_weights(drift: Array, diffusion: Array, *other_shocks: Array) -> Array:
    """𝓛 as weights (6, points) on a jet in (x, y). Each independent shock has a diffusion of x and one of y."""
    shocks = (diffusion, *other_shocks)
    xx, xy, yy = (sum(shock[i] * shock[j] for shock in shocks) for i, j in ((0, 0), (0, 1), (1, 1)))
    xp = namespace(*drift, xx, yy)
    return xp.stack(xp.broadcast_arrays(0.0, *drift, xx / 2, xy, yy / 2))


def equation_rows(grid: Grid, generator: Array) -> tuple[Array, Array]:
    """Which nodes carry the equation, and every node's weights: 𝓛, or the slope across a seam."""
    interior = (grid.tags[2:] == 0).all(axis=0)
    if grid.joints is not None:
        interior, generator = interior & ~grid.joints.is_copy, generator * ~grid.joints.is_copy
    return interior, namespace(generator, interior).where(interior, generator, np.eye(6)[:, 1:3] @ grid.tags[2:])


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
        backend = backend_of(X, generator, grid.tags)
        xp = backend.xp
        interior, weights = equation_rows(grid, generator)
        if grid.joints is not None:
            return _GradedPoisson.on_patches(grid, interior, weights, to_patch_weights(xp, weights, X, Y))
        matrix = grid.matrix(backend, to_patch_weights(xp, weights, X, Y))
        matrix = backend.put(matrix, (slice(None), 0), interior.astype(float))
        row_scale = 1 / xp.abs(matrix).max(axis=1)
        factors = backend.lu(matrix * row_scale[:, None])
        adjoint = row_scale * solve_transposed(factors, np.eye(1, grid.size)[0])
        return cls(factors, interior, row_scale, weights, adjoint)

    def mean(self, f: Array) -> Array:
        """The long-run mean of functions given at the nodes: (..., nodes) -> (...)."""
        return f @ (self.adjoint * self.interior)

    def potential(self, f: Array) -> Array:
        """The coefficients (functions, nodes) of φ."""
        backend = backend_of(f, self.adjoint)
        coefficients = backend.lu_solve(self.factors, f * self.interior * self.row_scale)
        return backend.put(coefficients, (slice(None), 0), 0)


class _GradedPoisson(Poisson):
    """Its `factors` are sparse, and come with the joints that say what their unknowns are."""

    __slots__ = ()

    @classmethod
    def on_patches(cls, grid: Grid, interior: Array, weights: Array, in_patches: Array) -> Poisson:
        joints = grid.joints
        assert joints is not None
        penalties = joints.penalties(in_patches[:, joints.ends])
        rows, columns, values = joints.entries(in_patches, penalties, (grid.first, grid.second), SEAM_WEIGHT)
        nodes = np.flatnonzero(interior)
        parts = Entries(rows, columns, values * (columns != 0)), Entries(nodes, 0 * nodes, np.ones(len(nodes)))
        factors = SparseLU(Entries.joined(parts), grid.size)
        return cls((factors, joints), interior, None, weights, factors.solve_transposed(np.eye(1, grid.size)[0]))

    def potential(self, f: Array) -> Array:
        factors, joints = self.factors
        unknowns = factors.solve(f * self.interior)
        unknowns[:, 0] = 0
        return joints.series(unknowns)
