"""Newton's method for the stochastic steady state, where both drifts vanish and the state rests if no shock comes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, backend_of, namespace
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.patches.field import Field, Sample

MAX_STEPS = 25
SETTLED = 1e-7
"""Newton's method ends with a step this short, which leaves an error of about its square."""
FAR = 0.15
"""Nearer than this to a steady state, cells in which both drifts change sign are taken to show that one."""
_STENCIL = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])


class SteadyState(NamedTuple):
    x: float
    y: float


def rest_drift(model: Model, sample: Sample, regime: Array = None) -> Sequence[Array]:
    outputs = outputs_at(model, sample, regime)
    return outputs.rest_drift or outputs.drift


def drift_and_slope(model: Model, field: Field, points: Array) -> tuple[Array, Array]:
    """The drift (n, 2) at points (n, 2), and its Jacobian (n, 2, 2) by differences."""
    xp = namespace(points, field.coefficients, model.parameters)
    step = 1e-5 * xp.minimum(points, 1 - points).clip(1e-3)
    stencil = (points + _STENCIL[:, None] * step).clip(1e-3 * INSET, 1)
    drift = xp.stack(rest_drift(model, field.at(*stencil.reshape(-1, 2).T)), axis=-1).reshape(stencil.shape)
    slopes = [(drift[1 + k] - drift[3 + k]) / (stencil[1 + k] - stencil[3 + k])[:, k, None] for k in range(2)]
    return drift[0], xp.stack(slopes, axis=-1)


def _newton_step(drift: Array, slope: Array) -> Array:
    """Where a whole curve is at rest the slope is singular, and the step is the shortest one to that curve."""
    xp = namespace(slope)
    (a, b), (c, d), (p, q) = slope[:, 0].T, slope[:, 1].T, drift.T
    determinant, size = a * d - b * c, a * a + b * b + c * c + d * d
    is_regular = xp.abs(determinant) > 1e-10 * size
    exact = xp.array([d * p - b * q, a * q - c * p]) / xp.where(is_regular, determinant, 1.0)
    shortest = xp.array([a * p + c * q, b * p + d * q]) / xp.where(size > 0, size, 1.0)
    return -xp.where(is_regular, exact, shortest).T


def growth_rate(slope: Array) -> Array:
    """The largest real part of the eigenvalues of each matrix (..., 2, 2)."""
    mean, half_gap = (slope[..., 0, 0] + slope[..., 1, 1]) / 2, (slope[..., 0, 0] - slope[..., 1, 1]) / 2
    return mean + (half_gap**2 + slope[..., 0, 1] * slope[..., 1, 0]).clip(0) ** 0.5


class _Search(NamedTuple):
    steps: Array
    points: Array
    last_step: Array
    at_rest: Array


def settle(model: Model, field: Field, starts: Array) -> tuple[Array, Array]:
    """Where Newton's method ends from each of `starts` (n, 2), and whether that is a stable zero of the drift."""
    backend = backend_of(starts, field.coefficients, model.parameters)
    xp = backend.xp

    def unfinished(search: _Search) -> Array:
        return (search.steps < MAX_STEPS) & (search.last_step >= SETTLED).any()

    def advance(search: _Search) -> _Search:
        drift, slope = drift_and_slope(model, field, search.points)
        slope = xp.nan_to_num(slope)
        step = _newton_step(drift, slope)
        at_rest = (growth_rate(slope) < 1e-9) & (xp.abs(drift).max(axis=1) < 1e-6)
        points = xp.clip(search.points + step, search.points / 10, 1)
        return _Search(search.steps + 1, points, xp.abs(step).max(axis=1), at_rest)

    first = _Search(xp.asarray(0), starts, xp.ones(len(starts)), xp.zeros(len(starts), bool))
    last = backend.while_loop(unfinished, advance, first)
    constants = model.constants(xp)
    fixed = xp.array([constants.get(name, np.nan) for name in "xy"])
    return xp.where(xp.isnan(fixed), last.points, fixed), last.at_rest & (last.last_step < SETTLED)


def may_rest_elsewhere(field: Field, x: Array, y: Array, drift: Sequence[Array], rest: Array) -> Array:
    """Whether both drifts, given at the nodes (x, y), change sign in some cell that is far from `rest`."""
    xp, found = namespace(x, rest), False
    for patch, part in zip(field.layout.patches, field.layout.slices, strict=True):
        rows = xp.array([x[part] - rest[0], y[part] - rest[1], drift[0][part], drift[1][part]])
        grid = rows.reshape(4, patch.u.size, patch.v.size)
        corners = xp.array([grid[:, 1:, 1:], grid[:, 1:, :-1], grid[:, :-1, 1:], grid[:, :-1, :-1]])
        low, high = corners.min(axis=0), corners.max(axis=0)
        is_far = ((low[:2] > FAR) | (high[:2] < -FAR)).any(axis=0)
        found = found | (is_far & ((low[2:] <= 0) & (high[2:] >= 0)).all(axis=0)).any()
    return found
