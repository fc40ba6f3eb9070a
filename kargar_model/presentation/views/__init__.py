"""How each kind of result is shown. The module named after the kind has `summarise` and `figures`.

It may also have `report_tables` and `report_warnings`, if a report holds more than the summary does.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from kargar_model.results.result import Figures, Result
from kargar_model.results.summary import Summary, as_frame

if TYPE_CHECKING:
    import pandas as pd


def _view(result: Result) -> ModuleType:
    return import_module(result.view or f"{__name__}.{result.kind}")


def summary_of(result: Result) -> Summary:
    return _view(result).summarise(result)


def figures_of(result: Result) -> Figures:
    return _view(result).figures(result)


def tables_for_report(result: Result) -> "dict[str, pd.DataFrame]":
    view = _view(result)
    tables = view.report_tables(result) if hasattr(view, "report_tables") else summary_of(result).tables
    return {title: as_frame(table) for title, table in tables.items()}


def warnings_for_report(result: Result) -> tuple[str, ...]:
    view = _view(result)
    return view.report_warnings(result) if hasattr(view, "report_warnings") else result.warnings
