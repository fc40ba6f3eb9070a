"""The commands that write pages, figures and tables."""

from pathlib import Path
from typing import Annotated

import typer

from kargar_model.cli import options as o
from kargar_model.cli.console import note, progress
from kargar_model.cli.writing import write_keeping_edits
from kargar_model.errors import InputError
from kargar_model.results.atomic import check_ending, check_writable, make_folder, write_bytes
from kargar_model.results.storage import read_header
from kargar_model.results.summary import Summary, as_json, as_text

_SIGNATURE = "· kargar-model</title>".encode()


def _check_page(out: Path, inputs: list[Path], force: bool) -> None:
    check_writable(out)
    if out.exists():
        with out.open("rb") as stream:
            is_report = _SIGNATURE in stream.read(1000)
        if any(out.samefile(file.expanduser()) for file in inputs) or not (force or is_report):
            raise InputError(f"{out} exists and is not a report. Choose another --out.")
    check_ending(out, "an HTML page (--export gives PDF figures)", ".html")


def report(
    file: Annotated[
        list[Path],
        typer.Argument(metavar="FILE.h5...", help="A result file, or several of one kind to set side by side."),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="By default, the result's name, or side-by-side.html.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write figures as PDF and PNG, tables as CSV and LaTeX.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace exports that differ, or a page that is no report.")
    ] = False,
    debug: o.Debug = False,
    label: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="Your own name for each of several files. Repeatable.")
    ] = None,
    columns: o.Columns = None,
    grey: o.Grey = False,
    colours: o.Colours = None,
) -> None:
    """Write one HTML page of figures and tables, for a result or for several."""
    files = [file] if isinstance(file, Path) else file
    for each in files:
        read_header(each)
    if label and not 1 < len(files) == len(label) == len(set(label)):
        raise InputError(
            "--label names economies that are side by side. Give a different one for each of several files."
        )
    out = (out or (files[0].with_suffix(".html") if len(files) == 1 else Path("side-by-side.html"))).expanduser()
    _check_page(out, files, force)
    from kargar_model.presentation.figures.looks import checked_looks, in_force
    from kargar_model.presentation.reports import paper_files, paper_for

    with in_force(checked_looks(columns, grey, colours)), progress() as bar:
        bar.stage("Drawing the figures")
        paper = paper_for(dict(zip(label, files, strict=True)) if label else files)
        exported = paper_files(paper, out, export, f"{out.stem}-")
    page = exported.pop(out)
    write_keeping_edits(exported, force, "folder")
    write_bytes(out, page)
    for message in paper.warnings:
        note(f"Warning: {message}")
    print(f"Wrote {out}", *exported, sep="\n      ")


def replicate(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where to write.")] = Path("replication"),
    paths: Annotated[int, typer.Option(min=2, help="How many paths to simulate.")] = 20_000,
    columns: o.Columns = None,
    grey: o.Grey = False,
    colours: o.Colours = None,
    json: o.Json = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    debug: o.Debug = False,
    model: o.NoModel = None,
) -> None:
    """Draw the figures of the paper's Internet Appendix, and set its published numbers beside ours."""
    from kargar_model.presentation.figures.looks import checked_looks, in_force
    from kargar_model.presentation.replication import TITLE, published_table, replication_files
    from kargar_model.studies import replication

    looks, folder = checked_looks(columns, grey, colours), make_folder(out)
    with in_force(looks), progress() as bar:
        found = replication.replicate(paths, bar.stage)
        bar.stage("Drawing the figures")
        contents = replication_files(found, folder)
    write_keeping_edits(contents, force, "--out")
    for message in found.warnings:
        note(f"Warning: {message}")
    if json:
        print(as_json({"table": found.table.to_dict(), "warnings": found.warnings, "files": list(map(str, contents))}))
        return
    facts = {"Report": str(next(iter(contents))), "Figures and tables": f"{len(contents) - 1} files beside it"}
    print(as_text(Summary("Replication", facts, {TITLE: published_table(found)}, {})))
