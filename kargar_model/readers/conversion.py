"""Bringing series to a lower frequency."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.holiday import AbstractHolidayCalendar, GoodFriday, USFederalHolidayCalendar

from kargar_model.errors import DataWarning, InputError
from kargar_model.readers.dates import FREQUENCIES, own_frequency
from kargar_model.readers.series import MAX_CLOSURE, dated, frequency_of, one_of, require_no_codes
from kargar_model.readers.timing import WEEKDAYS
from kargar_model.readers.units import require_decimals


def convert(data: Any, frequency: str, how: str, *, weekday: str | None = None) -> Any:
    """A Series or DataFrame at a lower frequency. A period that the data do not cover becomes NaN.

    A column that has one value a quarter among monthly ones, or the like, is converted from its own frequency.

    Parameters
    ----------
    frequency
        "weekly", "monthly", "quarterly" or "annual". A week belongs to the month of its Thursday.
    how
        "last" for levels, "mean", "sum", or "compound" for returns in decimals. An excess return named
        like `Mkt-RF`, beside a column `RF`, is compounded with the bill rate, which is then taken off.
    weekday
        The day on which weeks made from daily data end, such as "wednesday". By default they run to Sunday.
    """
    frame, order = dated(data, "the data"), list(FREQUENCIES)
    how, frequency = one_of("how", how, ("last", "mean", "sum", "compound")), one_of("frequency", frequency, order)
    old = frequency_of(frame.index)
    if old == "numbered" or order.index(old) > order.index(frequency):
        raise InputError(f"{frame.columns[0]} is {old}, and cannot be made {frequency}.")
    if weekday is not None and (old, frequency) != ("daily", "weekly"):
        raise InputError(f"A weekday applies only where daily data are made weekly, not {old} data {frequency}.")
    if old != frequency:
        if how == "compound":
            require_decimals(frame)
        require_no_codes(frame)
        last_day = "sunday" if weekday is None else one_of("weekday", weekday, WEEKDAYS)
        attrs = {name: value for name, value in frame.attrs.items() if name != "weekday"}
        if frequency == "weekly":
            has_weekends = (frame.index.day_of_week > 4).any()
            attrs["weekday"] = "friday" if weekday is None and not has_weekends else last_day
        frame = _each_from_its_own(frame, frequency, how, days_early=6 - WEEKDAYS.index(last_day))
        frame.attrs = attrs
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


def _each_from_its_own(frame: pd.DataFrame, frequency: str, how: str, days_early: int) -> pd.DataFrame:
    """The conversion of a frame in which some columns may be of a lower frequency than its dates."""
    order, code = list(FREQUENCIES), FREQUENCIES[frequency]
    converted, doubts = _converted(frame, code, how, days_early), []
    for own, names in _sparse_columns(frame).items():
        if order.index(own) > order.index(frequency):
            continue
        sparse = frame[names].groupby(_owners(frame.index, FREQUENCIES[own])).first()
        if own != frequency:
            sparse = _converted(sparse, code, how, 0)
        converted[names] = sparse.reindex(converted.index)
        doubts.append(f"Taken as {own}, to judge by the spacing of the values: {_some(names)}.")
    if lost := list(frame.columns[frame.notna().any().to_numpy() & converted.isna().all().to_numpy()]):
        needed = "a value at its end" if how == "last" else "values throughout"
        doubts.append(f"No {frequency} value is left of {_some(lost)}: a period needs {needed}.")
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return converted


def _some(names: list[Any], most: int = 5) -> str:
    return ", ".join(map(str, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _sparse_columns(frame: pd.DataFrame) -> dict[str, list[Any]]:
    """By their own frequency, the columns with one value a month, a quarter or a year, among more frequent dates."""
    known, is_next = frame.notna().to_numpy(), np.diff(frame.index.asi8)[:, None] == 1
    has_neighbours = (known[1:] & known[:-1] & is_next).any(axis=0)
    found: dict[str, list[Any]] = {}
    for k in np.flatnonzero(~has_neighbours):
        dates = frame.index[known[:, k]]
        code = own_frequency(dates.asfreq("D", "start"))
        if code not in ("M", "Q", "Y") or _owners(dates, code).has_duplicates:
            continue
        # Two values may lie a quarter apart by chance, unless the data cover no more than that.
        if len(dates) >= min(3, _owners(frame.index, code).nunique()):
            found.setdefault(frequency_of(_owners(dates, code)), []).append(frame.columns[k])
    return found


def _converted(frame: pd.DataFrame, code: str, how: str, days_early: int) -> pd.DataFrame:
    excess = [name for name in frame if how == "compound" and "RF" in frame and str(name).endswith("-RF")]
    frame = frame.copy()
    for name in excess:
        frame[name] += frame["RF"]
    frame = _aggregate(frame, code, how, days_early)
    for name in excess:
        frame[name] -= frame["RF"]
    return frame


def _owners(index: pd.PeriodIndex, code: str) -> pd.PeriodIndex:
    return (index.asfreq("D", "start") + 3 * (frequency_of(index) == "weekly")).asfreq(code)


def _aggregate(frame: pd.DataFrame, code: str, how: str, days_early: int) -> pd.DataFrame:
    """Weeks that are made of days end `days_early` before Sunday."""
    owners = _owners(frame.index + days_early, code)
    first, last = owners[0].asfreq(frame.index.freq, "start"), owners[-1].asfreq(frame.index.freq, "end")
    every = pd.period_range(first, last)
    every = every[(_owners(every, code) >= owners[0]) & (_owners(every, code) <= owners[-1])]
    full, owners = frame.reindex(every - days_early), _owners(every, code).rename("date")
    covered = _covered_days(full) if frequency_of(every) == "daily" else full.notna()
    groups = (1 + full if how == "compound" else full).groupby(owners)
    values = groups.prod() - 1 if how == "compound" else groups.agg(how)
    by_period = covered.groupby(owners)
    return values.where((by_period.last() if how == "last" else by_period.min()) == 1)


def _covered_days(full: pd.DataFrame) -> pd.DataFrame:
    """1 on a day that has a value or lies in a short pause; otherwise 0, or NaN if markets were shut anyway."""
    days = full.index.to_timestamp()
    holidays = AbstractHolidayCalendar(rules=[*USFederalHolidayCalendar.rules, GoodFriday]).holidays(days[0], days[-1])
    weekend, known = (days.day_of_week > 4)[:, None], full.notna().to_numpy()
    shut = (weekend | days.isin(holidays)[:, None]) & ~(known & weekend).any(axis=0)
    numbers = pd.DataFrame(np.where(known, full.index.asi8[:, None], np.nan), full.index, full.columns)
    in_pause = numbers.bfill() - numbers.ffill() <= MAX_CLOSURE
    return in_pause.astype(float).mask(shut & ~in_pause)
