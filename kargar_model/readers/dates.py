"""Dates as people spell them, turned into periods of one frequency."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.readers.refusals import AmbiguousError

FREQUENCIES = {"daily": "D", "weekly": "W", "monthly": "M", "quarterly": "Q", "annual": "Y"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR, _NAME = r"(?P<year>(?:1[6-9]|2\d)\d\d)", rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>\d\d?)"
_TIME = r"(?:(?:,? |t)\d\d?:\d\d[\d:.]* ?(?:[ap]m|z|utc|[+-][\d:]+)?)?"
_SPELLINGS = [
    (kind, re.compile(pattern))
    for kind, pattern in (
        ("day", rf"{_YEAR}(?P<s>[-/.]){_MONTH}(?P=s){_DAY}{_TIME}"),
        ("day", rf"\d{{4}}-\d\d-\d\d/{_YEAR}-{_MONTH}-{_DAY}"),
        ("day", rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)(?:[.,]0+)?"),
        ("day", rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}{_TIME}"),
        ("day", rf"{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}{_TIME}"),
        ("day", rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}"),
        ("either", rf"{_DAY}(?P<s>[-/.]) ?{_MONTH}(?P=s) ?{_YEAR}{_TIME}"),
        ("quarter", rf"{_YEAR}[-:/._ ]*q ?(?P<month>[1-4])"),
        ("quarter", rf"q(?P<month>[1-4])[-:/._ ]*{_YEAR}"),
        ("quarter", rf"(?P<month>[1-4])q[-/ ]*{_YEAR}"),
        ("quarter", rf"{_YEAR}(?P<month>[1-4])(?:[.,]0+)?"),
        ("part", rf"{_YEAR}(?P<month>0[1-9]|1[0-2])(?:[.,]0+)?"),
        ("part", rf"{_YEAR}[-:/]{_MONTH}"),
        ("part", rf"{_MONTH}[-/]{_YEAR}"),
        ("month", rf"{_YEAR}[-:_ ]?m{_MONTH}"),
        ("month", rf"{_NAME}[-/, ]*{_YEAR}"),
        ("month", rf"{_YEAR}[-/ ]*{_NAME}"),
        ("year", rf"{_YEAR}(?:[.,]0+)?"),
    )
]
_SHORT_YEAR = re.compile(
    rf"(?P<before>\d\d?[-/.]\d\d?[-/.]|(?:\d\d?[- ]?)?{_NAME}[- ]?|q[1-4][- ']?)(?P<last>\d\d){_TIME}"
    r"|(?P<first>\d\d)(?P<after>q[1-4])"
)
_UNSAFE = (
    (
        _SHORT_YEAR,
        "has a two-digit year, which leaves the century open. Write years in full, or give the first of the "
        "hundred years that they lie in, such as --century 1950",
    ),
    (re.compile(r"[1-5]\d{4}(?:[.,]0+)?"), "looks like a spreadsheet's day number. Format the column as dates"),
    (re.compile(rf"{_YEAR}[.,]\d+"), "could be a month, a quarter or a fraction of a year. Write 1990Q1 or 1990-01"),
)

_SWAP_ADVICE = (
    "Excel does this to dates from another country. Read the original text file, with --day-first or --month-first, "
    "or write the dates like 1990-03-31."
)
_FEWEST_TO_SHOW_AN_ORDER = 8
_TWO_YEARS = re.compile(rf"{_YEAR}[-/]?(?P<next>(?:\d\d)?\d\d)")


class Spelt(NamedTuple):
    kind: str
    """"day", "month", "quarter" or "year"; "either" if day and month may swap; "part" for a month or quarter."""
    year: int
    month: int
    day: int


def _plain(text: str) -> str:
    return re.sub("[‐-―−]", "-", " ".join(text.lower().split()).lstrip("'"))


def spell(text: str) -> Spelt | None:
    text = _plain(text)
    for kind, pattern in _SPELLINGS:
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            month = _MONTHS.index(parts["name"]) + 1 if "name" in parts else int(parts.get("month", 1))
            return Spelt(kind, int(parts["year"]), month, int(parts.get("day", 1)))
    return None


def looks_dated(text: str) -> bool:
    """Whether a cell is a date, or was meant as one."""
    return spell(text) is not None or any(pattern.fullmatch(_plain(text)) for pattern, _ in _UNSAFE)


def with_full_years(cells: Sequence[str], century: int | None) -> list[str]:
    """The dates, with each two-digit year placed in the hundred years that begin with `century`."""
    if century is None:
        return list(cells)
    written, years = [], []
    for cell in cells:
        if match := _SHORT_YEAR.fullmatch(_plain(cell)):
            years.append(century + (int(match["last"] or match["first"]) - century) % 100)
            before = (match["before"] or "").replace("'", " ")
            cell = f"{before}{years[-1]}{match['after'] or ''}"
        written.append(cell)
    if len(set(years)) < 100 and (np.abs(np.diff(years)) == 99).any():
        raise InputError(
            f"With --century {century} the dates jump between {century + 99} and {century}. "
            "Give the year in which the data begin."
        )
    return written


def _with_decimal_months(cells: Sequence[str]) -> Sequence[str]:
    """Shiller writes January as 2001.01, so that October is 2001.1. Only a column as a whole can show this."""
    if not all(re.fullmatch(rf"{_YEAR}[.,]\d+", cell) for cell in cells):
        return cells
    hundredths = np.array([100 * float(cell.replace(",", ".")) for cell in cells])
    years, months = np.divmod(hundredths.round().astype(int), 100)
    is_whole = np.abs(hundredths - hundredths.round()).max() < 1e-6
    if not is_whole or months.min() < 1 or months.max() > 12 or (months == 10).all():
        return cells
    return [f"{year}-{month:02}" for year, month in zip(years, months, strict=True)]


def _refuse_fiscal_years(cells: Sequence[str], places: Sequence[str]) -> None:
    """2000-01, 2001-02 and 2002-03 would pass for months. Only a column as a whole can show that they are not."""
    for cell in cells:
        match = _TWO_YEARS.fullmatch(_plain(cell))
        if not match or not str(int(match["year"]) + 1).endswith(match["next"]):
            return
    if len(set(cells)) > 1:
        raise InputError(
            f"{places[0]}: {cells[0]!r} and the dates after it look like fiscal years, each of which spans two of the "
            "calendar's. Write each as the one year that it is to count for, or as its last day, such as 2001-03-31."
        )


def _spelt(text: str, where: str) -> Spelt:
    if found := spell(text):
        return found
    if not text:
        raise InputError(f"{where}: '' is not a date. Give every row of numbers its own.")
    reasons = [reason for pattern, reason in _UNSAFE if pattern.fullmatch(_plain(text))]
    reason = reasons[0] if reasons else "is not a date. Write it like 1990-03-31, 1990-03 or 1990Q1"
    refusal = AmbiguousError if _SHORT_YEAR.fullmatch(_plain(text)) else InputError
    raise refusal(f"{where}: {text[:40]!r} {reason}.")


def _is_day_first(found: list[Spelt]) -> bool:
    first, second = {each.day for each in found}, {each.month for each in found}
    if (max(first) > 12) != (max(second) > 12):
        return max(first) > 12
    if max(first) > 12:
        raise InputError("Some dates have the day first and others the month first. Write them all one way.")
    # Months and quarters are often dated by their first day.
    if {1} in (first, second) and (first == second or len({each.year for each in found}) > 1):
        return first == {1}
    raise AmbiguousError("The dates could be day/month/year or month/day/year. Give --day-first or --month-first.")


def parse_days(cells: Sequence[str], places: Sequence[str], day_first: bool | None = None) -> pd.PeriodIndex:
    """Calendar days; a month, quarter or year stands for its first. `places` name the cells in messages."""
    return _days([_spelt(cell, place) for cell, place in zip(cells, places, strict=True)], cells, places, day_first)


def _days(found: list[Spelt], cells: Sequence[str], places: Sequence[str], day_first: bool | None) -> pd.PeriodIndex:
    if day_first is None and (open_order := [each for each in found if each.kind == "either"]):
        day_first = _is_day_first(open_order)
    days = []
    for (kind, year, month, day), cell, place in zip(found, cells, places, strict=True):
        if kind == "either" and not day_first:
            month, day = day, month
        try:
            days.append(date(year, 3 * month - 2 if kind == "quarter" else month, day).toordinal())
        except ValueError:
            raise InputError(f"{place}: {cell!r} is not a date in the calendar.") from None
    return pd.PeriodIndex.from_ordinals(np.array(days) - date(1970, 1, 1).toordinal(), freq="D")


def parse_dates(cells: Sequence[str], places: Sequence[str], day_first: bool | None = None) -> pd.PeriodIndex:
    """Periods at the frequency that the spelling or the spacing shows."""
    return periods_and_days(cells, places, day_first)[0]


def periods_and_days(
    cells: Sequence[str], places: Sequence[str], day_first: bool | None = None
) -> tuple[pd.PeriodIndex, pd.PeriodIndex]:
    """The periods that the dates stand for, and the days that they name."""
    _refuse_fiscal_years(cells, places)
    cells = _with_decimal_months(cells)
    found = [_spelt(cell, place) for cell, place in zip(cells, places, strict=True)]
    parts = [each for each in found if each.kind == "part"]
    # The Z.1 files of 2010 write 1952Q1 as 195201. Only a year that ends at 04 shows this.
    quarters = len({each.year for each in parts}) > 1 and max(each.month for each in parts) == 4
    meaning = {"part": "quarter" if quarters else "month", "either": "day"}
    kinds = [meaning.get(each.kind, each.kind) for each in found]
    if len(set(kinds)) > 1:
        odd = next(k for k, kind in enumerate(kinds) if kind != kinds[0])
        raise InputError(
            f"{places[odd]}: mixed frequencies. {cells[odd]!r} is a {kinds[odd]}, but {cells[0]!r} is a {kinds[0]}."
        )
    found = [each._replace(kind=kinds[0]) if each.kind == "part" else each for each in found]
    days = _days(found, cells, places, day_first)
    if kinds[0] == "day":
        _refuse_partly_swapped(days, cells, places)
    # Quarters and years are also dated by one of their months, and years by a quarter.
    months = np.diff(np.unique(days.asfreq("M").asi8))
    is_coarser = len(months) > 1 and months.min() in (3, 12) and not (months % months.min()).any()
    if kinds[0] == "day" or is_coarser:
        return periods_of(days), days
    return _one_frequency(days, kinds[0][0].upper()), days


def _swapped(days: pd.PeriodIndex) -> pd.PeriodIndex:
    """With day and month exchanged, wherever the day could be a month."""
    can_swap = days.day <= 12
    months, rest = np.where(can_swap, days.day, days.month), np.where(can_swap, days.month, days.day)
    firsts = pd.PeriodIndex.from_ordinals(12 * (days.year.to_numpy() - 1970) + months - 1, freq="M")
    return firsts.asfreq("D", "start") + (rest - 1)


def _refuse_swapped_months(ordered: pd.PeriodIndex) -> None:
    """1/2/2000 and 1/3/2000, read the wrong way round, are days of January. So are those of every other year."""
    if ordered[0].year == ordered[-1].year or ordered.day.max() > 12:
        return
    if ordered.month.nunique() > 1 or ordered.day.nunique() < 3:
        return
    meant = _swapped(ordered)
    if own_frequency(meant) in ("M", "Q"):
        raise InputError(
            f"The dates all lie in the first 12 days of {ordered[0].strftime('%B')}, year after year, so day and month "
            f"look swapped: {ordered[1]} would be {meant[1]}. {_SWAP_ADVICE}"
        )


def _refuse_partly_swapped(days: pd.PeriodIndex, cells: Sequence[str], places: Sequence[str]) -> None:
    """A spreadsheet swaps 2/1/2000 and cannot swap 13/1/2000. The rows' order shows it, given enough of them."""
    if len(days) < _FEWEST_TO_SHOW_AN_ORDER or days.day.max() <= 12 or _is_in_order(days):
        return
    if _is_in_order(meant := _swapped(days)):
        k = int((meant != days).argmax())
        raise InputError(
            f"{places[k]}: day and month look swapped in {cells[k]!r}. The dates are in order only if it is "
            f"{meant[k]}, and so with every day up to the 12th. {_SWAP_ADVICE}"
        )


