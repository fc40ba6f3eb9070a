"""When within its period a series was observed, so that series are not joined out of step unawares.

Every week runs from Monday to Sunday in an index. A weekly series keeps its own day in `attrs["weekday"]`.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from kargar_model.errors import DataWarning

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LATE_IN_A_MONTH = 25


def timing_of(days: pd.PeriodIndex, periods: pd.PeriodIndex) -> tuple[dict[str, str], list[str]]:
    """The `attrs` of a series whose `days` were taken as `periods`, and any doubt about taking them so."""
    code = periods.freqstr[0]
    if code == "W":
        # The usual day, since a holiday moves some weeks' dates.
        return {"weekday": WEEKDAYS[pd.Series(days.day_of_week).mode()[0]]}, []
    if code in "QY":
        is_early = days.asfreq("M") != periods.asfreq("M", "end")
        if (is_early & (days.day >= _LATE_IN_A_MONTH)).all():
            doubt = (
                f"Dates such as {days[0]} are taken as the calendar period {periods[0]}, which ends later. "
                "They are out of step with any series that is dated by the calendar."
            )
            return {}, [doubt]
    return {}, []


def known_weekday(data: Any) -> str | None:
    """The last trading day that a weekly series covers. A Sunday only names its week, and does not tell."""
    weekday = data.attrs.get("weekday")
    if weekday == "sunday" or getattr(data.index, "freqstr", None) != "W-SUN":
        return None
    return "friday" if weekday == "saturday" else weekday


def warn_of_weekdays(parts: Mapping[str, Any]) -> None:
    roles = {weekday: role for role, part in parts.items() if (weekday := known_weekday(part))}
    if len(roles) > 1:
        listed = ", ".join(f"{role} on {weekday.capitalize()}s" for weekday, role in roles.items())
        warnings.warn(
            f"The weekly series are out of step: {listed}. Daily data can be made weekly on any day, "
            "with --weekday or `convert(..., weekday=...)`.",
            DataWarning,
            stacklevel=4,
        )
