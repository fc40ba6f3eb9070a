"""Checking dated series, and finding the sample that they share."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kargar_model.errors import DataWarning, InputError
from kargar_model.parameters.params import suggestion
from kargar_model.readers.cells import ALWAYS_MISSING, CRSP_CODES, SENTINELS, crsp_codes_in
from kargar_model.readers.dates import (
    FREQUENCIES,
    label,
    looks_dated,
    name_dates,
    parse_bound,
    periods_and_days,
    periods_of,
)
from kargar_model.readers.midnights import doubts_about_midnight
from kargar_model.readers.refusals import naming_the_cause
from kargar_model.readers.sheets import DATE_NAMES
from kargar_model.readers.timing import timing_of, warn_of_weekdays

PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1, "numbered": 4}
"""Periods that are only numbered count as quarters, as the model's are."""
UNITS = dict(zip(PER_YEAR, ("days", "weeks", "months", "quarters", "years", "periods"), strict=True))
MAX_CLOSURE = 7
"""Daily data that pause for more days than this have a gap, not a holiday."""


def frequency_of(index: pd.Index) -> str:
    if not isinstance(index, pd.PeriodIndex):
        return "numbered"
    return next(name for name, code in FREQUENCIES.items() if index.freqstr.startswith(code))


def per_year(index: pd.Index) -> int:
    """How many of these periods a year has. Daily data have trading days only, unless they cover weekends."""
    frequency = frequency_of(index)
    if frequency == "daily" and (index.day_of_week == 6).mean() > 0.1:
        return 365
    return PER_YEAR[frequency]


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        raise InputError(f"{name} = {value!r}: it must be a whole number from {low:,} to {high:,}.")
    return int(value)


def one_of(name: str, value: Any, choices: Any) -> str:
    if str(value).lower() not in choices:
        raise InputError(f"{name} = {value!r} is not known. {suggestion(str(value), choices)}")
    return str(value).lower()


def _periods(index: pd.Index, role: str) -> tuple[pd.Index, pd.PeriodIndex | None]:
    """The index as periods or whole numbers, and the days that it named, if it did."""
    if isinstance(index, pd.MultiIndex) or index.hasnans:
        raise InputError(f"The index of {role} must be dates, with none missing.")
    if isinstance(index, pd.PeriodIndex) and index.freqstr in ("W-SUN", "M", "Q-DEC", "Y-DEC"):
        return index, None
    if isinstance(index, pd.PeriodIndex) and index.freqstr == "D":
        return periods_of(index), index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if isinstance(index, pd.DatetimeIndex):
        days = index.tz_localize(None).to_period("D")
        return periods_of(days), days
    # Whole numbers count periods, unless they are dates such as 19701 or 197001.
    if pd.api.types.is_integer_dtype(index) and np.ptp(index) < 1.5 * len(index):
        if index.min() >= 1800 and index.max() <= 2100:
            message = "An index of whole numbers counts quarters, but this one looks like years. Write years as text."
            warnings.warn(message, DataWarning, stacklevel=4)
        return index, None
    try:
        return periods_and_days([str(each) for each in index], [f"The index of {role}"] * len(index))
    except InputError:
        if pd.api.types.is_integer_dtype(index) and np.ptp(index) < 100 * len(index):
            return index, None
        raise


def holds_dates(column: pd.Series) -> bool:
    """By its type or its text. Numbers such as 199003 count only under a name such as `date`."""
    if pd.api.types.is_numeric_dtype(column) and not DATE_NAMES.fullmatch(str(column.name).strip().lower()):
        return False
    if pd.api.types.is_datetime64_any_dtype(column) or isinstance(column.dtype, pd.PeriodDtype):
        return True
    sample = column.dropna().head(20)
    return 2 * sum(looks_dated(str(each)) for each in sample) > len(sample)


def _check_numbered(frame: pd.DataFrame, role: str) -> None:
    """Whole numbers in an index may be only what pandas gave the rows, and then say nothing of their dates."""
    for name, column in frame.items():
        if frame.shape[1] > 1 and holds_dates(column):
            raise InputError(f"Column {name} of {role} holds dates. Dates belong in the index.")
    if not frame.index.is_monotonic_increasing:
        warnings.warn(
            f"The index of {role} is whole numbers out of order. They count periods, so the rows are sorted by them. "
            "If the rows were in order already, put their dates in the index, or use reset_index(drop=True).",
            DataWarning,
            stacklevel=4,
        )


