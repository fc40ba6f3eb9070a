"""The commands that write files to start from, and that print a result."""

from pathlib import Path
from typing import Annotated

import typer

from kargar_model.cli import options as o
from kargar_model.cli.console import present
from kargar_model.cli.papers import report as report  # Released under this path.
from kargar_model.cli.writing import write_keeping_edits
from kargar_model.custom.files import gallery
from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import presets, shipped_folder
from kargar_model.parameters.params import suggestion
from kargar_model.results.atomic import make_folder

ResultFile = Annotated[Path, typer.Argument(metavar="FILE.h5", help="Any result file.")]


def _copy_notebooks(folder: Path, force: bool) -> None:
    shipped, folder = shipped_folder("notebook_files", "scripts/notebooks"), make_folder(folder)
    contents = {folder / path.name: path.read_bytes() for path in sorted(shipped.glob("*.ipynb"))}
    write_keeping_edits(contents, force, "--out")
    print("Wrote " + "\n      ".join(map(str, contents)))


def init(
    preset: Annotated[str, typer.Argument(help="The preset to start from.")] = "baseline",
    out: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="By default, the preset's name.")] = None,
    list_presets: Annotated[bool, typer.Option("--list", help="List the presets, and write nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    debug: o.Debug = False,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Copy a model of the gallery to NAME.py.")] = None,
    notebooks: Annotated[
        bool, typer.Option("--notebooks", help="Copy the example notebooks to the folder notebooks, or to --out.")
    ] = False,
) -> None:
    """Write a commented parameter file, a model's Python file or the notebooks, to start from."""
    if list_presets:
        for name, path in presets().items():
            print(f"{name:22}{path.read_text(encoding='utf-8')[2:].splitlines()[0].split('. ')[0].rstrip('.')}")
        return
    if notebooks:
        if model is not None or preset != "baseline":
            raise InputError("--notebooks copies the notebooks alone. Run init again for a preset or a model.")
        return _copy_notebooks((out or Path("notebooks")).expanduser(), force)
    kind, choices, suffix = ("preset", presets(), ".toml") if model is None else ("model", gallery(), ".py")
    name = (preset if model is None else model).removesuffix(suffix)
    if name not in choices:
        raise InputError(f"There is no {kind} {name!r}. {suggestion(name, choices)} To name the file, give --out.")
    out, content = (out or Path(name + suffix)).expanduser(), choices[name].read_bytes()
    write_keeping_edits({out: content}, force, "--out")
    print(f"Wrote {out}")


def show(file: ResultFile, json: o.Json = False, debug: o.Debug = False) -> None:
    """Print the summary of a result file."""
    from kargar_model.results.files import load_result

    present(load_result(file), json, {"out": file})
