"""`sweep`: from a grid to a result, here or on workers, keeping what is finished."""

import os
import sys
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.devices import find_devices
from kargar_model.parameters.paramfile import read_file
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.atomic import PathLike, check_writable, sync_folder_of
from kargar_model.results.result import warned
from kargar_model.solving.solver import with_options
from kargar_model.sweeps.batches import Batcher
from kargar_model.sweeps.chunk import MIN_BATCH, Chunk, solve_chunk
from kargar_model.sweeps.cluster import MAX_WORKERS, connect, solve_on
from kargar_model.sweeps.grid import SweepGrid, make_grid
from kargar_model.sweeps.merging import assemble, write_result
from kargar_model.sweeps.records import Record
from kargar_model.sweeps.result import Sweep, read_sweep
from kargar_model.sweeps.store import ChunkStore
from kargar_model.sweeps.threads import solve_in_threads

MIN_BATCHED_POINTS = 100
"""On CPUs, a smaller sweep is solved on the host."""
WORTH_A_CPU_PROGRAM = 600
"""The host solves about this many points in the time that one program takes to compile."""
WORTH_A_PROGRAM = 100
"""The same, for a user who has chosen a GPU or several devices."""
SURVEYED_POINTS = 4096
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Resources:
    device: str = "cpu"
    batch_size: int | None = None
    memory: float = 1.0
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None

    def check(self) -> None:
        checked_number("memory", self.memory, 0.01, 1e4, "It is in gigabytes.")
        for name, value, limit in (("batch_size", self.batch_size, 4096), ("workers", self.workers, MAX_WORKERS)):
            if value is not None and (not hasattr(value, "__index__") or not 1 <= value <= limit):
                raise InputError(f"{name} = {value!r}: it must be a whole number from 1 to {limit:,}.")
        if sum(option is not None for option in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Give only one of workers, scheduler and client.")
        is_here = self.scheduler is None and self.client is None
        if self.device != "cpu" and (self.device != "gpu" or is_here):
            find_devices(self.device)


def sweep(
    params: Params | PathLike | Any,
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    *,
    out: PathLike | None = None,
    compare: bool = False,
    device: str = "cpu",
    batch_size: int | None = None,
    memory: float = 1.0,
    workers: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
    coefficients: bool = True,
) -> Sweep:
    """Solve a grid of economies. A point with no equilibrium is marked, and does not stop the rest.

    Parameters
    ----------
    params
        The values that are not swept, and the solver's settings; or a file with a [sweep] section; or a `Model`.
    grid
        Axes by parameter name, whose product is solved; or a list of points, each a dictionary.
    out
        A result file to write. Finished chunks are then kept beside it, and a repeated call goes on
        from them, if it runs the same version of this package.
    compare
        Also simulate each point against its representative-intermediary economy.
    device, batch_size, memory
        "cpu" or "gpu"; the points a device takes at a time; the gigabytes that it may use for them.
    workers, client
        Start this many local Dask worker processes, or use an existing `distributed.Client`.
    progress
        Called with how many points are done, and of how many.
    coefficients
        False leaves out each point's solution, about 12 kB, and keeps its statistics.
    """
    if hasattr(params, "sweep"):
        if compare:
            raise InputError("compare is for Kargar's model alone.")
        options = {"device": device, "batch_size": batch_size, "memory": memory, "workers": workers, "client": client}
        return cast(Sweep, params.sweep(grid, out=out, progress=progress, **options))
    if isinstance(params, str | os.PathLike):
        file = read_file(params)
        params, grid = file.params, file.tasks.get("sweep") if grid is None else grid
    points = make_grid(with_options(params), grid, bool(compare), bool(coefficients))
    return run_sweep(points, Resources(device, batch_size, memory, workers, client=client), out, progress)


def run_sweep(points: SweepGrid, resources: Resources, out: PathLike | None, progress: Progress | None) -> Sweep:
    resources.check()
    if out is None:
        records = dict(solve_chunks(points, range(len(points.members)), resources, progress))
        return warned(assemble(points, records.get), depth=1)
    check_writable(out)
    store = ChunkStore(out, points)
    store.open(force=False)
    fill(points, store, range(len(points.members)), resources, progress)
    return warned(merge(points, store, out), depth=1)


def solve_chunks(
    grid: SweepGrid, numbers: Sequence[int], resources: Resources, progress: Progress | None = None, done: int = 0
) -> Generator[tuple[int, list[Record]], None, None]:
    """Each chunk's number and records, as they finish. `done` points were finished earlier."""
    total = done + sum(len(grid.members[number]) for number in numbers)

    def tick(count: int = 1) -> None:
        nonlocal done
        done += count
        if progress is not None:
            progress(done, total)

    tick(0)
    if not numbers:
        return
    with ExitStack() as stack:
        client = resources.client
        if resources.workers is not None or resources.scheduler is not None:
            client = stack.enter_context(connect(resources.workers, resources.scheduler, resources.device))
        own = grid.own_chunks(resources)
        batcher = None if own else _batcher(grid, resources)
        chunks = ((number, own(number) if own else _chunk(grid, number, batcher)) for number in numbers)
        if client is not None:
            results = solve_on(client, chunks)
        elif batcher is not None:
            results = solve_in_threads(batcher, chunks)
        else:
            yield from ((number, solve_chunk(chunk, tick)) for number, chunk in chunks)
            return
        for number, records in stack.enter_context(closing(results)):
            yield number, records
            tick(len(records))


def _chunk(grid: SweepGrid, number: int, batcher: Batcher | None) -> Chunk:
    indices = grid.members[number]
    return Chunk(grid.points_at(indices), grid.positions_at(indices), grid.compare, batcher, grid.keep_coefficients)


def _batcher(grid: SweepGrid, resources: Resources) -> Batcher | None:
    """With the grid's anchors; or None, if no program would pay for its compilation."""
    if resources.batch_size is not None:
        worthwhile = MIN_BATCH
    elif resources.device == "cpu" and grid.size < MIN_BATCHED_POINTS:
        return None
    else:
        worthwhile = WORTH_A_CPU_PROGRAM if _has_one_cpu_device(resources) else min(WORTH_A_PROGRAM, grid.size // 2)
    if grid.size < worthwhile:
        return None
    sample = np.random.default_rng(0).choice(grid.size, min(grid.size, SURVEYED_POINTS), replace=False)
    batcher = Batcher(resources.device, resources.batch_size, resources.memory)
    batcher = batcher.surveyed(grid.points_at(sample), grid.positions_at(sample), grid.size, worthwhile)
    return batcher if any(site.anchor is not None for site in batcher.sites or []) else None


def _has_one_cpu_device(resources: Resources) -> bool:
    """Asked without importing JAX, which a small sweep never needs."""
    forced = "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ
    if resources.device == "cpu" and (forced or "jax" in sys.modules):
        return len(find_devices("cpu")) == 1
    return resources.device == "cpu"


def fill(
    grid: SweepGrid, store: ChunkStore, numbers: Sequence[int], resources: Resources, progress: Progress | None = None
) -> None:
    """Solve and store those of the numbered chunks that the store lacks."""
    missing = [number for number in numbers if store.read(number) is None]
    done = sum(len(grid.members[number]) for number in set(numbers) - set(missing))
    with closing(solve_chunks(grid, missing, resources, progress, done)) as results:
        for number, records in results:
            store.write(number, records)


def merge_to_file(grid: SweepGrid, store: ChunkStore, out: PathLike) -> None:
    """Write the result, and delete the chunks only once it is safely on the disk."""
    write_result(grid, store.read, out)
    sync_folder_of(out)
    store.remove()


def merge(grid: SweepGrid, store: ChunkStore, out: PathLike) -> Sweep:
    merge_to_file(grid, store, out)
    return read_sweep(out)
