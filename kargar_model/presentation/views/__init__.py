"""How each kind of result is shown. The module named after the kind has `summarise` and `figures`.

It may also have `report_tables` and `report_warnings`, if a report holds more than the summary does; `finding`, the
result in a sentence or two; and `is_compared`, which picks the cells that a report of several economies shows.
"""

from importlib import import_module
from types import ModuleType
from typing import Any

from kargar_model.presentation.narrators import narrator_of
from kargar_model.results.result import Figures, Result
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table, as_table


def view_of(result: Result) -> ModuleType:
    return import_module(result.view or f"{__name__}.{result.kind}")


def summary_of(result: Result) -> Summary:
    return view_of(result).summarise(result)


def figures_of(result: Result) -> Figures:
    return view_of(result).figures(result)


def tables_for_report(result: Result) -> dict[str, Table]:
    view = view_of(result)
    tables = view.report_tables(result) if hasattr(view, "report_tables") else summary_of(result).tables
    return {title: as_table(table) for title, table in tables.items()}


def warnings_for_report(result: Result) -> tuple[str, ...]:
    view = view_of(result)
    return view.report_warnings(result) if hasattr(view, "report_warnings") else result.warnings


def finding_of(result: Result) -> str:
    view = view_of(result)
    return view.finding(result) if hasattr(view, "finding") else ""


def is_compared(result: Result, table: str, row: Any, column: Any) -> bool:
    view = view_of(result)
    return view.is_compared(table, row, column, narrator_of(result)) if hasattr(view, "is_compared") else True
