"""The commands' work when they are given `--model`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from kargar_model.cli.console import prints_as_notes, progress
from kargar_model.cli.job import Job
from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import ParameterFile
from kargar_model.parameters.values import tolerance_of

if TYPE_CHECKING:
    from kargar_model.custom.model import Model
    from kargar_model.solving.model_solution import ModelSolution
    from kargar_model.sweeps.grid import SweepGrid


def read_model(
    source: Path, params: str | None, settings: list[str] | None, tolerance: float | None, **unused: Any
) -> "tuple[Model, ParameterFile]":
    """`unused` has the flags that only Kargar's model takes."""
    from kargar_model.custom.files import load_model, read_values
    from kargar_model.custom.model import as_traced, values_of

    if given := [name for name, value in unused.items() if value is not None and value is not False]:
        raise InputError(f"--{given[0].replace('_', '-')} does not apply with --model.")
    with prints_as_notes():
        model = as_traced(load_model(source))
    return model, read_values(values_of(model), source, params, settings or [], tolerance)


def _solved(model: "Model", values: Any, stage: Any) -> "ModelSolution":
    return model.solve(tolerance_of(values), values, progress=stage)


def solve_model(model: "Model", file: ParameterFile, out: Path | None, json: bool, force: bool) -> None:
    from kargar_model.custom.model import identity_of

    job = Job.start(file, "solve", "model_solution", out, force, identity_of(model))
    with progress() as bar:
        solution = _solved(model, file.params, bar.stage)
        bar.stage("Writing the result")
        solution.save(job.out)
    job.show(solution, json)


def simulate_model(
    model: "Model",
    file: ParameterFile,
    out: Path | None,
    json: bool,
    force: bool,
    threads: int | None,
    flags: dict[str, Any],
) -> None:
    from kargar_model.custom.model import identity_of
    from kargar_model.custom.simulation import run_model_simulation, simulation_plan, simulation_task

    options = file.tasks["simulation"] | {name: value for name, value in flags.items() if value is not None}
    start = options.pop("start", None)
    plan = simulation_plan(options)
    job = Job.start(file, "simulate", "model_simulation", out, force, identity_of(model) | simulation_task(plan, start))
    with progress() as bar:
        solution = _solved(model, file.params, bar.stage)
        bar.stage("Simulating")
        result = run_model_simulation(solution, start, threads, bar.count, **plan)
    job.finish(result, json)


def model_horizons(
    model: "Model", file: ParameterFile, out: Path | None, json: bool, force: bool, years: Any, margin: str | None
) -> None:
    from kargar_model.analysis.horizons import horizons_task
    from kargar_model.custom.horizons import checked_constraint, run_model_horizons
    from kargar_model.custom.model import identity_of, posed_at

    values: Any = file.params
    task = horizons_task(years, checked_constraint(posed_at(model, values), margin))
    job = Job.start(file, "horizons", "horizons", out, force, identity_of(model) | task)
    with progress() as bar:
        result = run_model_horizons(_solved(model, values, bar.stage), years, None, margin)
    job.finish(result, json)


def model_sensitivities(
    model: "Model", file: ParameterFile, out: Path | None, json: bool, force: bool, wrt: list[str] | None
) -> None:
    from kargar_model.custom.model import identity_of
    from kargar_model.solving.model_sensitivities import checked_names

    names = list(checked_names(file.params, wrt))
    job = Job.start(file, "sensitivities", "model_sensitivities", out, force, identity_of(model) | {"wrt": names})
    with progress() as bar:
        result = _solved(model, file.params, bar.stage).sensitivities(names)
        result.save(job.out)
    job.show(result, json)


def grid_of(model: "Model", file: ParameterFile) -> "SweepGrid":
    from kargar_model.custom.sweeping import model_grid

    spec = dict(file.tasks["sweep"])
    at = None if "at" in model.parameters else spec.pop("at", None)
    with prints_as_notes():
        return model_grid(model, file.params, spec, at)
