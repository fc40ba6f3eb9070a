"""What a result records of its inputs, beyond its parameters."""

import tomllib
from collections.abc import Iterable
from typing import Any

from kargar_model.interface.problem import Poses, problem_of
from kargar_model.results.result import DatasetResult, Result, group_of


def task_of(result: Result) -> dict[str, Any]:
    """What the experiment was asked, beyond its parameters."""
    return tomllib.loads(group_of(result).attrs.get("task_toml", "")) if isinstance(result, DatasetResult) else {}


def equations_of(result: Any) -> str | None:
    """Their digest. It is None for the package's own models."""
    return (problem_of(result).task() if isinstance(result, Poses) else task_of(result)).get("equations")


def have_the_same_equations(results: Iterable[Result]) -> bool:
    """If so, a name means the same in all of them, whatever their labels."""
    return len({equations_of(each) for each in results}) == 1
