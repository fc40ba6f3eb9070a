"""Reading data files: the publishers' own layouts, and any dated table."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from kargar_model.empirics.cells import as_numbers, sentinels_in
from kargar_model.empirics.dates import name_dates, parse_dates, parse_days, spell
from kargar_model.empirics.series import dated
from kargar_model.empirics.sheets import Sheet, find_sheets, width_of
from kargar_model.errors import DataWarning, InputError
from kargar_model.params import suggestion
from kargar_model.storage import PathLike
from kargar_model.textfile import read_text

MAX_BYTES = 200 * 2**20
_FRENCH = re.compile(
    r"^\W*(This file was created .* database|Missing data are indicated by -99\.99|Copyright \d{4} .*R\. French)",
    re.MULTILINE,
)
"""The library's own notices. A mere mention of French or CRSP says nothing about a file's units."""
_SPREADSHEET = "is a spreadsheet or a zip archive. Unpack it, or save it as CSV"
_BINARY = {b"PK\x03\x04": _SPREADSHEET, b"\xd0\xcf\x11\xe0": _SPREADSHEET}
BOND_COLUMNS = ("maturity", "coupon", "price")


def read(
    file: PathLike,
    *,
    block: int | None = None,
    date_column: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: Collection[str | float] = (),
) -> pd.DataFrame:
    """A Z.1, FRED, Ken French or He-Kelly-Manela file as published, any dated table, or a simulation.

    The index is a `PeriodIndex` at the file's own frequency, and a missing date or value is NaN. French's
    returns become decimals; everything else keeps the file's units. The encoding, separator, decimal
    mark and spelling of dates are detected. Where they are ambiguous, the error names the option to give.

    Parameters
    ----------
    block
        Which of the file's tables, from 1; by default a French file's first. For a simulation, which kept path.
    date_column
        The name of the column of dates.
    day_first
        Whether 1/2/1990 is in February.
    decimal
        "." or ",".
    missing
        Further codes for a missing value.
    """
    path = Path(file).expanduser()
    if block is not None and (not hasattr(block, "__index__") or block < 1):
        raise InputError(f"block = {block!r}: tables are numbered from 1.")
    if _signature(path) == b"\x89HDF":
        from kargar_model.empirics.simulated import simulated_series
        from kargar_model.files import load

        return simulated_series(load(path), (block or 1) - 1)
    text = _text(path)
    with _naming(path):
        is_french = _FRENCH.search(text) is not None
        sheets = find_sheets(text, date_column)
        sheet = _chosen(sheets, block or (1 if is_french else None))
        names, cells, places = _grid(sheet)
        stamps, used = _stamps(sheet, names, cells)
        index = parse_dates(stamps, places, day_first)
        if index.has_duplicates:
            again = places[index.duplicated().argmax()].lower()
            raise InputError(f"Duplicate dates: {name_dates(index[index.duplicated()])} (first on {again}).")
        codes = _codes(missing) + (["-999"] if is_french else [])
        frame = _numbers(sheet, names, cells, places, used, decimal, codes).set_axis(index)
        if is_french and (sheet is sheets[0] or re.search("return|factor", sheet.title, re.IGNORECASE)):
            if len(frame) >= 24 and frame.abs().max(axis=None) < 1:
                sheet.notes.append("No return reaches 1%. If they were decimals already, delete French's notices.")
            frame = frame / 100
            frame.attrs["units"] = "decimals (the file's percentages over 100)"
        frame = dated(frame, "the file")
    for note in sheet.notes:
        warnings.warn(f"{path}: {note}", DataWarning, stacklevel=2)
    return frame


def read_bonds(
    file: PathLike,
    *,
    date_column: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    missing: Collection[str | float] = (),
) -> pd.DataFrame:
    """Bond quotes for `noise`, a row each: `date`, `maturity` (a date, or years left), `coupon` and `price`.

    Other columns, such as a CUSIP that tells two like bonds apart, are kept as text. The options are those of `read`.
    """
    path = Path(file).expanduser()
    text = _text(path)
    with _naming(path):
        sheet = _chosen(find_sheets(text, date_column), None)
        names, cells, places = _grid(sheet)
        lowered = [name.lower() for name in names]
        for name in BOND_COLUMNS:
            if name not in lowered:
                raise InputError(f"There is no column {name!r}. {suggestion(name, names)}")
        maturity = cells[:, lowered.index("maturity")]
        is_dated = (first := spell(maturity[0])) is not None and first.kind in ("day", "either")
        numeric = BOND_COLUMNS[is_dated:]
        ignored = {k for k, name in enumerate(lowered) if name not in numeric}
        frame = _numbers(sheet, lowered, cells, places, ignored, decimal, _codes(missing), needed=True)
        stamps = [*cells[:, sheet.date_column], *(maturity if is_dated else ())]
        days = parse_days(stamps, places * (1 + is_dated), day_first).to_timestamp()
    for note in sheet.notes:
        warnings.warn(f"{path}: {note}", DataWarning, stacklevel=2)
    frame = frame.assign(date=days[: len(frame)], **({"maturity": days[len(frame) :]} if is_dated else {}))
    others = {
        name: cells[:, k]
        for k, name in enumerate(names)
        if name and k != sheet.date_column and name.lower() not in ("date", *BOND_COLUMNS)
    }
    return frame[["date", *BOND_COLUMNS]].join(pd.DataFrame(others, frame.index))


def _codes(missing: Collection[str | float]) -> list[str]:
    return [missing] if isinstance(missing, str) else list(map(str, missing))


def _signature(path: Path) -> bytes:
    if not path.is_file():  # A pipe can be read only once.
        return b""
    try:
        with path.open("rb") as stream:
            return stream.read(4)
    except OSError:
        return b""


def _text(path: Path) -> str:
    if reason := _BINARY.get(_signature(path)):
        raise InputError(f"{path} {reason}.")
    return read_text(path, MAX_BYTES)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _chosen(sheets: list[Sheet], block: int | None) -> Sheet:
    if (block is None and len(sheets) > 1) or (block or 1) > len(sheets):
        listed = "; ".join(
            f"{k}, from line {sheet.rows[0][0]} {sheet.title[-50:]}".strip() for k, sheet in enumerate(sheets[:12], 1)
        )
        raise InputError(f"Choose a table with --block. The file has {len(sheets)}: {listed}.")
    return sheets[(block or 1) - 1]


def _grid(sheet: Sheet) -> tuple[list[str], np.ndarray, list[str]]:
    """The columns' names, the cells (rows, columns), and each row's place in the file."""
    names = [" ".join(name.split()) for name in sheet.header]
    width = len(names)
    named = width_of(names)
    for number, cells in sheet.rows:
        if any(cells[max(named, sheet.date_column + 1) :]) or (1 < len(cells) < named):
            hint = " A decimal comma needs quotes, or semicolons between cells." * (
                sheet.delimiter == "," and len(cells) > named
            )
            raise InputError(f"Line {number} has {len(cells)} cells, but the header names {named} columns.{hint}")
    grid = np.array([(cells + [""] * width)[:width] for _, cells in sheet.rows], dtype=object)
    return names, grid, [f"Line {number}" for number, _ in sheet.rows]


def _stamps(sheet: Sheet, names: list[str], cells: np.ndarray) -> tuple[list[str], set[int]]:
    """Each row's date as text, and the columns that it came from: one, or a year's and a quarter's or month's."""
    stamps, lowered = list(cells[:, sheet.date_column]), [name.lower() for name in names]
    for name, letter in (("quarter", "q"), ("qtr", "q"), ("month", "m")):
        if lowered[sheet.date_column] == "year" and name in lowered and "day" not in lowered:
            parts = [part.lower().lstrip(letter) for part in cells[:, lowered.index(name)]]
            joined = [f"{year} {letter * part.isdigit()}{part}" for year, part in zip(stamps, parts, strict=True)]
            return joined, {sheet.date_column, lowered.index(name)}
    return stamps, {sheet.date_column}


def _numbers(
    sheet: Sheet,
    names: list[str],
    cells: np.ndarray,
    places: list[str],
    used: set[int],
    decimal: str | None,
    missing: list[str],
    needed: bool = False,
) -> pd.DataFrame:
    """The columns that are not `used`. Unless all are `needed`, one that holds only text is left out."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal = {decimal!r}: it must be '.' or ','.")
    kept = [k for k, name in enumerate(names) if k not in used and (name or any(cells[:, k]))]
    names, cells = [names[k] or f"column {k + 1}" for k in kept], cells[:, kept]

    def place(row: int, column: int) -> str:
        return f"{places[row].lower()}, column {names[column]}"

    values, wrong = as_numbers(cells, place, decimal, missing, sheet.delimiter)
    columns: dict[str, np.ndarray] = {}
    for k, (name, column) in enumerate(zip(names, values.T, strict=True)):
        if wrong[:, k].any() and np.isnan(column).all() and not needed:
            sheet.notes.append(
                f"Column {name} holds text such as {cells[wrong[:, k].argmax(), k][:40]!r}, and was left out."
            )
            continue
        if wrong[:, k].any():
            row = int(wrong[:, k].argmax())
            raise InputError(
                f"{cells[row, k][:40]!r} ({place(row, k)}) is not a number. If it means no value, give it to --missing."
            )
        if (coded := sentinels_in(column)).any():
            row = int(coded.argmax())
            sheet.notes.append(f"{cells[row, k]} ({place(row, k)}) is taken as missing, {coded.sum()} times in all.")
            column = np.where(coded, np.nan, column)
        # The Z.1 tables repeat some series.
        if name in columns and not np.array_equal(columns[name], column, equal_nan=True):
            raise InputError(f"Two different columns are named {name}. Rename one.")
        columns[name] = column
    if not columns:
        raise InputError("There is no column of numbers beside the dates.")
    return pd.DataFrame(columns)
