"""From whatever a user hands over, to a `Problem` or a `Solved`. Nothing above this asks which model it has."""

import os
from collections.abc import Mapping
from typing import Any

from kargar_model.errors import InputError
from kargar_model.interface.problem import Poses, Problem, problem_of
from kargar_model.interface.solved import Solved, Solves, solved_in
from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.parameters.paramfile import load_params
from kargar_model.parameters.params import Params
from kargar_model.parameters.values import Values


def as_problem(given: Any) -> Problem:
    """From parameters, their file or a preset's name, a `Model`, or a solution."""
    if isinstance(given, Problem):
        return given
    if isinstance(given, Solved):
        return given.problem
    if isinstance(given, Poses):
        return problem_of(given)
    if isinstance(given, str | os.PathLike):
        given = load_params(given)
    if isinstance(given, Params):
        return EconomyProblem(given)
    if isinstance(given, Values):
        raise InputError("These values need the model that they belong to. Use model.solve(parameters=...).")
    raise InputError(
        f"Expected parameters from load_params or Params, a Model, or a solution, not {type(given).__name__}."
    )


def as_solved(given: Any) -> Solved:
    """From a solution, or from anything that can be solved."""
    if isinstance(given, Solved):
        return given
    if isinstance(given, Solves):
        return solved_in(given)
    return as_problem(given).solve()


def solved_from(groups: Mapping[str, Any]) -> Solved:
    """The inverse of `Solved.groups`."""
    from kargar_model.models.kargar.files import economy_from
    from kargar_model.models.own.files import model_from

    readers = {"solution": economy_from, "model_solution": model_from}
    return readers[groups["/"].attrs["kind"]](groups)
