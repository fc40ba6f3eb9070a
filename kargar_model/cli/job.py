"""What every computing command does before and after its work: read, guard the output, save, show."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kargar_model.cli.console import Progress, note, present
from kargar_model.errors import InputError, InputWarning
from kargar_model.parameters.paramfile import ParameterFile, TaskCheck, read_file
from kargar_model.parameters.params import Params
from kargar_model.results.atomic import check_ending, check_writable
from kargar_model.results.storage import read_header, task_toml

if TYPE_CHECKING:
    from kargar_model.results.result import Result
    from kargar_model.solving.solution import Solution


def read_input(
    name: str | None, settings: list[str] | None, check_tasks: TaskCheck | None = None, **flags: Any
) -> ParameterFile:
    """The parameter file, then --set, then the flags that were given."""
    if name is None:
        raise InputError("Missing option '--params'. Try --params baseline.toml, or --model FILE.py for your own.")
    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", InputWarning)
        file = read_file(name, [*(settings or []), *given], check_tasks)
    for doubt in doubts:
        note(f"Warning: {doubt.message}")
    return file


def solved(params: Params, bar: Progress, following: str, device: str = "cpu") -> "Solution":
    from kargar_model.solving.solver import solve

    solution: Solution = solve(params, device=device, progress=bar.stage)
    bar.stage(following)
    return solution


@dataclass(frozen=True)
class Job:
    source: Path
    out: Path

    @classmethod
    def start(
        cls,
        file: ParameterFile,
        command: str,
        kind: str,
        out: Path | None,
        force: bool,
        task: dict[str, Any] | None = None,
    ) -> "Job":
        """Make sure, before any work, that the result can be written and would destroy nothing."""
        out = (out or Path(f"{file.path.stem}{'' if command == 'solve' else f'-{command}'}.h5")).expanduser()
        check_writable(out)
        if out.exists() and os.path.exists(file.path) and out.samefile(file.path):
            raise InputError(f"{out} is the parameter file itself. Choose another --out.")
        check_ending(out, "HDF5", ".h5")
        if out.exists() and not force:
            try:
                old = read_header(out)
            except InputError:
                raise InputError(
                    f"{out} exists and is not a readable result. Choose another --out, or give --force to replace it."
                ) from None
            if (old["kind"], old["params_toml"], old.get("task_toml", "")) != (
                kind,
                file.params.to_toml(),
                task_toml(task),
            ):
                raise InputError(
                    f"{out} holds a result from different inputs. Choose another --out, or give --force to replace it."
                )
        return cls(file.path, out)

    def show(self, result: "Result", json: bool, **files: Path) -> None:
        present(result, json, {"params_file": self.source, "out": self.out, **files})

    def finish(self, result: "Result", json: bool, **files: Path) -> None:
        result.save(self.out)
        self.show(result, json, **files)