def _is_in_order(days: pd.PeriodIndex) -> bool:
    return bool(days.is_monotonic_increasing or days.is_monotonic_decreasing)


def _spacing(days: pd.PeriodIndex) -> tuple[pd.PeriodIndex, np.ndarray]:
    """The distinct days in order, and for each step between them the frequency that it is typical of."""
    ordered = days.unique().sort_values()
    steps = np.diff(ordered.asi8)
    typical = [steps <= 4, (steps >= 6) & (steps <= 8), abs(steps - 31) <= 4, abs(steps - 91) <= 5]
    return ordered, np.select([*typical, abs(steps - 365) <= 5], list(FREQUENCIES.values()), "")


def own_frequency(days: pd.PeriodIndex) -> str | None:
    """The code of the frequency that four in five of the steps between these days are typical of, if any."""
    spacing = _spacing(days)[1]
    return next((code for code in FREQUENCIES.values() if len(spacing) and (spacing == code).mean() >= 0.8), None)


def periods_of(days: pd.PeriodIndex) -> pd.PeriodIndex:
    """Calendar days as the days, weeks, months, quarters or years that they stand for."""
    ordered, spacing = _spacing(days)
    if len(ordered) < 2:
        return days
    _refuse_swapped_months(ordered)
    if not (spacing != "").any():
        raise InputError(f"The dates from {ordered[0]} are not daily, weekly, monthly, quarterly or annual.")
    counts = [(spacing == code).sum() for code in FREQUENCIES.values()]
    return _one_frequency(days, list(FREQUENCIES.values())[int(np.argmax(counts))])


