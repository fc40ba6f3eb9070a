"""Reading data files: the publishers' own layouts, and any dated table."""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from kargar_model.errors import DataWarning, InputError
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.textfile import read_bytes
from kargar_model.readers.cells import as_label
from kargar_model.readers.dates import parse_days, spell, with_full_years
from kargar_model.readers.formats import cells_of, content_of
from kargar_model.readers.frames import frame_of, grid_of, numbers_of, stamps_of
from kargar_model.readers.midnights import doubts_about_midnight
from kargar_model.readers.refusals import AmbiguousError, NoDatesError
from kargar_model.readers.series import dated, frequency_of, whole_number
from kargar_model.readers.sheets import DATE_NAMES, Sheet, find_sheets, sheets_among, whole_sheet
from kargar_model.results.atomic import PathLike

MAX_BYTES = 200 * 2**20
"""For a file, and for what it unpacks to."""
_FRENCH = re.compile(
    r"^\W*(This file was created .* database|Missing data are indicated by -99\.99|Copyright \d{4} .*R\. French)",
    re.MULTILINE,
)
"""The library's own notices. A mere mention of French or CRSP says nothing about a file's units."""
BOND_COLUMNS = ("maturity", "coupon", "price")


def read(
    file: PathLike,
    *,
    block: int | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
    date_column: str | None = None,
    id_column: str | None = None,
    day_first: bool | None = None,
    century: int | None = None,
    decimal: str | None = None,
    missing: Collection[str | float] = (),
) -> pd.DataFrame:
    """A Z.1, FRED, Ken French or He-Kelly-Manela file as published, any dated table, or a simulation.

    The file may be text, Excel, Stata or Parquet, and may be compressed or in a zip archive.
    The index is a `PeriodIndex` at the file's own frequency, and a missing date or value is NaN. French's
    returns become decimals; everything else keeps the file's units. The encoding, separator, decimal
    mark and spelling of dates are detected. Where they are ambiguous, the error names the option to give.

    Parameters
    ----------
    block
        Which of the file's tables, from 1; by default a French file's first. For a simulation, which kept path.
    sheet, member
        Which sheet of a workbook, by name or from 1, and which file of a zip archive, if there are several.
    date_column
        The name of the column of dates.
    id_column
        In a long panel, the column that names each row's security. One such as PERMNO or ticker is found.
        Each security becomes a column, named like `10001`, or like `RET_10001` if there are several variables.
    day_first
        Whether 1/2/1990 is in February.
    century
        The first of the hundred years in which two-digit years lie. With 1950, 53 is 1953 and 24 is 2024.
    decimal
        "." or ",".
    missing
        Further codes for a missing value.
    """
    path = Path(file).expanduser()
    if block is not None and (not hasattr(block, "__index__") or block < 1):
        raise InputError(f"block = {block!r}: tables are numbered from 1.")
    _check_options(century, decimal)
    if _signature(path) == b"\x89HDF" and sheet is None and member is None:
        from kargar_model.readers.simulated import simulated_series
        from kargar_model.results.files import load

        return simulated_series(load(path), (block or 1) - 1)
    data = read_bytes(path, MAX_BYTES)
    with _naming(path):
        tables, is_french = _tables(data, member, sheet, date_column, decimal)
        table = _chosen(tables, block or (1 if is_french else None))
        codes = _codes(missing) + (["-999"] if is_french else [])
        frame = frame_of(table, id_column, day_first, century, decimal, codes)
        if date_column is None:
            _require_true_dates(table, frame.index)
        holds_returns = table is tables[0] or re.search("return|factor", table.title, re.IGNORECASE)
        if is_french and holds_returns and "percent_signs" not in frame.attrs:
            if len(frame) >= 24 and frame.abs().max(axis=None) < 1:
                table.notes.append("No return reaches 1%. If they were decimals already, delete French's notices.")
            frame = frame / 100
            frame.attrs["units"] = "decimals (the file's percentages over 100)"
        frame = dated(frame, "the file")
    for note in table.notes:
        warnings.warn(f"{path}: {note}", DataWarning, stacklevel=2)
    return frame


