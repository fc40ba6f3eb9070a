"""The one program that takes a batch of parameters to finished results. A device runs it with no return to the host.

For each row it solves on two meshes, estimates the error, checks the regimes, finds the steady state, and
takes the long-run moments on three meshes. Each linear problem is preconditioned by the anchor's.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.adaptive.long_run import MAX_ERROR
from solvers.adaptive.problem import FINAL, comparison_tolerance, negligible, system_on
from solvers.backends.backend import Array, backend_of, inverse_of, namespace
from solvers.bases.jets import to_patch_weights
from solvers.batches.anchor import Anchor
from solvers.collocation.anderson import ROWS, accelerate
from solvers.collocation.chord import solve_beside
from solvers.collocation.ergodic import Poisson, equation_rows
from solvers.collocation.linear import Inverses, Preconditioner, factorise
from solvers.collocation.system import System
from solvers.equations.compiled import compiled_for, outputs_at_each
from solvers.equations.model import Model
from solvers.estimates.accuracy import change_from, error_estimate, inspect, passes
from solvers.estimates.moment_errors import measured_moments
from solvers.estimates.moments import (
    LongRun,
    Spread,
    at_nodes,
    compare_moments,
    moments_from,
    moments_on,
    shortfall,
    spread_of,
)
from solvers.estimates.significance import Measured
from solvers.estimates.steady import may_rest_elsewhere, settle
from solvers.patches.field import Field, Transfer
from solvers.patches.grid import Grid, make_grid
from solvers.patches.layout import Layout

MAX_WHOLE_INVERSE = 2000
"""Up to this many unknowns, a model that is not known to suit its fields' own blocks gets the whole inverse."""


class _Mesh(NamedTuple):
    layout: Layout
    grid: Grid

    @classmethod
    def of(cls, layout: Layout, traced: bool) -> "_Mesh":
        if not traced:
            return cls(layout, make_grid(layout))
        from solvers.patches.pytrees import traceable_layout

        return cls(traceable_layout(layout), make_grid(layout))


class _Level(NamedTuple):
    mesh: _Mesh
    inverses: Inverses | Preconditioner
    start: Array
    """On the finer level, what is added to the coarser solution: the anchor's own change between the two."""
    tolerance: Array


class _MomentLevel(NamedTuple):
    mesh: _Mesh
    transfer: Transfer
    inverse: Array
    adjoint: Array


class Guide(NamedTuple):
    """All that the program needs of an anchor, as arrays."""

    coarse: _Level
    fine: _Level
    transfer: Transfer
    moments: tuple[_MomentLevel, ...]
    rest: Array
    tolerance: Array


class Finished(NamedTuple):
    """One row's results, or every row's along a first axis."""

    vector: Array
    estimate: Array
    residual: Array
    unstable: Array
    is_solved: Array
    """Whether the solution passes every check. If not, nothing else here is to be used."""
    at_rest: Array
    """The steady state, then every quantity there."""
    has_steady_state: Array
    mean: Array
    sd: Array
    error: Array
    probability_error: Array
    has_moments: Array
    """Whether they meet their tolerance."""
    changes: Array
    sizes: Array
    errors: Array = None
    """Of the means and then of the standard deviations, as are the reasons for any NaN."""
    reasons: Array = None

    @property
    def moments(self) -> Measured:
        return Measured(np.array([self.mean, self.sd]), self.errors, self.reasons)

    @property
    def spread(self) -> Spread:
        return Spread(np.array([self.mean, self.sd]), self.changes, self.sizes)

    def row(self, index: int) -> "Finished":
        return Finished(*(None if column is None else column[index] for column in self))


def guide_of(anchor: Anchor, tolerance: float, traced: bool = True, inverts: bool = True) -> Guide:
    """For a device or, if it is not to be `traced`, for the host. There a few rows do without the inverses."""

    def level(field: Field, start: Array, goal: float) -> _Level:
        system = system_on(field.layout, anchor.model)
        whole = not anchor.model.has_scaled_equations and len(field.vector) <= MAX_WHOLE_INVERSE
        factors = factorise(system.jacobian(system.evaluate(field.vector)), whole)
        inverses = Inverses.of(factors) if inverts else factors
        return _Level(_Mesh.of(field.layout, traced), inverses, start, np.array(goal))

    def moment_level(layout: Layout) -> _MomentLevel:
        poisson = (known.get(layout) or moments_on(anchor.model, fine.resampled(layout))).poisson
        factors, pivots = poisson.factors
        dtype = np.float32 if anchor.model.has_scaled_equations else float
        inverse = inverse_of((factors.astype(dtype), pivots)).T * poisson.row_scale.astype(dtype)
        return _MomentLevel(_Mesh.of(layout, traced), Transfer.between(fine.layout, layout), inverse, poisson.adjoint)

    coarse, fine, known = anchor.coarse, anchor.fine, {each.layout: each for each in anchor.moments}
    layouts = (*anchor.moment_layouts, anchor.third_layout)
    gain = fine.vector - coarse.resampled(fine.layout).vector
    return Guide(
        coarse=level(coarse, coarse.vector, comparison_tolerance(tolerance)),
        fine=level(fine, gain, FINAL if fine.layout.is_open else negligible(tolerance)),
        transfer=Transfer.between(coarse.layout, fine.layout),
        moments=tuple(map(moment_level, layouts)),
        rest=np.array(anchor.rest),
        tolerance=np.array(tolerance),
    )


