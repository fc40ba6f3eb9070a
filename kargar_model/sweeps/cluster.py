"""Solving chunks on Dask workers. They return records, so they need no shared file system."""

import asyncio
import ctypes
import logging
import os
import pickle
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from kargar_model._version import code_identity
from kargar_model.errors import InputError, KargarError
from kargar_model.sweeps.chunk import Chunk, solve_together
from kargar_model.sweeps.records import Record
from kargar_model.sweeps.threads import in_loads

MAX_WORKERS = 256
PATIENCE = 1.0
"""Seconds between looks at whether workers have joined, and need chunks."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
"""From malloc.h."""


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'Workers need Dask. Install the cluster extra: pip install ".[cluster]" in the kargar-model folder.'
        ) from error
    return distributed


@contextmanager
def connect(workers: int | None, scheduler: str | None, device: str = "cpu") -> Iterator[Any]:
    """A client of the scheduler at an address, or of new worker processes on loopback."""
    distributed = _distributed()
    if scheduler is not None:
        try:
            client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
        with client:
            yield client
        return
    import dask

    loopback = "127.0.0.1"
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=loopback,
            # Without an address of their own, the HTTP servers would listen on every interface.
            dashboard_address=f"{loopback}:0",
            worker_dashboard_address=f"{loopback}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            silence_logs=logging.ERROR,
            env={"NUMBA_NUM_THREADS": "1"} | ({"JAX_PLATFORMS": "cpu"} if device == "cpu" else {}),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        _share_out_cores(client)
        client.run(os.dup2, 2, 1)  # What a user's code prints there must not spoil a command's JSON.
        yield client


def _share_out_cores(client: Any) -> None:
    """XLA starts a thread for each core that it may use, so workers that could all use every core would jostle."""
    addresses = sorted(client.nthreads())
    if not hasattr(os, "sched_getaffinity") or len(cores := sorted(os.sched_getaffinity(0))) < len(addresses):
        return
    for number, address in enumerate(addresses):
        client.run(_keep_to, cores[number :: len(addresses)], workers=[address])


def _keep_to(cores: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(OSError):
            os.sched_setaffinity(int(thread), cores)


def _solve_on_a_worker(chunks: list[Chunk]) -> list[list[Record]]:
    _keep_freed_memory()
    return solve_together(chunks)


@cache
def _keep_freed_memory() -> None:
    """Dask tells the GNU C library to give back freed memory at once, and fetching it again doubles a chunk's time."""
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def solve_on(client: Any, chunks: Iterator[tuple[int, Chunk]]) -> Generator[tuple[int, list[Record]], None, None]:
    """Each chunk's number and records as they finish. Dask gives a dead worker's chunks to another."""
    distributed = _distributed()
    import dask
    from distributed.protocol.pickle import dumps  # Unlike plain pickle, it can send a function from a notebook.

    running: dict[Any, list[int]] = {}
    task, loads, has_said = _checked_task(code_identity()), in_loads(chunks), False
    finished: SimpleQueue[Any] = SimpleQueue()  # Ctrl-C could leave an Event's lock held.
    try:
        while True:
            if client.status != "running":
                raise CancelledError
            threads = sum(client.nthreads().values())
            for load in islice(loads, max(2 * threads + 2 - len(running), 0)):
                work = dumps((_solve_on_a_worker, list(load.values())))
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):  # Anchors are large.
                    future = client.submit(task, work, pure=False)
                future.add_done_callback(lambda _: finished.put(None))
                running[future] = list(load)
            if not running:
                return
            if threads == 0 and not has_said:
                logging.getLogger("kargar_model").warning(
                    "The Dask scheduler has no workers. Waiting for some to join."
                )
            has_said = threads == 0
            with suppress(Empty):
                finished.get(timeout=PATIENCE)
                while not finished.empty():
                    finished.get()
            for future in [each for each in running if each.done()]:
                code, records = future.result()
                if records is None:
                    raise InputError(_mismatch(worker=code, here=code_identity()))
                yield from zip(running.pop(future), records, strict=True)
    except ModuleNotFoundError as error:
        raise InputError(
            f"A Dask worker cannot import {error.name}, which this sweep needs. Put it on every worker's PYTHONPATH, "
            "or define what it holds in the model's own file. Finished chunks are safe."
        ) from error
    except distributed.KilledWorker as error:
        raise KargarError(
            "Workers died repeatedly on the same chunk; they may be short of memory. Finished chunks are safe."
        ) from error
    except (CancelledError, asyncio.CancelledError, OSError) as error:
        raise KargarError(
            "The connection to the Dask scheduler was lost. Finished chunks are safe: "
            "run the same sweep again to go on from them."
        ) from error
    finally:
        if running and client.status == "running":
            with suppress(OSError):
                client.cancel(list(running))


def _mismatch(worker: str | None, here: str) -> str:
    found = "cannot import kargar-model" if worker is None else f"has kargar-model {worker}"
    return (
        f"A Dask worker {found}, and this sweep runs {here}. Numbers from different code cannot be mixed. Install the "
        "same code here and on every worker, restart them all, and run the sweep again. Finished chunks are safe."
    )


def _checked_task(expected: str) -> Callable[[bytes], tuple[str | None, list[list[Record]] | None]]:
    """What a worker runs. It gives the worker's version, and the records only if that is the one expected.

    Every chunk is checked, as workers can join at any time. Dask sends a nested function's code and not just its name,
    so the check runs whatever the worker has installed, provided that it uses nothing else from this module.
    """

    def solve_sweep_chunk(work: bytes) -> tuple[str | None, list[list[Record]] | None]:
        try:
            from kargar_model import _version
        except ImportError:
            return None, None
        code = _version.code_identity() if hasattr(_version, "code_identity") else _version.__version__
        if code != expected:
            return code, None
        solve, chunk = pickle.loads(work)
        return code, solve(chunk)

    return solve_sweep_chunk


class _Opaque:
    """Version 0.1.0 sends workers one of these, for `_solve`."""


def _solve(_: _Opaque) -> None:
    """Version 0.1.0 checks nothing itself, so its sweeps are refused on the worker."""
    raise InputError(_mismatch(worker=code_identity(), here="0.1.0"))
