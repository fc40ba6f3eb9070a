"""Exact long-run means and standard deviations on one mesh, from Poisson's equation for the generator of (x, y)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import Array, backend_of, namespace
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis
from solvers.bases.jets import to_physical
from solvers.collocation.ergodic import Poisson, generator_weights
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model, Outputs
from solvers.estimates import accuracy
from solvers.estimates.accuracy import INSET
from solvers.estimates.significance import NEGLIGIBLE, is_swamped
from solvers.patches.field import Field, Sample
from solvers.patches.grid import Grid, make_grid
from solvers.patches.layout import Layout

SMALLEST_SIZE = 1e-3
"""A variable that is smaller than this everywhere has its error measured against this."""
UNSETTLED = 0.01
"""A moment that may not exist is left out if the last refinement moved it by this share of the variable's size."""
UNSETTLED_SD = 1e-3
"""The same for a standard deviation that may be infinite, as a share of the variable's largest size."""
ROUNDING = 1e-12
"""Of a long-run mean, relative to the size of what is averaged."""
NO_VARIATION = 1e-5
"""A smaller standard deviation, relative to the variable, can be the square root of rounding error."""


class Moments(NamedTuple):
    layout: Layout
    poisson: Poisson
    values: Array
    """Every variable at the layout's nodes."""
    mean: Array
    sd: Array
    clipped: Array = 0.0
    """How far each variable's mean or s.d. was moved to make it a possible one."""
    unsolved: Array = 0.0
    """The relative error that an iteration may have left, if one took the place of the direct solve."""


class LongRun(NamedTuple):
    moments: Moments
    coarser: Moments
    error: Array
    """The last refinement's change in a mean or s.d., relative to the variable's largest size."""
    probability_error: Array
    third: Moments | None = None
    """On one more mesh, whose distance from the finest also counts in each moment's error."""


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
    inset = 0.0 if isinstance(field.layout, Layout) and (field.layout.edges[0] or field.layout.is_graded) else INSET
    return Sample(X[0].clip(inset, 1), Y[0], jets, grid.tags[0].astype(int)), X, Y


def moments_on(
    model: Model, field: Field, grid: Grid | None = None, poisson_on: Callable[..., Poisson] = Poisson.build
) -> Moments:
    """While tracing, give the layout's `grid`. `poisson_on` may replace the direct solve by another."""
    grid = grid or make_grid(field.layout)
    sample, X, Y = at_nodes(field, grid)
    # Each patch keeps its own regime, so that every function is smooth on it.
    outputs = outputs_at(model, sample, None if field.layout.is_open else sample.label)
    return moments_from(model, field, grid, (sample, X, Y), outputs, poisson_on)


def moments_from(
    model: Model,
    field: Field,
    grid: Grid,
    nodes: tuple[Sample, Array, Array],
    outputs: Outputs,
    poisson_on: Callable[..., Poisson],
) -> Moments:
    """From the model's `outputs` at what `at_nodes` gives."""
    sample, X, Y = nodes
    backend = backend_of(sample.jets, model.parameters)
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


def _projection(axis: Axis, nodes: Array) -> Array:
    """From values at three times as many points to those, at the nodes, of the nearest function on the axis."""
    if axis.is_chain:
        return np.eye(axis.size)
    to_series = np.kron(np.eye(axis.pieces), chebyshev.fit_matrix(3 * axis.terms)[: axis.terms])
    return axis.basis_at_nodes(nodes)[0] @ to_series


def _projected_indicators(model: Model, field: Field) -> Array:
    """The indicators, projected on a global basis and read at its nodes.

    The raw indicator at the nodes would move its jump by up to half their spacing.
    """
    quantities = outputs_at(model, field.sample(_three_times_as_dense)).quantities
    patch = field.layout.patches[0]
    along_x, along_y = _projection(patch.u, patch.u_nodes), _projection(patch.v, patch.v_nodes)
    dense = namespace(field.coefficients).array([quantities[name] for name in model.indicators], float)
    return (along_x @ dense.reshape(-1, along_x.shape[1], along_y.shape[1]) @ along_y.T).reshape(len(dense), -1)


