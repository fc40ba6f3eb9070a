"""Adaptive refinement of the mesh of the long-run moments, and a bracketing search for the steady state."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from solvers.adaptive.cutting import (
    DEGREE_GAP,
    FIRST_BOXES,
    MAX_TERMS,
    can_be_cut,
    curve_precision,
    degree_for,
    has_stalled,
    split_where,
)
from solvers.backends.backend import Array, Floats
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.field import CutField
from solvers.cutcell.layers import with_layers
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.moments import Generator, generator_at
from solvers.cutcell.pieces import cut
from solvers.cutcell.space import Space
from solvers.cutcell.tracing import trace
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.estimates.moments import (
    LongRun,
    Moments,
    common_error,
    compare_moments,
    conditioned,
    moments_on,
    rows_of,
    shortfall,
)
from solvers.estimates.steady import SteadyState, rest_drift, settle
from solvers.patches.field import Field
from solvers.patches.layout import Layout
from solvers.patches.refine import finer, has_room

MAX_NODES = 3600
GROWTH = 1.25
"""Of every axis, from one mesh of patches to the next, where nothing shows which axis needs it."""
USUAL_STRETCHES = Stretch(2.0), Stretch()
MAX_ERROR = 0.05
"""Moments with a larger error are not returned at all."""
SETTLED_SPREAD = 1e-6
MAX_ISOLATED = 4
"""If the drift vanishes in more cells than this, a whole curve may be at rest."""


def find_steady_state(model: Model, field: Field, near: SteadyState | None = None) -> SteadyState:
    """The stable steady state; of several, the nearest to the model's usual state. `near` is a guess."""
    found = np.zeros((0, 2)) if near is None else _stable_zeros(model, field, np.array([near]))
    for size in (13, 49):
        if len(found) == 0:
            found = _stable_zeros(model, field, _starts(model, field, size))
    if len(found) == 0:
        raise model.explain(Failure(Stage.STEADY_STATE, "The drifts of x and y have no stable common zero."))
    return SteadyState(*found[np.abs(found - model.usual_state).sum(axis=1).argmin()].tolist())


def _stable_zeros(model: Model, field: Field, starts: Floats) -> Floats:
    points, at_rest = settle(model, field, starts)
    return points[at_rest]


def _starts(model: Model, field: Field, size: int) -> Floats:
    """The middles of the cells of a grid in which both drifts change sign."""
    axis = chebyshev.lobatto(size).clip(INSET, 1)
    drift = np.reshape(rest_drift(model, field.on_grid(axis, axis)), (2, size, size))
    corners = np.stack([drift[:, 1:, 1:], drift[:, 1:, :-1], drift[:, :-1, 1:], drift[:, :-1, :-1]])
    i, j = np.nonzero(((corners.min(axis=0) <= 1e-9) & (corners.max(axis=0) >= -1e-9)).all(axis=0))
    middles = (axis[1:] + axis[:-1]) / 2
    starts = np.column_stack([middles[i], middles[j]])
    return starts if 1 <= len(starts) <= MAX_ISOLATED else np.vstack([starts, model.usual_state])


def coarser_for_moments(layout: Layout) -> Layout:
    return layout.with_sizes(round(0.8 * axis.size) for axis in layout.axes)


def third_for_moments(coarser: Layout) -> Layout:
    return coarser.with_sizes(axis.size + 1 for axis in coarser.axes)


def long_run(model: Model, field: Field, tolerance: float) -> LongRun:
    """The moments, on meshes that are refined until they change by less than `tolerance`."""
    model.check_stationary()
    if isinstance(field, CutField):
        best = on_pieces(model, field, tolerance)
    else:
        best = _on_patches(model, field, tolerance)
        if not shortfall(best) <= tolerance and not field.layout.is_open and can_be_cut(field.layout):
            best = _better(best, on_pieces(model, field, tolerance))
    if not common_error(model, best) < MAX_ERROR:
        detail = (
            "The long-run statistics are not converging: the stationary distribution is too concentrated for the "
            "generator's equation to be resolved."
        )
        raise model.explain(Failure(Stage.MOMENTS, detail))
    return best


def _better(first: LongRun, second: LongRun) -> LongRun:
    return second if shortfall(second) <= shortfall(first) or np.isnan(shortfall(first)) else first


def cut_for_generator(model: Model, field: Field, tolerance: float) -> CutLayout:
    """Pieces that follow a solution's curves, and the layers that its generator has along them."""
    stretches, boxes = USUAL_STRETCHES, FIRST_BOXES
    if isinstance(field, CutField):
        stretches, boxes = field.layout.stretches, field.layout.boxes
    traced = trace(model, field, stretches, curve_precision(tolerance))
    atlas = with_layers(traced, partial(generator_at, model, field, stretches), tolerance)
    return cut(boxes, atlas, stretches, degree_for(tolerance))


