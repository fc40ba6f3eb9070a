"""What a result says about itself, and that summary as text and as JSON."""

import json
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


class Summary(NamedTuple):
    title: str
    facts: dict[str, str]
    tables: dict[str, Any]
    """Each is a DataFrame or, where importing pandas would double a command's time, a dictionary of numbers or of
    such columns."""
    data: dict[str, Any]
    """The same content for programs, at full precision."""


def format_cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "-" if math.isnan(value) else f"{value + 0.0:.6g}"
    return str(value)


def as_frame(table: Any) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(by_column(table)) if isinstance(table, dict) else table


def by_column(table: dict[Any, Any]) -> dict[Any, dict[Any, Any]]:
    return table if isinstance(next(iter(table.values()), None), dict) else {"value": table}


def _rows_of(table: Any) -> list[str]:
    if not isinstance(table, dict):
        return str(table.map(format_cell).to_string(index_names=False, max_rows=60)).splitlines()
    columns = by_column(table)
    labels = ["", *next(iter(columns.values()))]
    cells = [[name, *map(format_cell, column.values())] for name, column in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join([label.ljust(max(map(len, labels))), *row]) for label, *row in zip(labels, *padded, strict=True)]


def as_text(summary: Summary, warnings: tuple[str, ...] = ()) -> str:
    width = max(map(len, summary.facts), default=0)
    parts = ["\n".join([summary.title, *(f"  {label:<{width}}  {text}" for label, text in summary.facts.items())])]
    for title, table in summary.tables.items():
        parts.append("\n".join([title, *(f"  {row}" for row in _rows_of(table))]))
    return "\n\n".join([*parts, *(f"Warning: {message}" for message in warnings)])


def as_json(data: Any) -> str:
    """Strict JSON: NaN becomes null, and an infinity the string "inf" or "-inf"."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {str(key): plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [plain(value) for value in item]
        if isinstance(item, float) and not math.isfinite(item):
            return None if math.isnan(item) else str(item)
        return item

    return json.dumps(plain(data), indent=2, allow_nan=False)
