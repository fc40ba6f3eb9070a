"""Exact long-run means and standard deviations on one mesh, from the generator of (x, y)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers import chebyshev
from solvers.backend import Array, backend_of, namespace
from solvers.compiled import outputs_at
from solvers.ergodic import Poisson, generator_weights
from solvers.field import Field, Sample
from solvers.grid import Grid, make_grid
from solvers.jets import to_physical
from solvers.layout import Layout
from solvers.measuring import accuracy
from solvers.measuring.accuracy import INSET
from solvers.model import Model, Outputs

SMALLEST_SIZE = 1e-3
"""A variable that is smaller than this everywhere has its error measured against this."""
UNSETTLED = 0.01


class Moments(NamedTuple):
    layout: Layout
    poisson: Poisson
    values: Array
    """Every variable at the layout's nodes."""
    mean: Array
    sd: Array
    clipped: Array = 0.0
    """How far each variable's mean or s.d. was moved to make it a possible one."""


class LongRun(NamedTuple):
    moments: Moments
    coarser: Moments
    error: Array
    """The last refinement's change in a mean or s.d., relative to the variable's largest size."""
    probability_error: Array


def variables_of(model: Model) -> tuple[str, ...]:
    """What has moments, in the order of their rows."""
    return "x", "y", *model.quantities


def rows_of(model: Model, names: tuple[str, ...]) -> Array:
    return np.array([variables_of(model).index(name) for name in names], int)


def at_nodes(field: Field, grid: Grid) -> tuple[Sample, Array, Array]:
    """The field at its own nodes, and the jets of x and of y there."""
    backend = backend_of(field.coefficients, field.shape, grid.tags)
    X, Y = grid.map_jets(backend, field.shape)
    jets = backend.xp.array(to_physical(grid.field_jets(backend, field.coefficients).swapaxes(0, 1), X, Y))
    # A model may be undefined at x = 0, unless it has asked for nodes there, which it must see as on the edge.
    inset = 0.0 if isinstance(field.layout, Layout) and field.layout.edges[0] else INSET
    return Sample(X[0].clip(inset, 1), Y[0], jets, grid.tags[0].astype(int)), X, Y


def moments_on(
    model: Model, field: Field, grid: Grid | None = None, poisson_on: Callable[..., Poisson] = Poisson.build
) -> Moments:
    """While tracing, give the layout's `grid`. `poisson_on` may replace the direct solve by another."""
    grid = grid or make_grid(field.layout)
    sample, X, Y = at_nodes(field, grid)
    backend = backend_of(sample.jets, model.parameters)
    # Each patch keeps its own regime, so that every function is smooth on it.
    outputs = outputs_at(model, sample, None if field.layout.is_open else sample.label)
    poisson = poisson_on(grid, X, Y, generator_weights(outputs.drift, *outputs.diffusions))
    values = values_of(model, sample, outputs)
    raw_mean = poisson.mean(values)
    if field.layout.is_open and model.indicators:
        smoothed = poisson.mean(_projected_indicators(model, field))
        raw_mean = backend.put(raw_mean, rows_of(model, model.indicators), smoothed)
    return finished_moments(model, field.layout, poisson, values, raw_mean)


def values_of(model: Model, sample: Sample, outputs: Outputs) -> Array:
    xp, quantities = namespace(sample.jets, model.parameters), (outputs.quantities[name] for name in model.quantities)
    return xp.array(xp.broadcast_arrays(sample.x, sample.y, *quantities), float)


def finished_moments(model: Model, layout: Any, poisson: Any, values: Array, raw_mean: Array) -> Moments:
    """With standard deviations, and with what is impossible clipped. `poisson.mean` gives a function's mean."""
    xp, indicators = namespace(values, raw_mean), rows_of(model, model.indicators)
    is_probability = np.isin(np.arange(len(values)), indicators)
    mean = xp.where(is_probability, raw_mean.clip(0, 1), raw_mean)
    variance = xp.where(is_probability, mean * (1 - mean), poisson.mean((values - mean[:, None]) ** 2))
    clipped = xp.abs(mean - raw_mean)

    constants = model.constants(xp)
    fixed = xp.array([constants.get(name, np.nan) for name in variables_of(model)])
    mean, variance = xp.where(xp.isnan(fixed), mean, fixed), xp.where(xp.isnan(fixed), variance, 0.0)
    clipped = clipped + xp.sqrt((-variance).clip(0))
    return Moments(layout, poisson, values, mean, xp.sqrt(variance.clip(0)), clipped)


