"""Finding the dated tables in a text file, among its titles, notes and empty rows."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from kargar_model.errors import InputError
from kargar_model.parameters.params import suggestion
from kargar_model.readers.cells import ABBREVIATED, is_abbreviated, is_missing, is_number
from kargar_model.readers.dates import looks_dated
from kargar_model.readers.merged import Merged
from kargar_model.readers.refusals import NoDatesError

DELIMITERS = "\t;|, "
DATE_NAMES = re.compile(
    r"(observation_?|cal|time[ _]?)?(dates?|dt|period)|datum|yyyy\w*|quarter|qtr|month|week|year|time"
)
SAMPLE = 400
FEWEST_ROWS_OF_DATA = 3
"""With no dates. Notes may hold a number or two, such as a version."""
HEADER_ROWS = 4
"""How far above the header a column's name may begin."""
Row = tuple[int, list[str]]
"""A line's number and its cells."""


@dataclass
class Sheet:
    title: str
    header: list[str]
    date_column: int
    delimiter: str
    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What was passed over."""
    above: list[list[str]] = field(default_factory=list)
    """The rows just above the header, in which long names begin."""
    below: list[list[str]] = field(default_factory=list)
    """The rows under the header, in which its names end."""
    merged: Sequence[Merged] = ()
    lines: list[int] = field(default_factory=list)
    """The numbers of the rows above, of the header and of the rows below."""
    column_notes: dict[str, str] = field(default_factory=dict)
    """By a column's name, a note that matters only if the column is read as numbers."""


def _split(lines: list[str], delimiter: str) -> list[Row]:
    """The rows that are not empty. Lines are split one by one, so a stray quotation mark spoils only its own."""
    rows = []
    for number, line in enumerate(lines, 1):
        line = line.strip() if delimiter == " " else line
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"Line {number}: {error}.") from None
        else:
            cells = line.split(None if delimiter == " " else delimiter)
        cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        if any(cells) and not cells[0].startswith("# "):
            rows.append((number, cells))
    return rows


def _is_numeric(cells: list[str]) -> bool:
    """Whether most of the cells that hold anything hold numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, filled)) > len(filled)


def _is_prose(values: list[str], delimiter: str) -> bool:
    """Prose splits at spaces too, and may mention a date. `values` are the cells beside it."""
    return delimiter == " " and not _is_numeric(values) and not all(map(is_missing, values))


def _could_be_data(cells: list[str], delimiter: str) -> bool:
    others = [cell for cell in cells[:8] if not looks_dated(cell)]
    return len(others) < len(cells[:8]) > 1 and not _is_prose(others, delimiter)


def _delimiter(lines: list[str]) -> str:
    counts = {each: sum(_could_be_data(cells, each) for _, cells in _split(lines, each)) for each in DELIMITERS}
    # With no dates in sight, the likeliest split still gives the best message.
    counts = counts if any(counts.values()) else {each: sum(each in line for line in lines) for each in DELIMITERS}
    return next(delimiter for delimiter, count in counts.items() if count >= 0.5 * max(counts.values()))


def _date_column(rows: list[Row], name: str | None) -> int:
    if name is not None:
        for _, cells in rows:
            if name.lower() in (lowered := [cell.lower() for cell in cells]):
                return lowered.index(name.lower())
        words = max((cells for _, cells in rows), key=lambda cells: sum(not is_number(cell) for cell in cells))
        raise InputError(f"There is no date column {name!r}. {suggestion(name, words)}")
    dated = Counter(k for _, cells in rows if len(cells) > 1 for k, cell in enumerate(cells[:50]) if looks_dated(cell))
    named = [
        [k for k, cell in enumerate(cells) if DATE_NAMES.fullmatch(cell.lower())] for _, cells in rows if len(cells) > 1
    ]
    candidates = [k for k in sorted(dated) if dated[k] >= 0.5 * max(dated.values())]
    # Of a header in several rows, the last names the columns.
    both = [k for row in reversed(named) for k in row if k in candidates]
    return (both or [k for row in named for k in row] or candidates or [0])[0]


def width_of(cells: list[str]) -> int:
    """How many cells a row has, less the empty ones at its end."""
    return max(k for k, cell in enumerate(cells) if cell) + 1


def find_sheets(text: str, date_name: str | None = None) -> list[Sheet]:
    """Each header with the dated rows under it. No row of numbers is passed over without a note or an error."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(lines[:SAMPLE])
    rows = _split(lines, delimiter)[bool(declared) :]
    if delimiter == " ":
        _name_the_dates(rows, lines)
    return sheets_among(rows, delimiter, date_name)


def _name_the_dates(rows: list[Row], lines: list[str]) -> None:
    """In columns set out with spaces, a header may leave the space above the dates blank. Give it that cell."""
    for (number, names), (_, cells) in pairwise(rows):
        is_set_off = lines[number - 1][:1] in (" ", "\t", '"')
        if not is_set_off or len(names) != len(cells) - 1 or not looks_dated(cells[0]) or not _is_numeric(cells[1:]):
            continue
        if not looks_dated(names[0]) and not DATE_NAMES.fullmatch(names[0].lower()):
            names.insert(0, "date")


