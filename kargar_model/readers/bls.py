"""The periods of the Bureau of Labor Statistics: a column of years, and beside it M01 to M13 or Q01 to Q05."""

import re
from dataclasses import replace

from kargar_model.errors import InputError
from kargar_model.readers.sheets import Sheet, part_of_year

_CODE = re.compile(r"[MQSA]\d\d")
_WHOLE_YEARS = ("M13", "Q05", "S03", "A01")
_PARTS = {"M": "month", "Q": "quarter"}


def with_plain_periods(sheet: Sheet) -> Sheet:
    """The table with a column of months or quarters in place of such codes, and without the annual averages."""
    names = [name.lower() for name in sheet.header]
    if (
        names[sheet.date_column] != "year"
        or "period" not in names
        or part_of_year(names, sheet.date_column) is not None
    ):
        return sheet
    column = names.index("period")
    if not all(column < len(cells) and _CODE.fullmatch(cells[column]) for _, cells in sheet.rows):
        return sheet
    rows = [(line, list(cells)) for line, cells in sheet.rows if cells[column] not in _WHOLE_YEARS]
    if not rows:
        return sheet
    letter = rows[0][1][column][0]
    for line, cells in rows:
        if cells[column][0] != letter or letter not in _PARTS:
            raise InputError(
                f"Line {line} has the period {cells[column]}. Keep only months (M01 to M12) or only quarters "
                "(Q01 to Q04) in a file."
            )
        cells[column] = str(int(cells[column][1:]))
    if averages := [(line, cells[column]) for line, cells in sheet.rows if cells[column] in _WHOLE_YEARS]:
        line, code = averages[0]
        sheet.notes.append(f"{code} (line {line}) is a year's average. Such rows are left out, {len(averages)} in all.")
    header = [_PARTS[letter] if k == column else name for k, name in enumerate(sheet.header)]
    return replace(sheet, header=header, rows=rows)
