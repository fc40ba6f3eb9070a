"""Keeping this machine's devices busy. While one thread waits for a device, another does its work on the host."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing

from kargar_model.models.devices import find_devices
from kargar_model.sweeps.batches import GPU_BATCH, Batcher
from kargar_model.sweeps.chunk import Chunk, solve_together
from kargar_model.sweeps.records import Record
from solvers.backends.runtime import one_blas_thread
from solvers.backends.waiting import Check, in_threads

MAX_CPU_THREADS = 16
"""More would only wait for Python's lock. Workers use the cores of a larger machine."""
MAX_HOST_THREADS = 2
"""The same for batches in NumPy, which hold that lock for half of their time."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_loads(chunks: Iterator[tuple[int, Chunk]]) -> Iterator[dict[int, Chunk]]:
    """The chunks by number, in groups that fill a batch."""
    load: dict[int, Chunk] = {}
    for number, chunk in chunks:
        load[number], wanted = chunk, 1
        if chunk.batcher is not None and not chunk.batcher.on_host:
            wanted = chunk.batcher.batch_size or (1 if chunk.batcher.device == "cpu" else GPU_BATCH)
        if sum(len(each.points) for each in load.values()) + len(chunk.points) > wanted:
            yield load
            load = {}
    if load:
        yield load


def solve_in_threads(
    batcher: Batcher, chunks: Iterator[tuple[int, Chunk]]
) -> Generator[tuple[int, list[Record]], None, None]:
    """Each chunk's number and records, in order."""
    if batcher.on_host:
        threads = min(usable_cores(), MAX_HOST_THREADS)
    else:
        devices = len(find_devices(batcher.device))
        threads = max(devices, min(usable_cores(), MAX_CPU_THREADS)) if batcher.device == "cpu" else 2 * devices

    def solve(load: dict[int, Chunk], check: Check) -> list[tuple[int, list[Record]]]:
        return list(zip(load, solve_together(list(load.values()), check), strict=True))

    # Only the thread that first limited BLAS can set that limit, so this one holds it for them all.
    with one_blas_thread, closing(in_threads(solve, in_loads(chunks), threads, ahead=2 * threads)) as results:
        for solved in results:
            yield from solved
