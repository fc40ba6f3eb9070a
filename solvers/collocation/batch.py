"""Solvers compiled whole for a device, over a batch of parameter vectors.

Call them under `jax.enable_x64`. Only the arrays' shapes are compiled in, and a row that fails
leaves the others as they would have been.
"""

from functools import partial

import jax

from solvers.backends.backend import Array, device
from solvers.collocation.anderson import MAX_ITERATIONS as MAX_ITERATIONS
from solvers.collocation.anderson import MEMORY as MEMORY
from solvers.collocation.anderson import ROWS
from solvers.collocation.chord import solve_beside as solve_beside
from solvers.collocation.kernel import Kernel
from solvers.collocation.linear import Preconditioner
from solvers.collocation.newton import NewtonResult, newton
from solvers.collocation.system import System
from solvers.patches.grid import Grid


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

    A step is one residual and one back-substitution.
    """

    def one(row: Array, start: Array) -> NewtonResult:
        return solve_beside(System(device(), kernel, grid, row), factors, start, tolerance)

    return jax.vmap(one, axis_name=ROWS)(parameters, starts)
