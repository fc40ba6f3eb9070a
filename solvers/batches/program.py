"""The one compiled program that takes a batch of parameters to finished results, with no return to the host.

For each row it solves on two meshes, estimates the error, checks the regimes, finds the steady state, and
takes the long-run moments on two meshes. Each linear problem is preconditioned by the anchor's.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from solvers.adaptive.long_run import MAX_ERROR
from solvers.adaptive.problem import FINAL, comparison_tolerance, negligible, system_on
from solvers.backends.backend import Array, device, inverse_of
from solvers.bases.jets import to_patch_weights
from solvers.batches.anchor import Anchor
from solvers.collocation.anderson import ROWS, accelerate
from solvers.collocation.batch import solve_beside
from solvers.collocation.ergodic import Poisson, equation_rows
from solvers.collocation.linear import Inverses, factorise
from solvers.collocation.system import System
from solvers.equations.compiled import compiled_for, outputs_at
from solvers.equations.model import Model
from solvers.estimates.accuracy import change_from, error_estimate, inspect, passes
from solvers.estimates.moment_errors import measured_moments
from solvers.estimates.moments import (
    Moments,
    Spread,
    at_nodes,
    compare_moments,
    moments_on,
    shortfall,
    spread_of,
)
from solvers.estimates.significance import Measured
from solvers.estimates.steady import may_rest_elsewhere, rest_drift, settle
from solvers.patches.field import Field, Transfer
from solvers.patches.grid import Grid, make_grid
from solvers.patches.layout import Layout
from solvers.patches.pytrees import traceable_layout

MAX_WHOLE_INVERSE = 2000
"""Up to this many unknowns, a model that is not known to suit its fields' own blocks gets the whole inverse."""


class _Mesh(NamedTuple):
    layout: Layout
    grid: Grid

    @classmethod
    def of(cls, layout: Layout) -> "_Mesh":
        return cls(traceable_layout(layout), make_grid(layout))


class _Level(NamedTuple):
    mesh: _Mesh
    inverses: Inverses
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


def guide_of(anchor: Anchor, tolerance: float) -> Guide:
    def level(field: Field, start: Array, goal: float) -> _Level:
        system = system_on(field.layout, anchor.model)
        whole = not anchor.model.has_scaled_equations and len(field.vector) <= MAX_WHOLE_INVERSE
        inverses = Inverses.of(factorise(system.jacobian(system.evaluate(field.vector)), whole))
        return _Level(_Mesh.of(field.layout), inverses, start, np.array(goal))

    def moment_level(layout: Layout) -> _MomentLevel:
        poisson = moments_on(anchor.model, fine.resampled(layout)).poisson
        inverse = inverse_of(poisson.factors).T * poisson.row_scale
        inverse = inverse.astype(np.float32 if anchor.model.has_scaled_equations else float)
        return _MomentLevel(_Mesh.of(layout), Transfer.between(fine.layout, layout), inverse, poisson.adjoint)

    coarse, fine = anchor.coarse, anchor.fine
    gain = fine.vector - coarse.resampled(fine.layout).vector
    return Guide(
        coarse=level(coarse, coarse.vector, comparison_tolerance(tolerance)),
        fine=level(fine, gain, FINAL if fine.layout.is_open else negligible(tolerance)),
        transfer=Transfer.between(coarse.layout, fine.layout),
        moments=tuple(map(moment_level, anchor.moment_layouts)),
        rest=np.array(anchor.rest),
        tolerance=np.array(tolerance),
    )


def finish_batch(model: Model, guide: Guide, parameters: Array) -> Finished:
    """Each row of `parameters`, for models of this one's kind. A row that fails leaves the others as they were."""
    return jax.vmap(lambda row: _finish(model.with_parameters(row), guide), axis_name=ROWS)(parameters)


