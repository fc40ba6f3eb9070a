"""What 0.2.0's commands did when they were given `--model`. Each name calls the one body that a command has now."""

from pathlib import Path
from typing import Any

from kargar_model.cli import work
from kargar_model.cli.case import own_case
from kargar_model.cli.case import read_model as read_model
from kargar_model.cli.work import Output
from kargar_model.custom.model import Model
from kargar_model.parameters.paramfile import ParameterFile


def solve_model(model: Model, file: ParameterFile, out: Path | None, json: bool, force: bool) -> None:
    work.solve(own_case(model, file, None, False), Output(out, json, force))


def simulate_model(
    model: Model, file: ParameterFile, out: Path | None, json: bool, force: bool, threads: Any, flags: Any
) -> None:
    work.simulate(own_case(model, file, None, True, **flags), Output(out, json, force), threads)


def model_horizons(
    model: Model, file: ParameterFile, out: Path | None, json: bool, force: bool, years: Any, margin: Any
) -> None:
    work.horizons(own_case(model, file, None, False), Output(out, json, force), years, margin)


def model_sensitivities(model: Model, file: ParameterFile, out: Path | None, json: bool, force: bool, wrt: Any) -> None:
    work.sensitivities(own_case(model, file, None, False), Output(out, json, force), wrt)


def grid_of(model: Model, file: ParameterFile) -> Any:
    return work.grid_in(own_case(model, file, None, False))
