"""Bringing series to a lower frequency."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.holiday import AbstractHolidayCalendar, GoodFriday, USFederalHolidayCalendar

from kargar_model.errors import InputError
from kargar_model.readers.dates import FREQUENCIES
from kargar_model.readers.series import MAX_CLOSURE, dated, frequency_of, one_of, require_no_codes
from kargar_model.readers.timing import WEEKDAYS
from kargar_model.readers.units import require_decimals


def convert(data: Any, frequency: str, how: str, *, weekday: str | None = None) -> Any:
    """A Series or DataFrame at a lower frequency. A period that the data do not cover becomes NaN.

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
        excess = [name for name in frame if how == "compound" and "RF" in frame and str(name).endswith("-RF")]
        for name in excess:
            frame[name] += frame["RF"]
        frame = _aggregate(frame, FREQUENCIES[frequency], how, days_early=6 - WEEKDAYS.index(last_day))
        for name in excess:
            frame[name] -= frame["RF"]
        frame.attrs = attrs
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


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
