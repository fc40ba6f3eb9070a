"""Solving chunks on Dask workers. They return records, so they need no shared file system."""

import logging
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

from kargar_model._version import code_identity
from kargar_model.errors import InputError, KargarError
from kargar_model.sweeps.chunk import Chunk, Record, solve_chunk

MAX_WORKERS = 256


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            'Workers need Dask. Install the cluster extra: pip install ".[cluster]" in the kargar-model folder.'
        ) from error
    return distributed


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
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
            env={"NUMBA_NUM_THREADS": "1"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def solve_on(client: Any, chunks: Iterator[tuple[int, Chunk]]) -> Iterator[tuple[int, list[Record]]]:
    """Each chunk's number and records as they finish. Dask gives a dead worker's chunks to another."""
    distributed = _distributed()
    running: dict[Any, int] = {}
    task = _checked_task(code_identity())
    try:
        while True:
            threads: Mapping[str, int] = client.nthreads()
            for number, chunk in islice(chunks, max(2 * sum(threads.values()) + 2 - len(running), 0)):
                running[client.submit(task, pickle.dumps((solve_chunk, chunk)), pure=False)] = number
            if not running:
                return
            future = next(distributed.as_completed(list(running), loop=client.loop))
            try:
                code, records = future.result()
            except distributed.KilledWorker as error:
                raise KargarError(
                    "Workers died repeatedly on the same chunk; they may be short of memory. Finished chunks are safe."
                ) from error
            if records is None:
                raise InputError(_mismatch(worker=code, here=code_identity()))
            yield running.pop(future), records
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


def _mismatch(worker: str | None, here: str) -> str:
    found = "cannot import kargar-model" if worker is None else f"has kargar-model {worker}"
    return (
        f"A Dask worker {found}, and this sweep runs {here}. Numbers from different code cannot be mixed. Install the "
        "same code here and on every worker, restart them all, and run the sweep again. Finished chunks are safe."
    )


def _checked_task(expected: str) -> Callable[[bytes], tuple[str | None, list[Record] | None]]:
    """What a worker runs. It gives the worker's version, and the records only if that is the one expected.

    Every chunk is checked, as workers can join at any time. Dask sends a nested function's code and not just its name,
    so the check runs whatever the worker has installed, provided that it uses nothing else from this module.
    """

    def solve_sweep_chunk(work: bytes) -> tuple[str | None, list[Record] | None]:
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
