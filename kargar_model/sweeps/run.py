"""`sweep`: from a grid to a result, here or on workers, keeping what is finished."""

import os
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

from kargar_model.parameters.paramfile import read_file
from kargar_model.results.atomic import PathLike, check_writable, sync_folder_of
from kargar_model.results.result import warned
from kargar_model.sweeps.chunk import solve_chunk
from kargar_model.sweeps.cluster import connect, solve_on
from kargar_model.sweeps.grid import SweepGrid, make_grid
from kargar_model.sweeps.merging import assemble, write_result
from kargar_model.sweeps.records import Record
from kargar_model.sweeps.resources import SMALL_SWEEP, Resources
from kargar_model.sweeps.result import Sweep, read_sweep
from kargar_model.sweeps.store import ChunkStore
from kargar_model.sweeps.threads import solve_in_threads

Progress = Callable[[int, int], None]


def sweep(
    params: Any,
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
    at: Mapping[str, float] | None = None,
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
    at
        States, by name, at which to record every quantity too.
    """
    if isinstance(params, str | os.PathLike):
        file = read_file(params)
        params, grid = file.params, file.tasks.get("sweep") if grid is None else grid
    points = make_grid(params, grid, bool(compare), bool(coefficients), at)
    return run_sweep(points, Resources(device, batch_size, memory, workers, client=client), out, progress)


def run_sweep(points: SweepGrid, resources: Resources, out: PathLike | None, progress: Progress | None) -> Sweep:
    resources.check()
    if out is None:
        records = dict(solve_chunks(points, range(len(points.members)), resources, progress))
        return warned(assemble(points, records.get))
    check_writable(out)
    store = ChunkStore(out, points)
    store.open(force=False)
    fill(points, store, range(len(points.members)), resources, progress)
    return warned(merge(points, store, out))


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
        chunk = grid.own_chunks(resources)
        batcher, chunks = chunk(numbers[0]).batcher, ((number, chunk(number)) for number in numbers)
        if client is not None:
            results = solve_on(client, chunks)
        elif batcher is not None and (not batcher.on_host or grid.size > SMALL_SWEEP):
            results = solve_in_threads(batcher, chunks)
        else:
            yield from ((number, solve_chunk(chunk, tick)) for number, chunk in chunks)
            return
        for number, records in stack.enter_context(closing(results)):
            yield number, records
            tick(len(records))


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
