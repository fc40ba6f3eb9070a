"""Local midnights that were written in UTC. East of Greenwich they fall on the day before."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_STAMP = re.compile(r"(\d{4}-\d\d-\d\d)(?:[ t](\d\d:\d\d)(?::00(?:\.0+)?)? ?(z|utc|\+00(?::?00)?)?)?", re.IGNORECASE)
_EARLIEST_IN_UTC = 10
"""The hour of midnight in the zone furthest east."""
_EARLIEST_WITH_NO_ZONE = 22
"""An earlier hour is more likely a market's close."""
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6


def doubts_about_midnight(stamps: Iterable[object]) -> list[str]:
    """A note if the dates have a late hour, and the days after them look like the ones that were meant."""
    if isinstance(stamps, pd.DatetimeIndex) and stamps.is_normalized:
        return []
    written, times, earliest = [], [], _EARLIEST_WITH_NO_ZONE
    for stamp in stamps:
        if not (match := _STAMP.fullmatch(str(stamp))):
            return []
        written.append(match[0])
        times.append(f"{match[1]} {match[2] or '00:00'}")
        if match[3]:
            earliest = _EARLIEST_IN_UTC
    moments = pd.to_datetime(times, format="%Y-%m-%d %H:%M", errors="coerce")
    is_late = (moments.hour >= earliest) & (moments.minute % 15 == 0)
    # London's midnight is late in summer alone.
    if not is_late.any() or not (is_late | (moments == moments.normalize())).all():
        return []
    if not _point_to_the_next_day(moments, is_late):
        return []
    first = int(is_late.argmax())
    return [
        f"Dates such as {written[first]} look like local midnights written in UTC. This one counts for "
        f"{moments[first].date()}, though {moments.ceil('D')[first].date()} may be meant, which can be in the next "
        "week, month or year. Write the local dates, with no time of day."
    ]


def _point_to_the_next_day(moments: pd.DatetimeIndex, is_late: np.ndarray) -> bool:
    late, following = moments[is_late], moments.ceil("D")
    # A month's first trading day is at most its fourth.
    if late.is_month_end.any() and (following.day <= 4).all():
        return True
    weekdays = set(late.day_of_week)
    is_daily_or_weekly = len(moments) > 1 and moments.sort_values().diff().median() <= pd.Timedelta(days=7)
    if not is_daily_or_weekly:
        return False
    if _SUNDAY in weekdays and weekdays.isdisjoint((_FRIDAY, _SATURDAY)):
        return True
    is_trading_week = _FRIDAY in weekdays and _SATURDAY not in weekdays
    return bool((late.hour == 23).any()) and not is_trading_week
