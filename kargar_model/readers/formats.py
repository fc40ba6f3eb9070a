"""Opening a data file, whatever it is packed in: text, a workbook, Stata or Parquet, compressed or not.

A format is known by its first bytes, not by its name. A table that is not text has its cells written as text, so that
one set of rules finds the dates, numbers and missing values of every format.
"""

import bz2
import gzip
import io
import json
import lzma
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time
from importlib.util import find_spec
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.parameters.textfile import decoded
from kargar_model.readers.cells import StoredNumber
from kargar_model.readers.merged import Merged, merged_in_xls, merged_in_xlsx
from kargar_model.readers.refusals import AmbiguousError
from kargar_model.readers.sheets import DATE_NAMES, SAMPLE, Row, holds_numbers
from kargar_model.readers.stata import stata_table

BYTES_PER_CELL = 8
"""What a cell counts for against the limit, in a format that can store a great many in a few bytes."""
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2,
    rb"\xfd7zXZ": lzma,
    rb"\]\0\0": lzma,
}
"""By a pattern for their first bytes. The digit of bzip2 is its level, and the last is xz's forerunner."""
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"(?s).{257}ustar[ \0]": "a tar archive",
}
_DOCUMENT = re.compile(r"(read_?me|notes|licen[cs]e|codebook)(\.txt)?|.*\.(pdf|md|html?|docx?|rtf)", re.IGNORECASE)
"""The names of an archive's files that only describe its data."""
_MOST_LISTED = 12


class Cells(NamedTuple):
    """The content of a file that is not text."""

    rows: list[Row]
    has_header: bool
    """Whether the format itself says that the first row names the columns."""
    merged: Sequence[Merged] = ()
    column_notes: Mapping[str, str] = {}


def content_of(
    data: bytes, limit: int, member: str | None, sheet: str | int | None, decimal: str | None
) -> str | Cells:
    """A file's text or cells. Unpacked, it may have `limit` bytes. Numbers are written with the mark `decimal`."""
    data = _unpacked(data, limit, member)
    if data.startswith((*_ZIP, _OLD_EXCEL)):
        table, merged = _worksheet(data, limit, sheet)
        return Cells(_rows_of(table, decimal), has_header=False, merged=merged)
    if sheet is not None:
        raise InputError(f"It is not a workbook, so it has no sheet {sheet!r}.")
    if data.startswith(b"PAR1"):
        return cells_of(_parquet(data, limit), decimal)
    if _is_stata(data):
        return _stata(data, limit, decimal)
    return decoded(data, "It")