def whole_sheet(rows: list[Row], date_name: str | None) -> Sheet:
    """A table known to have its names in its first row, and nothing but data below."""
    if len(rows) < 2:
        raise InputError("The file is empty.")
    return Sheet("", rows[0][1], _date_column(rows[:SAMPLE], date_name), "", rows[1:])


def sheets_among(rows: list[Row], delimiter: str, date_name: str | None, merged: Sequence[Merged] = ()) -> list[Sheet]:
    """As `find_sheets`, for rows that are split already."""
    if not rows:
        raise InputError("The file is empty.")
    column = _date_column(rows[:SAMPLE], date_name)
    sheets: list[Sheet] = []
    waiting: list[Row] = []
    for number, cells in rows:
        stamp = cells[column] if column < len(cells) else ""
        values = cells[:column] + cells[column + 1 :]
        is_data = looks_dated(stamp) and (not any(values) or any(is_number(v) or (v and is_missing(v)) for v in values))
        is_data = is_data and not _is_prose(values, delimiter)
        if sheets and not waiting and not stamp and _goes_on(sheets[-1], (number, cells)):
            sheets[-1].rows.append((number, cells))
            continue
        if is_data:
            waiting = _with_levels_joined(waiting, cells, column, date_name)
        header = _header(waiting, cells, column, date_name) if is_data and waiting else None
        if not is_data or (not any(values) and header is None and (waiting or not sheets)):
            waiting.append((number, cells))
            continue
        if header is not None and not (sheets and _repeats_the_header(sheets[-1], waiting)):
            before = waiting[: waiting.index(header)]
            if sheets:
                _pass_over(sheets[-1], before, strict=False)
            title = " ".join(cell for _, words in before for cell in words if cell)
            above = [row for row in before if header[0] - row[0] <= HEADER_ROWS and len(row[1]) == len(header[1])]
            after = waiting[len(before) + 1 :]
            below = _rest_of_header(header, after, column, merged)
            sheet = Sheet(title, header[1], column, delimiter, merged=merged)
            sheet.above, sheet.below = [words for _, words in above], [words for _, words in below]
            sheet.lines = [line for line, _ in (*above, header, *below)]
            sheets.append(sheet)
            _pass_over(sheet, after[len(below) :], strict=False)
        elif not sheets:
            waiting.append((number, cells))
            continue
        elif header is None:
            _pass_over(sheets[-1], waiting, strict=True)
        sheets[-1].rows.append((number, cells))
        waiting = []
    if not sheets:
        raise _nothing_found(rows, column)
    _pass_over(sheets[-1], waiting, strict=False)
    return sheets


def _repeats_the_header(sheet: Sheet, rows: list[Row]) -> bool:
    return [cells for _, cells in rows] == [sheet.header, *sheet.below]


def part_of_year(names: list[str], date_column: int) -> int | None:
    """The column of months or quarters, if the dates' own column holds only years."""
    lowered = [name.lower() for name in names]
    if lowered[date_column] != "year":
        return None
    return next((lowered.index(name) for name in ("month", "quarter", "qtr") if name in lowered), None)


def _has_part_of_year(sheet: Sheet, cells: list[str]) -> bool:
    part = part_of_year(sheet.header, sheet.date_column)
    return part is not None and part < len(cells) and bool(cells[part])


def _goes_on(sheet: Sheet, row: Row) -> bool:
    """Whether a row with no date holds data like the row just above it, and so is neither a header nor a note."""
    (last_number, last), (number, cells) = sheet.rows[-1], row
    if number != last_number + 1:
        return False
    filled = [(old, new) for old, new in zip(last, cells, strict=False) if not is_missing(old) and not is_missing(new)]
    has_numbers = any(is_number(new) for _, new in filled)
    if _has_part_of_year(sheet, cells):
        return has_numbers or any(looks_dated(f"2000 {cell}") for cell in cells if cell)
    return has_numbers and all(is_number(old) == is_number(new) for old, new in filled)


def _is_date_name(cell: str, date_name: str | None) -> bool:
    return cell.lower() == date_name.lower() if date_name else DATE_NAMES.fullmatch(cell.lower()) is not None


def _with_levels_joined(waiting: list[Row], first: list[str], column: int, date_name: str | None) -> list[Row]:
    """pandas writes a row for each level of the columns' names, and then a row with the dates' name alone."""
    if column != 0 or len(waiting) < 2 or any(waiting[-1][1][1:]) or not _is_date_name(waiting[-1][1][0], date_name):
        return waiting
    number, (name, *_) = waiting[-1]
    levels: list[list[str]] = []
    for line, cells in reversed(waiting[:-1]):
        if line != number - len(levels) - 1 or not len(cells) == len(first) > 1 or not cells[1]:
            break
        levels.insert(0, cells[1:])
    if not levels:
        return waiting
    names = ["_".join(filter(None, parts)) for parts in zip(*map(spread, levels[:-1]), levels[-1], strict=True)]
    return [*waiting[: -len(levels) - 1], (number, [name, *names])]


