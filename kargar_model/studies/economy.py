"""Kargar's own parameters and solutions, for the studies that take no other model."""

from collections.abc import Callable
from typing import Any

from kargar_model.errors import InputError
from kargar_model.models.given import as_problem, as_solved
from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.parameters.params import Params
from kargar_model.solving.solution import Solution
from kargar_model.solving.solver import solution_for


def only_for_kargar(what: str) -> InputError:
    return InputError(
        f"{what} is for Kargar's model alone, since it is about dealers and banks. To set a model of your own beside "
        "another, solve both and give them to `report`."
    )


def economy_problem(given: Any, what: str) -> EconomyProblem:
    problem = as_problem(given)
    if not isinstance(problem, EconomyProblem):
        raise only_for_kargar(what)
    return problem


def solution_of(source: Any, what: str = "This") -> Solution:
    """From a solution, or from parameters. It raises no warnings, which the caller passes on in its own result."""
    economy_problem(source, what)
    solution = solution_for(as_solved(source))
    assert isinstance(solution, Solution)
    return solution


def solve_quietly(params: Params, progress: Callable[[str], None] | None = None) -> Solution:
    return solution_of(EconomyProblem(params).solve(progress=progress))


def with_options(params: Any, **options: Any) -> Params:
    """`params`, or those in that file, with those options that were given."""
    return economy_problem(params, "This").with_options(**options).params


def start_of(solution: Solution, params: Params) -> tuple[float, float]:
    """The state that `params` names, with the steady state for what it leaves out."""
    x, y = as_solved(solution).starting_point(EconomyProblem(params).start).tolist()
    return x, y
