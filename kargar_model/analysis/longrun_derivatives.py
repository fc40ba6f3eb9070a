"""Derivatives of the long-run moments.

The moments solve A·(φ, m) = f at nodes that ride on the patches, so δm = adjoint·(δf - δA·φ). Both
δf and δA include the nodes' own movement, which is how a probability learns that the boundary moved.
"""

import numpy as np

from kargar_model.analysis.tangent import all_quantities, carried, tangent
from kargar_model.model.economy import NUMERIC_PARAMETERS, Economy
from kargar_model.model.portfolio import binding_in
from kargar_model.solving.accuracy import INSET, evaluate
from kargar_model.solving.longrun import BINDING, NAMES, OF_Y, Moments
from kargar_model.solving.steady import PULL
from solvers.backend import HOST, Array
from solvers.field import Field, Sample
from solvers.grid import make_grid
from solvers.jets import map_weights, to_physical

_DYNAMICS = [NAMES.index(name) for name in ("drift_x", "drift_y", "diffusion_x", "diffusion_y")]
NO_VARIATION = 1e-5
"""A smaller standard deviation, relative to the variable, is the square root of rounding error."""


def moment_derivatives(
    economy: Economy, field: Field, moments: Moments, directions: Array, h: Field, shapes: Array
) -> Array:
    """Shape (variables, mean and sd, directions). `h` and `shapes` are the solution's own derivatives."""
    layout, poisson, grid = moments.layout, moments.poisson, make_grid(moments.layout)
    fine = field.resampled(layout)
    X, Y = grid.map_jets(HOST, fine.shape)

    def physical(coefficients: Array) -> Array:
        return np.stack(to_physical(grid.field_jets(HOST, coefficients).swapaxes(0, 1), X, Y))

    sample = Sample(X[0].clip(INSET, 1), Y[0], physical(fine.coefficients), grid.tags[0].astype(int))
    if layout.is_open:
        sample = sample._replace(label=evaluate(economy, sample).regime)
    shapes = np.array([field.layout.resample_shape(shape, layout) for shape in shapes])
    motion = np.stack(to_physical(np.moveaxis(grid.map_jets(HOST, shapes, change=True), 2, 0), X, Y), axis=2)
    jets = physical(h.resampled(layout).coefficients).reshape(6, len(directions), 3, -1).swapaxes(0, 1)
    quantities = tangent(
        economy, sample, all_quantities, directions, jets + carried(sample, motion[:, :, 0]), motion[:, :, 0]
    )
    direct = np.concatenate([motion[:, :, 0].swapaxes(0, 1), quantities])

    deviations = moments.values - moments.mean[:, None]
    phi = physical(poisson.potential(np.vstack([deviations, deviations**2])))
    change = poisson.mean(np.vstack([direct, 2 * deviations[:, None] * direct]))
    (a, b, ds, dt), (s, t) = direct[_DYNAMICS], moments.values[_DYNAMICS[2:]]
    if economy.only_y is not None:
        b, dt, t = -PULL * motion[:, 1, 0], 0 * dt, 0 * t
    generator = np.stack([a, b, s * ds, s * dt + t * ds, t * dt])
    change -= np.tensordot(phi[1:] * (poisson.adjoint * poisson.interior), generator, ([0, 2], [0, 2]))
    if layout.shape_size:
        adjoint = poisson.adjoint.copy()
        adjoint[grid.first] = -adjoint[grid.second]  # A seam's slopes enter as second less first.
        weights, nothing = (poisson.weights * adjoint)[None, None], np.zeros((1, 2, layout.size))
        bending = np.concatenate([map_weights(np, weights, each[:, None], nothing) for each in phi.swapaxes(0, 1)])
        change -= np.tensordot(bending, motion, ([1, 2, 3], [1, 2, 3]))

    mean, variance = np.split(change, 2)
    sd = _sd_derivatives(moments, variance, direct)
    if layout.is_open:  # A global basis does not place the boundary smoothly.
        binds = [k for k in BINDING if moments.sd[k] > 0]
        mean[binds] = sd[binds] = np.nan
    result = np.stack([mean, sd], axis=1)
    if economy.only_y is not None:
        result[OF_Y] = 0
    result[np.ix_(BINDING, [0, 1], splits_a_boundary(field, directions))] = np.nan
    result[:, :, adds_a_type(economy, directions)] = np.nan
    return result


def _sd_derivatives(moments: Moments, variance: Array, direct: Array) -> Array:
    """A standard deviation of zero has a kink, unless its variable is constant and stays so."""
    varies = moments.sd > NO_VARIATION * np.abs(moments.values).max(axis=1)
    stays_constant = (np.ptp(moments.values, axis=1)[:, None] < 1e-9) & (np.ptp(direct, axis=2) < 1e-7)
    varies &= ~stays_constant.all(axis=1)
    smooth = variance / (2 * np.where(varies, moments.sd, 1))[:, None]
    stays_constant[BINDING] = True
    return np.where(varies[:, None], smooth, np.where(stays_constant, 0, np.nan))


def adds_a_type(economy: Economy, directions: Array) -> Array:
    """Which directions raise a population share from zero. The first few born may come to own much."""
    absent = [name.startswith("share") and getattr(economy, name) == 0 for name in NUMERIC_PARAMETERS]
    return (directions[:, absent] != 0).any(axis=1)


def splits_a_boundary(field: Field, directions: Array) -> Array:
    """Which directions make identical dealers and banks differ, so that their one boundary becomes two."""
    sides = [seam.labels for seam in field.layout.seams]
    is_shared = any(np.not_equal(binding_in(here), binding_in(there)).all() for here, there in sides)
    dealers, banks = (
        [NUMERIC_PARAMETERS.index(f"{name}_{agent}") for name in ("gamma", "psi", "alpha", "max_leverage")]
        for agent in "AB"
    )
    return is_shared & (directions[:, dealers] != directions[:, banks]).any(axis=1)
