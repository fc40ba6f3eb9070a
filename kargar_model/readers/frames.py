"""The cells of one table, as numbers by date."""

import re
from bisect import bisect_left

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.readers import panels
from kargar_model.readers.bls import with_plain_periods
from kargar_model.readers.cells import (
    ABBREVIATED,
    as_label,
    as_numbers,
    is_abbreviated,
    is_missing,
    is_number,
    sentinels_in,
)
from kargar_model.readers.dates import looks_dated, periods_and_days, spell, with_full_years
from kargar_model.readers.headers import doubts_about, full_names, names_of, with_short_names
from kargar_model.readers.midnights import doubts_about_midnight
from kargar_model.readers.refusals import RowError, naming_the_cause
from kargar_model.readers.sheets import DATE_NAMES, Sheet, part_of_year, width_of
from kargar_model.readers.timing import timing_of


def frame_of(
    sheet: Sheet,
    id_column: str | None,
    day_first: bool | None,
    century: int | None,
    decimal: str | None,
    missing: list[str],
) -> pd.DataFrame:
    """A table's numbers by date, with a column for each security if it is a long panel."""
    sheet = with_plain_periods(sheet)
    names, cells, places = grid_of(sheet)
    _require_one_set_of_dates(sheet, cells, places)
    stamps, used = stamps_of(sheet, names, cells)
    # A panel repeats each date thousands of times, so only the distinct ones are parsed.
    rows, distinct = pd.factorize(np.array(stamps, dtype=object))
    first_places = [places[row] for row in np.unique(rows, return_index=True)[1]]
    midnights = doubts_about_midnight(distinct)
    with naming_the_cause(midnights):
        periods, days = periods_and_days(with_full_years(list(distinct), century), first_places, day_first)
    timing, doubts = timing_of(days, periods)
    sheet.notes += doubts + midnights + doubts_about(sheet, names)
    index = periods[rows]
    identifiers = panels.identifier_columns(names, index.has_duplicates, id_column)
    if index.has_duplicates and not identifiers:
        identifiers = panels.columns_that_tell_apart(index, cells, used)
    if index.has_duplicates and not identifiers:
        again = places[index.duplicated().argmax()].lower()
        raise RowError(
            f"Duplicate dates: {_repeated_dates(index, stamps)} (first on {again}).",
            "If this is a long panel, name the column of its securities with --id-column.",
        )
    frame = numbers_of(sheet, names, cells, places, used | set(identifiers), decimal, missing).set_axis(index)
    signed = frame.attrs.pop("percent_signs", [])
    if identifiers:
        frame = panels.widened(frame, cells[:, identifiers[0]], places, stamps)
    has_sign = frame.columns.get_level_values(0).isin(signed)
    short, full = frame.columns, frame.rename(columns=full_names(sheet, names), level=0).columns
    if identifiers:
        short, full = panels.flat_names(short), panels.flat_names(full)
    frame = frame.set_axis(full, axis=1)
    frame.attrs = timing | ({"percent_signs": list(frame.columns[has_sign])} if signed else {})
    return with_short_names(frame, {old: new for old, new in zip(short, full, strict=True) if old != new})


def _require_one_set_of_dates(sheet: Sheet, cells: np.ndarray, places: list[str]) -> None:
    """Series that lie side by side, each with its own dates, would all be given those of one."""
    main = sheet.date_column
    for other in range(cells.shape[1]):
        if not _is_another_date_column(sheet, cells, other):
            continue
        for ours, theirs, place in zip(cells[:, main], cells[:, other], places, strict=True):
            if not is_missing(theirs) and (spell(ours) or ours) != (spell(theirs) or theirs):
                raise InputError(
                    f"Columns {main + 1} and {other + 1} both hold dates, and on {place.lower()} they differ: "
                    f"{ours!r} and {theirs!r}. Put each series with its dates in a file or sheet of its own; the "
                    "commands join those. If one column dates them all, delete or rename the other."
                )