def spread(row: list[str]) -> list[str]:
    """A merged cell is saved in the first of its columns alone."""
    filled = row[:1]
    for cell in row[1:]:
        filled.append(cell or filled[-1])
    return filled


def _rest_of_header(header: Row, after: list[Row], column: int, merged: Sequence[Merged]) -> list[Row]:
    """The rows under a header that name columns which it leaves blank or alike. A mere row of units does not."""
    number, names = header
    beside_the_name = next((each.lines for each in merged if number in each.lines and column in each.columns), ())
    rest: list[Row] = []
    keys: list[tuple[str, ...]] = [(name,) if name else () for name in names]
    for line, cells in after:
        if line != number + len(rest) + 1 or len(cells) != len(names) or cells[column] or all(map(is_missing, cells)):
            break
        if line not in beside_the_name and any(map(is_number, cells)):
            break
        longer = [(*key, cell) if cell else key for key, cell in zip(keys, cells, strict=True)]
        is_blank_named = any(cell and not key for key, cell in zip(keys, cells, strict=True))
        if not is_blank_named and len(set(longer)) == len(set(keys)):
            break
        rest.append((line, cells))
        keys = longer
    return rest


def holds_numbers(rows: list[Row]) -> bool:
    """Whether rows may be data, dated or not, and are not just notes."""
    if sum(any(map(is_number, cells)) and sum(map(bool, cells)) > 1 for _, cells in rows) >= FEWEST_ROWS_OF_DATA:
        return True
    try:
        sheets_among(rows, "", None)
    except InputError:
        return False
    return True


def _header(waiting: list[Row], first: list[str], column: int, date_name: str | None) -> Row | None:
    """Which of the rows above a row of data names its columns."""
    wide = [row for row in waiting if len(row[1]) > max(column, 1) and not looks_dated(row[1][column])]
    for row in reversed(wide):
        if _is_date_name(row[1][column], date_name) and width_of(row[1]) > 1:
            return row
    # Otherwise the first of the rows of words just above the numbers: a row of units may follow it.
    found = None
    for row in reversed(waiting):
        cells = row[1]
        names = [cell for k, cell in enumerate(cells) if cell and k != column]
        if found is None and all(map(is_missing, cells)):
            continue
        if row not in wide or not names or 2 * width_of(cells) <= width_of(first):
            break
        if not _is_numeric(names) or (not cells[column] and all(map(str.isdigit, names)) and len(waiting) == 1):
            if found is not None and (len(cells) != len(found[1]) or row[0] + 1 < found[0] or not all(cells[1:])):
                break
            found = row
        elif found is not None:
            break
    return found


def _pass_over(sheet: Sheet, rows: list[Row], strict: bool) -> None:
    """Rows that have no date. Text may go; with numbers, only a labelled row at a table's edge, such as a total."""
    for number, cells in rows:
        stamp = cells[sheet.date_column] if sheet.date_column < len(cells) else ""
        values = [cell for k, cell in enumerate(cells) if cell and k != sheet.date_column]
        numeric = _is_numeric(values) or (not stamp and _has_part_of_year(sheet, cells) and any(map(is_number, values)))
        if looks_dated(stamp) or (numeric and (strict or is_missing(stamp) or re.search(r"[\d#]", stamp))):
            sheet.rows.append((number, cells))  # Reading its date or its numbers will name the fault.
        elif numeric:
            sheet.notes.append(f"Line {number}, {stamp[:40]!r}, has no date and was left out.")


def _nothing_found(rows: list[Row], column: int) -> InputError:
    for number, cells in rows:
        is_dated = len(cells) > max(column, 1) and looks_dated(cells[column])
        if is_dated and (number == rows[0][0] or _is_numeric(cells[:column] + cells[column + 1 :])):
            return InputError(f"Line {number} holds data, with no row of column names above it. Add one.")
        if is_dated and (scaled := next(filter(is_abbreviated, cells), None)):
            return InputError(f"{scaled[:40]!r} (line {number}) {ABBREVIATED}")
    if all(len(cells) < 2 for _, cells in rows):
        return NoDatesError("There is only one column. A table needs dates, and numbers beside them.")
    if not any(any(map(is_number, cells)) for _, cells in rows):
        return InputError("There are no rows of numbers.")
    seen = [cells[column] for _, cells in rows[1:] if column < len(cells)]
    example = f" (it has {seen[len(seen) // 2][:40]!r})" if seen else ""
    return NoDatesError(
        f"No table was found: it needs a row of names, then rows with a date and numbers. Column {column + 1}{example} "
        "should hold dates such as 1990-03-31, 1990-03 or 1990Q1; --date-column names another."
    )