def dated_by_columns(table: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame whose dates are among its columns, read as its file would be."""
    sheet = whole_sheet([(number + 1, cells) for number, cells in cells_of(table, None).rows], None)
    frame = dated(frame_of(sheet, None, None, None, None, []), "the table")
    for note in sheet.notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return frame


def read_bonds(
    file: PathLike,
    *,
    sheet: str | int | None = None,
    member: str | None = None,
    date_column: str | None = None,
    day_first: bool | None = None,
    century: int | None = None,
    decimal: str | None = None,
    missing: Collection[str | float] = (),
) -> pd.DataFrame:
    """Bond quotes for `noise`, a row each: `date`, `maturity` (a date, or years left), `coupon` and `price`.

    Other columns, such as a CUSIP that tells two like bonds apart, are kept as text. The options are those of `read`.
    """
    path = Path(file).expanduser()
    _check_options(century, decimal)
    data = read_bytes(path, MAX_BYTES)
    with _naming(path):
        table = _chosen(_tables(data, member, sheet, date_column, decimal)[0], None)
        names, cells, places = grid_of(table)
        lowered = [name.lower() for name in names]
        for name in BOND_COLUMNS:
            if name not in lowered:
                raise InputError(f"There is no column {name!r}. {suggestion(name, names)}")
        maturity = with_full_years(list(cells[:, lowered.index("maturity")]), century)
        # With any century, so that a two-digit year is refused as such, and not as a number.
        first = spell(with_full_years(maturity[:1], 2000)[0])
        is_dated = first is not None and first.kind in ("day", "either")
        numeric = BOND_COLUMNS[is_dated:]
        ignored = {k for k, name in enumerate(lowered) if name not in numeric}
        frame = numbers_of(table, lowered, cells, places, ignored, decimal, _codes(missing), needed=True)
        if "coupon" in frame.attrs.pop("percent_signs", ()):
            frame["coupon"] *= 100
        quoted = with_full_years(stamps_of(table, names, cells)[0], century)
        table.notes += doubts_about_midnight(dict.fromkeys(quoted))
        stamps = quoted + (maturity if is_dated else [])
        days = parse_days(stamps, places * (1 + is_dated), day_first).to_timestamp()
    for note in table.notes:
        warnings.warn(f"{path}: {note}", DataWarning, stacklevel=2)
    frame = frame.assign(date=days[: len(frame)], **({"maturity": days[len(frame) :]} if is_dated else {}))
    others = {
        name: cells[:, k]
        for k, name in enumerate(names)
        if name and k != table.date_column and name.lower() not in ("date", *BOND_COLUMNS)
    }
    return frame[["date", *BOND_COLUMNS]].join(pd.DataFrame(others, frame.index))


def _check_options(century: int | None, decimal: str | None) -> None:
    if century is not None:
        whole_number("century", century, 1600, 2900)
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal = {decimal!r}: it must be '.' or ','.")


def _tables(
    data: bytes, member: str | None, sheet: str | int | None, date_column: str | None, decimal: str | None
) -> tuple[list[Sheet], bool]:
    """The file's tables, and whether it bears the notices of French's library."""
    content = content_of(data, MAX_BYTES, member, sheet, decimal)
    if isinstance(content, str):
        return find_sheets(content, date_column), _FRENCH.search(content) is not None
    if content.has_header:
        table = whole_sheet(content.rows, date_column)
        table.column_notes.update(content.column_notes)
        return [table], False
    is_french = any(_FRENCH.search(cells[0]) for _, cells in content.rows)
    return sheets_among(content.rows, "", date_column, content.merged), is_french


def _require_true_dates(sheet: Sheet, index: pd.PeriodIndex) -> None:
    """In a table that lacks its dates, prices such as 1850 and 2300 would pass for years."""
    name, first = sheet.header[sheet.date_column], sheet.rows[0][1][sheet.date_column]
    if not name or DATE_NAMES.search(name.lower()) or not as_label(first).isdigit() or frequency_of(index) == "daily":
        return
    if 2 * len(index) <= np.ptp(index.asi8):
        raise NoDatesError(
            f"No column of dates was found. {name} has numbers such as {first}, but they lie too far apart for dates. "
            "If they are dates, name the column with --date-column."
        )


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


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error.args[0]}", *error.args[1:]) from None


def _chosen(sheets: list[Sheet], block: int | None) -> Sheet:
    if (block is None and len(sheets) > 1) or (block or 1) > len(sheets):
        listed = "; ".join(
            f"{k}, from line {sheet.rows[0][0]} {sheet.title[-50:]}".strip() for k, sheet in enumerate(sheets[:12], 1)
        )
        raise AmbiguousError(f"Choose a table with --block. The file has {len(sheets)}: {listed}.")
    return sheets[(block or 1) - 1]
