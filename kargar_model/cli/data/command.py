"""What the data commands share: their files, reading options and outputs."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kargar_model.cli import options as o
from kargar_model.cli.console import note
from kargar_model.errors import DataWarning, InputError
from kargar_model.results.atomic import check_ending, check_writable, make_folder, write_bytes
from kargar_model.results.summary import as_json, as_text

if TYPE_CHECKING:
    from kargar_model.empirics import Estimates

FIGURE_FORMATS = ("png", "pdf", "svg")


def column(help: str, many: bool = False) -> Any:
    return typer.Option(metavar="COLUMNS" if many else "COLUMN", help=help)


RiskFree = Annotated[str | None, column("The bill's return per period, which is taken off those that are not excess.")]
Seed = Annotated[int, typer.Option(help="The random seed.")]


def _shared(
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The sample's first date, such as 1990Q1.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The sample's last date.")] = None,
    frequency: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Convert to weekly, monthly, quarterly or annual. Returns are compounded."),
    ] = None,
    weekday: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="The day on which daily data's weeks end. By default a weekly file's."),
    ] = None,
    percent: Annotated[str | None, column("Columns in percent, to divide by 100.", many=True)] = None,
    block: Annotated[
        int | None, typer.Option(help="Which of a file's tables, or of a simulation's kept paths.")
    ] = None,
    sheet: Annotated[
        list[str] | None, typer.Option(metavar="[FILE:]NAME", help="Which sheet of a workbook. Repeatable.")
    ] = None,
    member: Annotated[
        list[str] | None, typer.Option(metavar="[FILE:]NAME", help="Which file of a zip archive. Repeatable.")
    ] = None,
    id_column: Annotated[str | None, column("In a long panel, the column that names each row's security.")] = None,
    date_column: Annotated[str | None, column("The column of dates, if it is not found.")] = None,
    day_first: Annotated[bool | None, typer.Option("--day-first/--month-first", help="How to read 1/2/1990.")] = None,
    century: Annotated[
        int | None, typer.Option(metavar="YEAR", help="The first of the 100 years in which two-digit years lie.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar=".|,", help="The decimal mark, if it is ambiguous.")] = None,
    missing: Annotated[list[str] | None, typer.Option(metavar="CODE", help="Means no value. Repeatable.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the dated series.")] = None,
    figure: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Write the figure: PNG, PDF or SVG.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FOLDER", help="Write the tables as CSV and LaTeX.")] = None,
    figure_columns: o.Columns = None,
    grey: o.Grey = False,
    colours: o.Colours = None,
    json: o.Json = False,
    force: Annotated[bool, typer.Option("--force", help="Replace existing outputs.")] = False,
    debug: o.Debug = False,
) -> None:
    """Holds the options that `data_command` adds."""


SELECTING = ("start", "end", "frequency", "weekday", "percent", "block", "sheet", "member", "id_column")
READING = ("date_column", "day_first", "century", "decimal", "missing")


def data_command(
    *, without: tuple[str, ...] = (), files_needed: bool = True, as_typed: bool = False
) -> Callable[..., Callable[..., None]]:
    """Make a command of a function that takes `Data` and its own options, and returns `Estimates`.

    With `as_typed`, the terminal shows the names of its tables' rows as they are, and not in words.
    """

    def decorate(function: "Callable[..., Estimates]") -> Callable[..., None]:
        shared = inspect.signature(_shared).parameters
        argument = typer.Argument(metavar="FILE", help="Data files, which are joined on their dates.")
        default = inspect.Parameter.empty if files_needed else None
        files = inspect.Parameter(
            "files", inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[list[Path], argument]
        )
        own = list(inspect.signature(function).parameters.values())[1:]

        def command(**given: Any) -> None:
            common = {name: given.pop(name, parameter.default) for name, parameter in shared.items()}
            _run(function, [path.expanduser() for path in given.pop("files", None) or []], given, common, as_typed)

        parameters = [
            each.replace(kind=files.kind) for each in (files, *own, *shared.values()) if each.name not in without
        ]
        vars(command)["__signature__"] = inspect.Signature(parameters)
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return command

    return decorate


def guard(path: Path, inputs: list[Path], force: bool) -> None:
    """Refuse an output that cannot be written, or that would destroy something."""
    check_writable(path)
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise InputError(f"{path} is one of the data files. Choose another name for the output.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or give --force to replace it.")


def _run(
    function: "Callable[..., Estimates]", files: list[Path], own: dict[str, Any], common: dict[str, Any], as_typed: bool
) -> None:
    paths = {name: common[name].expanduser() for name in ("out", "figure") if common[name] is not None}
    further = [value.expanduser() for value in own.values() if isinstance(value, Path)]
    if "figure" in paths and paths["figure"].suffix[1:].lower() not in FIGURE_FORMATS:
        raise InputError(f"--figure {paths['figure']}: the name must end in .png, .pdf or .svg.")
    for path in [*further, *([paths["out"]] if "out" in paths else [])]:
        check_ending(path, "CSV", ".csv", ".txt")
    outputs = [*paths.values(), *further]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError("Two outputs have the same name.")
    for path in outputs:
        guard(path, files, common["force"])
    try:
        from kargar_model.cli.data.columns import Data
    except ModuleNotFoundError as error:
        raise InputError(str(error)) from error
    from kargar_model.empirics.estimators.estimates import summary_of
    from kargar_model.presentation.tables import table_files

    looks: Any = common["figure_columns"], common["grey"], common["colours"]
    if "figure" in paths:
        from kargar_model.presentation.figures.looks import checked_looks

        looks = checked_looks(*looks)
    folder = common["export"] and make_folder(common["export"])
    reading = {name: common[name] for name in READING} | {"missing": common["missing"] or ()}
    data = Data(files, reading, **{name: common[name] for name in SELECTING})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        try:
            result = function(data, **own)
        finally:
            messages = list(dict.fromkeys(str(each.message) for each in caught))
            for message in messages:
                note(f"Warning: {message}")

    contents = data.written | _outputs(result, paths, looks)
    summary = summary_of(result)
    about = " ".join(f"{name}: {text}." for name, text in summary.facts.items() if name != "Parameters")
    for title, table in summary.tables.items() if folder else ():
        for name, content in table_files(table, title, about=about, warnings=messages).items():
            guard(folder / name, files, common["force"])
            contents[folder / name] = content
    for path, content in contents.items():
        write_bytes(path, content)
    if common["json"]:
        print(as_json(result.to_dict() | {"facts": data.facts() | result.facts, "warnings": messages}))
        return
    if as_typed:
        for title, table in summary.tables.items():
            summary.tables[title] = replace(table, rows={name: name for name in table.values.index})
    written = {"Wrote": ", ".join(map(str, contents))} if contents else {}
    print(as_text(summary._replace(facts=data.facts() | result.facts | written)))


def series_csv(series: Any) -> bytes:
    from kargar_model.presentation.tables import as_csv
    from kargar_model.readers.dates import label

    return as_csv(series.rename(index=label).rename_axis("date"))


def _outputs(result: "Estimates", paths: dict[str, Path], looks: Any) -> dict[Path, bytes]:
    from kargar_model.empirics.estimators.estimates import series_of

    contents = {}
    if "out" in paths:
        contents[paths["out"]] = series_csv(series_of(result))
    if "figure" in paths:
        from matplotlib.figure import Figure

        from kargar_model.presentation.figures.looks import WIDTH, in_force
        from kargar_model.presentation.figures.rendering import render

        kind = paths["figure"].suffix[1:].lower()
        size = looks.width, 0.7 * WIDTH if looks.columns == 2 else 1.1 * looks.width
        with in_force(looks):
            files = render(lambda: result.plot(Figure(size, layout="constrained")), [kind], 300)
        contents[paths["figure"]] = files[kind]
    return contents
