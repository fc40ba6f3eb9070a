"""Results as one self-contained HTML page, and their figures and tables as files for a paper."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kargar_model._version import __version__
from kargar_model.presentation.pages import MAX_ROWS as MAX_ROWS
from kargar_model.presentation.pages import TEMPLATES, laid_out
from kargar_model.presentation.pages import tables_html as tables_html
from kargar_model.presentation.papers import PARAMETERS, Paper, paper_on, paper_on_several
from kargar_model.presentation.tables import table_files
from kargar_model.presentation.views import summary_of
from kargar_model.results.atomic import PathLike, check_writable, write_bytes
from kargar_model.results.atomic import make_folder as make_folder
from kargar_model.results.files import as_result

if TYPE_CHECKING:
    from kargar_model.results.result import Result


def summary_html(result: "Result") -> str:
    summary = summary_of(result)
    return tables_html(summary.title, summary.facts, summary.tables, result.warnings)


def report(
    result: Any,
    path: PathLike = "report.html",
    *,
    export: PathLike | None = None,
    columns: int | None = None,
    grey: bool | None = None,
    colours: Sequence[str] | None = None,
) -> None:
    """Write one HTML page that says what was solved and what was found, with tables and figures.

    Parameters
    ----------
    result
        A result or its file. A list of up to six, of one kind, is set side by side, with each labelled by what
        differs. For labels of your own, give a dictionary. Those of different models are compared on the
        quantities that have the same name, label and unit in each.
    export
        A folder that also receives each figure as PDF and PNG, and each table as CSV and LaTeX, under names that
        begin with the page's. Existing files are replaced.
    columns, grey, colours
        The figures' size and colours, as in `figure_style`.
    """
    from kargar_model.presentation.figures.looks import checked_looks, in_force

    with in_force(checked_looks(columns, grey, colours)):
        files = report_files(result, Path(path), export)
    for file, content in files.items():
        write_bytes(file, content)


def paper_for(result: Any) -> Paper:
    from kargar_model.presentation.side_by_side import named

    if not (isinstance(result, list | tuple) or (isinstance(result, Mapping) and not hasattr(result, "attrs"))):
        return paper_on(as_result(result))
    results = named(result)
    return paper_on_several(results) if len(results) > 1 else paper_on(*results.values())


def report_files(result: Any, path: Path, export: PathLike | None) -> dict[Path, bytes]:
    check_writable(path)
    return paper_files(paper_for(result), path, export, f"{path.stem}-")


def paper_files(paper: Paper, path: Path, export: PathLike | None, prefix: str) -> dict[Path, bytes]:
    """The page at `path` and, in the folder `export`, files whose names begin with `prefix`."""
    from kargar_model.presentation.figures.looks import current
    from kargar_model.presentation.figures.rendering import PHONE, render

    folder = None if export is None else make_folder(export)
    figures = []
    exported: dict[str, bytes] = {}
    for name, (caption, draw) in paper.figures.items():
        files = render(draw, ("png", PHONE, "pdf") if folder else ("png", PHONE), 300 if folder else 200)
        for_a_phone = files.pop(PHONE)
        figures.append((caption, *(base64.b64encode(each).decode() for each in (files["png"], for_a_phone))))
        exported |= {f"{prefix}{name}.{suffix}": content for suffix, content in files.items()}
    for title, table in paper.tables.items() if folder else ():
        about, warnings = ("", ()) if title == PARAMETERS else (paper.about, paper.warnings)
        exported |= table_files(table, title, about=about, warnings=warnings, prefix=prefix)
    tables = [laid_out(*each) for each in paper.tables.items()]
    page = TEMPLATES.get_template("report.html").render(
        paper=paper, tables=tables, figures=figures, is_narrow=current().columns == 1, version=__version__
    )
    return {path: page.encode()} | ({folder / name: content for name, content in exported.items()} if folder else {})
