"""The commands that solve one economy and do something with it."""

from typing import Annotated

import typer

from kargar_model.cli import options as o
from kargar_model.cli import work
from kargar_model.cli.case import listed_in, read_case, start_from
from kargar_model.cli.console import progress
from kargar_model.cli.job import Job, read_input, solved
from kargar_model.cli.work import Output


def solve(
    params: o.OptionalParams = None,
    out: o.Out = None,
    settings: o.Settings = None,
    method: o.Method = None,
    order: o.Order = None,
    tolerance: o.Tolerance = None,
    device: o.Device = "cpu",
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    version: o.Version = False,
    model: o.ModelFile = None,
) -> None:
    """Solve for the equilibrium, with an estimate of its error."""
    case = read_case(params, model, settings, method=method, order=order, tolerance=tolerance)
    work.solve(case, Output(out, json, force), device)


def simulate(
    params: o.OptionalParams = None,
    out: o.Out = None,
    settings: o.Settings = None,
    paths: o.Paths = None,
    quarters: o.Quarters = None,
    seed: o.Seed = None,
    x: o.StartX = None,
    y: o.StartY = None,
    burn_in: Annotated[int | None, typer.Option(help="Quarters simulated before the statistics begin.")] = None,
    steps_per_quarter: Annotated[int | None, typer.Option(help="Euler steps in a quarter.")] = None,
    keep_paths: Annotated[int | None, typer.Option(help="How many whole paths to store.")] = None,
    threads: o.Threads = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
    state: o.State = None,
) -> None:
    """Simulate many paths, with statistics for each."""
    flags = {"burn_in": burn_in, "steps_per_quarter": steps_per_quarter, "keep_paths": keep_paths}
    flags |= {"paths": paths, "quarters": quarters, "seed": seed}
    case = read_case(params, model, settings, start_from(state, x, y), None, True, **flags)
    work.simulate(case, Output(out, json, force), threads)


def compare(
    params: o.ParamsFile,
    out: o.Out = None,
    settings: o.Settings = None,
    paths: o.Paths = None,
    quarters: o.Quarters = None,
    seed: o.Seed = None,
    threads: o.Threads = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.NoModel = None,
) -> None:
    """Compare with a representative intermediary, on the same shocks."""
    file = read_input(params, settings, paths=paths, quarters=quarters, seed=seed)
    job = Job.start(file, "compare", "comparison", out, force)
    from kargar_model.studies.comparison import run_comparison

    with progress() as bar:
        result = run_comparison(solved(file.params, bar, "Simulating both economies"), file.params, threads, bar.count)
    job.finish(result, json)


def crisis(
    params: o.OptionalParams = None,
    out: o.Out = None,
    settings: o.Settings = None,
    shock: Annotated[
        str, typer.Option(metavar="SIZE", help="In annual standard deviations. With several shocks: --shock=-2,0.")
    ] = "-2",
    x: o.StartX = None,
    y: o.StartY = None,
    quarters: Annotated[int | None, typer.Option(help="The horizon; by default 40.")] = None,
    paths: Annotated[int | None, typer.Option(help="How many paths; by default 10,000.")] = None,
    seed: o.Seed = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
    state: o.State = None,
    steps_per_quarter: Annotated[
        int | None, typer.Option(help="Euler steps; by default 4, or 16 with --model.")
    ] = None,
) -> None:
    """Trace the response to a shock, and the chance that a constraint binds."""
    case = read_case(params, model, settings, start_from(state, x, y), simulates=True, seed=seed)
    sizes = listed_in(str(shock))
    work.crisis(
        case, Output(out, json, force), sizes[0] if len(sizes) == 1 else sizes, quarters, paths, steps_per_quarter
    )


def deleverage(
    params: o.ParamsFile,
    share: Annotated[float, typer.Option(help="The fall in dealer leverage: 0.47 for 47%.")],
    through: Annotated[str, typer.Option(metavar="gamma_A|alpha_A", help="The parameter that rises.")] = "gamma_A",
    x: o.StartX = None,
    y: o.StartY = None,
    out: o.Out = None,
    settings: o.Settings = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.NoModel = None,
    state: o.State = None,
) -> None:
    """Cut dealer leverage by a share, and show the effect on prices and banks."""
    file = read_case(params, None, settings, start_from(state, x, y)).file
    from kargar_model.studies.deleveraging import deleveraging_task, run_deleveraging

    job = Job.start(file, "deleverage", "deleveraging", out, force, deleveraging_task(share, through))
    with progress() as bar:
        result = run_deleveraging(solved(file.params, bar, "Searching"), file.params, share, through, bar.stage)
    job.finish(result, json)


def calibrate(
    params: o.ParamsFile,
    out: o.Out = None,
    settings: o.Settings = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
    model: o.ModelFile = None,
) -> None:
    """Fit parameters to the targets in the file's [calibrate] section.

    The fitted parameter file is written beside the result, with the ending .toml.
    """
    from kargar_model.calibration.spec import check_calibration

    case = read_case(
        params, model, settings, None, lambda base, tasks: check_calibration(base, tasks.get("calibrate"))[1]
    )
    work.calibrate(case, Output(out, json, force))
