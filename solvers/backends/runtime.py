"""Sharing a process with the user's own code: their threads, their forks and their JAX settings.

Importing this module loads nothing heavy.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

IMPORTED_AT = time.time_ns()
"""When this process began to load the engine."""
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


class ForkedProcessError(RuntimeError):
    """JAX was running when this process was forked, and would hang if it were used here."""


class _Forks:
    jax_was_running = False


class _OneBlasThread:
    """BLAS has one thread count for the whole process, so the last thread to leave restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.__exit__(None, None, None)  # That also lets another thread set the next limit.

    def renew_lock(self) -> None:
        """A thread that held the lock at a fork does not exist in the child."""
        self._lock = threading.Lock()


one_blas_thread = _OneBlasThread()


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (the controller sees only libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _after_fork() -> None:
    one_blas_thread.renew_lock()
    # The user's own computations count too, and JAX has no public way to ask about them.
    is_running = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    if is_running or _first_cpu.cache_info().currsize:
        _Forks.jax_was_running = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def refuse_forked_process() -> None:
    if _Forks.jax_was_running:
        raise ForkedProcessError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers with "
            'multiprocessing.get_context("spawn"), or use threads or kargar_model.sweep.'
        )


@contextmanager
def taking_memory_as_needed() -> Iterator[None]:
    """If JAX starts here, it does not take three quarters of each card, unless the user has said that it should."""
    if _PREALLOCATE in os.environ:
        yield
        return
    os.environ[_PREALLOCATE] = "false"
    try:
        yield
    finally:
        os.environ.pop(_PREALLOCATE, None)


def local_devices(kind: str) -> list[Any]:
    """Asking for any device starts every platform that JAX has, so all of this package asks here."""
    import jax

    refuse_forked_process()
    with taking_memory_as_needed():
        return list(jax.local_devices(backend=kind))


@cache
def _first_cpu() -> Any:
    return local_devices("cpu")[0]


def cpu_device() -> Any:
    refuse_forked_process()
    return _first_cpu()


@contextmanager
def own_jax_settings(device: Any = None) -> Iterator[None]:
    """The settings that the solvers need, for this thread alone and whatever the user has chosen.

    A trial step may give NaN, for one, which `jax_debug_nans` would turn into an error.
    """
    import jax

    refuse_forked_process()
    settings = (
        jax.enable_x64(True),
        jax.default_device(device or cpu_device()),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
        jax.transfer_guard("allow"),
    )
    with ExitStack() as stack:
        for setting in settings:
            stack.enter_context(setting)
        yield
