"""Monte Carlo simulation of a solution, with statistics for each path."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kargar_model.errors import InputError
from kargar_model.experiments import time_step
from kargar_model.experiments.returns import during_each_quarter, giving_way
from kargar_model.interface.problem import Options, Problem
from kargar_model.interface.solved import Solved
from kargar_model.interface.states import free_name, uncovered
from kargar_model.interface.stepping import Plan
from kargar_model.models.given import as_problem, as_solved
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, dataset_of, warned
from solvers.backends.backend import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STATISTICS = 50_000_000
"""Paths times quantities. Each takes about 60 bytes."""
MAX_KEPT_VALUES = 200_000_000
"""Kept paths times quarters times quantities. Each takes about 24 bytes."""
USES = ("paths", "quarters", "seed", "burn_in", "steps_per_quarter", "keep_paths", "start")


def simulate(
    solution: Any,
    *,
    paths: int | None = None,
    quarters: int | None = None,
    seed: int | None = None,
    start: Any = None,
    burn_in: int | None = None,
    steps_per_quarter: int | None = None,
    keep_paths: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Simulate paths of the economy, gathering each one's means and standard deviations as it runs.

    Options that are left out come from the solution's parameters; for a model of your own they are 1,000 paths of
    1,000 quarters, with 16 steps in each. The result is the same, bit for
    bit, for any number of threads, and path k does not depend on how many paths there are.

    Parameters
    ----------
    paths, quarters, seed
        Statistics are taken at the start of each of `quarters` quarters.
    start
        The states in order, such as (x, y), or some of them by name. The others start at the steady state.
    burn_in
        Quarters simulated before the statistics begin.
    steps_per_quarter
        Euler steps.
    keep_paths
        How many whole paths to return, with their returns and dividends.
    threads
        By default, one a core.
    progress
        Called with how much is done, and of how much.

    Returns
    -------
    xarray.Dataset
        Along `path`: `risk_premium_mean`, `risk_premium_sd` and so on, `binding_A_mean` (the share
        of time constrained) and `pulled_back` (steps that left the square). Along `kept_path` and
        `quarter`: the kept paths.
    """
    options = {"paths": paths, "quarters": quarters, "seed": seed, "burn_in": burn_in}
    options |= {"steps_per_quarter": steps_per_quarter, "keep_paths": keep_paths}
    return simulate_with(as_solved(solution), start, threads, progress, **options)


def simulate_with(
    solved: Solved, start: Any = None, threads: int | None = None, progress: Any = None, **options: Any
) -> xr.Dataset:
    for name in options.keys() - set(Options._fields):
        raise InputError(f"A simulation has no option {name!r}. It has {', '.join(Options._fields)}.")
    return dataset_of(warned(run_simulation(solved, solved.problem.with_options(start, **options), threads, progress)))


def check_simulation(problem: Problem) -> None:
    problem.check_dynamics("A simulation")
    options, columns = problem.options, problem.columns
    if options.paths * (quantities := len(columns.simulated)) > MAX_STATISTICS:
        raise InputError(
            f"paths = {options.paths:,}: with {quantities} quantities, the limit is {MAX_STATISTICS // quantities:,}. "
            "Simulate fewer and longer paths, or return fewer by-products."
        )
    kept, quantities = options.keep_paths * options.quarters, len(columns.kept + columns.later_kept)
    if kept * quantities > MAX_KEPT_VALUES:
        raise InputError(
            f"keep_paths × quarters = {kept:,}: with {quantities} quantities, the limit is "
            f"{MAX_KEPT_VALUES // quantities:,}. Keep fewer paths."
        )


def plan_from(start: Floats | tuple[float, ...], p: Options) -> Plan:
    return Plan(tuple(start), p.paths, p.quarters, p.seed, 0.25, p.steps_per_quarter, p.burn_in, p.keep_paths)