def _finish(model: Model, guide: Guide) -> Finished:
    coarse = _solve(model, guide.coarse, guide.coarse.start)
    start = guide.transfer.apply(coarse, guide.fine.mesh.layout).vector + guide.fine.start
    fine = _solve(model, guide.fine, start)

    inspection = inspect(model, fine)
    change = change_from(model, coarse, fine, inspection)
    estimate = error_estimate(inspection, change)
    is_solved = coarse.layout.is_proper(coarse.shape) & passes(fine, inspection, change, guide.tolerance)

    at_rest, has_steady_state = _steady_state(model, fine, guide)

    coarser, finer = (_moments(model, fine, level, guide.tolerance) for level in guide.moments)
    long_run = compare_moments(model, finer, coarser)
    spread = spread_of(model, long_run)
    moments = measured_moments(model, spread, estimate)
    return Finished(
        vector=fine.vector,
        estimate=estimate,
        residual=inspection.residual,
        unstable=inspection.unstable.any(),
        is_solved=is_solved,
        at_rest=at_rest,
        has_steady_state=has_steady_state,
        mean=moments.values[0],
        sd=moments.values[1],
        error=long_run.error,
        probability_error=long_run.probability_error,
        has_moments=shortfall(long_run) <= jnp.maximum(guide.tolerance, jnp.minimum(estimate, MAX_ERROR)),
        changes=spread.changes,
        sizes=spread.sizes,
        errors=moments.errors,
        reasons=moments.reasons,
    )


def _solve(model: Model, level: _Level, start: Array) -> Field:
    """NaN if it does not converge. That fails every check, and ends every later iteration at once."""
    system = System(device(), compiled_for(model).kernel, level.mesh.grid, model.parameters)
    result = solve_beside(system, level.inverses, start, level.tolerance, model.has_scaled_equations)
    return Field(level.mesh.layout, *system.split(jnp.where(result.converged, result.vector, np.nan)))


def _steady_state(model: Model, field: Field, guide: Guide) -> tuple[Array, Array]:
    """From the anchor's. That is not safe if there may be another, which only the host's search can decide."""
    (rest,), (is_stable,) = settle(model, field, guide.rest[None])
    quantities = outputs_at(model, field.at(rest[:1], rest[1:])).quantities
    at_rest = jnp.concatenate([rest, *(jnp.broadcast_to(quantities[name], 1) for name in model.quantities)])
    nodes = at_nodes(field, guide.fine.mesh.grid)[0]
    drift = rest_drift(model, nodes, None if field.layout.is_open else nodes.label)
    return at_rest, is_stable & ~may_rest_elsewhere(field, nodes.x, nodes.y, drift, rest)


def _moments(model: Model, field: Field, level: _MomentLevel, tolerance: Array) -> Moments:
    moved = level.transfer.apply(field, level.mesh.layout)
    return moments_on(model, moved, level.mesh.grid, partial(_adjoint_beside, level, tolerance))


def _adjoint_beside(level: _MomentLevel, tolerance: Array, grid: Grid, X: Array, Y: Array, generator: Array) -> Poisson:
    """Only the adjoint, which is all that means need. It is NaN if the iteration does not converge."""
    interior, weights = equation_rows(grid, generator)
    on_patches = to_patch_weights(jnp, weights, X, Y)
    first = np.eye(1, grid.size)[0]

    def equations(unknowns: Array) -> Array:
        coefficients = unknowns * (1 - first)
        pointwise = (on_patches * grid.field_jets(device(), coefficients)).sum(axis=0)
        return grid.join(device(), pointwise, coefficients) + unknowns[0] * interior

    def advance(adjoint: Array) -> tuple[Array, Array]:
        (image,) = jax.linear_transpose(equations, first)(adjoint)
        step = ((first - image).astype(level.inverse.dtype) @ level.inverse).astype(float)
        # No mean can be off by more than this share of its variable's largest size.
        return jnp.abs(step * interior).sum(), step

    goal = 1e-2 * jnp.minimum(tolerance, 1e-5)
    result = accelerate(advance, level.adjoint, goal)
    return Poisson(None, interior, None, weights, jnp.where(result.size <= goal, result.vector, np.nan))
