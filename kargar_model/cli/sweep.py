"""`kargar sweep`."""

from typing import Annotated, Any

import typer

from kargar_model.cli import options as o
from kargar_model.cli import work
from kargar_model.cli.case import read_case
from kargar_model.cli.console import note, progress
from kargar_model.errors import InputError, SolveError
from kargar_model.results.summary import as_json
from solvers.backends.runtime import taking_memory_as_needed


def sweep(
    params: o.OptionalParams = None,
    out: o.Out = None,
    settings: o.Settings = None,
    method: o.Method = None,
    order: o.Order = None,
    tolerance: o.Tolerance = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also simulate each point against a representative intermediary.")
    ] = False,
    device: o.Device = "cpu",
    batch_size: Annotated[int | None, typer.Option(help="Points in a batch.")] = None,
    memory: Annotated[float, typer.Option(metavar="GB", help="The memory that a batch may use on each device.")] = 1.0,
    workers: Annotated[int | None, typer.Option(help="Start this many local Dask workers.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use an existing Dask cluster.")] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Solve only one of N parts; then use --merge.")
    ] = None,
    merge: Annotated[
        bool, typer.Option("--merge", help="Solve nothing: join the finished shards into the result.")
    ] = False,
    json: o.Json = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Replace a result from different inputs, and discard chunks that do not fit."),
    ] = False,
    debug: o.Debug = False,
    no_coefficients: Annotated[
        bool, typer.Option("--no-coefficients", help="Keep only each point's statistics, and not its solution.")
    ] = False,
    model: o.ModelFile = None,
) -> None:
    """Solve the grid in the file's [sweep] section.

    If it is interrupted, the same command goes on from where it was.
    """
    from kargar_model.sweeps.grid import check_sweep, parse_shard

    def faults(base: Any, tasks: dict[str, Any]) -> list[str]:
        return check_sweep(base, work.split_sweep(tasks.get("sweep"), ())[0])[1]

    with taking_memory_as_needed():  # A model's own file may start JAX.
        case = read_case(params, model, settings, None, faults, method=method, order=order, tolerance=tolerance)
        grid = work.grid_in(case, compare, not no_coefficients)
    case.file.refuse_overrides(grid.columns, "the values under [sweep] take its place")
    if shard and merge:
        raise InputError("Give --shard for each part first, and then --merge alone.")
    index, count = parse_shard(shard) if shard is not None else (0, 1)
    job = case.job("sweep", "sweep", out, force, grid.task)
    from kargar_model.presentation.views.sweep import unused_in_a_summary
    from kargar_model.sweeps import run
    from kargar_model.sweeps.resources import Resources
    from kargar_model.sweeps.result import read_sweep
    from kargar_model.sweeps.store import ChunkStore

    store, numbers = ChunkStore(job.out, grid), range(index, len(grid.members), count)
    resources = Resources("cpu" if merge else device, batch_size, memory, workers, scheduler)
    resources.check()
    # Without --force, the job has made sure that an existing result is of these inputs.
    is_merged = merge and not force and job.out.exists() and not any(store.folder.glob("chunk-*.json"))
    if is_merged:
        note(f"{job.out} is complete already, and no chunks are left to merge.")
    else:
        store.open(force and not merge)
    if not merge:
        try:
            with progress() as bar:
                bar.stage(f"Sweeping {sum(len(grid.members[number]) for number in numbers):,} points")
                run.fill(grid, store, numbers, resources, bar.count)
        except KeyboardInterrupt:
            note(f"Interrupted. Finished chunks are kept in {store.folder}; the same command goes on from them.")
            raise
    if shard is not None:
        done = {"shard": shard, "chunks": len(numbers), "folder": str(store.folder)}
        print(
            as_json(done)
            if json
            else f"Shard {shard} is in {store.folder}. When all are, run the command with --merge in place of --shard."
        )
        return
    if not is_merged:
        run.merge_to_file(grid, store, job.out)
    result = read_sweep(job.out, skip=unused_in_a_summary(grid))
    job.show(result, json)
    if (result["status"] == "failed").all():
        raise SolveError("No point of the sweep has a trustworthy solution.")