def sizes_of(model: Model, moments: Moments) -> Array:
    """What each variable's errors are relative to."""
    xp, values = namespace(moments.values), moments.values
    largest = xp.where(model.is_measured(xp, values[0], values[1]), abs(values), 0.0).max(axis=1)
    return largest.clip(SMALLEST_SIZE if model.has_bounded_quantities else accuracy.SMALLEST_SIZE)


def compare_moments(model: Model, fine: Moments, coarse: Moments) -> LongRun:
    """The finer moments, with the errors that their change from the coarser shows."""
    xp = namespace(fine.mean)
    checked, indicators = rows_of(model, ("x", "y", *model.measured)), rows_of(model, model.indicators)
    others = np.setdiff1d(np.arange(len(fine.mean)), rows_of(model, model.indicators + model.unchecked))
    sizes = sizes_of(model, fine)
    moved = xp.abs(fine.mean - coarse.mean)
    changes = xp.maximum(moved, xp.abs(fine.sd - coarse.sd)) / sizes
    error = xp.maximum(changes[checked].max(), (fine.clipped / sizes)[others].max())
    if not model.has_bounded_quantities:  # A square may have no mean.
        error = (moved / sizes)[checked].max()
    probability_error = xp.maximum(moved, fine.clipped)[indicators].max(initial=0.0)
    return LongRun(fine, coarse, xp.where(xp.isnan(error), np.inf, error)[()], probability_error)


