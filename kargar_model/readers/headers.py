"""The names of a table's columns, where its header runs over several rows."""

import re
from collections import Counter
from typing import Any

import pandas as pd

from kargar_model.readers.cells import is_number
from kargar_model.readers.sheets import Sheet, spread, width_of

SHORT_NAMES = "short_names"
"""The key in `attrs` of the full name for each last row of a header, such as {"Dividend": "Real Dividend"}."""
_WORDS = re.compile(r"[^\W\d_][a-z]{2,}( .*)?")
_QUALIFIER = re.compile(r"\b(real|nominal|log|excess|change|growth|per)\b", re.IGNORECASE)
_LONGEST_PART = 4
"""In words. A longer cell above a header is a title or a description."""


def names_of(sheet: Sheet) -> list[str]:
    """The header's names. Those that it repeats are told apart by the words above them, if there are any."""
    header = _header_of(sheet)
    names = _told_apart(header, _above(sheet, guess=False), sheet.date_column)
    if _repeated(names):
        return _told_apart(header, _above(sheet, guess=True), sheet.date_column)
    return names


def _unmerged(sheet: Sheet, place: int, guess: bool) -> list[str]:
    """One of the header's rows, from the top, with each heading in every column that it covers.

    A text file does not say which those are. With `guess`, they are the blank ones to the heading's right.
    """
    row = list([*sheet.above, sheet.header, *sheet.below][place])
    merged = [each for each in sheet.merged if sheet.lines[place] in each.lines]
    wide = [each.columns for each in merged if len(each.columns) > 1]
    for columns in wide:
        for k in range(columns.start, min(columns.stop, len(row))):
            row[k] = row[columns.start]
    if wide or not guess:
        return row
    guessed = spread(["" if k == sheet.date_column else cell for k, cell in enumerate(row)])
    return [cell or heading for cell, heading in zip(row, guessed, strict=True)]


def _above(sheet: Sheet, guess: bool) -> list[list[str]]:
    return [_unmerged(sheet, place, guess) for place in range(len(sheet.above))]


def _header_of(sheet: Sheet) -> list[str]:
    """The header's own row, completed by the rows below it and by cells that are merged down into it."""
    top, header = len(sheet.above), list(sheet.header)
    if sheet.below:
        rows = [*(_unmerged(sheet, top + k, guess=True) for k in range(len(sheet.below))), sheet.below[-1]]
        for k, written in enumerate(zip(sheet.header, *sheet.below, strict=True)):
            # A heading reaches a column only at a level under which that column has a name.
            depth = max((level + 1 for level, cell in enumerate(written) if cell), default=0)
            header[k] = _joined([row[k] for row in rows[:depth]])
    for each in sheet.merged:
        k = each.columns.start
        if sheet.lines[top] in each.lines and each.lines.start in sheet.lines[:top] and k < len(header):
            header[k] = _joined([sheet.above[sheet.lines.index(each.lines.start)][k], header[k]])
    return header


def _repeated(names: list[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}


def _joined(words: list[str]) -> str:
    return " ".join(" ".join(words).split())


def _told_apart(header: list[str], above: list[list[str]], date_column: int) -> list[str]:
    repeated, names = _repeated(header), []
    for k, name in enumerate(header):
        words = [row[k] for row in above] if name in repeated and k != date_column else []
        names.append(_joined([*words, name]))
    return names


def doubts_about(sheet: Sheet, names: list[str]) -> list[str]:
    """A note if headings lie evenly above the header, as merged cells do once they are saved as text."""
    if not sheet.above or sheet.merged or sheet.date_column != 0 or _repeated(sheet.header):
        return []
    row, width = sheet.above[-1], width_of(names)
    places = [k for k, cell in enumerate(row) if cell]
    if len(places) < 2 or (step := places[1] - places[0]) < 2 or places != list(range(1, width, step)):
        return []
    if (width - 1) % step or not any(_QUALIFIER.search(row[k]) for k in places):
        return []
    return [
        f"The heading {row[1]!r} is taken to cover {names[1]} alone, and not {names[2]}, and so with the others. "
        "If a heading covers several columns, write it above each."
    ]


def full_names(sheet: Sheet, names: list[str]) -> dict[str, str]:
    """For those of `names` that are only the end of a name which begins in the rows above."""
    rows: list[list[str]] = []
    header = _header_of(sheet)
    for row in reversed(_above(sheet, guess=False)):
        # A row with a label above the dates, such as "Units", describes the columns and does not name them.
        if row[sheet.date_column]:
            break
        rows.insert(0, row)
    full = {}
    for k, name in enumerate(names):
        start = _joined([row[k] for row in rows if _is_part_of_a_name(row[k])])
        is_joined_already = name != _joined([header[k]]) or header[k] == start
        if not name or not start or is_joined_already or k == sheet.date_column:
            continue
        # A code such as CPI is a name in itself, but under "Real" it names something else. RF is found by its name.
        if _WORDS.fullmatch(name) or (_QUALIFIER.search(start) and name.upper() != "RF"):
            full[name] = f"{start} {name}"
    clashing = _repeated([*names, *full.values()])
    return {name: longer for name, longer in full.items() if longer not in clashing}


def _is_part_of_a_name(cell: str) -> bool:
    return len(cell.split()) <= _LONGEST_PART and ":" not in cell and not is_number(cell)


class StackedFrame(pd.DataFrame):
    """A table whose columns can also be picked, in square brackets, by the last row of their header."""

    @property
    def _constructor(self) -> type["StackedFrame"]:
        return StackedFrame

    def __getitem__(self, key: Any) -> Any:
        def in_full(name: Any) -> Any:
            if isinstance(name, str) and name in self.attrs.get(SHORT_NAMES, {}) and name not in self.columns:
                return self.attrs[SHORT_NAMES][name]
            return name

        return super().__getitem__(list(map(in_full, key)) if isinstance(key, list) else in_full(key))


def with_short_names(frame: pd.DataFrame, short_names: dict[str, str]) -> pd.DataFrame:
    if not short_names:
        return frame
    stacked = StackedFrame(frame)
    stacked.attrs = frame.attrs | {SHORT_NAMES: short_names}
    return stacked
