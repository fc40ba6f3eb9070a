"""The model that a command is about, from its flags and files."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from kargar_model.cli.console import Progress, prints_as_notes
from kargar_model.cli.job import Job, read_input
from kargar_model.cli.start_up import defer_unused_imports
from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import ParameterFile, TaskCheck
from kargar_model.parameters.params import suggestion

if TYPE_CHECKING:
    from kargar_model.custom.model import Model
    from kargar_model.interface.problem import Problem
    from kargar_model.interface.solved import Solved

Start = dict[str, Any]
"""Starting states by name."""


@dataclass(frozen=True)
class Case:
    file: ParameterFile
    problem: "Problem"
    set_options: frozenset[str] = frozenset()
    """The settings of a run that the command line gave with --set."""

    def with_problem(self, problem: "Problem") -> Self:
        return replace(self, problem=problem)

    def refuse_options(self, names: Iterable[str], reason: str) -> None:
        self.file.refuse_overrides(self.set_options.intersection(names), reason)

    def job(self, command: str, kind: str, out: Path | None, force: bool, task: Mapping[str, Any]) -> Job:
        file = replace(self.file, params=self.problem.params)  # type: ignore[arg-type]
        return Job.start(file, command, kind, out, force, dict(task))

    def solved(self, bar: Progress, following: str, device: str = "cpu") -> "Solved":
        solved = self.problem.solve(device=device, progress=bar.stage)
        bar.stage(following)
        return solved


def listed_in(text: str) -> list[str]:
    return [each for each in re.split(r"[,;\s]+", text.strip("[]() ")) if each]


def start_from(state: list[str] | None, x: float | None, y: float | None) -> Start:
    """From each `--state NAME=VALUE`, and from its short forms."""
    pairs: list[tuple[str, Any]] = [(name, value) for name, value in (("x", x), ("y", y)) if value is not None]
    for setting in state or []:
        name, equals, value = setting.partition("=")
        if not (equals and name.strip()):
            raise InputError(f"--state {setting}: write it as NAME=VALUE, once for each state.")
        pairs.append((name.strip(), value.strip()))
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        raise InputError(f"The state {max(names, key=names.count)} is given twice. Keep one.")
    return dict(pairs)


def read_case(
    params: str | None,
    model: Path | None,
    settings: list[str] | None,
    start: Start | None = None,
    check_tasks: TaskCheck | None = None,
    simulates: bool = False,
    **flags: Any,
) -> Case:
    """The parameter file, then --set, then the `flags` that were given, which are settings of a run.

    `check_tasks` lets the faults of a file's sections be told at once with those of Kargar's parameters. A model of
    the user's own takes its file's [simulation] section only if the command `simulates`.
    """
    if model is not None:
        unused = {name: flags.pop(name, None) for name in ("method", "order")}
        own, file = read_model(model, params, settings, flags.pop("tolerance", None), **unused)
        return own_case(own, file, start, simulates, **flags)

    for name in (start or {}).keys() - {"x", "y"}:
        raise InputError(f"There is no state {name!r}. {suggestion(name, 'xy')}")
    starts = {f"start_{name}": value for name, value in (start or {}).items()}
    file = read_input(params, settings, check_tasks, **flags, **starts)
    defer_unused_imports()
    from kargar_model.models.given import as_problem

    return Case(file, as_problem(file.params), file.overridden)


def read_model(
    source: Path, params: str | None, settings: list[str] | None, tolerance: float | None, **unused: Any
) -> "tuple[Model, ParameterFile]":
    """`unused` has flags that must not have been given."""
    from kargar_model.custom.files import load_model, read_values
    from kargar_model.custom.model import values_of

    if given := [name for name, value in unused.items() if value is not None and value is not False]:
        raise InputError(f"--{given[0].replace('_', '-')} does not apply with --model.")
    with prints_as_notes():
        model = load_model(source)
    return model, read_values(values_of(model), source, params, settings or [], tolerance)


def own_case(model: "Model", file: ParameterFile, start: Start | None, simulates: bool, **flags: Any) -> Case:
    from kargar_model.interface.problem import Options
    from kargar_model.models.given import as_problem

    with prints_as_notes():
        problem = as_problem(model).with_params(file.params)
    if simulates:
        section = file.tasks["simulation"]
        for name in section.keys() - {*Options._fields, "start"}:
            raise InputError(f"A simulation has no option {name!r}. It has {', '.join(Options._fields)} and start.")
        problem = problem.with_options(**section)
    return Case(file, problem.with_options(start, **flags))