def _three_times_as_dense(size: int) -> Array:
    return chebyshev.gauss(3 * size)


def _projected_indicators(model: Model, field: Field) -> Array:
    """The indicators, projected on a global basis and read at its nodes.

    The raw indicator at the nodes would move its jump by up to half their spacing.
    """
    quantities = outputs_at(model, field.sample(_three_times_as_dense)).quantities
    n, m = field.layout.patches[0].u.size, field.layout.patches[0].v.size
    along_x, along_y = (chebyshev.values(chebyshev.gauss(k), k) @ chebyshev.fit_matrix(3 * k)[:k] for k in (n, m))
    dense = namespace(field.coefficients).array([quantities[name] for name in model.indicators], float)
    return (along_x @ dense.reshape(-1, 3 * n, 3 * m) @ along_y.T).reshape(len(dense), -1)


def sizes_of(model: Model, moments: Moments) -> Array:
    """What each variable's errors are relative to."""
    xp, values = namespace(moments.values), moments.values
    largest = xp.where(model.is_measured(xp, values[0], values[1]), abs(values), 0.0).max(axis=1)
    return largest.clip(SMALLEST_SIZE if model.is_scaled else accuracy.SMALLEST_SIZE)


def compare_moments(model: Model, fine: Moments, coarse: Moments) -> LongRun:
    """The finer moments, with the errors that their change from the coarser shows."""
    xp = namespace(fine.mean)
    checked, indicators = rows_of(model, ("x", "y", *model.measured)), rows_of(model, model.indicators)
    others = np.setdiff1d(np.arange(len(fine.mean)), rows_of(model, model.indicators + model.unchecked))
    sizes = sizes_of(model, fine)
    moved = xp.abs(fine.mean - coarse.mean)
    changes = xp.maximum(moved, xp.abs(fine.sd - coarse.sd)) / sizes
    error = xp.maximum(changes[checked].max(), (fine.clipped / sizes)[others].max())
    if not model.is_scaled:  # A square may have no mean.
        error = (moved / sizes)[checked].max()
    probability_error = xp.maximum(moved, fine.clipped)[indicators].max(initial=0.0)
    return LongRun(fine, coarse, xp.where(xp.isnan(error), np.inf, error)[()], probability_error)


def shortfall(result: LongRun) -> Array:
    """The error that the tolerance applies to. A probability gets one digit fewer."""
    if result.moments.layout.is_open:  # One basis cannot follow the jump of an indicator at any order.
        return result.error
    return namespace(result.error).maximum(result.error, result.probability_error / 10)


class Spread(NamedTuple):
    """Means and then standard deviations (2, variables), their changes from the coarser mesh, and their scales."""

    moments: Array
    changes: Array
    sizes: Array


def spread_of(model: Model, result: LongRun) -> Spread:
    xp = namespace(result.moments.mean)
    fine, coarse = (xp.array([each.mean, each.sd]) for each in (result.moments, result.coarser))
    return Spread(fine, xp.abs(fine - coarse), sizes_of(model, result.moments))


def moments_given(moments: Moments, event: Array) -> Array:
    """Means and then standard deviations (2, variables), given an event that is 0 or 1 at each of the mesh's points."""
    probability = moments.poisson.mean(event)
    mean = moments.poisson.mean(moments.values * event) / probability
    variance = moments.poisson.mean((moments.values - mean[:, None]) ** 2 * event) / probability
    return np.array([mean, np.sqrt(variance.clip(0))])


def where_settled(model: Model, fine: Array, changes: Array) -> Array:
    """Moments (2, variables), with NaN for an `unchecked` variable that the last refinement changed much."""
    xp = namespace(fine)
    is_settled = changes.max(axis=0) <= UNSETTLED * abs(fine).max(axis=0).clip(1e-6)
    return xp.where(is_settled | ~np.isin(variables_of(model), model.unchecked), fine, np.nan)