def _is_another_date_column(sheet: Sheet, cells: np.ndarray, column: int) -> bool:
    """Whether it dates a series of its own. Dates of another kind, such as a release's, have another name."""
    if abs(column - sheet.date_column) < 2:
        return False
    name = _bare_name(sheet.header, column)
    is_set_off = column > 0 and not sheet.header[column - 1] and not any(cells[:, column - 1])
    if name != _bare_name(sheet.header, sheet.date_column) and not is_set_off:
        return False
    filled = [cell for cell in pd.unique(cells[:, column]) if not is_missing(cell)]
    if 2 * sum(map(looks_dated, filled)) <= len(filled):
        return False
    return DATE_NAMES.search(name) is not None or not all(map(is_number, filled))


def _bare_name(header: list[str], column: int) -> str:
    """Such as "date" for Date.1, and for date_vix before the column VIX."""
    name, following = header[column].lower(), "".join(header[column + 1 : column + 2]).lower()
    words = re.findall(r"[^\W\d_]+", name)
    return " ".join(word for word in words if word not in re.findall(r"[^\W\d_]+", following))


def _repeated_dates(index: pd.PeriodIndex, stamps: list[str], most: int = 5) -> str:
    """As the file writes them, so that they can be searched for."""
    written = list(dict.fromkeys(stamps[row] for row in np.flatnonzero(index.duplicated())))
    return ", ".join(written[:most]) + (f" and {len(written) - most:,} more" if len(written) > most else "")


def grid_of(sheet: Sheet) -> tuple[list[str], np.ndarray, list[str]]:
    """The columns' names, the cells (rows, columns), and each row's place in the file."""
    names = names_of(sheet)
    width = len(names)
    named = width_of(names)
    for number, cells in sheet.rows:
        if any(cells[max(named, sheet.date_column + 1) :]) or (1 < len(cells) < named):
            hint = " A decimal comma needs quotes, or semicolons between cells." * (
                sheet.delimiter == "," and len(cells) > named
            )
            if _may_lack_the_dates_name(sheet, named):
                hint = (
                    " If the dates have no name, as R's write.table leaves them, begin the header with one, "
                    f"such as date.{hint}"
                )
            raise InputError(f"Line {number} has {len(cells)} cells, but the header names {named} columns.{hint}")
    grid = np.array([(cells + [""] * width)[:width] for _, cells in sheet.rows], dtype=object)
    _fill_merged_numbers(sheet, names, grid)
    return names, grid, [f"Line {number}" for number, _ in sheet.rows]


def _may_lack_the_dates_name(sheet: Sheet, named: int) -> bool:
    if sheet.date_column != 0 or DATE_NAMES.fullmatch(sheet.header[0].lower()):
        return False
    return all(len(cells) == named + 1 for _, cells in sheet.rows)


def _fill_merged_numbers(sheet: Sheet, names: list[str], grid: np.ndarray) -> None:
    """Put a merged number in each cell that it covers. It may be their total instead, so this draws a note."""
    lines = [number for number, _ in sheet.rows]
    for each in sheet.merged:
        top, end = bisect_left(lines, each.lines.start), bisect_left(lines, each.lines.stop)
        left = each.columns.start
        if top == end or lines[top] != each.lines.start or left >= len(names) or sheet.date_column in each.columns:
            continue
        if not is_number(value := grid[top, left]):
            continue
        for k in range(left, min(each.columns.stop, len(names))):
            blank = [row for row in range(top, end) if not grid[row, k]]
            if not blank or not (names[k] or k == left):
                continue
            for row in blank:
                grid[row, k] = value
            name = names[k] or f"column {k + 1}"
            sheet.column_notes.setdefault(
                name,
                f"Column {name} has merged cells, such as {value} on line {lines[top]}. Each number counts in full "
                "for every row and column that it covers. If it is their total, unmerge it.",
            )


