"""Exact derivatives of a solution in its parameters, by the implicit function theorem.

The collocation equations R(z, p) = 0 give dz/dp = -R_z⁻¹·R_p. The unknowns z include the free
boundaries, so their movement is part of every derivative.
"""

from typing import NamedTuple

import numpy as np

from solvers.backends.backend import HOST, Array, Floats, Integers
from solvers.bases import chebyshev
from solvers.collocation.affine_newton import solve_unscaled
from solvers.collocation.linear import factorise, solve_linear
from solvers.collocation.system import System
from solvers.equations.compiled import compiled_for, outputs_at
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model
from solvers.patches.field import Field, Sample
from solvers.patches.grid import make_grid

SINGULAR = "The solution's Jacobian is nearly singular, so its derivatives cannot be trusted."
_BLOCK = 512
"""Points are differentiated this many at a time, which keeps memory flat."""


class Changes(NamedTuple):
    """The first-order change in a model's outputs. The last two axes are the directions and the points."""

    equations: Floats
    """The rates, then the switch."""
    quantities: Floats
    drift: Floats
    rest_drift: Floats
    diffusions: Floats
    """Shape (shocks, 2, directions, points)."""


def tangent(
    model: Model, sample: Sample, directions: Floats, jets: Array = 0.0, state: Array = 0.0, other: Array = None
) -> Changes:
    """The change along k directions, in the regimes `sample.label`.

    A direction moves the parameters by a row of `directions`, the jets by `jets` (k, 6, fields, points)
    and the state by `state` (k, 2, points).
    """
    count, points = len(directions), len(sample.x)

    def repeated(array: Array) -> Array:
        return np.tile(array, count)

    def flat(change: Array, *shape: int) -> Floats:
        return np.moveaxis(np.broadcast_to(change, (count, *shape, points)), 0, -2).reshape(*shape, -1)

    rows = compiled_for(model).tangent(
        model.parameters,
        repeated(np.array([sample.x, sample.y])),
        repeated(sample.jets.swapaxes(0, 1)),
        repeated(sample.label),
        repeated(sample.label if other is None else other),
        flat(directions[..., None], directions.shape[1]),
        flat(state, 2),
        flat(jets, 6, model.fields).swapaxes(0, 1),
    )
    ends = np.cumsum([model.fields + 1, len(model.quantities), 2, 2])
    *others, diffusions = np.split(np.reshape(rows, (len(rows), count, points)), ends)
    return Changes._make([*others, diffusions.reshape(-1, 2, count, points)])


def slopes_of(field: Field) -> Field:
    """Every field's slope in x and then in y, as fields of their own. Their jets hold the third derivatives."""
    slopes = field.sample(chebyshev.gauss).jets[1:3].reshape(-1, field.layout.size)
    return Field.through(field.layout, field.shape, slopes)


def carried(jets: Floats, slope_jets: Floats, steps: Floats) -> Floats:
    """How jets change, (k, 6, fields, points), when the states move by `steps` (k, 2, points)."""
    in_x, in_y = np.split(slope_jets, 2, axis=1)
    in_x, in_y = np.concatenate([jets[[1, 3, 4]], in_x[3:]]), np.concatenate([jets[[2, 4, 5]], in_y[3:]])
    return steps[:, 0, None, None] * in_x + steps[:, 1, None, None] * in_y


def jumps_changed(field: Field, generators: Floats | None, x: Floats, y: Floats) -> Array:
    """How the jets (k, 6, fields, points) change as a chain's generator does, by `generators` (k, values, values)."""
    if generators is None:
        return 0.0
    series = field.coefficients.reshape(len(field.coefficients), -1, generators.shape[1]) @ generators[
        :, None
    ].swapaxes(2, 3)
    values = Field(field.layout, series.reshape(-1, field.layout.size), field.shape).values_at(x, y)
    return np.eye(6)[2, :, None, None] * values.reshape(len(generators), 1, -1, len(x))


