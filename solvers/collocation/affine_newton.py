"""Affine-covariant Newton iteration, for equations of any scale. Host only.

Terms may grow without bound toward an edge, and a residual then says nothing of the error. So every residual is
first multiplied by an approximate inverse of the Jacobian, which gives it the units of a step.

P. Deuflhard, "Newton Methods for Nonlinear Problems: Affine Invariance and Adaptive Algorithms", Springer, 2004.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import Array, Backend
from solvers.collocation.linear import MAX_WHOLE_NODES, LinearSolution, Preconditioner, factorise, solve_linear
from solvers.collocation.newton import SHORTEST_STEP, SLOW_KRYLOV, NewtonResult
from solvers.collocation.system import Jacobian, System

ALWAYS_WHOLE = 700
"""Up to this many unknowns, the whole Jacobian is factorised at once."""
SHORT_STEP = 0.02
"""After a full step that is shorter than this, the last factors probably still serve."""
NOISE = 1e-8
"""A step that is no longer shrinking, and is this small, is rounding error."""


class _Preconditioned(NamedTuple):
    system: System
    jacobian: Jacobian
    factors: Preconditioner

    def times(self, rows: Array) -> Array:
        return self.factors.solve(self.system.backend, self.jacobian.times(rows))

    def solve(self, backend: Backend, rows: Array) -> Array:
        return rows


def solve_unscaled(
    jacobian: Jacobian, rows: Array, reduction: float, earlier: Preconditioner | None = None
) -> tuple[LinearSolution, Preconditioner]:
    """`solve_linear`, with the error measured in the units of the unknowns; and the factors that were used.

    Those of an `earlier` step are tried first.
    """
    system = jacobian.system
    if earlier is not None:
        with_earlier: Any = _Preconditioned(system, jacobian, earlier)
        result = solve_linear(with_earlier, with_earlier, earlier.solve(system.backend, rows), reduction, SLOW_KRYLOV)
        if result.converged:
            return result, earlier
    for whole in (rows.shape[1] <= ALWAYS_WHOLE, True):
        factors = factorise(jacobian, whole)
        left: Any = _Preconditioned(system, jacobian, factors)
        result = solve_linear(left, left, factors.solve(system.backend, rows), reduction)
        if whole or result.converged or system.grid.size > MAX_WHOLE_NODES or system.grid.joints is not None:
            break
    return result, factors


def step_size(system: System, step: Array, vector: Array) -> Array:
    """The largest change in a curve, or in a field relative to its size."""
    xp, (coefficients, shape), sizes = system.backend.xp, system.split(step), system.split(vector)[0]
    relative = abs(coefficients).max(axis=1) / abs(sizes).max(axis=1).clip(1e-3)
    return xp.concatenate([relative, abs(shape)]).max()


def invariant_newton(system: System, start: Array, tolerance: float, max_steps: int = 40) -> NewtonResult:
    """Until a step is below `tolerance`, as `step_size` measures it. The result's `residual` is that size."""
    point, size, factors = system.evaluate(start), np.inf, None
    for count in range(1, max_steps + 1):
        if not np.isfinite(point.residual).all():
            break
        is_dear = len(start) > ALWAYS_WHOLE and system.grid.joints is None  # Sparse factors are cheap to make again.
        earlier = factors if size < SHORT_STEP and is_dear else None
        linear, factors = solve_unscaled(system.jacobian(point), -point.residual[None], 1e-6, earlier)
        before = np.linalg.norm(factors.solve(system.backend, point.residual[None]))
        if not np.isfinite(before):  # The Jacobian is singular, as when an unknown has run off to infinity.
            break
        step, previous = linear.rows[0], size
        size = step_size(system, step, point.vector)
        # The error after a step is about that step times its ratio to the one before.
        is_done = size * min(1.0, 10 * size / previous) <= tolerance if previous < np.inf else size <= tolerance
        if linear.converged and (is_done or previous / 2 < size < NOISE):
            return NewtonResult(point.vector + step, size, count, True)

        length = 1.0
        while length >= SHORTEST_STEP:
            trial = system.evaluate(point.vector + length * step)
            if np.linalg.norm(factors.solve(system.backend, trial.residual[None])) < (1 - length / 4) * before:
                break
            if np.linalg.norm(trial.residual) < (1 - length / 4) * np.linalg.norm(point.residual):
                break
            length /= 2
        else:
            return NewtonResult(point.vector, size, count, bool(linear.converged and size < NOISE))
        point, size = trial, size if length == 1 else np.inf
    return NewtonResult(point.vector, size, max_steps, False)
