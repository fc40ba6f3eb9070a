"""A table of results, and the same as rounded text that a terminal, a page or LaTeX can set."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from kargar_model.results.digits import decimals_for, exactly, rounded, size_of_error
from kargar_model.results.labels import Label, in_words

NOISE = 1e-11
"""A number this small, beside 1 and beside the table's largest, is left over from rounding."""


@dataclass(frozen=True)
class Table:
    values: Any
    """With the names and the precision that a CSV file keeps. It is a DataFrame or, where importing pandas would
    double a command's time, a dictionary of numbers or of such columns."""
    note: str = ""
    rows: Mapping[Any, Label | str] = field(default_factory=dict)
    columns: Mapping[Any, Label | str] = field(default_factory=dict)
    errors: Any = 0.0
    """Absolute, in the units of `values`. It broadcasts against the numbers that are shown."""
    relative_error: float = 0.0
    decimals: int | None = None
    """The most to show. By default they follow from the numbers' sizes, and from `digits`."""
    digits: int = 3
    by_column: bool = False
    """Whether each column has decimals of its own, because the columns hold different things."""
    caption: str = ""
    """If it is not the title, which also names the table's files."""
    stub: Sequence[str] | None = None
    """The headings above the rows' labels, if not the index's names."""
    column_name: str = ""
    """What the columns' headings count, such as "Quarter"."""
    part: Any = None
    """What is shown, if that is less than `values`."""
    least_digits: int = 0
    """The significant digits that a number keeps beside larger ones, where the rows are in units of their own."""


class Entry(NamedTuple):
    """A cell before rounding, in the units that are shown."""

    value: Any
    error: float
    style: str


class Cell(NamedTuple):
    text: str
    is_number: bool = False


class Sheet(NamedTuple):
    stub: list[str]
    header: list[str]
    groups: list[str]
    labels: list[list[str]]
    """For each row, one for each heading of the stub."""
    cells: list[list[Cell]]
    note: str


class Contents(NamedTuple):
    rows: list[Any]
    index_names: list[Any]
    columns: list[Any]
    values: list[list[Any]]


def as_table(table: Any) -> Table:
    return table if isinstance(table, Table) else Table(table, by_column=True)


def as_columns(table: dict[Any, Any]) -> dict[Any, dict[Any, Any]]:
    return table if isinstance(next(iter(table.values()), None), dict) else {"value": table}


def _shown(table: Table) -> Any:
    return table.values if table.part is None else table.part


def length_of(table: Table) -> int:
    shown = _shown(table)
    return len(next(iter(as_columns(shown).values()))) if isinstance(shown, dict) else len(shown)


def contents_of(table: Table, max_rows: int | None = None) -> Contents:
    shown = _shown(table)
    if isinstance(shown, dict):
        columns = as_columns(shown)
        index = list(next(iter(columns.values())))[:max_rows]
        return Contents(index, [None], list(columns), [[each[key] for each in columns.values()] for key in index])
    shown = shown.iloc[:max_rows]
    values = [list(row) for row in shown.itertuples(index=False, name=None)]
    return Contents(list(shown.index), list(shown.index.names), list(shown.columns), values)


def label_of(key: Any, labels: Mapping[Any, Label | str]) -> Label:
    found = labels.get(key)
    if found is None:
        parts = key if isinstance(key, tuple) else (key,)
        found = ", ".join(exactly(part) if _is_number(part) else in_words(part) for part in parts)
    return Label(found) if isinstance(found, str) else found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def entries_of(table: Table, contents: Contents) -> list[list[Entry]]:
    columns = [label_of(key, table.columns) for key in contents.columns]
    errors = np.broadcast_to(np.nan_to_num(np.asarray(table.errors, float)), (length_of(table), len(columns)))
    relative = 0.0 if math.isnan(table.relative_error) else table.relative_error
    entries = []
    for key, values, row_errors in zip(contents.rows, contents.values, errors, strict=False):
        row, line = label_of(key, table.rows), []
        for column, value, error in zip(columns, values, row_errors, strict=True):
            if not _is_number(value):
                line.append(Entry(value, 0.0, "text"))
                continue
            scale = column.scale or row.scale or 1
            style = column.style or row.style or ("exact" if isinstance(value, int | np.integer) else "rounded")
            size = abs(value) if math.isfinite(value) else 0.0
            line.append(Entry(scale * value, scale * max(error, relative * size), style))
        entries.append(line)
    return entries