@np.errstate(under="ignore")
def run_simulation(
    solution: Any, params: Any, threads: int | None = None, progress: Callable[[int, int], None] | None = None
) -> "Simulation | ModelSimulation":
    """`params` gives the options and the starting state."""
    from kargar_model.stepping.runner import run

    solved, problem = as_solved(solution), as_problem(params)
    check_simulation(problem)
    options, start, stepper = problem.options, solved.starting_point(problem.start), solved.stepper
    result = run(stepper.kernel, plan_from(start, options), threads, progress)

    data = xr.Dataset(coords={"path": np.arange(options.paths)})
    for name, kinds in problem.columns.simulated.items():
        for kind in kinds:
            values = result.mean if kind == "mean" else result.sd
            data[f"{name}_{kind}"] = "path", values[name], solved.glossary.attributes(name, kind)
    data[stepper.strays[0]] = "path", result.pulled_back, stepper.strays[1]
    messages = [*solved.start_warnings(problem.start), *uncovered(solved.region, start)]
    if problem.stops_at and result.stopped is not None:
        label = f"Whether the path reached {problem.stops_at}, and ended"
        bias, doubts = time_step.in_stopping(solved, plan_from(start, options), float(result.stopped.mean()), threads)
        data["stopped"] = "path", 1.0 * result.stopped, {"long_name": label, "step_error": bias}
        messages += doubts

    if options.keep_paths:
        messages += _add_whole_paths(data, solved, result.trace)
    steps, error = (
        options.paths * (options.burn_in + options.quarters) * options.steps_per_quarter,
        stepper.error_from(start),
    )
    messages += stepper.warnings(error, int(result.pulled_back.sum()), steps)
    step_error = time_step.in_deviations(solved, options.steps_per_quarter)
    messages += time_step.deviation_warnings(step_error)
    kind = f"{problem.kind_prefix}simulation"
    data.attrs = problem.header(kind, solved.error_estimate, messages, problem.task(uses=USES))
    return _BY_KIND[kind](data.assign_attrs(start=start, table_error=error, step_error=step_error))


def read_along(solved: Solved, states: Floats, names: tuple[str, ...] | None = None) -> dict[str, Any]:
    """Exact quantities along paths, which are NaN once a path has stopped."""
    is_running = ~np.isnan(states[0])
    if is_running.all():
        return solved.read(states, names)
    found = {}
    for name, values in solved.read(states[:, is_running], names).items():
        found[name] = np.full(is_running.shape, np.nan)
        found[name][is_running] = values
    return found


def add_quantity(data: xr.Dataset, name: str, variable: Any, solved: Solved, what: str) -> list[str]:
    """Under its own name or, with a warning, under another if the result uses that for something else."""
    if name not in data.variables and name not in data.dims:
        data[name] = variable
        return []
    key = free_name(name, {*data.variables, *data.dims, *solved.glossary.names})
    data[key] = variable
    return [f"{what} has its own {name}, so the paths of your {name} are called {key}."]


def _add_whole_paths(data: xr.Dataset, solved: Solved, trace: Floats) -> list[str]:
    """Quantities at the start of each quarter, and what happens during it. Returns warnings of any changed names."""
    glossary, columns, dims = solved.glossary, solved.problem.columns, ("kept_path", "quarter")
    states, shocks = np.split(trace, [len(glossary.states)])
    exact = read_along(solved, states, columns.kept + columns.later_kept)
    data.coords.update({"kept_path": np.arange(trace.shape[1]), "quarter": np.arange(trace.shape[2] - 1)})
    messages = []

    def add(names: tuple[str, ...]) -> None:
        for name in names:
            variable = dims, exact[name][:, :-1], glossary.attributes(name)
            messages.extend(add_quantity(data, name, variable, solved, "A simulation"))

    add(columns.kept)
    during = during_each_quarter(solved.endowment, exact, shocks[..., :-1])
    messages += giving_way(during, glossary)[1]
    for name, (values, label) in during.items():
        data[free_name(name, data.variables)] = dims, values, {"long_name": label, "units": "1"}
    add(columns.later_kept)
    return messages


def standard_error(values: Floats) -> float:
    """Of the mean over paths."""
    return float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


class Simulation(DatasetResult):
    """The dataset that `simulate` returns, as a result that can be saved and shown."""

    kind = "simulation"

    def plot(self, statistic: str = "risk_premium_sd", *, ax: "Axes | None" = None) -> "Axes":
        return above("plot_statistic")(self._data, statistic, ax)


class ModelSimulation(DatasetResult):
    """The same for a model of your own."""

    kind = "model_simulation"
    view = "kargar_model.presentation.views.simulation"

    def plot(self, statistic: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        return above("plot_statistic")(self._data, statistic or next(iter(self._data.data_vars)), ax)


_BY_KIND: dict[str, type[Simulation | ModelSimulation]] = {each.kind: each for each in (Simulation, ModelSimulation)}
