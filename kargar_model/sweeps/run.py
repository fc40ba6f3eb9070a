"""`sweep`: from a grid to a result, here or on workers, keeping what is finished."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import read_file
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.result import warned
from kargar_model.results.storage import PathLike, check_writable, sync_folder_of
from kargar_model.solving.devices import find_devices
from kargar_model.solving.solver import with_options
from kargar_model.sweeps.chunk import Chunk, Record, solve_chunk
from kargar_model.sweeps.cluster import MAX_WORKERS, connect, solve_on
from kargar_model.sweeps.grid import SweepGrid, make_grid
from kargar_model.sweeps.result import Sweep
from kargar_model.sweeps.store import ChunkStore

MIN_BATCHED_POINTS = 100
"""On a CPU, a smaller sweep is over before a batched solver would have compiled."""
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
        if self.workers is not None and self.device == "gpu":
            raise InputError(
                "Local workers would compete for the same cards. Leave out workers: one process uses every GPU."
            )
        if self.device not in ("cpu", "gpu") or (self.scheduler is None and self.client is None):
            find_devices(self.device)


def sweep(
    params: Params | PathLike,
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
) -> Sweep:
    """Solve a grid of economies. A point with no equilibrium is marked, and does not stop the rest.

    Parameters
    ----------
    params
        The values that are not swept, and the solver's settings; or a file with a [sweep] section.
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
    """
    if isinstance(params, str | os.PathLike):
        file = read_file(params)
        params, grid = file.params, file.tasks.get("sweep") if grid is None else grid
    points = make_grid(with_options(params), grid, bool(compare))
    resources = Resources(device, batch_size, memory, workers, client=client)
    resources.check()
    if out is None:
        return warned(assemble(points, dict(solve_chunks(points, range(len(points.chunks)), resources, progress)).get))
    check_writable(out)
    store = ChunkStore(out, points)
    store.open(force=False)
    fill(points, store, range(len(points.chunks)), resources, progress)
    return warned(merge(points, store, out))


def solve_chunks(
    grid: SweepGrid, numbers: Sequence[int], resources: Resources, progress: Progress | None = None, done: int = 0
) -> Iterator[tuple[int, list[Record]]]:
    """Each chunk's number and records, as they finish. `done` points were finished earlier."""
    from kargar_model.sweeps.batching import Batcher

    batched = resources.device != "cpu" or resources.batch_size is not None or len(grid.points) >= MIN_BATCHED_POINTS
    batcher = Batcher(resources.device, resources.batch_size, resources.memory) if batched else None
    total = done + sum(len(grid.chunks[number]) for number in numbers)

    def tick(count: int = 1) -> None:
        nonlocal done
        done += count
        if progress is not None:
            progress(done, total)

    def chunk(indices: list[int]) -> Chunk:
        return Chunk([grid.params_at(index) for index in indices], grid.positions[indices], grid.compare, batcher)

    tick(0)
    chunks = ((number, chunk(grid.chunks[number])) for number in numbers)
    with ExitStack() as stack:
        client = resources.client
        if numbers and (resources.workers is not None or resources.scheduler is not None):
            client = stack.enter_context(connect(resources.workers, resources.scheduler))
        if client is None:
            yield from ((number, solve_chunk(each, tick)) for number, each in chunks)
            return
        for number, records in stack.enter_context(closing(solve_on(client, chunks))):  # type: ignore[type-var]
            yield number, records
            tick(len(records))


def fill(
    grid: SweepGrid, store: ChunkStore, numbers: Sequence[int], resources: Resources, progress: Progress | None = None
) -> None:
    """Solve and store those of the numbered chunks that the store lacks."""
    missing = [number for number in numbers if store.read(number) is None]
    done = sum(len(grid.chunks[number]) for number in set(numbers) - set(missing))
    with closing(solve_chunks(grid, missing, resources, progress, done)) as results:  # type: ignore[type-var]
        for number, records in results:
            store.write(number, records)


def assemble(grid: SweepGrid, read: Callable[[int], list[Record] | None]) -> Sweep:
    records: dict[int, Record] = {}
    missing = []
    for number, indices in enumerate(grid.chunks):
        if (found := read(number)) is None:
            missing.append(number)
        else:
            records.update(zip(indices, found, strict=True))
    if missing:
        raise InputError(
            f"{len(missing)} of {len(grid.chunks)} chunks are not finished, the first being number {missing[0]}. "
            "Run the missing shards (shard I/N has the chunks I, I+N, ...), "
            "or the sweep itself, which solves only those."
        )
    return Sweep._from_records(grid, [records[index] for index in range(len(records))])


def merge(grid: SweepGrid, store: ChunkStore, out: PathLike) -> Sweep:
    """Write the result, and delete the chunks only once it is safely on the disk."""
    result = assemble(grid, store.read)
    result.save(out)
    sync_folder_of(out)
    store.remove()
    return result
