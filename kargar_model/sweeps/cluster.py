"""Solving chunks on Dask workers. They return records, so they need no shared file system."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from typing import Any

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
    try:
        while True:
            threads: Mapping[str, int] = client.nthreads()
            for number, chunk in islice(chunks, max(2 * sum(threads.values()) + 2 - len(running), 0)):
                running[client.submit(_solve, _Opaque(chunk), pure=False)] = number
            if not running:
                return
            future = next(distributed.as_completed(list(running), loop=client.loop))
            try:
                records = future.result()
            except distributed.KilledWorker as error:
                raise KargarError(
                    "Workers died repeatedly on the same chunk; they may be short of memory. Finished chunks are safe."
                ) from error
            yield running.pop(future), records
    finally:
        if running and client.status == "running":
            client.cancel(list(running))


class _Opaque:
    """Keeps Dask from searching a chunk's tuples and lists for tasks."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk


def _solve(wrapped: _Opaque) -> list[Record]:
    return solve_chunk(wrapped.chunk)