def _one_frequency(days: pd.PeriodIndex, code: str) -> pd.PeriodIndex:
    ordered, spacing = _spacing(days)
    names = {code: name for name, code in FREQUENCIES.items()}
    # A lone long step is a gap. Three alike in a row are another frequency.
    runs = (spacing[2:] == spacing[1:-1]) & (spacing[2:] == spacing[:-2]) & ~np.isin(spacing[2:], ["", code])
    if runs.any():
        start = runs.argmax()
        raise InputError(
            f"Mixed frequencies: the dates are {names[spacing[start]]} from {ordered[start]} to "
            f"{ordered[start + 3]}, and {names[code]} elsewhere. Keep one frequency in a file."
        )
    periods = ordered.asfreq(code)
    if periods.has_duplicates:
        clash = periods.duplicated().argmax()
        raise InputError(
            f"Mixed frequencies or a wrong date: the data are {names[code]}, but {ordered[clash - 1]} and "
            f"{ordered[clash]} both fall in {periods[clash]}."
        )
    return days.asfreq(code)


def parse_bound(bound: object, index: pd.Index, end: bool) -> object:
    """The first or last label of `index`'s kind within a date such as 1990, "1990Q2" or "2011-09-30"."""
    if bound is None:
        return None
    if not isinstance(index, pd.PeriodIndex):
        if not re.fullmatch(r"-?\d+", str(bound)):
            raise InputError(f"The data are numbered, not dated, so {bound!r} cannot bound them.")
        return int(str(bound))
    text = str(bound)
    kind = _spelt(text, "The sample").kind
    code = {"year": "Y", "quarter": "Q", "month": "M", "part": "M"}.get(kind, "D")
    return parse_days([text], ["The sample"])[0].asfreq(code).asfreq(index.freq, "end" if end else "start")


def label(period: object) -> str:
    """A date as text that `parse_dates` reads back. A week is named by its Sunday."""
    return str(period).split("/")[-1]


def name_dates(index: pd.Index, most: int = 20) -> str:
    """The dates as a list, with each consecutive run shortened to its ends."""
    index = index.unique().sort_values()
    numbers = index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()
    runs = np.split(np.arange(len(index)), np.nonzero(np.diff(numbers) != 1)[0] + 1)
    named = [" to ".join(dict.fromkeys((label(index[run[0]]), label(index[run[-1]])))) for run in runs[:most]]
    more = sum(len(run) for run in runs[most:])
    return ", ".join(named) + (f" and {more} more, the last {label(index[-1])}" if more else "")
