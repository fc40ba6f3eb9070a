"""Implicit and shape derivatives in the parameters, on layouts of either kind.

A cut layout's curves stay where they are: the solution is smooth enough across them for their movement to have no
effect of first order. A quantity that jumps there, as an indicator does, adds the area swept times the density and
the jump to its mean.
"""

import numpy as np

from solvers.backends.backend import Floats
from solvers.bases.jets import to_physical
from solvers.cutcell.field import CutField
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.moments import Generator, Masses
from solvers.cutcell.space import Space
from solvers.cutcell.system import CutSystem
from solvers.equations.compiled import outputs_at
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model
from solvers.estimates.derivatives import SINGULAR, Changes, Linearised, tangent
from solvers.estimates.moment_derivatives import finished_derivatives, generator_change, moment_derivatives
from solvers.estimates.moments import Moments, values_of
from solvers.patches.field import Field, Sample

_BLOCK = 1024


class _CutLinearised(Linearised):
    field: CutField

    def _linearise(self) -> tuple[Field, Field, Floats]:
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


def linearise(model: Model, field: Field, directions: Floats) -> Linearised:
    return (_CutLinearised if isinstance(field, CutField) else Linearised)(model, field, directions)


def derivatives_of_moments(linearised: Linearised, moments: Moments) -> Floats:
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

    total += _swept(linearised, space, generator.density, moments.mean)
    return finished_derivatives(model, moments, total, direct)


def _swept(linearised: Linearised, space: Space, density: CutField, mean: Floats) -> Floats | float:
    """What the curves' movement adds to every variable's mean and then variance: shape (2 · variables, directions).

    The density's own error cancels only if this is taken at the points that joined the pieces.
    """
    model, layout, faces = linearised.model, space.layout, space.faces
    labels = layout.labels[faces.pieces]
    on_a_curve = labels[:, 0] != labels[:, 1]
    if not on_a_curve.any():
        return 0.0
    u, v, normal = faces.u[on_a_curve].ravel(), faces.v[on_a_curve].ravel(), faces.normal[:, on_a_curve].reshape(2, -1)
    sides = np.repeat(faces.pieces[on_a_curve], faces.u.shape[1], axis=0).T
    behind, ahead = layout.labels[sides]

    (x, x_u, _), (y, y_v, _) = layout.stretches[0].jets(u), layout.stretches[1].jets(v)
    change, slopes = linearised.of_switch(x, y, behind, ahead)
    slopes = slopes * [x_u, y_v]
    area = -change * (normal * slopes).sum(axis=0) / (slopes**2).sum(axis=0)

    there = np.mean([density.stretched_jets(pieces, u, v)[0, 0] for pieces in sides], axis=0)
    sample = linearised.field.at(x, y)
    before, after = (
        values_of(model, sample, outputs_at(model, sample, each)) - mean[:, None] for each in (behind, ahead)
    )
    return (np.vstack([before - after, before**2 - after**2]) * there) @ area.T
