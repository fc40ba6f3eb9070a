"""What each command does with its case, whichever the model. The analyses are imported once the input is good."""

from pathlib import Path
from typing import Any, NamedTuple

from kargar_model.cli.case import Case
from kargar_model.cli.console import prints_as_notes, progress
from kargar_model.cli.job import Job
from kargar_model.errors import InputError
from kargar_model.results.atomic import check_writable


class Output(NamedTuple):
    """The flags --out, --json and --force."""

    out: Path | None
    json: bool
    force: bool

    def job(self, case: Case, command: str, kind: str, task: dict[str, Any]) -> Job:
        return case.job(command, kind, self.out, self.force, task)


def solve(case: Case, output: Output, device: str = "cpu") -> None:
    job = output.job(case, "solve", f"{case.problem.kind_prefix}solution", case.problem.task())
    from kargar_model.solving.solver import solution_for

    with progress() as bar:
        solution = solution_for(case.solved(bar, "Writing the result", device))
        solution.save(job.out)
    job.show(solution, output.json)


def simulate(case: Case, output: Output, threads: int | None) -> None:
    from kargar_model.experiments.simulation import USES, check_simulation, run_simulation

    problem = case.problem
    check_simulation(problem)
    job = output.job(case, "simulate", f"{problem.kind_prefix}simulation", problem.task(uses=USES))
    with progress() as bar:
        result = run_simulation(case.solved(bar, "Simulating"), problem, threads, bar.count)
    job.finish(result, output.json)


def crisis(
    case: Case, output: Output, shock: Any, quarters: int | None, paths: int | None, steps: int | None = None
) -> None:
    case.refuse_options(("burn_in", "keep_paths"), "a crisis experiment fixes it")
    from kargar_model.experiments import crises

    # The file's own sizes are meant for long simulations.
    if quarters is None:
        quarters = case.problem.options.quarters if "quarters" in case.set_options else crises.QUARTERS
    if paths is None:
        paths = case.problem.options.paths if "paths" in case.set_options else crises.PATHS
    if steps is None and "steps_per_quarter" in case.set_options:
        steps = case.problem.options.steps_per_quarter
    problem = crises.crisis_problem(case.problem, steps, quarters=quarters, paths=paths)
    case, shock = case.with_problem(problem), crises.checked_shock(problem, shock)
    job = output.job(case, "crisis", "crisis", problem.task(crises.crisis_task(shock), crises.USES))
    with progress() as bar:
        result = crises.run_crisis(case.solved(bar, "Simulating"), problem, shock)
    job.finish(result, output.json)


def follow(case: Case, output: Output, shocks: Any, column: str | None) -> None:
    """`shocks` are numbers, or the name of a file."""
    case.refuse_options(("paths", "quarters", "seed", "burn_in", "keep_paths"), "the shocks are given")
    from kargar_model.experiments.following import USES, follow_asked, run_follow

    asked = follow_asked(case.problem, shocks, column)
    job = output.job(case, "follow", "path", case.problem.task(asked, USES))
    if isinstance(shocks, str) and job.out.exists() and job.out.samefile(Path(shocks).expanduser()):
        raise InputError(f"{job.out} is the file of shocks. Choose another --out.")
    with progress() as bar:
        result = run_follow(case.solved(bar, "Following"), case.problem, **asked)
    job.finish(result, output.json)


def horizons(case: Case, output: Output, years: Any, margin: str | None) -> None:
    from kargar_model.analysis.horizons import horizons_asked, run_horizons

    asked = horizons_asked(case.problem, years, margin)
    job = output.job(case, "horizons", "horizons", case.problem.task(asked, ["start"]))
    with progress() as bar:
        result = run_horizons(case.solved(bar, "Pricing"), case.problem, **asked)
    job.finish(result, output.json)


def sensitivities(case: Case, output: Output, wrt: list[str] | None) -> None:
    from kargar_model.analysis import sensitivities as analysis
    from kargar_model.parameters.paramfile import canonical

    problem, known = case.problem, case.problem.parameter_names
    spelt = None if wrt is None else [each if each in known else canonical(each, known) for each in wrt]
    names = analysis.differentiated_in(problem, spelt)
    job = output.job(case, "sensitivities", f"{problem.kind_prefix}sensitivities", problem.task({"wrt": list(names)}))
    with progress() as bar:
        result = analysis.sensitivities(case.solved(bar, "Differentiating"), names)
        result.save(job.out)
    job.show(result, output.json)


def calibrate(case: Case, output: Output) -> None:
    from kargar_model.calibration.spec import make_spec

    spec = make_spec(case.problem, case.file.tasks["calibrate"])
    job = output.job(case, "calibrate", "calibration", case.problem.task(spec.task))
    fitted = job.out.with_suffix(".toml")
    check_writable(fitted)
    if fitted.exists() and fitted.samefile(case.file.path):
        raise InputError(f"The fitted parameters would overwrite {fitted}. Choose another --out.")
    if fitted.exists() and not output.force and not _was_written_with(fitted, job.out):
        raise InputError(
            f"{fitted} exists, and would be replaced by the fitted parameters. Choose another --out, or give --force."
        )
    from kargar_model.calibration.search import run_calibration

    with progress() as bar:
        bar.stage("Solving the starting economy")
        result = run_calibration(case.problem, spec, bar.stage)
    result.save(job.out)
    result.save_params(fitted)
    job.show(result, output.json, params_out=fitted)


def _was_written_with(fitted: Path, out: Path) -> bool:
    from kargar_model.calibration.result import params_file
    from kargar_model.results.files import load

    return out.exists() and fitted.read_bytes() == params_file(load(out)).encode()


def split_sweep(section: Any, parameters: Any) -> tuple[Any, Any]:
    """A file's [sweep] section as the grid, and as the states `at` which to record every quantity."""
    if not isinstance(section, dict) or "at" in parameters:
        return section, None
    return {name: axis for name, axis in section.items() if name != "at"}, section.get("at")


def grid_in(case: Case, compare: bool = False, keep_coefficients: bool = True) -> Any:
    from kargar_model.sweeps.grid import make_grid

    spec, at = split_sweep(case.file.tasks["sweep"], case.problem.parameter_names)
    with prints_as_notes():
        grid = make_grid(case.problem, spec, compare, keep_coefficients, at)
        grid.task  # noqa: B018 (it calls a model's guesses, which may print)
    return grid
