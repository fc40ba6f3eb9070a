"""Hu, Pan and Wang's noise: how far bond yields lie from a smooth curve fitted each day. Coupons come twice a year."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators.curve import CURVE, Bonds, fit_curve
from kargar_model.empirics.estimators.estimates import Drawing, Estimates, Progress, warned
from kargar_model.errors import InputError
from kargar_model.parameters.params import checked_number
from kargar_model.readers.cells import is_missing, is_number
from kargar_model.readers.dates import name_dates

MIN_BONDS = 8
"""Two more than the curve has parameters."""
MEASURED = (1, 10)
"""The years left of the bonds whose errors make up the noise."""
OUTLYING_BASIS_POINTS, OUTLYING_SPREADS = 50, 7.5
"""An outlier is further from the median error than both; 7.5 median distances are five standard deviations."""
MOST_NAMED, LONGEST_NAME = 8, 24
_IDENTIFIER = re.compile(r"cusip|isin|sedol|crspid|treasno|ticker|(^|[ _.])(id|identifier)$", re.IGNORECASE)


def _years_left(dates: pd.Series, maturities: pd.Series) -> np.ndarray:
    """Half the coupon periods left, counting the current one by its actual days."""
    today, last = (column.to_numpy("datetime64[D]") for column in (dates, maturities))
    month = last.astype("datetime64[M]")
    day = np.where((last + 1).astype("datetime64[M]") > month, 31, (last - month).astype(int))

    def coupon_date(back: np.ndarray) -> np.ndarray:
        start = month - 6 * back
        return np.asarray(np.minimum(start.astype("datetime64[D]") + day, (start + 1).astype("datetime64[D]") - 1))

    whole = (month - today.astype("datetime64[M]")).astype(int) // 6
    whole = whole - (coupon_date(whole) <= today)
    following = coupon_date(whole)
    return np.asarray((whole + (following - today) / (following - coupon_date(whole + 1))) / 2)


def _checked(quotes: pd.DataFrame) -> pd.DataFrame:
    needed = ["date", "maturity", "coupon", "price"]
    if not isinstance(quotes, pd.DataFrame) or not set(needed) <= set(quotes) or quotes.empty:
        raise InputError(f"The quotes must be a DataFrame with rows, and the columns {', '.join(needed)}.")
    table = quotes[needed].reset_index(drop=True)
    if isinstance(table["date"].dtype, pd.PeriodDtype):
        table["date"] = table["date"].dt.to_timestamp()
    is_date, is_numeric = pd.api.types.is_datetime64_dtype, pd.api.types.is_numeric_dtype
    if not is_date(table["date"]) or table["date"].hasnans:
        raise InputError("The column date must hold dates, such as pandas.to_datetime gives.")
    if is_date(table["maturity"]) and not table["maturity"].hasnans:
        table["maturity"] = _years_left(table["date"], table["maturity"])
    table["date"] = table["date"].dt.to_period("D")
    ranges = {
        "maturity": (0, 100, "years"),
        "coupon": (0, 100, "percent a year"),
        "price": (2, 1000, "per 100 of face"),
    }
    for name, (low, high, unit) in ranges.items():
        wrong = ~table[name].between(low, high) if is_numeric(table[name]) else table["date"].notna()
        if wrong.any():
            dates = name_dates(pd.PeriodIndex(table["date"][wrong]), 8)
            raise InputError(f"{name} is missing, or not between {round(low)} and {high} ({unit}), on {dates}.")
    if (again := quotes.duplicated().to_numpy()).any():
        raise InputError(f"A quote is given twice on {name_dates(pd.PeriodIndex(table['date'][again]), 8)}.")
    return table


def _fit_day(quotes: pd.DataFrame, clean: bool) -> tuple[np.ndarray, pd.Series]:
    """The curve through one day's quotes, and their yield errors in basis points."""
    years, coupons = quotes["maturity"].to_numpy(float), quotes["coupon"].to_numpy(float)[:, None] / 2
    times = years[:, None] - np.arange(np.ceil(2 * years.max())) / 2
    due = times > 1e-9
    payments = due * coupons + 100 * np.eye(1, times.shape[1])
    accrued = coupons[:, 0] * (due.sum(axis=1) - 2 * years)
    prices = quotes["price"].to_numpy(float) + clean * accrued
    curve, missed = fit_curve(Bonds(np.where(due, times, 1.0), payments), prices)
    return curve, pd.Series(1e4 * missed, quotes.index)


def _outlying(errors: pd.Series) -> pd.Index:
    """Outliers pull the curve toward them, so they are measured from the median error, and against its spread."""
    distances = (errors - errors.median()).abs()
    return errors.index[distances > max(OUTLYING_BASIS_POINTS, OUTLYING_SPREADS * distances.median())]


class _Day(NamedTuple):
    curve: np.ndarray
    errors: pd.Series
    """Of the bonds that the curve was fitted to. Empty if there were too few."""
    outliers: dict[int, float]
    """Their errors when they were found, by row."""


def _measure_day(quotes: pd.DataFrame, clean: bool, drop_outliers: bool) -> _Day:
    outliers: dict[int, float] = {}
    while quotes["maturity"].nunique() >= MIN_BONDS and quotes["maturity"].between(*MEASURED).any():
        curve, errors = _fit_day(quotes, clean)
        outlying = _outlying(errors)
        outliers |= errors[outlying].to_dict()
        if outlying.empty or not drop_outliers:
            return _Day(curve, errors, outliers)
        quotes = quotes.drop(outlying)
    return _Day(np.full(len(CURVE), np.nan), pd.Series(dtype=float), outliers)


