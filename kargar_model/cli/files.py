"""The commands that write a parameter file, and that read a result."""

from pathlib import Path
from typing import Annotated

import typer

from kargar_model.cli import options as o
from kargar_model.cli.console import note, present, progress
from kargar_model.custom.files import gallery
from kargar_model.errors import InputError
from kargar_model.parameters.paramfile import presets
from kargar_model.parameters.params import suggestion
from kargar_model.results.atomic import check_ending, check_writable, write_bytes
from kargar_model.results.storage import read_header

ResultFile = Annotated[Path, typer.Argument(metavar="FILE.h5", help="Any result file.")]
_SIGNATURE = "· kargar-model</title>".encode()


def _check_keeps_edits(path: Path, content: bytes, force: bool, option: str) -> None:
    check_writable(path)
    if path.exists() and not force and path.read_bytes() != content:
        raise InputError(f"{path} exists and differs. Choose another {option}, or give --force to replace it.")


def init(
    preset: Annotated[str, typer.Argument(help="The preset to start from.")] = "baseline",
    out: Annotated[Path | None, typer.Option(metavar="FILE.toml", help="By default, the preset's name.")] = None,
    list_presets: Annotated[bool, typer.Option("--list", help="List the presets, and write nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
    debug: o.Debug = False,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Copy a model of the gallery to NAME.py.")] = None,
) -> None:
    """Write a commented parameter file, or a model's Python file, to start from."""
    if list_presets:
        for name, path in presets().items():
            print(f"{name:22}{path.read_text(encoding='utf-8')[2:].splitlines()[0].split('. ')[0].rstrip('.')}")
        return
    kind, choices, suffix = ("preset", presets(), ".toml") if model is None else ("model", gallery(), ".py")
    name = (preset if model is None else model).removesuffix(suffix)
    if name not in choices:
        raise InputError(f"There is no {kind} {name!r}. {suggestion(name, choices)} To name the file, give --out.")
    out, content = (out or Path(name + suffix)).expanduser(), choices[name].read_bytes()
    _check_keeps_edits(out, content, force, "--out")
    write_bytes(out, content)
    print(f"Wrote {out}")


def show(file: ResultFile, json: o.Json = False, debug: o.Debug = False) -> None:
    """Print the summary of a result file."""
    from kargar_model.results.files import load_result

    present(load_result(file), json, {"out": file})


def report(
    file: ResultFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE.html", help="By default, the result's name.")] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write figures as PDF and PNG, tables as CSV and LaTeX.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace exports that differ, or a page that is no report.")
    ] = False,
    debug: o.Debug = False,
) -> None:
    """Write one HTML page of a result's figures and tables."""
    read_header(file)
    out = (out or file.with_suffix(".html")).expanduser()
    check_writable(out)
    if out.exists():
        with out.open("rb") as stream:
            is_report = _SIGNATURE in stream.read(1000)
        if out.samefile(file.expanduser()) or not (force or is_report):
            raise InputError(f"{out} exists and is not a report. Choose another --out.")
    check_ending(out, "an HTML page (--export gives PDF figures)", ".html")
    from kargar_model.presentation.reports import report_files
    from kargar_model.results.files import load_result

    result = load_result(file)
    with progress() as bar:
        bar.stage("Drawing the figures")
        contents = report_files(result, out, export)
    exported = [path for path in contents if path != out]
    for path in exported:
        _check_keeps_edits(path, contents[path], force, "folder")
    for path, content in contents.items():
        write_bytes(path, content)
    for message in result.warnings:
        note(f"Warning: {message}")
    print(f"Wrote {out}", *exported, sep="\n      ")
