"""Bringing series to a lower frequency."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.holiday import AbstractHolidayCalendar, GoodFriday, USFederalHolidayCalendar

from kargar_model.empirics.dates import FREQUENCIES, name_dates
from kargar_model.empirics.series import MAX_CLOSURE, dated, frequency_of, one_of
from kargar_model.errors import InputError


def convert(data: Any, frequency: str, how: str) -> Any:
    """A Series or DataFrame at a lower frequency. A period that the data do not cover becomes NaN.

    Parameters
    ----------
    frequency
        "weekly", "monthly", "quarterly" or "annual". A week belongs to the month of its Thursday.
    how
        "last" for levels, "mean", "sum", or "compound" for returns in decimals. An excess return named
        like `Mkt-RF`, beside a column `RF`, is compounded with the bill rate, which is then taken off.
    """
    frame, order = dated(data, "the data"), list(FREQUENCIES)
    how, frequency = one_of("how", how, ("last", "mean", "sum", "compound")), one_of("frequency", frequency, order)
    old = frequency_of(frame.index)
    if old == "numbered" or order.index(old) > order.index(frequency):
        raise InputError(f"{frame.columns[0]} is {old}, and cannot be made {frequency}.")
    if old != frequency:
        excess = [name for name in frame if how == "compound" and "RF" in frame and str(name).endswith("-RF")]
        for name in excess:
            frame[name] += frame["RF"]
        frame = _aggregate(frame, FREQUENCIES[frequency], how)
        for name in excess:
            frame[name] -= frame["RF"]
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame


def _owners(index: pd.PeriodIndex, code: str) -> pd.PeriodIndex:
    return (index.asfreq("D", "start") + 3 * (frequency_of(index) == "weekly")).asfreq(code)


def _aggregate(frame: pd.DataFrame, code: str, how: str) -> pd.DataFrame:
    if how == "compound":
        _require_decimals(frame)
    owners = _owners(frame.index, code)
    first, last = owners[0].asfreq(frame.index.freq, "start"), owners[-1].asfreq(frame.index.freq, "end")
    every = pd.period_range(first, last)
    every = every[(_owners(every, code) >= owners[0]) & (_owners(every, code) <= owners[-1])]
    full, owners = frame.reindex(every), _owners(every, code).rename("date")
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


def _require_decimals(returns: pd.DataFrame) -> None:
    if (below := returns < -1).any(axis=None):
        name = below.any().idxmax()
        raise InputError(
            f"{name} is below -1 in {name_dates(returns.index[below[name]], 3)}, so it is not a return in decimals. "
            "If it is in percent, divide it by 100 or name it in --percent."
        )
