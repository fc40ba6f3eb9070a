"""Derivatives in the parameters, on layouts of either kind.

A cut layout's curves stay where they are: the solution is smooth enough across them for their movement to have no
effect of first order. Only an indicator jumps there, and so its mean gains the density times the area swept.
"""

import operator

import numpy as np

from solvers.backend import Array
from solvers.compiled import outputs_at
from solvers.cut.curves import walls_of
from solvers.cut.field import CutField
from solvers.cut.layout import CutLayout
from solvers.cut.moments import Generator, Masses
from solvers.cut.space import Space
from solvers.cut.system import CutSystem
from solvers.failure import Failure, Stage
from solvers.field import Field, Sample
from solvers.jets import to_physical
from solvers.measuring.derivatives import SINGULAR, Changes, Linearised, tangent
from solvers.measuring.moment_derivatives import finished_derivatives, generator_change, moment_derivatives
from solvers.measuring.moments import Moments, rows_of
from solvers.model import Model

_BLOCK = 1024


class _CutLinearised(Linearised):
    field: CutField

    def _linearise(self) -> tuple[Field, Field, Array]:
        model, space = self.model, Space(self.field.layout)
        system = CutSystem(model, space, self.field)
        point = system.evaluate(system.start)
        x, y, f, label, _ = point.local.arguments
        rates = np.concatenate(
            [
                tangent(
                    model, Sample(x[part], y[part], f[..., part].swapaxes(0, 1), label[part]), self.directions
                ).equations
                for part in _blocks(len(x))
            ],
            axis=-1,
        )[:-1]
        jacobian = system.jacobian(point)
        right = -np.array([space.project(each) for each in rates.swapaxes(0, 1)])
        result = jacobian.solve(jacobian.factorise(), right, 1e-9)
        if not result.converged:
            raise model.explain(Failure(Stage.DERIVATIVES, SINGULAR))
        slopes = space.field(space.project(np.concatenate([f[:, 1], f[:, 2]])))
        return slopes, space.field(np.concatenate(result.rows, axis=-1)), np.zeros((len(self.directions), 0))


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, count, _BLOCK)]


def linearise(model: Model, field: Field, directions: Array) -> Linearised:
    return (_CutLinearised if isinstance(field, CutField) else Linearised)(model, field, directions)


def derivatives_of_moments(linearised: Linearised, moments: Moments) -> Array:
    """Shape (variables, mean and sd, directions)."""
    model, field, directions = linearised.model, linearised.field, linearised.directions
    layout, poisson = moments.layout, moments.poisson
    if not (isinstance(layout, CutLayout) and isinstance(poisson, Masses)):
        return moment_derivatives(model, field, moments, directions, linearised.change, linearised.shapes)

    space = Space(layout)
    generator = Generator(model, field, space, poisson.rest)
    x, y = generator.sample.x, generator.sample.y
    parts = [linearised.changes_at(x[part], y[part]) for part in _blocks(len(x))]
    changes = Changes(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))
    direct = np.concatenate([np.zeros((2, len(directions), len(x))), changes.quantities])

    deviations = moments.values - moments.mean[:, None]
    total = np.vstack([poisson.mean(direct), 2 * np.einsum("vkn,vn->vk", direct, deviations * poisson.masses)])
    potentials = space.jets(generator.potentials(np.vstack([deviations, deviations**2])))
    phi = np.array(to_physical(potentials.swapaxes(0, 1), *space.map_jets))
    total -= np.tensordot(phi[1:] * poisson.masses, generator_change(generator.outputs, changes), ([0, 2], [0, 2]))

    rows = rows_of(model, model.indicators)
    total[rows] += _swept(linearised, generator.density)
    total[len(direct) + rows] = (1 - 2 * moments.mean[rows, None]) * total[rows]
    return finished_derivatives(model, moments, total, direct)


def _swept(linearised: Linearised, density: CutField) -> Array:
    """What the curves' movement adds to each indicator's mean: shape (indicators, directions)."""
    model, (in_x, in_y) = linearised.model, density.layout.stretches
    total = np.zeros((len(model.indicators), len(linearised.directions)))
    for u, v, left, right in walls_of(density.layout.atlas, operator.ne):
        normal = np.array([np.diff(v), -np.diff(u)])
        u, v, left, right = (u[1:] + u[:-1]) / 2, (v[1:] + v[:-1]) / 2, left[1:].astype(int), right[1:].astype(int)
        (x, x_u, _), (y, y_v, _) = in_x.jets(u), in_y.jets(v)
        change, slopes = linearised.of_switch(x, y, left, right)
        slopes = slopes * [x_u, y_v]
        area = -change * (normal * slopes).sum(axis=0) / (slopes**2).sum(axis=0)

        sides = [density.stretched_jets(density.layout.pieces_at(u + aside, v), u, v)[0, 0] for aside in (-1e-9, 1e-9)]
        on_left, on_right = (outputs_at(model, linearised.field.at(x, y), each).quantities for each in (left, right))
        jumps = np.array([1.0 * on_left[name] - on_right[name] for name in model.indicators]).reshape(-1, len(x))
        total += (jumps * np.mean(sides, axis=0)) @ area.T
    return total