class Linearised:
    """A solution's derivatives along `directions` (k, parameters)."""

    def __init__(self, model: Model, field: Field, directions: Floats) -> None:
        self.model, self.field, self.directions = model, field, directions
        self._generators = model.chain_changes(directions)
        self.slopes, self.change, self.shapes = self._linearise()

    def _linearise(self) -> tuple[Field, Field, Floats]:
        """The fields' slopes; their derivatives at fixed (x, y), direction by direction; and the shape's."""
        coefficients, shapes = self._solve()
        return slopes_of(self.field), self._at_fixed_states(coefficients, shapes), shapes

    def _solve(self) -> tuple[Floats, Floats]:
        model, field = self.model, self.field
        system = System(HOST, compiled_for(model).kernel, make_grid(field.layout), model.parameters)
        point = system.evaluate(field.vector)
        x, y, f, label, other = point.local.arguments
        jumps = jumps_changed(field, self._generators, x, y)
        outputs = tangent(model, Sample(x, y, f.swapaxes(0, 1), label), self.directions, jumps, other=other).equations
        for matched in set(range(model.fields)) - set(model.algebraic):
            outputs[matched][:, point.local.on_seam] = 0
        rows = -system.equations(outputs.swapaxes(0, 1), np.zeros((len(self.directions), *field.coefficients.shape)))
        jacobian = system.jacobian(point)
        for whole in (False, True):
            if model.has_scaled_equations:
                result = solve_linear(jacobian, factorise(jacobian, whole), rows, 1e-9)
            else:
                result = solve_unscaled(jacobian, rows, 1e-9)[0]
            if result.converged:
                return system.split(result.rows)
        raise model.explain(Failure(Stage.DERIVATIVES, SINGULAR))

    def _at_fixed_states(self, coefficients: Floats, shapes: Floats) -> Field:
        """The change at fixed patch coordinates, less what the patches' own motion brings."""
        layout, shape = self.field.layout, self.field.shape
        motion = []
        for patch in layout.patches:
            u, v = patch.u.spread(chebyshev.gauss), patch.v.spread(chebyshev.gauss)
            still = patch.grid_map(0 * shape, u, v)[:, 0]
            motion.append([patch.grid_map(each, u, v)[:, 0] - still for each in shapes])
        slopes = self.field.sample(chebyshev.gauss).jets[1:3]
        moved = np.einsum("kan,ain->kin", np.concatenate(motion, axis=-1), slopes).reshape(-1, layout.size)
        return Field(
            layout, coefficients.reshape(moved.shape) - Field.through(layout, shape, moved).coefficients, shape
        )

    def _sample(self, x: Floats, y: Floats) -> Sample:
        sample = self.field.at(x, y)
        return sample._replace(label=np.broadcast_to(outputs_at(self.model, sample).regime, x.shape))

    def _jets_changed(self, x: Floats, y: Floats) -> Floats:
        jets = self.change.at(x, y).jets.reshape(6, len(self.directions), -1, len(x)).swapaxes(0, 1)
        return jets + jumps_changed(self.field, self._generators, x, y)

    def changes_at(self, x: Floats, y: Floats) -> Changes:
        return tangent(self.model, self._sample(x, y), self.directions, self._jets_changed(x, y))

    def at(self, x: Array, y: Array) -> Array:
        """Every quantity's derivatives at fixed states: shape (quantities, directions, points)."""
        result = np.empty((len(self.model.quantities), len(self.directions), len(x)))
        for start in range(0, len(x), _BLOCK):
            block = slice(start, start + _BLOCK)
            result[..., block] = self.changes_at(x[block], y[block]).quantities
        return result

    def along_states(self, x: Array, y: Array) -> Changes:
        """The outputs' slopes at some states: the two directions are x and y."""
        sample, steps = self._sample(np.ravel(x), np.ravel(y)), np.eye(2)[..., None]
        jets = carried(sample.jets, self.slopes.at(sample.x, sample.y).jets, steps)
        return tangent(self.model, sample, np.zeros((2, self.directions.shape[1])), jets, steps)

    def of_switch(self, x: Floats, y: Floats, regime: Integers, other: Integers) -> tuple[Floats, Floats]:
        """On a curve between two regimes: the switch's derivatives (directions, points), and its slopes (2, points)."""
        sample, steps = self.field.at(x, y)._replace(label=regime), np.eye(2)[..., None]
        jets = self._jets_changed(x, y)
        moved, fixed = carried(sample.jets, self.slopes.at(x, y).jets, steps), np.zeros((2, self.directions.shape[1]))
        in_parameters = tangent(self.model, sample, self.directions, jets, other=other)
        return in_parameters.equations[-1], tangent(self.model, sample, fixed, moved, steps, other).equations[-1]

    def steady_state(self, x: float, y: float) -> Floats:
        """Derivatives (variables, directions) of that steady state, and of the quantities there as it moves."""
        partials, slopes = self.changes_at(np.array([x]), np.array([y])), self.along_states(x, y)
        if self.field.chain:  # It keeps its value, so its "slopes" play no part.
            slopes.rest_drift[0, 1], slopes.quantities[:, 1] = 0, 0
        if not np.linalg.cond(slopes.rest_drift[..., 0]) < 1e10:
            detail = "The steady state is not isolated, so it has no derivative."
            raise self.model.explain(Failure(Stage.STEADY_STATE, detail))
        moves = -np.linalg.solve(slopes.rest_drift[..., 0], partials.rest_drift[..., 0])
        return np.vstack([moves, partials.quantities[..., 0] + slopes.quantities[..., 0] @ moves])
