"""The few operations that differ between running on the host and running on a device.

The collocation and Newton code is written once, in functional style, against `Backend`. `HOST`
runs it step by step with NumPy and LAPACK, so a new mesh size costs no compilation. `device()`
traces the same code into one XLA program that `jax.jit` and `jax.vmap` accept. `MANY_ROWS` runs it in
NumPy on a whole batch at once.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from solvers.backends.rows import functions as for_rows
from solvers.backends.rows.array import Rows
from solvers.backends.runtime import one_blas_thread

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = Any
"""A NumPy array, a JAX array, a JAX tracer or `Rows`."""
_PLAIN = (np.ndarray, float, int, np.generic)


def namespace(*arrays: Array) -> ModuleType:
    """JAX's NumPy if any of the arrays is JAX's, the functions for rows if any is `Rows`, and otherwise NumPy."""
    for array in arrays:
        if type(array) is np.ndarray or isinstance(array, _PLAIN):
            continue
        if type(array) is Rows:
            return MANY_ROWS.xp
        if hasattr(array, "aval"):
            return device().xp
    return np


class Backend(NamedTuple):
    xp: ModuleType
    traced: bool
    put: Callable[[Array, Any, Array], Array]
    """`array[index] = value`, returning the array. The caller gives up the original."""
    while_loop: Callable[..., Any]
    cond: Callable[..., Any]
    lu: Callable[[Array], Any]
    """LAPACK's factors of the transpose. Either backend can use the other's."""
    lu_solve: Callable[[Any, Array], Array]
    """Solves for each row of a two-dimensional right-hand side."""


def _put(array: Array, index: Any, value: Array) -> Array:
    array[index] = value
    return array


def _while_loop(unfinished: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    while unfinished(state):
        state = body(state)
    return state


def _cond(condition: Any, yes: Callable[[], Any], no: Callable[[], Any]) -> Any:
    return yes() if condition else no()


def _lu(matrix: Array) -> Any:
    from scipy.linalg import lapack

    # LAPACK is column-major, so the transpose is factorised without a copy.
    factorise = lapack.sgetrf if matrix.dtype == np.float32 else lapack.dgetrf
    return factorise(matrix.T, overwrite_a=True)[:2]


def _lu_solve(factors: Any, rows: Array) -> Array:
    from scipy.linalg import lapack

    solve = lapack.sgetrs if factors[0].dtype == np.float32 else lapack.dgetrs
    return solve(*factors, rows.T, trans=1)[0].T.astype(float, copy=False)


HOST = Backend(np, False, _put, _while_loop, _cond, _lu, _lu_solve)


def _lu_solve_rows(factors: Any, rows: Array) -> Array:
    return Rows(_lu_solve(factors, rows.values.reshape(-1, rows.shape[-1])).reshape(rows.values.shape))


MANY_ROWS = Backend(for_rows, True, for_rows.put, for_rows.while_loop, _cond, _lu, _lu_solve_rows)
"""It cannot branch or factorise, which a batch never does."""


def _one_at_a_time(function: Callable[..., Any], *arguments: Any) -> Any:
    """On a CPU, two batched LAPACK calls at once can each wait for ever for the other's threads."""
    import jax

    in_turn = jax.custom_batching.sequential_vmap(lambda *each: function(*each))
    return jax.lax.platform_dependent(*arguments, cpu=in_turn, default=function)


@cache
def device() -> Backend:
    import jax
    import jax.numpy as jnp
    from jax.scipy.linalg import lu_factor, lu_solve

    def solve_rows(factors: Any, rows: Array) -> Array:
        return lu_solve(factors, rows.T.astype(factors[0].dtype), trans=1).T.astype(float)

    return Backend(
        xp=jnp,
        traced=True,
        put=lambda array, index, value: array.at[index].set(value, unique_indices=True),
        while_loop=jax.lax.while_loop,
        cond=jax.lax.cond,
        lu=lambda matrix: _one_at_a_time(lu_factor, matrix.T),
        lu_solve=partial(_one_at_a_time, solve_rows),
    )


def backend_of(*arrays: Array) -> Backend:
    xp = namespace(*arrays)
    return HOST if xp is np else MANY_ROWS if xp is for_rows else device()


def inverse_of(factors: Any) -> Array:
    """The matrix that a row is multiplied by to do what `HOST.lu_solve` does."""
    from scipy.linalg import lapack

    invert = lapack.sgetri if factors[0].dtype == np.float32 else lapack.dgetri
    return np.ascontiguousarray(invert(*factors, lwork=64 * len(factors[0]))[0])


def solve_transposed(factors: Any, vector: Array) -> Array:
    """Solve with the transpose of the matrix that `Backend.lu` was given."""
    if namespace(factors[0], vector) is not np:
        from jax.scipy.linalg import lu_solve

        return _one_at_a_time(lu_solve, factors, vector)
    from scipy.linalg import lapack

    return lapack.dgetrs(*factors, vector)[0]


@cache
def _keep_freed_memory() -> None:
    """The GNU C library returns each temporary array to the system, until it has seen one larger array freed.

    Fetching that memory again took a sixth of a batch's time. This array is never written to, so it costs nothing.
    """
    np.empty(31 * 2**20, np.uint8)


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """Run host linear algebra on one thread, without floating-point warnings.

    NumPy, SciPy and XLA each keep a pool of spinning threads, which on matrices of this size slow
    one another down. Overflow in a trial step is expected, and is caught by checking the result.
    """
    _keep_freed_memory()
    with one_blas_thread, np.errstate(all="ignore"):
        yield
