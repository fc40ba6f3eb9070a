"""What a result says about itself, and that summary as text and as JSON."""

import json
import math
import re
import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kargar_model.results.table import Sheet, Table, as_columns, as_table, paddings, sheet_of

if TYPE_CHECKING:
    import pandas as pd

ROWS_IN_TERMINAL = 60
LINE_WIDTH = 110
WORDS_OF_PROSE = 22


class Summary(NamedTuple):
    title: str
    facts: dict[str, str]
    tables: dict[str, Any]
    """Each is a `Table`, or the values of one."""
    data: dict[str, Any]
    """The same content for programs, at full precision."""


def format_cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "-" if math.isnan(value) else f"{value + 0.0:.6g}"
    return str(value)


def as_frame(table: Any) -> "pd.DataFrame":
    import pandas as pd

    values = table.values if isinstance(table, Table) else table
    return pd.DataFrame(as_columns(values)) if isinstance(values, dict) else values


def _text_column(heading: str, cells: list[str], to_left: bool) -> list[str]:
    """A long heading is wrapped, so its lines are many."""
    width = max(map(len, [*cells, *heading.split(), ""]))
    glued = re.sub(r"\(%[^()]*\)", lambda unit: unit[0].replace(" ", "\0"), heading)
    lines = textwrap.wrap(glued, max(width, 16, len(heading) // 2), break_on_hyphens=False)
    lines = [line.replace("\0", " ") for line in lines] + cells
    width = max(map(len, lines), default=0)
    return [line.ljust(width) if to_left else line.rjust(width) for line in lines]


def _lines_of(sheet: Sheet) -> list[str]:
    columns = [_text_column(name, [row[k] for row in sheet.labels], True) for k, name in enumerate(sheet.stub)]
    for k, heading in enumerate(sheet.header):
        cells = [row[k] for row in sheet.cells]
        texts = [cell.text + " " * len(padding) for cell, padding in zip(cells, paddings(cells), strict=True)]
        columns.append(_text_column(heading, texts, False))
    height = max(map(len, columns))
    columns = [[" " * max(map(len, column), default=0)] * (height - len(column)) + column for column in columns]
    lines = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    for k in reversed(range(len(sheet.groups))):
        if sheet.groups[k] and (k == 0 or sheet.groups[k] != sheet.groups[k - 1]):
            lines.insert(height - len(sheet.groups) + k, f"{sheet.groups[k]}:")
    return lines + textwrap.wrap(sheet.note, LINE_WIDTH)


def _fact(label: str, text: str) -> str:
    """Prose is wrapped. A path, or a list of values, stays on one line."""
    if text.count(" ") < WORDS_OF_PROSE or "=" in text:
        return label + text
    return textwrap.fill(text, LINE_WIDTH + 2, initial_indent=label, subsequent_indent=" " * len(label))


def as_text(summary: Summary, warnings: tuple[str, ...] = ()) -> str:
    width = max(map(len, summary.facts), default=0)
    facts = [_fact(f"  {label:<{width}}  ", text) for label, text in summary.facts.items()]
    parts = ["\n".join([summary.title, *facts])]
    for title, values in summary.tables.items():
        table = as_table(values)
        lines = _lines_of(sheet_of(table, ROWS_IN_TERMINAL))
        parts.append("\n".join([table.caption or title, *(f"  {line}" for line in lines)]))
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