def on_pieces(model: Model, field: Field, tolerance: float) -> LongRun:
    """Boxes can be halved around a corner at which a curve makes the potentials singular."""
    layout, results = cut_for_generator(model, field, tolerance), []
    atlas, stretches, degree = layout.atlas, layout.stretches, layout.degree
    precision, rest = curve_precision(tolerance), find_steady_state(model, field)
    while True:
        higher = Generator(model, field, Space(layout), rest)
        lower = higher.lowered(degree - DEGREE_GAP)
        result = compare_moments(model, higher.moments(), lower.moments())
        # Both degrees have the same curves, and a probability is their shift times the density on them.
        results.append(result._replace(probability_error=max(result.probability_error, 10 * precision)))
        if shortfall(result) <= tolerance or has_stalled([shortfall(each) for each in results]):
            break
        errors = higher.space.by_box(higher.local_errors(lower))
        layout = cut(split_where(errors >= 0.1 * errors.max(), higher.density, lower.density), atlas, stretches, degree)
        if layout.size > MAX_TERMS:
            break
    return reduce(_better, results)


def _on_patches(model: Model, field: Field, tolerance: float) -> LongRun:
    coarse = moments_on(model, field.resampled(coarser_for_moments(field.layout)))
    best = latest = _confirmed(model, field, compare_moments(model, moments_on(model, field), coarse), tolerance)
    while any((faults := _faults(model, best, tolerance))[:-1]):
        potentials = _potentials(model, latest.moments, field, of_states_alone=any(faults[:2]))
        layout = finer(potentials, gain=10, max_size=MAX_NODES) if np.isfinite(potentials.vector).all() else None
        if layout is None:
            break
        latest = compare_moments(model, moments_on(model, field.resampled(layout)), latest.moments)
        latest = _confirmed(model, field, latest, tolerance)
        best = latest if _faults(model, latest, tolerance) <= faults else best
    return best


def _confirmed(model: Model, field: Field, result: LongRun, tolerance: float) -> LongRun:
    """Moments can swing from one degree to the next, so that two meshes agree by chance.

    A pair that meets the tolerance is therefore checked on a third mesh, with one more term along each axis than the
    coarser has. Of those two, the one that is further from the finest becomes the `coarser`.
    """
    if any(_faults(model, result, tolerance)[:-1]):
        return result
    third = third_for_moments(result.coarser.layout)
    other = compare_moments(model, result.moments, moments_on(model, field.resampled(third)))
    further, nearer = (other, result) if shortfall(other) > shortfall(result) else (result, other)
    return further._replace(third=nearer.coarser)


def _faults(model: Model, result: LongRun, tolerance: float) -> tuple[bool, bool, bool, float]:
    """Which aims a pair of meshes misses, the most important first; and then by how much.

    With no known scale only means are held to the tolerance, and those of a symmetric law agree on any two meshes.
    So the standard deviations of x and y, which always exist, must settle too.
    """
    error = float(np.nan_to_num(shortfall(result), nan=np.inf))
    if model.has_bounded_quantities:
        return False, False, error > tolerance, error
    fine, coarse = result.moments.sd[:2], result.coarser.sd[:2]
    in_spread = float(np.nan_to_num(np.abs(fine - coarse) / (fine + 1e-6), nan=np.inf).max())
    is_unsettled = in_spread > max(10 * tolerance, SETTLED_SPREAD)
    return (
        not common_error(model, result) <= tolerance,
        is_unsettled,
        error > tolerance,
        in_spread if is_unsettled else error,
    )


def long_run_given(
    model: Model, field: Field, whole: LongRun, event: Callable[[Moments], Array], tolerance: float
) -> LongRun:
    """The moments over the times of an event. Their errors are divided by its probability, so patches grow further."""

    def given(moments: Moments) -> Moments:
        return conditioned(model, moments, event(moments))

    def is_settled(result: LongRun) -> bool:
        spreads_are_unsettled = _faults(model, result, tolerance)[1]
        return bool(common_error(model, result) <= tolerance) and not spreads_are_unsettled

    best = latest = compare_moments(model, given(whole.moments), given(whole.coarser))
    if whole.third is not None:
        best = best._replace(third=given(whole.third))
    while isinstance(layout := latest.moments.layout, Layout) and not is_settled(best):
        layout = layout.with_sizes(round(GROWTH * axis.size) for axis in layout.axes)
        if not has_room(layout, MAX_NODES):
            break
        latest = compare_moments(model, given(moments_on(model, field.resampled(layout))), latest.moments)
        best = _better(best, latest)
    if isinstance(best.moments.layout, CutLayout):  # Both degrees have the same curves, which bound the event.
        chance = float(np.clip(whole.moments.poisson.mean(event(whole.moments)), 1e-300, 1))
        misplaced = whole.probability_error * max(1.0, 2 * np.sqrt((1 - chance) / chance))
        best = best._replace(probability_error=max(best.probability_error, misplaced))
    return best


def _potentials(model: Model, moments: Moments, field: Field, of_states_alone: bool) -> Field:
    """The functions that the mesh has to resolve. They can have layers that the solution lacks."""
    names = ("x", "y", *model.measured)
    if not field.layout.is_open or field.layout.is_graded:
        names += model.indicators
    values = moments.values[rows_of(model, names)]
    if of_states_alone:  # The distribution comes first, and one unbounded quantity would draw the nodes away from it.
        values = np.vstack([values[:2], (values[:2] - moments.mean[:2, None]) ** 2])
    scaled = values / np.abs(values).max(axis=1, keepdims=True).clip(1e-300)
    shape = field.layout.resample_shape(field.shape, moments.layout)
    return Field(moments.layout, moments.poisson.potential(scaled), shape)