def dated(data: Any, role: str) -> pd.DataFrame:
    """A Series or DataFrame as floats in date order, with a row for every period (but not for every day)."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise InputError(f"{role} must be a pandas Series or DataFrame, not {type(data).__name__}.")
    frame = data.to_frame(role if data.name is None else data.name) if isinstance(data, pd.Series) else data
    if frame.empty:
        raise InputError(f"There are no data in {role}.")
    if frame.columns.has_duplicates:
        raise InputError(f"Two columns of {role} are named {frame.columns[frame.columns.duplicated()][0]}.")
    for name, kind in frame.dtypes.items():
        if not pd.api.types.is_numeric_dtype(kind):
            raise InputError(f"Column {name} of {role} is not numeric. Dates belong in the index.")
    midnights = [] if isinstance(frame.index, pd.PeriodIndex) else doubts_about_midnight(frame.index)
    with naming_the_cause(midnights):
        index, days = _periods(frame.index, role)
    if not isinstance(index, pd.PeriodIndex):
        _check_numbered(frame, role)
    # A copy, so that neither the caller nor a result can change the other.
    frame = frame.astype(float).set_axis(index).sort_index().rename_axis("date").copy()
    if days is not None:
        timing, doubts = timing_of(days, index)
        frame.attrs = frame.attrs | timing
        for doubt in doubts + midnights:
            warnings.warn(f"In {role}: {doubt}", DataWarning, stacklevel=3)
    if frame.index.has_duplicates:
        raise InputError(f"Duplicate dates in {role}: {name_dates(frame.index[frame.index.duplicated()])}.")
    if (infinite := np.isinf(frame).any(axis=1)).any():
        raise InputError(f"Infinite values in {role}: {name_dates(frame.index[infinite])}.")
    first, last = frame.index[[0, -1]]
    if frequency_of(frame.index) == "daily":
        return frame
    every = pd.period_range(first, last) if isinstance(first, pd.Period) else pd.RangeIndex(first, last + 1)
    return frame.reindex(every.rename("date"))


def single(data: Any, role: str) -> pd.Series:
    frame = dated(data, role)
    if frame.shape[1] != 1:
        raise InputError(f"{role} must be one series, not {frame.shape[1]}: {', '.join(map(str, frame.columns[:6]))}.")
    return frame.iloc[:, 0]


def between(data: Any, start: Any, end: Any) -> Any:
    """The rows from `start` to `end`, either of which may be None."""
    kept = data.loc[parse_bound(start, data.index, False) : parse_bound(end, data.index, True)]
    if kept.empty:
        raise InputError(
            f"No data lie from {start or 'the start'} to {end or 'the end'}: "
            f"they run from {label(data.index[0])} to {label(data.index[-1])}."
        )
    return kept


def gaps_in(series: pd.Series) -> pd.Index:
    """The dates with no value, between the first and the last that have one."""
    known = series.dropna().index
    if frequency_of(series.index) != "daily" or len(known) < 2:
        inside = series.loc[known[0] : known[-1]] if len(known) else series[:0]
        return inside.index[inside.isna()]
    days = pd.period_range(known[0], known[-1])
    pause = np.diff(known.asi8, append=0)[known.searchsorted(days, side="right") - 1]
    return days[(pause > MAX_CLOSURE) & ~days.isin(known)]


def describe_gaps(gaps: Mapping[Any, pd.Index], most: int = 8) -> list[str]:
    """A sentence for each set of missing dates, naming the series that lack them."""
    by_dates: dict[str, list[str]] = {}
    for name, dates in gaps.items():
        if len(dates):
            by_dates.setdefault(name_dates(dates), []).append(str(name))
    lines = [
        f"Gap in {', '.join(names[:3])}{f' and {len(names) - 3} more' * (len(names) > 3)}: no value in {dates}."
        for dates, names in by_dates.items()
    ]
    rest = sum(map(len, list(by_dates.values())[most:]))
    return lines[:most] + [f"{rest} more series have gaps."] * bool(rest)


def span(index: pd.Index) -> str:
    return f"{label(index[0])} to {label(index[-1])}, {len(index):,} {UNITS[frequency_of(index)]}"


def same_frequency(parts: Mapping[str, Any]) -> None:
    frequencies = {role: frequency_of(part.index) for role, part in parts.items()}
    if len(set(frequencies.values())) > 1:
        listed = "; ".join(f"{role} {frequencies[role]} from {label(part.index[0])}" for role, part in parts.items())
        raise InputError(f"Mixed frequencies: {listed}. Bring them to one with --frequency, or `convert` in Python.")
    warn_of_weekdays(parts)


class Aligned(NamedTuple):
    parts: dict[str, Any]
    facts: dict[str, str]
    """The sample, and what cut it short."""


def align(parts: Mapping[str, Any], least: int, allow_gaps: bool | None = None) -> Aligned:
    """Checked series and frames on the dates that all of them cover.

    A gap there is an error, unless an estimator to which the order of dates is nothing is told to `allow_gaps`.
    """
    same_frequency(parts)
    joined = pd.concat({role: pd.DataFrame(part) for role, part in parts.items()}, axis=1).sort_index()
    names = [str(name) if name == role else f"{name} ({role})" for role, name in joined.columns]
    if frequency_of(joined.index) == "daily":
        joined = joined.dropna(how="all")
    known = joined.notna().to_numpy()
    if not known.any(axis=0).all():
        raise InputError(f"{names[known.any(axis=0).argmin()]} has no values in the sample.")
    firsts, lasts = known.argmax(axis=0), len(known) - 1 - known[::-1].argmax(axis=0)
    begins = f"{names[firsts.argmax()]} begins in {label(joined.index[firsts.max()])}"
    ends = f"{names[lasts.argmin()]} ends in {label(joined.index[lasts.min()])}"
    shared = joined.iloc[firsts.max() : lasts.min() + 1]
    if len(shared) < least:
        raise InputError(f"The series share {len(shared)} dates, and at least {least} are needed: {begins}; {ends}.")
    gaps = describe_gaps({name: shared.index[shared.iloc[:, k].isna()] for k, name in enumerate(names)})
    gaps = gaps or describe_gaps({"every series": gaps_in(shared.iloc[:, 0])})
    if gaps and not allow_gaps:
        remedy = "keep clear of them with --start and --end" + ", or give --allow-gaps" * (allow_gaps is not None)
        raise InputError("\n".join([*gaps, f"Fill the gaps, or {remedy}."]))
    shared = shared.dropna()
    require_no_codes(shared.set_axis(names, axis=1))
    if len(shared) < least:
        raise InputError("\n".join([*gaps, f"{len(shared)} dates remain, and at least {least} are needed."]))
    limits = [begins] * bool(np.ptp(firsts)) + [ends] * bool(np.ptp(lasts))
    facts = {"Sample": span(shared.index)} | ({"Sample limited by": "; ".join(limits)} if limits else {})
    if gaps:
        facts["Gaps left out"] = " ".join(gaps)
        for gap in gaps:
            warnings.warn(f"{gap} Those dates are left out.", DataWarning, stacklevel=3)
    return Aligned({role: part.loc[shared.index] for role, part in parts.items()}, facts)


def require_no_codes(frame: pd.DataFrame) -> None:
    """Refuse a code for a missing value, such as -999, that lies far below the rest of its column."""
    values = frame.to_numpy()
    coded = np.isin(values, (*SENTINELS, ALWAYS_MISSING, *CRSP_CODES))
    for k in np.flatnonzero(coded.any(axis=0)):
        column = values[:, k]
        others = column[~coded[:, k] & ~np.isnan(column)]
        if len(others) < 3:
            continue
        is_far = coded[:, k] & ~np.isin(column, CRSP_CODES) & (column < others.min() - 2 * np.ptp(others))
        if (found := is_far | crsp_codes_in(column)).any():
            raise InputError(
                f"{frame.columns[k]} is {column[found][0]:g} in {name_dates(frame.index[found], 3)}, far below its "
                "other values. That is a code for a missing value: give it to --missing, or make it NaN."
            )


def require_quarterly(index: pd.Index, what: str) -> None:
    if frequency_of(index) not in ("quarterly", "numbered"):
        raise InputError(
            f"{what} needs quarterly data, and these are {frequency_of(index)}. Give --frequency quarterly."
        )


def require_positive(series: pd.Series, what: str, advice: str = "") -> None:
    if len(dates := series.index[series <= 0]):
        raise InputError(f"{what} is not positive on {len(dates)} dates: {name_dates(dates)}. {advice}".strip())


def require_independent(columns: pd.DataFrame, what: str) -> None:
    """Refuse regressors, to go beside an intercept, of which one adds nothing to those before it."""
    values = np.column_stack([np.ones(len(columns)), columns])
    scale = np.linalg.norm(values, axis=0)
    new = np.abs(np.diag(np.linalg.qr(values / np.where(scale > 0, scale, 1), mode="r")))[1:]
    if (new < 1e-10).any():
        raise InputError(
            f"{columns.columns[(new < 1e-10).argmax()]} is constant, or a combination of the other {what}."
        )