def common_error(model: Model, result: LongRun) -> Array:
    """What a change of mesh shows of the distribution itself.

    In a model of unknown scale any one quantity may be unbounded, and its error says nothing of the others'.
    """
    if model.has_bounded_quantities:
        return result.error
    xp = namespace(result.moments.mean)
    changes = abs(result.moments.mean - result.coarser.mean) / sizes_of(model, result.moments)
    changes = xp.where(xp.isnan(changes), np.inf, changes)[rows_of(model, ("x", "y", *model.measured))]
    return xp.maximum(changes[:2].max(), xp.sort(changes)[len(changes) // 2])


def shortfall(result: LongRun) -> Array:
    """The error that the tolerance applies to. A probability gets one digit fewer."""
    if (
        result.moments.layout.is_open and not result.moments.layout.is_graded
    ):  # One basis cannot follow the jump of an indicator at any order.
        return result.error
    return namespace(result.error).maximum(result.error, result.probability_error / 10)


class Given(NamedTuple):
    """Long-run means over the times of an event, which is 0 or 1 at each of the mesh's points."""

    whole: Any
    event: Array

    @property
    def probability(self) -> Array:
        return self.whole.mean(self.event)

    def mean(self, f: Array) -> Array:
        return self.whole.mean(f * self.event) / self.probability


def conditioned(model: Model, moments: Moments, event: Array) -> Moments:
    given = Given(moments.poisson, event)
    return finished_moments(model, moments.layout, given, moments.values, given.mean(moments.values))


def moments_given(moments: Moments, event: Array) -> Array:
    """Means and then standard deviations (2, variables) given an event, with NaN for a variance below zero."""
    given = Given(moments.poisson, event)
    mean = given.mean(moments.values)
    variance = given.mean((moments.values - mean[:, None]) ** 2)
    return np.array([mean, np.sqrt(np.where(variance < 0, np.nan, variance))])


class Spread(NamedTuple):
    """Means and then standard deviations (2, variables), their errors from the mesh, and their scales."""

    moments: Array
    changes: Array
    sizes: Array


def spread_of(model: Model, result: LongRun) -> Spread:
    """With NaN for a moment that the two meshes do not settle, and zero for the standard deviation of a constant."""
    fine, xp = result.moments, namespace(result.moments.mean)
    is_probability = among(model, model.indicators)
    sizes, usual = sizes_of(model, fine), xp.where(is_probability, 1.0, _usual_sizes(model, fine))
    in_mean, in_sd = _changes(model, result)
    if result.third is not None:
        in_mean, in_sd = map(xp.maximum, (in_mean, in_sd), _changes(model, result._replace(coarser=result.third)))

    is_noise = is_swamped(fine.sd, in_sd) | (fine.sd < 0.1 * ROUNDING**0.5 * usual)
    # A variance that is merely unresolved does not come out as zero to ten digits, as that of a constant does.
    unclipped = fine.sd + xp.where(is_probability, xp.sqrt(fine.clipped), fine.clipped)
    is_constant = is_noise & (unclipped <= NO_VARIATION * usual) & (in_sd <= NEGLIGIBLE * usual)
    of_zero = xp.where(fine.sd + in_sd > 0, xp.maximum(fine.sd + in_sd, NO_VARIATION * usual), 0.0)
    moments = xp.array([fine.mean, xp.where(is_constant, 0.0, fine.sd)])
    changes = xp.array([in_mean, xp.where(is_constant, of_zero, in_sd)])
    if model.has_bounded_quantities:
        moments = where_settled(model, moments, xp.array([in_mean, in_sd]))
    else:  # Any variable may be unbounded, and its square may have no mean although it has one.
        limit = xp.maximum(UNSETTLED * abs(moments).max(axis=0), NO_VARIATION * usual)
        is_settled = is_probability | xp.array([in_mean <= limit, in_sd <= xp.minimum(limit, UNSETTLED_SD * sizes)])
        moments = xp.where((is_settled | is_constant) & is_settled[0], moments, np.nan)
    return Spread(xp.array([moments[0], xp.where(is_noise & ~is_constant, np.nan, moments[1])]), changes, sizes)


def among(model: Model, names: tuple[str, ...]) -> Array:
    """For each variable, whether it is one of these."""
    return np.isin(variables_of(model), names)


def _usual_sizes(model: Model, moments: Moments) -> Array:
    """A geometric mean over the nodes, which a pole hardly raises."""
    xp, smallest = namespace(moments.values), SMALLEST_SIZE if model.has_bounded_quantities else accuracy.SMALLEST_SIZE
    return xp.maximum(xp.exp(xp.log(abs(moments.values) + smallest).mean(axis=1)), abs(moments.mean))


def _changes(model: Model, result: LongRun) -> tuple[Array, Array]:
    """Of the means and standard deviations. What was clipped is put back, since two clipped zeros always agree."""
    fine, coarse, xp = result.moments, result.coarser, namespace(result.moments.mean)
    is_probability = among(model, model.indicators)
    in_mean = abs(fine.mean - coarse.mean)
    # The error of the probabilities also counts a misplaced curve, which both meshes share.
    in_probability = xp.maximum(in_mean + fine.clipped + coarse.clipped, 2 * fine.sd * result.probability_error)

    variance, other = (each.sd**2 - each.clipped**2 for each in (fine, coarse))
    in_variance = xp.where(is_probability, in_probability, abs(variance - other) + fine.clipped**2)
    in_sd = xp.maximum(
        xp.sqrt(fine.sd**2 + in_variance) - fine.sd, fine.sd - xp.sqrt((fine.sd**2 - in_variance).clip(0))
    )
    # Two meshes can agree on one moment by chance, so each is also given a part of the error that the others show.
    # A misplaced curve also moves the moments of whatever jumps across it.
    largest = xp.maximum(common_error(model, result), fine.unsolved)
    largest = largest if fine.layout.is_open else xp.maximum(largest, result.probability_error)
    shared = xp.where(is_probability, 0.0, largest * fine.sd)
    return xp.where(is_probability, in_probability, in_mean) + shared, in_sd + shared


def where_settled(model: Model, fine: Array, changes: Array) -> Array:
    """Moments (2, variables), with NaN for an `unchecked` variable that the last refinement changed much."""
    xp = namespace(fine)
    is_settled = changes.max(axis=0) <= UNSETTLED * abs(fine).max(axis=0).clip(SMALLEST_SIZE)
    return xp.where(is_settled | ~among(model, model.unchecked), fine, np.nan)
