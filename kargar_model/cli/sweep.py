"""`kargar sweep`."""

from typing import Annotated

import typer

from kargar_model.cli import models
from kargar_model.cli import options as o
from kargar_model.cli.console import note, progress
from kargar_model.cli.job import Job, read_input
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
    batch_size: Annotated[int | None, typer.Option(help="Points that a device takes at a time.")] = None,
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
    from kargar_model.sweeps.grid import check_sweep, make_grid, parse_shard

    if model is None:
        solver = {"method": method, "order": order, "tolerance": tolerance}
        file = read_input(params, settings, lambda base, tasks: check_sweep(base, tasks.get("sweep"))[1], **solver)
        grid = make_grid(file.params, file.tasks["sweep"], compare, not no_coefficients)
    else:
        unused = {"method": method, "order": order, "compare": compare}
        with taking_memory_as_needed():  # The model's own file may start JAX.
            own, file = models.read_model(model, params, settings, tolerance, **unused)
            grid = models.grid_of(own, file)
    file.refuse_overrides(grid.columns, "the values under [sweep] take its place")
    if shard and merge:
        raise InputError("Give --shard for each part first, and then --merge alone.")
    index, count = parse_shard(shard) if shard is not None else (0, 1)
    job = Job.start(file, "sweep", "sweep", out, force, grid.task)
    from kargar_model.presentation.views.sweep import SUMMARY_NEEDS
    from kargar_model.sweeps import run
    from kargar_model.sweeps.merging import VARIABLES
    from kargar_model.sweeps.result import read_sweep
    from kargar_model.sweeps.store import ChunkStore

    store, numbers = ChunkStore(job.out, grid), range(index, len(grid.members), count)
    resources = run.Resources("cpu" if merge else device, batch_size, memory, workers, scheduler)
    resources.check()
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
    run.merge_to_file(grid, store, job.out)
    result = read_sweep(job.out, skip=() if model else set(VARIABLES) - set(SUMMARY_NEEDS))
    job.show(result, json)
    if (result["status"] == "failed").all():
        raise SolveError("No point of the sweep has a trustworthy solution.")
