"""Anderson's acceleration of a fixed-point iteration, for one row of a batch, on the host or a device.

Steps taken with a neighbour's Jacobian converge only linearly, but mixing the last few learns the
difference. Their changes are kept orthonormal, so the mixing is a projection and needs no solve.

H. Walker and P. Ni, "Anderson Acceleration for Fixed-Point Iterations", SIAM J. Numer. Anal. 49(4), 2011.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import MANY_ROWS, Array, Backend, device
from solvers.backends.rows.array import with_ndim

ROWS = "rows"
"""The name that `jax.vmap` must give to the batch's axis."""
MEMORY = 8
_SLOTS = np.arange(MEMORY)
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
    last: Array
    """The last step, and where it led."""
    history: Array
    """The changes in those two: shape (MEMORY, 2 · unknowns)."""


def accelerate(
    advance: Callable[[Array], tuple[Array, Array]], start: Array, tolerance: Array, backend: Backend | None = None
) -> Converged:
    """`advance(vector)` gives the size of the vector's error, and a step that reduces it. By default it is traced."""
    backend = backend or device()
    xp, unknowns = backend.xp, len(start)

    def unfinished(state: _State) -> Array:
        # One condition for the whole batch spares XLA a copy of every row's history at each turn.
        return (state.count < MAX_ITERATIONS) & _in_any_row(backend, state.is_open)

    def iterate(state: _State) -> _State:
        size, step = advance(state.vector)
        newest = Converged(state.vector, size, state.count + 1)
        answer = Converged(*(xp.where(state.is_open, *pair) for pair in zip(newest, state.answer, strict=True)))
        first_size = xp.where(state.count == 0, size, state.first_size)
        is_open = state.is_open & (size > tolerance) & (size < GRACE * first_size * SLOWEST_RATE**state.count)

        # Single precision is enough for the history: it sets how fast the steps converge, not to what.
        latest, slot = xp.concatenate([step, state.vector + step]), state.count % MEMORY
        change = latest - state.last
        change = (change / (xp.sqrt(change[:unknowns] @ change[:unknowns]) + 1e-300)).astype("f")
        change = change - ((state.history[:, :unknowns] @ change[:unknowns]) * (slot != _SLOTS)) @ state.history
        remainder = xp.sqrt(change[:unknowns] @ change[:unknowns])
        scale = ((state.count > 0) & (remainder > 1e-4)) / xp.maximum(remainder, 1e-4)
        history = backend.put(state.history, slot, (scale * change).astype("f"))

        following = latest[unknowns:] - (history[:, :unknowns] @ step.astype("f")) @ history[:, unknowns:]
        return _State(state.count + 1, answer, is_open, first_size, following, latest, history)

    count, one, last = xp.zeros((), int), xp.ones(()), xp.concatenate([0 * start, start])
    first = _State(count, Converged(start, one, count), one > 0, one, start, last, xp.zeros((MEMORY, len(last)), "f"))
    answer: Converged = backend.while_loop(unfinished, iterate, first).answer
    return answer


def _in_any_row(backend: Backend, is_open: Array) -> Array:
    if backend is MANY_ROWS:
        return with_ndim(is_open, 0).any()
    import jax

    return jax.lax.psum(is_open.astype(int), ROWS) > 0
