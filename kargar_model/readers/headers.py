"""The names of a table's columns, where its header runs over several rows."""

import re
from collections import Counter
from typing import Any

import pandas as pd

from kargar_model.readers.cells import is_number
from kargar_model.readers.sheets import Sheet

SHORT_NAMES = "short_names"
"""The key in `attrs` of the full name for each last row of a header, such as {"Dividend": "Real Dividend"}."""
_WORDS = re.compile(r"[^\W\d_][a-z]{2,}( .*)?")
_QUALIFIER = re.compile(r"\b(real|nominal|log|excess|change|growth|per)\b", re.IGNORECASE)
_LONGEST_PART = 4
"""In words. A longer cell above a header is a title or a description."""


def names_of(sheet: Sheet) -> list[str]:
    """The header's names. Those that it repeats are told apart by the words above them, if there are any."""
    names = _told_apart(sheet, sheet.above)
    if _repeated(names):
        return _told_apart(sheet, [_spread(row) for row in sheet.above])
    return names


def _repeated(names: list[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}


def _joined(words: list[str]) -> str:
    return " ".join(" ".join(words).split())


def _told_apart(sheet: Sheet, above: list[list[str]]) -> list[str]:
    repeated, names = _repeated(sheet.header), []
    for k, name in enumerate(sheet.header):
        words = [row[k] for row in above] if name in repeated and k != sheet.date_column else []
        names.append(_joined([*words, name]))
    return names


def _spread(row: list[str]) -> list[str]:
    """A merged cell is saved in the first of its columns alone."""
    spread = row[:1]
    for cell in row[1:]:
        spread.append(cell or spread[-1])
    return spread


def full_names(sheet: Sheet, names: list[str]) -> dict[str, str]:
    """For those of `names` that are only the end of a name which begins in the rows above."""
    rows: list[list[str]] = []
    for row in reversed(sheet.above):
        # A row with a label above the dates, such as "Units", describes the columns and does not name them.
        if row[sheet.date_column]:
            break
        rows.insert(0, row)
    full = {}
    for k, name in enumerate(names):
        start = _joined([row[k] for row in rows if _is_part_of_a_name(row[k])])
        is_joined_already = name != _joined([sheet.header[k]])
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