def _sizes(entries: Sequence[Entry]) -> list[float]:
    return [abs(each.value) for each in entries if each.style == "rounded" and math.isfinite(each.value)]


def _cell(entry: Entry, decimals: int, is_fixed: bool, noise: float) -> Cell:
    value = entry.value
    if isinstance(value, bool | np.bool_):
        return Cell("Yes" if value else "No")
    if entry.style == "text":
        return Cell("" if value is None else str(value))
    if math.isnan(value):
        return Cell("-", True)
    if entry.style == "exact" or math.isinf(value):
        return Cell(exactly(value), True)
    if entry.style == "error":
        return Cell(size_of_error(value), True)
    if entry.style == "p-value":
        return Cell("<0.001" if value < 0.001 else f"{value:.3f}", True)
    return Cell(rounded(0.0 if abs(value) <= noise else value, entry.error, decimals, is_fixed), True)


def cells_of(
    table: Table, entries: list[list[Entry]], rows: Sequence[Label], columns: Sequence[Label]
) -> list[list[Cell]]:
    everything = [entry for row in entries for entry in row]
    noise = NOISE * min(max([1.0, *_sizes(everything)]), 1e3)

    def decimals(alike: Sequence[Entry]) -> int:
        if table.decimals is not None:
            return table.decimals
        return decimals_for([size for size in _sizes(alike) if size > noise], table.digits)

    shared = decimals(everything)
    places = [decimals(column) if table.by_column else shared for column in zip(*entries, strict=True)]
    is_fixed = table.decimals is not None

    def decimals_of(entry: Entry, row: Label, column: Label, of_column: int) -> int:
        for label in (row, column):
            if label.decimals is not None:
                return label.decimals
        # Large numbers leave their column no decimals, which would make 4 of a 3.5 among them.
        least = table.least_digits if of_column else max(table.least_digits, min(table.digits, 3))
        if is_fixed or not least or not any(size > max(noise, entry.error) for size in _sizes([entry])):
            return of_column
        return max(of_column, least - 1 - math.floor(math.log10(abs(entry.value))))

    return [
        [
            _cell(entry, decimals_of(entry, row, column, of_column), is_fixed, noise)
            for entry, column, of_column in zip(line, columns, places, strict=True)
        ]
        for line, row in zip(entries, rows, strict=True)
    ]


def sheet_of(table: Table, max_rows: int | None = None) -> Sheet:
    contents, note = contents_of(table, max_rows), table.note
    if len(contents.rows) < length_of(table):
        note += f" These are the first {len(contents.rows):,} of {length_of(table):,} rows; the CSV file has all."
    rows = [label_of(key, table.rows) for key in contents.rows]
    stub = list(table.stub or [table.column_name or in_words(name or "") for name in contents.index_names])
    if len(stub) > 1:
        labels = [[label_of(part, table.rows).words for part in key] for key in contents.rows]
    else:
        labels = [[row.words] for row in rows]
    header = [label_of(key, table.columns).words for key in contents.columns]
    cells = cells_of(
        table, entries_of(table, contents), rows, [label_of(key, table.columns) for key in contents.columns]
    )
    return Sheet(stub, header, [row.group for row in rows], labels, cells, note.strip())


def paddings(column: Sequence[Cell]) -> list[str]:
    """What each cell lacks on its right for a column's decimal points to line up, such as ".00"."""

    def tail(cell: Cell) -> int:
        return len(cell.text) - cell.text.index(".") if "." in cell.text else 0

    is_plain = [cell.is_number and "e" not in cell.text for cell in column]
    longest = max((tail(cell) for cell, plain in zip(column, is_plain, strict=True) if plain), default=0)
    full = "." + "0" * (longest - 1) if longest else ""
    return [full[tail(cell) :] if plain else "" for cell, plain in zip(column, is_plain, strict=True)]
