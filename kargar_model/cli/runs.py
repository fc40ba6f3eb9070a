"""The commands that solve one economy and do something with it."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from kargar_model.cli import models
from kargar_model.cli import options as o
from kargar_model.cli.console import progress
from kargar_model.cli.job import Job, read_input, solved
from kargar_model.errors import InputError
from kargar_model.results.atomic import check_writable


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
    if model is not None:
        own = models.read_model(model, params, settings, tolerance, method=method, order=order, device=device != "cpu")
        return models.solve_model(*own, out, json, force)
    file = read_input(params, settings, method=method, order=order, tolerance=tolerance)
    job = Job.start(file, "solve", "solution", out, force)
    with progress() as bar:
        solution = solved(file.params, bar, "Writing the result", device)
        solution.save(job.out)
    job.show(solution, json)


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
) -> None:
    """Simulate many paths, with statistics for each."""
    flags = {"burn_in": burn_in, "steps_per_quarter": steps_per_quarter, "keep_paths": keep_paths}
    if model is not None:
        own = models.read_model(model, params, settings, None, x=x, y=y)
        flags |= {"paths": paths, "quarters": quarters, "seed": seed}
        return models.simulate_model(*own, out, json, force, threads, flags)
    file = read_input(params, settings, None, paths=paths, quarters=quarters, seed=seed, start_x=x, start_y=y, **flags)
    job = Job.start(file, "simulate", "simulation", out, force)
    from kargar_model.experiments.simulation import run_simulation

    with progress() as bar:
        result = run_simulation(solved(file.params, bar, "Simulating"), file.params, threads, bar.count)
    job.finish(result, json)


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
) -> None:
    """Compare with a representative intermediary, on the same shocks."""
    file = read_input(params, settings, paths=paths, quarters=quarters, seed=seed)
    job = Job.start(file, "compare", "comparison", out, force)
    from kargar_model.studies.comparison import run_comparison

    with progress() as bar:
        result = run_comparison(solved(file.params, bar, "Simulating both economies"), file.params, threads, bar.count)
    job.finish(result, json)


def crisis(
    params: o.ParamsFile,
    out: o.Out = None,
    settings: o.Settings = None,
    shock: Annotated[float, typer.Option(help="In annual standard deviations of the endowment.")] = -2.0,
    x: o.StartX = None,
    y: o.StartY = None,
    quarters: Annotated[int | None, typer.Option(help="The horizon; by default 40.")] = None,
    paths: Annotated[int | None, typer.Option(help="How many paths; by default 10,000.")] = None,
    seed: o.Seed = None,
    json: o.Json = False,
    force: o.Force = False,
    debug: o.Debug = False,
) -> None:
    """Trace the response to a shock, and the chance that a margin binds."""
    file = read_input(params, settings, seed=seed, start_x=x, start_y=y)
    file.refuse_overrides(("burn_in", "keep_paths", "steps_per_quarter"), "a crisis experiment fixes it")
    from kargar_model.experiments.crises import PATHS, QUARTERS, crisis_params, crisis_task, run_crisis

    # The file's own sizes are meant for long simulations.
    if quarters is None:
        quarters = file.params.quarters if "quarters" in file.overridden else QUARTERS
    if paths is None:
        paths = file.params.paths if "paths" in file.overridden else PATHS
    file = replace(file, params=crisis_params(file.params, shock, quarters=quarters, paths=paths))
    job = Job.start(file, "crisis", "crisis", out, force, crisis_task(shock))
    with progress() as bar:
        result = run_crisis(solved(file.params, bar, "Simulating"), file.params, shock)
    job.finish(result, json)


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
) -> None:
    """Cut dealer leverage by a share, and show the effect on prices and banks."""
    file = read_input(params, settings, start_x=x, start_y=y)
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
) -> None:
    """Fit parameters to the targets in the file's [calibrate] section.

    The fitted parameter file is written beside the result, with the ending .toml.
    """
    from kargar_model.calibration.spec import check_calibration, make_spec

    file = read_input(params, settings, lambda base, tasks: check_calibration(base, tasks.get("calibrate"))[1])
    spec = make_spec(file.params, file.tasks["calibrate"])
    job = Job.start(file, "calibrate", "calibration", out, force, spec.task)
    fitted = job.out.with_suffix(".toml")
    check_writable(fitted)
    if fitted.exists() and fitted.samefile(file.path):
        raise InputError(f"The fitted parameters would overwrite {fitted}. Choose another --out.")
    if fitted.exists() and not force and not _was_written_with(fitted, job.out):
        raise InputError(
            f"{fitted} exists, and would be replaced by the fitted parameters. Choose another --out, or give --force."
        )
    from kargar_model.calibration.search import run_calibration

    with progress() as bar:
        bar.stage("Solving the starting economy")
        result = run_calibration(file.params, spec, bar.stage)
    result.save(job.out)
    result.save_params(fitted)
    job.show(result, json, params_out=fitted)


def _was_written_with(fitted: Path, out: Path) -> bool:
    from kargar_model.calibration.result import params_file
    from kargar_model.results.files import load

    return out.exists() and fitted.read_bytes() == params_file(load(out)).encode()
