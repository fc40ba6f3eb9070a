"""Damped inexact Newton iteration, for the host or wholly on a device; and pseudo-transient continuation.

C. Kelley and D. Keyes, "Convergence Analysis of Pseudo-Transient Continuation", SIAM J. Numer. Anal. 35, 1998.
"""

from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import Array
from solvers.collocation.linear import MAX_WHOLE_NODES, Preconditioner, factorise, solve_linear
from solvers.collocation.system import Jacobian, Point, System

SHORTEST_STEP = 2.0**-7
SLOW_KRYLOV = 25
"""After this many iterations in one step, new factors are cheaper than keeping the old."""
CURVATURE, LOOSEST = 30.0, 0.05
"""If curves move, a step from the residual r leaves at least CURVATURE·r². One that cannot be the last is loose."""
STRAYED = 2
SHARED_FROM = 400
"""From this many nodes on, one factorisation for all fields saves more than its further iterations cost."""
FAR_LESS = 1e-4
"""A start from a coarser solution has that mesh's error as its residual, and no finer mesh gains this much on it."""
ROUNDING_SLACK = 100
"""A residual that stops falling within this factor of the tolerance has met rounding error."""


class NewtonResult(NamedTuple):
    vector: Array
    residual: Array
    """The largest absolute residual at the nodes."""
    steps: Array
    converged: Array


class _State(NamedTuple):
    point: Point
    steps: Array
    stalled: Array
    preconditioner: Preconditioner | None
    """Factors that are still good enough to use again."""
    whole: Array
    jacobian: Jacobian | None = None
    """The last step's, if that step was so short that it still serves."""


def newton(
    system: System, start: Array, tolerance: Array, max_steps: int = 20, loosest: float = 0.0, persist: bool = True
) -> NewtonResult:
    """Drive the residual at every node below `tolerance`, or below `loosest` if that is far less than at the start.

    The host keeps its factors while they work, and turns to the whole Jacobian's if the fields'
    blocks do not. A device does neither, since under vmap both branches of a condition run. Blocks that
    fail only after some steps show an iteration that has strayed, which then ends, unless it is to `persist`.
    """
    backend = system.backend
    xp = backend.xp

    def largest(point: Point) -> Array:
        return xp.abs(point.residual).max()

    has_curves = len(system.grid.conditions) > 0
    is_large = not backend.traced and system.grid.size >= SHARED_FROM
    first = system.evaluate(start)
    tolerance = xp.maximum(tolerance, xp.fmin(loosest, FAR_LESS * largest(first)))

    def unfinished(state: _State) -> Array:
        return (largest(state.point) > tolerance) & (state.steps < max_steps) & ~state.stalled

    def step(state: _State) -> _State:
        jacobian = state.jacobian or system.jacobian(state.point)
        whole = not backend.traced and state.whole
        factors = state.preconditioner or factorise(jacobian, whole, shared=is_large)
        size = largest(state.point)
        # Solve no more precisely than the step can be, given Newton's own quadratic error.
        reduction = xp.clip(xp.maximum(size, 0.3 * tolerance / size), 1e-7, 1e-2)
        if not backend.traced and has_curves and CURVATURE * size**2 > 3 * tolerance:
            reduction = min(max(reduction, CURVATURE * size), LOOSEST)
        linear = solve_linear(jacobian, factors, -state.point.residual[None], reduction)
        if not (backend.traced or linear.converged or whole) and system.grid.size <= MAX_WHOLE_NODES:
            if not persist and state.preconditioner is None and state.steps >= STRAYED:
                return state._replace(stalled=xp.asarray(True))
            return state._replace(preconditioner=None, jacobian=None, whole=state.preconditioner is None)
        length, trial, improved = _backtrack(system, state.point, linear.rows[0])
        keep = not backend.traced and (length == 1 or (whole and improved)) and linear.iterations <= SLOW_KRYLOV
        # Small gains along a direction that even fresh factors could not find lead nowhere.
        lost = ~improved | (
            ~linear.converged & (trial.residual @ trial.residual > 0.5 * state.point.residual @ state.point.residual)
        )
        return _State(
            point=backend.cond(improved, lambda: trial, lambda: state.point),
            steps=state.steps + 1,
            stalled=lost & (state.preconditioner is None),
            preconditioner=factors if keep else None,
            whole=state.whole,
            # The gain of a step measures how far the Jacobian moved, and the next would gain as much.
            jacobian=jacobian if keep and largest(trial) ** 2 < 0.1 * tolerance * size else None,
        )

    last = backend.while_loop(unfinished, step, _State(first, xp.asarray(0), xp.asarray(False), None, False))
    size = largest(last.point)
    converged = size <= xp.where(last.stalled, ROUNDING_SLACK * tolerance, tolerance)
    return NewtonResult(last.point.vector, size, last.steps, converged)


def _backtrack(system: System, point: Point, direction: Array) -> Any:
    """Halve the step until the residual falls. NaN never counts as a fall."""
    xp = system.backend.xp
    before = point.residual @ point.residual

    def unfinished(state: Any) -> Array:
        return ~state[2] & (state[0] > SHORTEST_STEP)

    def halve(state: Any) -> Any:
        length = state[0] / 2
        trial = system.evaluate(point.vector + length * direction)
        return length, trial, trial.residual @ trial.residual < (1 - 1e-3 * length) * before

    return system.backend.while_loop(unfinished, halve, (xp.asarray(2.0), point, xp.asarray(False)))


def march(
    system: System, start: Array, first_step: float, tolerance: float, max_steps: int = 150, is_rate: Array = True
) -> NewtonResult:
    """Implicit pseudo-time steps that lengthen while they go well, and so end as Newton's. Host only.

    It is slower than `newton`, but follows the dynamics to a stable solution from far away.
    """
    point, step, count = system.evaluate(start), first_step, 0
    while count < max_steps and step > 1e-4 * first_step and abs(point.residual).max() > tolerance:
        count += 1
        undamped = system.jacobian(point)
        jacobian = undamped.damped(is_rate / step)
        factors = factorise(jacobian, whole=not np.all(is_rate))
        change = solve_linear(jacobian, factors, -point.residual[None], 1e-4).rows[0]
        trial = system.evaluate(point.vector + change)
        # A linear problem would have landed exactly here; the miss measures the nonlinearity.
        expected = point.residual + undamped.times(change)
        miss = np.linalg.norm(trial.residual - expected) / np.linalg.norm(point.residual)
        if miss < 0.7:
            point, step = trial, min(step * (3 if miss < 0.1 else 1.5 if miss < 0.3 else 0.8), 1e12)
        else:
            step /= 3
    size = abs(point.residual).max()
    return NewtonResult(point.vector, size, count, size <= tolerance)
