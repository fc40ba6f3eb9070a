"""A result as one self-contained HTML page, and its figures and tables as files for a paper."""

import base64
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader

from kargar_model._version import __version__
from kargar_model.errors import InputError
from kargar_model.parameters.params import SECTIONS
from kargar_model.parameters.values import Values
from kargar_model.presentation.tables import table_files
from kargar_model.presentation.views import figures_of, summary_of, tables_for_report, warnings_for_report
from kargar_model.results.atomic import PathLike, check_writable, write_bytes
from kargar_model.results.files import as_result
from kargar_model.results.summary import as_frame, format_cell

if TYPE_CHECKING:
    import pandas as pd

    from kargar_model.results.result import Result

MAX_ROWS = 200
_TEMPLATES = Environment(loader=PackageLoader("kargar_model.presentation"), autoescape=True)
_TEMPLATES.filters["cell"] = format_cell
_TEMPLATES.globals["max_rows"] = MAX_ROWS


def tables_html(title: str, facts: dict[str, str], tables: "dict[str, pd.DataFrame]", warnings: tuple[str, ...]) -> str:
    frames = {name: as_frame(table) for name, table in tables.items()}
    return _TEMPLATES.get_template("summary.html").render(title=title, facts=facts, tables=frames, warnings=warnings)


def summary_html(result: "Result") -> str:
    summary = summary_of(result)
    return tables_html(summary.title, summary.facts, summary.tables, result.warnings)


def make_folder(path: PathLike) -> Path:
    folder = Path(path).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    check_writable(folder / "figure.png")
    return folder


def report(result: Any, path: PathLike, *, export: PathLike | None = None) -> None:
    """Write one HTML page with a result's parameters, accuracy, tables and figures.

    With `export`, that folder also receives each figure as PDF and PNG, and each table as CSV and LaTeX,
    under names that begin with the page's. Existing files are replaced.
    """
    for file, content in report_files(result, Path(path), export).items():
        write_bytes(file, content)


def report_files(result: Any, path: Path, export: PathLike | None) -> dict[Path, bytes]:
    from kargar_model.presentation.figures.style import render

    result = as_result(result)
    check_writable(path)
    folder = None if export is None else make_folder(export)
    summary, tables, figures = summary_of(result), tables_for_report(result), []
    exported: dict[str, bytes] = {}
    for name, (caption, draw) in figures_of(result).items():
        files = render(draw, ("png", "pdf") if folder else ("png",), 300 if folder else 200)
        figures.append((caption, base64.b64encode(files["png"]).decode()))
        exported |= {f"{name}.{suffix}": content for suffix, content in files.items()}
    for title, table in tables.items() if folder else ():
        exported |= table_files(table, title, of_model=True)
    values = result.params.model_dump(exclude_none=True)
    sections = {section: {key: values[key] for key in keys if key in values} for section, keys in SECTIONS.items()}
    if isinstance(result.params, Values):
        sections = {"parameters": values, "solver": {"tolerance": result.params.tolerance}}
    page = _TEMPLATES.get_template("report.html").render(
        title=summary.title, facts=summary.facts, tables=tables, warnings=warnings_for_report(result),
        figures=figures, sections=sections, version=__version__,
    )  # fmt: skip
    beside = {folder / f"{path.stem}-{name}": content for name, content in exported.items()} if folder else {}
    return {path: page.encode()} | beside
