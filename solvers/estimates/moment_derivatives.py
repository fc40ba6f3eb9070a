"""The adjoint method, for derivatives of the long-run moments.

The moments solve A·(φ, m) = f at nodes that ride on the patches, so δm = adjoint·(δf - δA·φ). Both
δf and δA include the nodes' own movement, which is how a probability learns that the boundary moved.
"""

import numpy as np

from solvers.backends.backend import HOST, Floats, Integers
from solvers.bases.jets import map_weights, to_physical
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model, Outputs
from solvers.estimates.derivatives import Changes, carried, jumps_changed, slopes_of, tangent
from solvers.estimates.moments import NO_VARIATION as NO_VARIATION
from solvers.estimates.moments import Moments, at_nodes, rows_of
from solvers.patches.field import Field
from solvers.patches.grid import make_grid


def moment_derivatives(
    model: Model, field: Field, moments: Moments, directions: Floats, change: Field, shapes: Floats
) -> Floats:
    """Shape (variables, mean and sd, directions). `change` and `shapes` are the solution's own derivatives."""
    layout, poisson, grid = moments.layout, moments.poisson, make_grid(moments.layout)
    fine = field.resampled(layout)
    sample, X, Y = at_nodes(fine, grid)
    outputs = outputs_at(model, sample, None if layout.is_open else sample.label)
    sample = sample._replace(label=np.broadcast_to(outputs.regime, sample.x.shape))

    def physical(coefficients: Floats) -> Floats:
        return np.stack(to_physical(grid.field_jets(HOST, coefficients).swapaxes(0, 1), X, Y))

    # How the nodes move, and how the model's outputs change at them as they do.
    shapes = np.array([field.layout.resample_shape(shape, layout) for shape in shapes])
    motion = np.stack(to_physical(np.moveaxis(grid.map_jets(HOST, shapes, change=True), 2, 0), X, Y), axis=2)
    steps = motion[:, :, 0]
    jets = physical(change.resampled(layout).coefficients).reshape(6, len(directions), model.fields, -1).swapaxes(0, 1)
    jets = jets + carried(sample.jets, physical(slopes_of(fine).coefficients), steps)
    generators = model.chain_changes(directions)
    changes = tangent(model, sample, directions, jets + jumps_changed(fine, generators, sample.x, sample.y), steps)
    direct = np.concatenate([steps.swapaxes(0, 1), changes.quantities])

    # δf, for the means and then for the variances.
    deviations = moments.values - moments.mean[:, None]
    total = poisson.mean(np.vstack([direct, 2 * deviations[:, None] * direct]))

    # δA·φ: the generator's coefficients change, and the patches bend.
    phi = physical(poisson.potential(np.vstack([deviations, deviations**2])))
    generator = generator_change(outputs, changes)
    total -= np.tensordot(phi[1:] * (poisson.adjoint * poisson.interior), generator, ([0, 2], [0, 2]))
    if generators is not None:
        weights, potentials = (
            each.reshape(*each.shape[:-1], -1, generators.shape[1])
            for each in (poisson.adjoint * poisson.interior, phi[0])
        )
        total -= np.einsum("ai,kij,faj->fk", weights, generators, potentials, optimize=True)
    if layout.shape_size:
        adjoint = poisson.adjoint.copy()
        adjoint[grid.first] = -adjoint[grid.second]  # A seam's slopes enter as second less first.
        weights, nothing = (poisson.weights * adjoint)[None, None], np.zeros((1, 2, layout.size))
        bending = np.concatenate([map_weights(np, weights, each[:, None], nothing) for each in phi.swapaxes(0, 1)])
        total -= np.tensordot(bending, motion, ([1, 2, 3], [1, 2, 3]))

    return finished_derivatives(model, moments, total, direct)


def generator_change(outputs: Outputs, changes: Changes) -> Floats:
    """Of its weights on the five derivatives in a jet: shape (5, directions, points)."""
    shocks = zip(outputs.diffusions, changes.diffusions, strict=True)
    second = sum(np.stack([s * ds, s * dt + t * ds, t * dt]) for (s, t), (ds, dt) in shocks)
    return np.concatenate([changes.drift, np.asarray(second)])


def finished_derivatives(model: Model, moments: Moments, total: Floats, direct: Floats) -> Floats:
    """From the changes of the means and then of the variances, and those of the variables at the nodes."""
    mean, variance = np.split(total, 2)
    indicators = rows_of(model, model.indicators)
    result = np.stack([mean, _sd_derivatives(moments, variance, direct, indicators)], axis=1)
    if moments.layout.is_open:  # A global basis does not place the boundary smoothly.
        result[indicators[moments.sd[indicators] > 0]] = np.nan
    constant = tuple(name for name, value in model.constants(np).items() if not np.isnan(value))
    result[rows_of(model, constant)] = 0
    return result


def _sd_derivatives(moments: Moments, variance: Floats, direct: Floats, indicators: Integers) -> Floats:
    """A standard deviation of zero has a kink, unless its variable is constant and stays so."""
    varies = moments.sd > NO_VARIATION * np.abs(moments.values).max(axis=1)
    stays_constant = (np.ptp(moments.values, axis=1)[:, None] < 1e-9) & (np.ptp(direct, axis=2) < 1e-7)
    varies &= ~stays_constant.all(axis=1)
    smooth = variance / (2 * np.where(varies, moments.sd, 1))[:, None]
    stays_constant[indicators] = True
    return np.where(varies[:, None], smooth, np.where(stays_constant, 0, np.nan))