def cells_of(table: pd.DataFrame, decimal: str | None) -> Cells:
    names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in table.columns]
    return Cells([(0, names), *_rows_of(table, decimal)], has_header=True)


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    """The libraries raise errors of many classes on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"It cannot be read as {kind}, and may be damaged or locked: {str(error)[:200]}") from error


def _require_library(name: str, kind: str) -> None:
    if find_spec(name) is None:
        raise InputError(
            f"Reading {kind} needs {name}, of the extra `empirics`. "
            'In the project\'s folder, run: pip install ".[empirics]"'
        )


def _require_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"Unpacked, it is larger than the limit of {limit // 2**20} MB.")


def _listed(names: list[str]) -> str:
    listed = ", ".join(names[:_MOST_LISTED])
    return f"{listed} and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else listed


def _unpacked(data: bytes, limit: int, member: str | None) -> bytes:
    if data.startswith(_ZIP):
        with _opening("a zip archive or a spreadsheet"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if not _is_office_file(archive):
                chosen = archive.getinfo(_member(archive, member))
                _require_size(chosen.file_size, limit)
                with archive.open(chosen) as stream:
                    data, member = stream.read(chosen.file_size), None
    if member is not None:
        raise InputError(f"It is not a zip archive, so it has no member {member!r}.")
    for signature, module in _COMPRESSIONS.items():
        if re.match(signature, data):
            with _opening("a compressed file"), module.open(io.BytesIO(data)) as stream:
                data = stream.read(limit + 1)
            _require_size(len(data), limit)
            break
    for signature, kind in _NOT_READ.items():
        if re.match(signature, data):
            raise InputError(f"It is {kind}, which is not read. Unpack it first.")
    return data


def _is_office_file(archive: zipfile.ZipFile) -> bool:
    return not {"[Content_Types].xml", "META-INF/manifest.xml"}.isdisjoint(archive.namelist())


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str:
    """The member of that name, with or without its folder and ending; or else the only one that is no document."""
    # macOS adds hidden files to the archives that it makes.
    names = [name for name in archive.namelist() if not name.endswith("/") and PurePosixPath(name).name[:1] != "."]
    if not names:
        raise InputError("The archive is empty.")
    if wanted in names:
        return str(wanted)
    matches = [name for name in names if not _DOCUMENT.fullmatch(PurePosixPath(name).name)] or names
    if wanted is not None:
        matches = [name for name in names if str(wanted).lower() in _spellings(PurePosixPath(name.lower()))]
    if not matches:
        raise InputError(f"The archive has no member {wanted!r}. It has {_listed(names)}.")
    if len(matches) > 1:
        raise AmbiguousError(f"Choose one of the archive's files with --member: {_listed(matches)}.")
    return matches[0]


def _spellings(path: PurePosixPath) -> tuple[str, str, str]:
    return str(path), path.name, path.stem


def _worksheet(data: bytes, limit: int, sheet: str | int | None) -> tuple[pd.DataFrame, list[Merged]]:
    engine = "xlrd" if data.startswith(_OLD_EXCEL) else "openpyxl"
    with _opening("an Excel workbook"), warnings.catch_warnings():
        # Remarks on a workbook's styles, or on pandas' plans for xlrd, say nothing of the data.
        warnings.filterwarnings("ignore", module="openpyxl")
        warnings.filterwarnings("ignore", "The xlrd engine is deprecated")
        if engine == "openpyxl":
            _check_workbook(data, limit)
        _require_library(engine, "this workbook")
        # xlrd would print its remarks among the results, and finds merged cells only with the formatting.
        options = {"logfile": io.StringIO(), "formatting_info": True} if engine == "xlrd" else {}
        with pd.ExcelFile(io.BytesIO(data), engine=engine, engine_kwargs=options) as book:
            if engine == "openpyxl":
                sizes = {each.title: _cells_in(each, limit) for each in book.book.worksheets}
            else:
                sizes = {each.name: each.nrows * each.ncols for each in book.book.sheets()}
            name = _sheet_of_data(book, sizes, limit) if sheet is None else _sheet_name(list(sizes), sheet)
            _require_size(sizes[name] * BYTES_PER_CELL, limit)
            merged = merged_in_xls(book.book.sheet_by_name(name)) if engine == "xlrd" else merged_in_xlsx(data, name)
            return pd.read_excel(book, name, header=None, dtype=object, na_filter=False), merged


def _check_workbook(data: bytes, limit: int) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not _is_office_file(archive):
            raise InputError("It is an archive within an archive. Unpack the outer one.")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("This kind of spreadsheet or document is not read. Save it as .xlsx or CSV.")
        _require_size(sum(part.file_size for part in archive.infolist()), limit)


def _cells_in(worksheet: Any, limit: int) -> int:
    """At least the area that pandas will fill, which one stray cell can make vast; 0 if the sheet is empty."""
    declared = (worksheet.max_row or 0) * (worksheet.max_column or 0)
    if 1 < declared <= limit // BYTES_PER_CELL:
        return int(declared)
    # The declared area may be absent, or may take in cells that are only formatted.
    worksheet.reset_dimensions()
    height = width = 0
    for number, row in enumerate(worksheet.iter_rows(values_only=True), 1):
        if filled := [column for column, cell in enumerate(row, 1) if cell is not None]:
            height, width = number, max(width, filled[-1])
    return height * width


def _sheet_of_data(book: pd.ExcelFile, sizes: dict[str, int], limit: int) -> str:
    """The only sheet that holds more than notes."""

    def may_hold_data(name: str) -> bool:
        if sizes[name] * BYTES_PER_CELL > limit:
            return True
        top = pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=SAMPLE)
        return holds_numbers(_rows_of(top, None))

    filled = [name for name in sizes if sizes[name]]
    if len(filled) > 1:
        filled = list(filter(may_hold_data, filled)) or filled
    if len(filled) > 1:
        raise AmbiguousError(f"Choose one of the workbook's sheets with --sheet: {_listed(filled)}.")
    return (filled or list(sizes))[0]


def _sheet_name(names: list[str], wanted: str | int) -> str:
    """The sheet of that name, or of that number from 1."""
    by_number = {str(number): name for number, name in enumerate(names, 1)}
    choices = by_number | {name.lower().strip(): name for name in names}
    if (key := str(wanted).lower().strip()) not in choices:
        raise InputError(f"The workbook has no sheet {wanted!r}. It has {_listed(names)}.")
    return choices[key]


def _parquet(data: bytes, limit: int) -> pd.DataFrame:
    _require_library("pyarrow", "a Parquet file")
    from pyarrow.parquet import read_metadata, read_table

    with _opening("Parquet"):
        pd.io.parquet.get_engine("pyarrow")  # This teaches Arrow the types of pandas, such as periods.
        about = read_metadata(io.BytesIO(data))
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(about.num_columns)]
        _require_size(sum(chunk.total_uncompressed_size for chunk in chunks), limit)
        _require_size(sum(chunk.num_values for chunk in chunks) * BYTES_PER_CELL, limit)
        # As categories, a text that many rows repeat is held once.
        texts = list({chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"})
        table = _with_plain_texts(read_table(io.BytesIO(data), read_dictionary=texts), texts).to_pandas()
        if table.index.names != [None]:
            return table.reset_index(allow_duplicates=True)
        has_dates = any(DATE_NAMES.fullmatch(str(name).lower()) for name in table.columns)
        numbers_rows = pd.api.types.is_integer_dtype(table.index) and (has_dates or 0 in table.index)
        return table if numbers_rows else table.rename_axis("date").reset_index(allow_duplicates=True)


def _with_plain_texts(table: Any, texts: list[str]) -> Any:
    """The Arrow table, less its note of the pandas types of `texts`. pandas 2.2 cannot restore all from categories."""
    about = table.schema.pandas_metadata
    if about is None:
        return table
    for column in about["columns"]:
        if column.get("field_name") in texts:
            column["numpy_type"] = "object"
    return table.replace_schema_metadata({"pandas": json.dumps(about)})


def _is_stata(data: bytes) -> bool:
    """Before Stata 13 a file began with its format's number, its byte order and a 1."""
    is_old = len(data) > 3 and 102 <= data[0] <= 115 and data[1] in (1, 2) and data[2] == 1
    return is_old or data.startswith(b"<stata_dta>")