def finish_batch(model: Model, guide: Guide, parameters: Array) -> Finished:
    """Each row of `parameters`, for models of this one's kind. A row that fails leaves the others as they were."""
    import jax

    return jax.vmap(lambda row: _finish(model.with_parameters(row), guide), axis_name=ROWS)(parameters)


def _finish(model: Model, guide: Guide) -> Finished:
    coarse = coarse_solution(model, guide)
    return with_statistics(model, guide, checked_solution(model, guide, coarse))


class Checked(NamedTuple):
    """The first entries of `Finished`."""

    vector: Array
    estimate: Array
    residual: Array
    unstable: Array
    is_solved: Array


def coarse_solution(model: Model, guide: Guide) -> Array:
    return _solve(model, guide.coarse, guide.coarse.start)


def checked_solution(model: Model, guide: Guide, coarse_vector: Array) -> Checked:
    coarse = _field_on(model, guide.coarse, coarse_vector)
    start = guide.transfer.apply(coarse, guide.fine.mesh.layout).vector + guide.fine.start
    vector = _solve(model, guide.fine, start)
    fine = _field_on(model, guide.fine, vector)

    inspection = inspect(model, fine)
    change = change_from(model, coarse, fine, inspection)
    is_solved = coarse.layout.is_proper(coarse.shape) & passes(fine, inspection, change, guide.tolerance)
    estimate = error_estimate(inspection, change)
    return Checked(vector, estimate, inspection.residual, inspection.unstable.any(), is_solved)


def with_statistics(model: Model, guide: Guide, checked: Checked) -> Finished:
    xp, fine, estimate = namespace(model.parameters), _field_on(model, guide.fine, checked.vector), checked.estimate
    # The steady state is found from the anchor's. If there may be another, only the host's search can decide.
    (rest,), (is_stable,) = settle(model, fine, guide.rest[None])
    fields = [level.transfer.apply(fine, level.mesh.layout) for level in guide.moments]
    nodes = [at_nodes(field, level.mesh.grid) for field, level in zip(fields, guide.moments, strict=True)]
    own = at_nodes(fine, guide.fine.mesh.grid)[0]
    samples = [fine.at(rest[:1], rest[1:]), own, *(sample for sample, _, _ in nodes)]
    there, at_own, *outputs = outputs_at_each(model, samples, has_labels=not fine.layout.is_open)
    at_rest = xp.concatenate([rest, *there.quantities.values()])
    has_steady_state = is_stable & ~may_rest_elsewhere(fine, own.x, own.y, at_own.rest_drift or (), rest)

    coarser, finer, *others = (
        moments_from(model, field, level.mesh.grid, at, found, partial(_adjoint_beside, level, guide.tolerance))
        for level, field, at, found in zip(guide.moments, fields, nodes, outputs, strict=True)
    )
    finer = finer._replace(unsolved=_adjoint_goal(guide.tolerance))
    long_run = compare_moments(model, finer, coarser)
    for third in others:  # Two meshes can agree by chance.
        again = compare_moments(model, finer, third)
        errors = (
            xp.maximum(long_run.error, again.error),
            xp.maximum(long_run.probability_error, again.probability_error),
        )
        long_run = LongRun(finer, coarser, *errors, third)
    spread = spread_of(model, long_run)
    moments = measured_moments(model, spread, estimate)
    return Finished(
        *checked,
        at_rest=at_rest,
        has_steady_state=has_steady_state,
        mean=moments.values[0],
        sd=moments.values[1],
        error=long_run.error,
        probability_error=long_run.probability_error,
        has_moments=shortfall(long_run) <= xp.maximum(guide.tolerance, xp.minimum(estimate, MAX_ERROR)),
        changes=spread.changes,
        sizes=spread.sizes,
        errors=moments.errors,
        reasons=moments.reasons,
    )


def _field_on(model: Model, level: _Level, vector: Array) -> Field:
    split = model.fields * level.mesh.grid.size
    return Field(level.mesh.layout, vector[:split].reshape(model.fields, -1), vector[split:])


def _solve(model: Model, level: _Level, start: Array) -> Array:
    """NaN if it does not converge. That fails every check, and ends every later iteration at once."""
    system = System(backend_of(model.parameters), compiled_for(model).kernel, level.mesh.grid, model.parameters)
    result = solve_beside(system, level.inverses, start, level.tolerance, model.has_scaled_equations)
    return system.backend.xp.where(result.converged, result.vector, np.nan)


def _adjoint_goal(tolerance: Array) -> Array:
    return 1e-2 * namespace(tolerance).minimum(tolerance, 1e-5)


def _adjoint_beside(level: _MomentLevel, tolerance: Array, grid: Grid, X: Array, Y: Array, generator: Array) -> Poisson:
    """Only the adjoint, which is all that means need. It is NaN if the iteration does not converge."""
    interior, weights = equation_rows(grid, generator)
    backend = backend_of(X, generator)
    xp = backend.xp
    on_patches = to_patch_weights(xp, weights, X, Y)
    first = np.eye(1, grid.size)[0]

    def advance(adjoint: Array) -> tuple[Array, Array]:
        # The mean takes the place of the first coefficient.
        image = xp.where(first > 0, adjoint @ interior, grid.transposed(backend, on_patches, adjoint))
        step = ((first - image).astype(level.inverse.dtype) @ level.inverse).astype(float)
        # No mean can be off by more than this share of its variable's largest size.
        return xp.abs(step * interior).sum(), step

    goal = _adjoint_goal(tolerance)
    result = accelerate(advance, level.adjoint, goal, backend)
    return Poisson(None, interior, None, weights, xp.where(result.size <= goal, result.vector, np.nan))
