"""Tables as files: CSV for programs, and LaTeX for a paper."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kargar_model.presentation.labelling import labels_for
from kargar_model.presentation.latex import typeset
from kargar_model.results.summary import as_frame
from kargar_model.results.table import NOISE, Table, as_table, sheet_of

if TYPE_CHECKING:
    import pandas as pd

ROUNDING_NOISE = NOISE
ROWS_IN_LATEX = 1000
_FORMULA = re.compile(r"[\s\x00-\x1f\u200b\ufeff]*[-=+@－＝＋＠]")
"""A spreadsheet may pass over blanks before the sign, and may take its full-width form for it."""


def _inert(text: Any) -> Any:
    if not isinstance(text, str):
        return text
    # Not every version of Python quotes a lone carriage return, and a spreadsheet would begin a new row there.
    text = re.sub(r"\r\n?", "\n", text)
    return f"'{text}" if _FORMULA.match(text) else text


def as_csv(table: "pd.DataFrame", warnings: Sequence[str] = ()) -> bytes:
    """At full precision. Text that a spreadsheet would run as a formula gets an apostrophe in front.

    Any `warnings` are the first row of a last column, where they disturb no program that reads the others.
    """

    table = table.rename(index=_inert, columns=_inert)
    table = table.rename_axis(
        index=list(map(_inert, table.index.names)), columns=list(map(_inert, table.columns.names))
    )
    if warnings and len(table):
        column = [" ".join(warnings), *[""] * (len(table) - 1)]
        table.insert(table.shape[1], "warning", column, allow_duplicates=True)
    for place, kind in enumerate(table.dtypes):
        if kind.kind in "OSU":
            table.isetitem(place, table.iloc[:, place].astype(object).map(_inert))
    return str(table.to_csv()).encode()


def _with_words(table: Any, of_model: bool) -> Table:
    if isinstance(table, Table) or not of_model:
        return as_table(table)
    return Table(table, rows=labels_for(table.index), columns=labels_for(table.columns), by_column=True)


def as_latex(table: "pd.DataFrame", note: str = "", in_words: bool = False) -> bytes:
    """With no caption. `in_words` spells out the model's quantities, and puts its rates in percent."""
    return typeset(sheet_of(replace(_with_words(table, in_words), note=note), ROWS_IN_LATEX)).encode()


def table_files(
    table: Any, title: str, of_model: bool = False, *, about: str = "", warnings: Sequence[str] = (), prefix: str = ""
) -> dict[str, bytes]:
    """By file name: the table as CSV and as LaTeX, whose note also says what it is `about`."""
    table = _with_words(table, of_model)
    words = title.partition(" (")[0].lower().replace("'", "").replace(".", "")
    stem = prefix + re.sub(r"[^a-z0-9]+", "-", words).strip("-")
    sheet = sheet_of(table, ROWS_IN_LATEX)
    note = " ".join(filter(None, [sheet.note, about, *(f"Warning: {message}" for message in warnings)]))
    latex = typeset(sheet._replace(note=note), table.caption or title, stem)
    return {f"{stem}.csv": as_csv(as_frame(table), warnings), f"{stem}.tex": latex.encode()}