def _stata(data: bytes, limit: int, decimal: str | None) -> Cells:
    with _opening("a Stata file"):
        table, notes = stata_table(data)
    _require_size(table.size * BYTES_PER_CELL, limit)
    return cells_of(table, decimal)._replace(column_notes=notes)


def _rows_of(table: pd.DataFrame, decimal: str | None) -> list[Row]:
    """The rows that are not empty, numbered from 1."""
    grid = np.empty(table.shape, dtype=object)
    for k, (name, column) in enumerate(table.items()):
        if column.dtype == object:
            # Cell by cell, since True and 1 would count as one value.
            grid[:, k] = [_as_text(value, decimal) for value in column]
            continue
        with _opening(f"a table, for its column {name}"):
            codes, distinct = pd.factorize(column)
        values = distinct.to_numpy() if distinct.dtype.kind == "f" else distinct
        # A missing value has the code -1.
        grid[:, k] = np.array([*(_as_text(value, decimal) for value in values), ""], dtype=object)[codes]
    return [(number, cells) for number, cells in enumerate(grid.tolist(), 1) if any(cells)]


def _as_text(value: Any, decimal: str | None) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, datetime) and value.time() != time() and not value.utcoffset():
        # The hour may show that this is another zone's midnight.
        return value.isoformat(" ", "seconds")
    if isinstance(value, date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, str) or not pd.api.types.is_number(value):
        return str(value).strip()
    return StoredNumber(str(value).removesuffix(".0").replace(".", decimal or "."))
