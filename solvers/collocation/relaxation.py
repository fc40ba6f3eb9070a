"""Linearly implicit steps in pseudo-time, for equations of any scale. They lengthen until they are Newton's. Host only.

C. Kelley and D. Keyes, "Convergence Analysis of Pseudo-Transient Continuation", SIAM J. Numer. Anal. 35, 1998.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from solvers.backends.backend import HOST, Floats
from solvers.collocation.affine_newton import step_size
from solvers.collocation.linear import factorise
from solvers.collocation.system import System

FIRST, SHORTEST, LONG, LONGEST = 1.0, 1e-9, 1e3, 1e12
"""Only after a LONG step does a small change show that the equations hold."""
MAX_CORRECTIONS, SLIGHT = 6, 1e-4
ALGEBRAIC_STEPS, ALGEBRAIC_PRECISION, NEARBY = 6, 1e-8, 0.05
FROZEN = 1e60


class Linear(NamedTuple):
    """Equations, linearised at some vector."""

    residual: Floats
    solver: Callable[[float], Callable[[Floats], Floats]]
    """For a step of some length: the change that cancels a residual."""


class Evolving(Protocol):
    def linearised(self, vector: Floats) -> Linear | None:
        """None where the equations are not finite."""

    def stored(self, change: Floats) -> Floats:
        """Each equation's inertia times its own field's change."""

    def size_of(self, change: Floats, vector: Floats) -> float: ...

    def mended(self, vector: Floats) -> Floats:
        """With whatever a linear step is known to get wrong put right."""


class Collocated(NamedTuple):
    """A collocation system on a graded layout."""

    system: System
    inertia: Floats

    def linearised(self, vector: Floats) -> Linear | None:
        point = self.system.evaluate(vector)
        if not np.isfinite(point.residual).all():
            return None
        jacobian = self.system.jacobian(point)

        def solver(length: float) -> Callable[[Floats], Floats]:
            factors = factorise(jacobian.damped(self.inertia / length))
            return lambda residual: factors.solve(HOST, -residual[None])[0]

        return Linear(point.residual, solver)

    def stored(self, change: Floats) -> Floats:
        (series, shape), grid = self.system.split(change), self.system.grid
        assert grid.joints is not None
        has_equation = (grid.tags[2:] == 0).all(axis=0) & ~grid.joints.is_copy
        return np.append(self.inertia * has_equation * grid.field_jets(HOST, series)[:, 0], 0 * shape)

    def size_of(self, change: Floats, vector: Floats) -> float:
        return float(step_size(self.system, change, vector))

    def mended(self, vector: Floats) -> Floats:
        if not (algebraic := self.system.kernel.algebraic) or self.inertia.max() == FROZEN:
            return vector
        met = with_algebra_met(self._replace(inertia=frozen_inertia(self.inertia, algebraic, 0.0)), vector)
        return vector if met is None else met


def frozen_inertia(inertia: Floats, algebraic: Sequence[int], own: float) -> Floats:
    """With that `own` inertia in the algebraic equations, and with no other field free to move."""
    is_algebraic = np.isin(np.arange(len(inertia)), algebraic)[:, None]
    return np.where(is_algebraic, own * inertia.any(axis=0), FROZEN)


def with_algebra_met(frozen: Evolving, vector: Floats) -> Floats | None:
    """By Newton's method, from nearby; or None."""
    for _ in range(ALGEBRAIC_STEPS):
        if (linear := frozen.linearised(vector)) is None:
            break
        step = linear.solver(1.0)(linear.residual)
        vector, size = vector + step, frozen.size_of(step, vector)
        if size < ALGEBRAIC_PRECISION:
            return vector
        if not size < NEARBY:
            break
    return None


class Relaxed(NamedTuple):
    vector: Floats
    converged: bool


def relax(
    equations: Evolving, vector: Floats, tolerance: float, max_steps: int, is_careful: bool = False
) -> Relaxed | None:
    """A step doubles after each success, and is quartered after a failure. None if the start is not finite.

    A hasty step is one of Newton's, and fails only if it leads to where the equations are not finite. If it
    `is_careful`, Newton's method must converge on each.
    """
    if (linear := equations.linearised(vector)) is None:
        return None
    length = FIRST
    for _ in range(max_steps):
        step, following, corrections = _step(equations, vector, linear, length, is_careful)
        size = equations.size_of(step, vector + step)
        if following is None:
            if (length := length / 4) < SHORTEST:
                break
            continue
        vector, linear = vector + step, following
        if size <= tolerance and length >= LONG:
            return Relaxed(vector, True)
        length = min(length * (2 if size > 0.02 or corrections else 8), LONGEST)
    return Relaxed(vector, False)


def _step(
    equations: Evolving, vector: Floats, linear: Linear, length: float, is_careful: bool
) -> tuple[Floats, Linear | None, int]:
    """The change; the equations after it, or None on failure; and how often it was corrected."""
    step = linear.solver(length)(linear.residual)
    last = equations.size_of(step, vector)
    for corrections in range(MAX_CORRECTIONS):
        if not np.isfinite(step).all():
            break
        step = equations.mended(vector + step) - vector
        following = equations.linearised(vector + step)
        if following is None or not is_careful:
            return step, following, corrections
        correction = following.solver(length)(following.residual - equations.stored(step) / length)
        size = equations.size_of(correction, vector)
        if size <= SLIGHT:
            return step, following, corrections
        if not size < max(last, 10 * SLIGHT):
            break
        step, last = step + correction, size
    return step, None, MAX_CORRECTIONS
