"""What 0.2.0 wrote a second time for users' models. Each name calls the shared code."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import xarray as xr

from kargar_model.analysis import horizons, sensitivities
from kargar_model.custom.model import Model
from kargar_model.errors import SolveError
from kargar_model.experiments import simulation
from kargar_model.interface.glossary import Glossary
from kargar_model.interface.problem import Options
from kargar_model.models.given import as_problem, as_solved
from kargar_model.models.own.labels import glossary_of
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.problem import OwnProblem, starting_from
from kargar_model.models.own.solved import SolvedModel
from kargar_model.models.own.solving import Answer
from kargar_model.parameters.values import Values
from kargar_model.solving.model_solution import ModelSolution
from solvers.backends.backend import Floats

OPTIONS = Options._fields


def _own(solution: ModelSolution) -> SolvedModel:
    solved = as_solved(solution)
    assert isinstance(solved, SolvedModel)
    return solved


def _with_values(values: Values) -> OwnProblem:
    """A model of which nothing else is known."""
    return OwnProblem(None, values, Glossary("", ("x",), ("x",)), {}, has_free_edge=False)


def identity_of(model: Model) -> dict[str, Any]:
    return as_problem(model).task()


def posed_at(model: Model, values: Values) -> Posed:
    problem = as_problem(model).with_params(values)
    assert isinstance(problem, OwnProblem)
    return problem.posed


def facts_of(solution: ModelSolution) -> dict[str, Any]:
    return _own(solution).facts


def source_of(solution: ModelSolution) -> Any:
    return _own(solution).source


def live_answer(solution: ModelSolution, what: str) -> Answer | None:
    _own(solution).require_code(what)
    return _own(solution).answer


def long_run_warnings(solution: ModelSolution) -> list[str]:
    with suppress(SolveError):
        return _own(solution).moments.warnings
    return []


def model_header(solution: ModelSolution, kind: str, messages: Any, task: Any = None) -> dict[str, Any]:
    problem = as_problem(solution)
    return problem.header(kind, solution.error_estimate, messages, problem.task(task))


def checked_states(solution: ModelSolution, in_order: Any, by_name: dict[str, Any]) -> list[Floats]:
    points = _own(solution).checked(in_order, by_name)
    return [points[k, ...] for k in range(len(points))]


def as_start(start: Any, posed: Posed) -> Posed:
    return starting_from(_own(start), posed)


def checked_names(values: Any, wrt: Any) -> tuple[str, ...]:
    return sensitivities.differentiated_in(_with_values(values), wrt)


def checked_constraint(posed: Posed, margin: str | None) -> str:
    return horizons.constraint_in(glossary_of(posed.form, {}, ()), margin)


def model_horizons(solution: ModelSolution, years: Any, state: Any, margin: str | None) -> horizons.Horizons:
    return solution.horizons(years, state, margin=margin)


def run_model_horizons(solution: ModelSolution, years: Any, state: Any, margin: str | None) -> horizons.Horizons:
    problem = as_problem(solution).with_options(start=state)
    return horizons.run_horizons(solution, problem, **horizons.horizons_asked(problem, years, margin))


def simulation_plan(options: Mapping[str, Any]) -> dict[str, int]:
    return _with_values(Values({})).with_options(**options).options._asdict()


def simulation_task(plan: dict[str, int], start: Any) -> dict[str, Any]:
    return plan | ({} if start is None else {"start": start})


def simulate_model(solution: ModelSolution, **options: Any) -> xr.Dataset:
    return solution.simulate(**options)


def run_model_simulation(
    solution: ModelSolution, start: Any = None, threads: int | None = None, progress: Any = None, **options: Any
) -> Any:
    return simulation.run_simulation(solution, as_problem(solution).with_options(start, **options), threads, progress)
