"""Solvers compiled whole for a device, over a batch of parameter vectors.

Call them under `jax.enable_x64`. Only the arrays' shapes are compiled in, and a row that fails
leaves the others as they would have been.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from solvers.backend import Array, device
from solvers.grid import Grid
from solvers.kernel import Kernel
from solvers.linear import Preconditioner
from solvers.newton import NewtonResult, newton
from solvers.system import System

MEMORY = 12
MAX_ITERATIONS = 50


@partial(jax.jit, static_argnames="kernel")
def newton_batch(
    kernel: Kernel, grid: Grid, parameters: Array, starts: Array, tolerance: Array, max_steps: int = 20
) -> NewtonResult:
    """Damped Newton for each row of `parameters` and `starts`, each with its own Jacobian."""

    def one(row: Array, start: Array) -> NewtonResult:
        return newton(System(device(), kernel, grid, row), start, tolerance, max_steps)

    return jax.vmap(one)(parameters, starts)


@partial(jax.jit, static_argnames="kernel")
def neighbour_batch(
    kernel: Kernel, grid: Grid, factors: Preconditioner, parameters: Array, starts: Array, tolerance: Array
) -> NewtonResult:
    """Solve problems near one whose Jacobian has the given factors, and factorise nothing more.

    Newton steps with the neighbour's Jacobian converge only linearly, but Anderson's mixing of the
    last few learns the difference. A step is one residual and one back-substitution.
    """
    backend = device()

    def one(row: Array, start: Array) -> NewtonResult:
        system = System(backend, kernel, grid, row)

        def unfinished(state: Any) -> Array:
            count, size = state[:2]
            return (count < MAX_ITERATIONS) & (size > tolerance) & (size < 1e3)

        def iterate(state: Any) -> Any:
            count, _, _, vector, steps, targets = state
            residual = system.evaluate(vector).residual
            step = -factors.solve(backend, residual[None])[0]
            step_changes, target_changes = steps - step, targets - (vector + step)
            gram = step_changes @ step_changes.T
            scale = jnp.where(jnp.arange(MEMORY) < count, jax.lax.rsqrt(jnp.diag(gram) + 1e-300), 0.0)
            regular = gram * scale * scale[:, None] + 1e-12 * jnp.eye(MEMORY)
            mix = scale * jnp.linalg.solve(regular, scale * (step_changes @ step))
            slot = count % MEMORY
            following = vector + step - mix @ target_changes
            return (
                count + 1,
                jnp.abs(residual).max(),
                vector,
                following,
                steps.at[slot].set(step),
                targets.at[slot].set(vector + step),
            )

        history = jnp.zeros((MEMORY, len(start)))
        count, size, vector, *_ = jax.lax.while_loop(unfinished, iterate, (0, 1.0, start, start, history, history))
        return NewtonResult(vector, size, count, size <= tolerance)

    return jax.vmap(one)(parameters, starts)