def stamps_of(sheet: Sheet, names: list[str], cells: np.ndarray) -> tuple[list[str], set[int]]:
    """Each row's date as text, and the columns that it came from: one, or a year's and those of its parts."""
    stamps, lowered = list(cells[:, sheet.date_column]), [name.lower() for name in names]
    if (part := part_of_year(names, sheet.date_column)) is None:
        return stamps, {sheet.date_column}
    if "month" in lowered and "day" in lowered:
        columns = [sheet.date_column, lowered.index("month"), lowered.index("day")]
        return ["-".join(map(as_label, parts)) for parts in cells[:, columns]], set(columns)
    letter = lowered[part][0]
    parts = [re.sub(rf"^{letter}?(?=\d)", letter, as_label(cell).lower()) for cell in cells[:, part]]
    years = _with_every_year(stamps, parts, sheet)
    return [f"{as_label(year)} {part}" for year, part in zip(years, parts, strict=True)], {sheet.date_column, part}


def _with_every_year(years: list[str], parts: list[str], sheet: Sheet) -> list[str]:
    """A year that is written once holds for the later months or quarters below it."""
    years = list(years)
    for row in [row for row, year in enumerate(years) if not year]:
        before, now = spell(f"2000 {parts[row - 1]}"), spell(f"2000 {parts[row]}")
        if row == 0 or before is None or now is None or now.month <= before.month:
            raise InputError(
                f"Line {sheet.rows[row][0]} has no year, and does not come later in the year of the row above it. "
                "Write the year in every row."
            )
        years[row] = years[row - 1]
    return years


def numbers_of(
    sheet: Sheet,
    names: list[str],
    cells: np.ndarray,
    places: list[str],
    used: set[int],
    decimal: str | None,
    missing: list[str],
    needed: bool = False,
) -> pd.DataFrame:
    """The columns that are not `used`. Unless all are `needed`, one that holds only text is left out.

    `attrs["percent_signs"]` lists the columns whose cells had percent signs, and so have been divided by 100.
    """
    kept = [k for k, name in enumerate(names) if k not in used and (name or any(cells[:, k]))]
    names, cells = [names[k] or f"column {k + 1}" for k in kept], cells[:, kept]

    def place(row: int, column: int) -> str:
        return f"{places[row].lower()}, column {names[column]}"

    values, wrong = as_numbers(cells, place, decimal, missing, sheet.delimiter)
    columns: dict[str, np.ndarray] = {}
    signed = []
    for k, (name, column) in enumerate(zip(names, values.T, strict=True)):
        if wrong[:, k].any() and np.isnan(column).all() and not needed:
            example = cells[wrong[:, k].argmax(), k]
            note = f"Column {name} holds text such as {example[:40]!r}, and was left out."
            if looks_dated(example):
                note += f" Every series has the dates of column {sheet.date_column + 1}."
            sheet.notes.append(note)
            continue
        if wrong[:, k].any():
            row = int(wrong[:, k].argmax())
            if is_abbreviated(cells[row, k]):
                raise InputError(f"{cells[row, k][:40]!r} ({place(row, k)}) {ABBREVIATED}")
            raise RowError(
                f"{cells[row, k][:40]!r} ({place(row, k)}) is not a number.",
                "If it means no value, give it to --missing.",
            )
        sheet.notes += [note for noted, note in sheet.column_notes.items() if name in (noted, noted.lower())]
        if (coded := sentinels_in(column)).any():
            row = int(coded.argmax())
            sheet.notes.append(f"{cells[row, k]} ({place(row, k)}) is taken as missing, {coded.sum()} times in all.")
            column = np.where(coded, np.nan, column)
        has_sign = np.array(["%" in cell for cell in cells[:, k]])
        if has_sign.any():
            signed.append(name)
            if (bare := ~has_sign & (np.abs(column) > 0)).any():
                row = int(bare.argmax())
                sheet.notes.append(f"{cells[row, k]} ({place(row, k)}) lacks the percent sign that other cells have.")
        # The Z.1 tables repeat some series.
        if name in columns and not np.array_equal(columns[name], column, equal_nan=True):
            raise InputError(f"Two different columns are named {name}. Rename one.")
        columns[name] = column
    if not columns:
        raise InputError("There is no column of numbers beside the dates.")
    frame = pd.DataFrame(columns)
    frame.attrs["percent_signs"] = signed
    return frame
