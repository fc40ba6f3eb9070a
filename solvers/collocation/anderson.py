"""Anderson's acceleration of a fixed-point iteration, for the rows of a batch on a device.

Steps taken with a neighbour's Jacobian converge only linearly, but mixing the last few learns the
difference. Their changes are kept orthonormal, so the mixing is a projection and needs no solve.

H. Walker and P. Ni, "Anderson Acceleration for Fixed-Point Iterations", SIAM J. Numer. Anal. 49(4), 2011.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from solvers.backends.backend import Array

ROWS = "rows"
"""The name that `jax.vmap` must give to the batch's axis."""
MEMORY = 8
MAX_ITERATIONS = 50
SLOWEST_RATE, GRACE = 0.7, 30.0
"""A row is given up if its error is GRACE times what this rate would have left, as the whole batch waits for it."""


class Converged(NamedTuple):
    vector: Array
    size: Array
    steps: Array


class _State(NamedTuple):
    count: Array
    answer: Converged
    """It stops changing when this row is done, so that a row does not depend on its companions."""
    is_open: Array
    first_size: Array
    vector: Array
    last_step: Array
    last_target: Array
    step_changes: Array
    target_changes: Array


def accelerate(advance: Callable[[Array], tuple[Array, Array]], start: Array, tolerance: Array) -> Converged:
    """`advance(vector)` gives the size of the vector's error, and a step that reduces it."""

    def unfinished(state: _State) -> Array:
        # One condition for the whole batch spares XLA a copy of every row's history at each turn.
        return (state.count < MAX_ITERATIONS) & (jax.lax.psum(state.is_open.astype(int), ROWS) > 0)

    def iterate(state: _State) -> _State:
        size, step = advance(state.vector)
        latest = Converged(state.vector, size, state.count + 1)
        answer = jax.tree.map(lambda new, old: jnp.where(state.is_open, new, old), latest, state.answer)

        first_size = jnp.where(state.count == 0, size, state.first_size)
        is_open = state.is_open & (size > tolerance) & (size < GRACE * first_size * SLOWEST_RATE**state.count)

        # Single precision is enough for the history: it sets how fast the steps converge, not to what.
        target, slot = state.vector + step, state.count % MEMORY
        step_change, target_change = (step - state.last_step), (target - state.last_target)
        length = jnp.linalg.norm(step_change) + 1e-300
        step_change, target_change = (step_change / length).astype("f"), (target_change / length).astype("f")
        overlap = (state.step_changes @ step_change) * (jnp.arange(MEMORY) != slot)
        step_change, target_change = (
            step_change - overlap @ state.step_changes,
            target_change - overlap @ state.target_changes,
        )
        remainder = jnp.linalg.norm(step_change)
        scale = jnp.where((state.count > 0) & (remainder > 1e-4), 1 / remainder, 0)
        step_changes = jax.lax.dynamic_update_index_in_dim(state.step_changes, scale * step_change, slot, 0)
        target_changes = jax.lax.dynamic_update_index_in_dim(state.target_changes, scale * target_change, slot, 0)

        following = target - (step_changes @ step.astype("f")) @ target_changes
        return _State(
            state.count + 1, answer, is_open, first_size, following, step, target, step_changes, target_changes
        )

    history, count = jnp.zeros((MEMORY, len(start)), "f"), jnp.zeros((), int)
    first = _State(
        count,
        Converged(start, jnp.ones(()), count),
        jnp.array(True),
        jnp.ones(()),
        start,
        0 * start,
        start,
        history,
        history,
    )
    return jax.lax.while_loop(unfinished, iterate, first).answer
