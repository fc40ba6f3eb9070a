"""The discrete Fokker-Planck equation: long-run moments on a cut layout, for a solution on any layout.

The stationary density is the left null vector of the generator's matrix.
"""

import copy
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.bases.chebyshev import Stretch
from solvers.collocation.ergodic import generator_weights
from solvers.cutcell.blocks import BlockFactors
from solvers.cutcell.field import CutField, map_jets, stretched_weights
from solvers.cutcell.operator import Joints, interior_blocks, scalar_blocks
from solvers.cutcell.space import Space
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.estimates.moments import Moments, finished_moments, rows_of, values_of
from solvers.patches.field import Field


class Masses(NamedTuple):
    """The stationary probability that each quadrature point stands for."""

    masses: Floats
    rest: tuple[float, float]

    def mean(self, f: Floats) -> Array:
        return f @ self.masses


def generator_at(model: Model, field: Field, stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    """Its weights (1, 6, points) on jets in (u, v)."""
    X, Y = map_jets(stretches, u.ravel().clip(INSET, 1 - INSET), v.ravel().clip(INSET, 1 - INSET))
    outputs = outputs_at(model, field.at(X[0], Y[0]))
    return stretched_weights(generator_weights(outputs.drift, *outputs.diffusions), X, Y)[None]


class Generator:
    """The generator's equation on a space. `rest` is the steady state, or any state that is often visited."""

    def __init__(self, model: Model, field: Field, space: Space, rest: tuple[float, float]) -> None:
        self.model = model
        self.sample = field.at(*space.map_jets[:, 0])
        self.outputs = outputs_at(model, self.sample)
        self.values = values_of(model, self.sample, self.outputs)
        weights = generator_weights(self.outputs.drift, *self.outputs.diffusions)
        self._weights = stretched_weights(weights, *space.map_jets)
        self._on_faces = generator_at(model, field, space.layout.stretches, *space.faces[1:3])[None]
        self._solve_on(space, rest)

    def lowered(self, degree: int) -> "Generator":
        """The same equation at a lower degree."""
        lower = copy.copy(self)
        lower._solve_on(self.space.lowered(degree), self.poisson.rest)
        return lower

    def _solve_on(self, space: Space, rest: tuple[float, float]) -> None:
        self.space, joints = space, Joints(space, self._on_faces)
        blocks = scalar_blocks(space, interior_blocks(space, self._weights[None])[:, :, 0], joints, [0])

        # Constants solve the equation. Discounting one piece's mean removes them, and changes no other solution.
        one = space.project(np.ones((1, space.u.size)))
        at_rest = (
            stretch.inverse(np.array([state])) for stretch, state in zip(space.layout.stretches, rest, strict=True)
        )
        (piece,) = space.layout.pieces_at(*at_rest).tolist()
        blocks[piece, piece] = blocks[piece, piece] - one[piece] @ one[piece].T
        self._factors = BlockFactors(blocks)
        null = self._factors.solve_transposed(one * (np.arange(len(one)) == piece)[:, None, None])
        null /= (null * one).sum()
        self.density: CutField = space.field(null / space.areas[:, None, None])
        """With respect to u and v."""
        self.poisson = Masses(space.values(null)[0] * space.shares.ravel(), rest)

    def moments(self) -> Moments:
        return finished_moments(
            self.model, self.space.layout, self.poisson, self.values, self.poisson.mean(self.values)
        )

    def potentials(self, f: Floats) -> Floats:
        """The coordinates of φ in 𝓛φ + m = f, for each row of `f`."""
        return self._factors.solve(self.space.project(f - self.poisson.mean(f)[:, None]))

    def checked(self) -> Array:
        """The functions whose moments the tolerance applies to, each scaled as its error is."""
        model = self.model
        values = self.values[rows_of(model, ("x", "y", *model.measured))]
        scaled = values / np.abs(values).max(axis=1, keepdims=True).clip(1e-300)
        return np.vstack([scaled, self.values[rows_of(model, model.indicators)] / 10])

    def local_errors(self, lower: "Generator") -> Array:
        """For each piece, the residual that a lower degree leaves, weighted by the density that it misses."""
        space, f = self.space, self.checked()
        potentials = space.lines.jets(lower.space.to_series @ lower.potentials(lower.checked()))
        residuals = np.einsum("kn,kfn->fn", self._weights, potentials) - f + self.poisson.mean(f)[:, None]
        (missed,) = space.lines.values(self.density.by_piece) - space.lines.values(lower.density.by_piece)
        by_point = np.abs(residuals * missed).max(axis=0).reshape(space.u.shape)
        return space.sum_by_piece((by_point * space.weights).sum(axis=1))