def _identifier(quotes: pd.DataFrame) -> list[str]:
    """The column that names each issue, if there is one: by its own name, or else the most varied one of words."""
    others = [name for name in quotes if name not in ("date", "maturity", "coupon", "price")]
    if named := [name for name in others if _IDENTIFIER.search(str(name))]:
        return named[:1]
    firsts = {name: str(quotes[name].iloc[0]) for name in others}
    worded = [name for name, first in firsts.items() if not is_number(first) and not is_missing(first)]
    return sorted(worded, key=lambda name: -quotes[name].nunique())[:1]


def _briefly(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")[:LONGEST_NAME]


def _describe_outliers(quotes: pd.DataFrame, outliers: pd.Series, dropped: bool) -> str:
    """Names the issues with the largest errors, by maturity, coupon and one identifier."""
    outliers, identifier = outliers.sort_values(key=abs, ascending=False), _identifier(quotes)
    worst = quotes.iloc[outliers.index][["date", "maturity", "coupon", *identifier]].set_axis(outliers.index)
    # Years left fall from day to day, so they would make one issue many.
    is_moving = pd.api.types.is_numeric_dtype(worst["maturity"]) and any(map(_IDENTIFIER.search, map(str, identifier)))
    issues = worst.drop_duplicates(["coupon", *identifier] if is_moving else ["maturity", "coupon", *identifier])
    named = []
    for row, issue in issues.head(MOST_NAMED).to_dict("index").items():
        day = str(issue.pop("date"))[:10]
        details = ", ".join(f"{_briefly(name)} {_briefly(value)}" for name, value in issue.items())
        named.append(f"{details} ({outliers[row]:+.0f} bp on {day})")
    if len(issues) > MOST_NAMED:
        named.append(f"and {len(issues) - MOST_NAMED:,} more")
    remedy = "They were left out." if dropped else "They inflate the noise: remove them, or give --drop-outliers."
    return (
        f"Outlying quotes ({len(outliers):,}), as of TIPS, floating-rate notes or misprints: "
        f"{'; '.join(named)}. {remedy}"
    )


def noise(
    quotes: pd.DataFrame,
    *,
    clean: bool = True,
    shortest: float = 1 / 12,
    longest: float = 10.0,
    drop_outliers: bool = False,
    progress: Progress | None = None,
) -> Estimates:
    """Each day's root-mean-square yield error of the bonds with 1 to 10 years left, in basis points.

    The curve is fitted by the bonds' price errors over their durations. A warning names outlying issues.

    Parameters
    ----------
    quotes
        A row for each bond and day: `date`, `maturity` (a date, or years left), `coupon` (percent a year)
        and `price` (per 100 of face value).
    clean
        Whether the prices leave out accrued interest, as quoted prices do.
    shortest, longest
        Only bonds with this many years left are used. Near maturity, a price's rounding is a large error of yield.
    drop_outliers
        Leave out the outlying issues, and fit the curve again.

    Returns
    -------
    Estimates
        `noise` by date; the `curves`; and `errors`, in basis points, for each row of `quotes` that was used.
    """
    shortest = checked_number("shortest", shortest, 0, 10, "It is in years.")
    longest = checked_number("longest", longest, max(shortest, 1), 100, "It is in years.")
    table = _checked(quotes)
    is_used = table["maturity"].between(max(shortest, 1e-6), longest)
    days, errors = table.groupby("date"), np.full(len(table), np.nan)
    rows = {}
    outliers: dict[int, float] = {}
    for done, (day, today) in enumerate(days):
        if progress is not None:
            progress(done, len(days))
        used = today[is_used[today.index]]
        fitted = _measure_day(used, clean, drop_outliers)
        errors[fitted.errors.index] = fitted.errors
        outliers |= fitted.outliers
        measured = used.index[used["maturity"].between(*MEASURED)]
        if drop_outliers:
            measured = measured.difference(list(fitted.outliers))
        rows[day] = [np.sqrt((fitted.errors.reindex(measured) ** 2).mean()), len(measured), *fitted.curve]
    if progress is not None:
        progress(len(days), len(days))

    found = pd.DataFrame.from_dict(rows, "index", columns=["noise", "bonds", *CURVE]).rename_axis("date")
    span, messages = f"{shortest:.3g} to {longest:.3g} years", []
    if len(thin := found.index[found["noise"].isna()]):
        reason = f"fewer than {MIN_BONDS} maturities of {span}, or none from 1 to 10 years, on {name_dates(thin)}."
        if len(thin) == len(found):
            raise InputError(f"No curve can be fitted: there are {reason}")
        messages.append(f"Noise is missing where there are {reason}")
    if 0 < table["coupon"].max() < 0.2:
        messages.append("Every coupon is below 0.2. Coupons are read as percent a year, not as decimals.")
    if outliers:
        messages.append(_describe_outliers(quotes, pd.Series(outliers), drop_outliers))
    facts = {
        "Days": f"{len(found):,}, from {found.index[0]} to {found.index[-1]}",
        "Prices": "clean" if clean else "dirty",
        "Maturities used": f"{span}: {is_used.sum():,} of {len(table):,} quotes",
    }
    tables = {"Noise (basis points) and bonds measured": found[["noise", "bonds"]].describe().iloc[1:]}
    values = {"noise": found["noise"], "curves": found[CURVE]}
    draw = Drawing("time_series", found[["noise"]], "Noise (basis points)")
    bulky = {"errors": pd.Series(errors, quotes.index.copy(deep=True))}
    return warned(Estimates("Yield curve noise", facts, tables, values, messages, found, draw, bulky))
