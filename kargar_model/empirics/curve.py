"""Hu, Pan and Wang's noise: how far bond yields lie from a smooth curve fitted each day.

Svensson's zero yield is β0 + β1·g(x1) + β2·(g(x1) - e^-x1) + β3·(g(x2) - e^-x2), with g(x) = (1 - e^-x)/x and
x_i = maturity/τ_i. Yields are continuously compounded, and coupons come twice a year.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import minimum_filter
from scipy.optimize import least_squares

from kargar_model.empirics import figures
from kargar_model.empirics.dates import name_dates
from kargar_model.empirics.estimates import Estimates, Progress
from kargar_model.errors import InputError
from kargar_model.params import checked_number

TAUS = np.geomspace(0.1, 30, 96)
STARTS = 6
MIN_BONDS = 8
"""Two more than the curve has parameters."""
CURVE = ["beta0", "beta1", "beta2", "beta3", "tau1", "tau2"]
MEASURED = (1, 10)
"""The years left of the bonds whose errors make up the noise."""
OUTLYING_BASIS_POINTS, OUTLYING_SPREADS = 50, 7.5
"""An outlier is further from the median error than both; 7.5 median distances are five standard deviations."""
MOST_NAMED = 8


class Bonds(NamedTuple):
    times: np.ndarray
    """Years to each payment: shape (bonds, payments). Unused places have a payment of zero."""
    payments: np.ndarray

    def yields(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Yields to maturity, and each payment's share of the price's slope in that yield, in years."""
        rate = np.zeros(len(prices))
        for _ in range(50):
            present = self.payments * np.exp(-rate[:, None] * self.times)
            total = present.sum(axis=1)
            weights = present * self.times / total[:, None]
            step = np.log(total / prices) / weights.sum(axis=1)
            rate = rate + step
            if np.abs(step).max() < 1e-13:
                break
        return rate, weights


def _loadings(times: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The slope's and the hump's loadings, and the hump's derivative in log τ. The slope's is the hump."""
    x = times / tau
    decay, slope = np.exp(-x), -np.expm1(-x) / x
    return slope, slope - decay, slope - decay - x * decay


def _starts(loadings: np.ndarray, weights: np.ndarray, target: np.ndarray, count: int) -> list[np.ndarray]:
    """The best local minima, over the grid of (τ1, τ2), of the fit of Σ weights·(zero yield) to `target`."""
    slope, hump = np.einsum("tkbp,bp->ktb", loadings, weights)
    first = np.stack(np.broadcast_arrays(weights.sum(axis=1), slope, hump), axis=-1)
    Q = np.linalg.qr(first)[0]
    left, second = target - (Q @ (target @ Q)[..., None])[..., 0], hump.T - Q @ (Q.mT @ hump.T)
    gain = (left[:, None] @ second)[:, 0] ** 2 / (second**2).sum(axis=1).clip(1e-300)
    misses = (left**2).sum(axis=1, keepdims=True) - gain
    np.fill_diagonal(misses, np.inf)
    minima = sorted(zip(*np.nonzero(misses == minimum_filter(misses, 3)), strict=True), key=lambda pair: misses[pair])
    return [
        np.append(np.linalg.lstsq(np.column_stack([first[i], hump[j]]), target)[0], np.log(TAUS[[i, j]]))
        for i, j in minima[:count]
    ]


def fit_curve(bonds: Bonds, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curve's parameters, and each bond's yield less the yield of its fitted price.

    Prices are nearly linear in β, so a grid of (τ1, τ2) finds starts cheaply. They are linearised first about
    each bond's own yield, and then again about the best curve, which tells close minima apart.
    """
    yields, weights = bonds.yields(prices)
    duration = weights.sum(axis=1)
    times, places = np.unique(bonds.times.round(12), return_inverse=True)

    def present_values(curve: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each payment's, and the zero yield's derivatives in β and log τ."""
        slope, hump, bend = _loadings(times, np.exp(curve[4]))
        _, second, second_bend = _loadings(times, np.exp(curve[5]))
        zero = curve[0] + curve[1] * slope + curve[2] * hump + curve[3] * second
        slopes = (np.ones_like(zero), slope, hump, second, curve[1] * hump + curve[2] * bend, curve[3] * second_bend)
        return bonds.payments * np.exp(np.minimum(-zero * times, 50))[places], np.array(slopes)

    def misses(curve: np.ndarray) -> np.ndarray:
        return np.asarray((present_values(curve)[0].sum(axis=1) - prices) / duration)

    def jacobian(curve: np.ndarray) -> np.ndarray:
        present, slopes = present_values(curve)
        return np.asarray(-np.einsum("kbp,bp->bk", slopes[:, places], present * bonds.times) / duration[:, None])

    limits = np.array([[-np.inf] * 4 + [np.log(0.02)] * 2, [np.inf] * 4 + [np.log(100)] * 2])
    polish = partial(least_squares, misses, jac=jacobian, bounds=limits, x_scale="jac", gtol=1e-14, max_nfev=100)
    loadings = np.array([_loadings(times, tau)[:2] for tau in TAUS])[:, :, places]
    rough = polish(_starts(loadings, weights * (prices / duration)[:, None], yields * prices, 1)[0])
    weights = present_values(rough.x)[0] * bonds.times / duration[:, None]
    target = rough.fun - rough.jac[:, :4] @ rough.x[:4]
    best = min([rough, *map(polish, _starts(loadings, weights, target, STARTS))], key=lambda fit: fit.cost).x
    return np.append(best[:4], np.exp(best[4:])), yields - bonds.yields(present_values(best)[0].sum(axis=1))[0]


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
    is_date, is_number = pd.api.types.is_datetime64_dtype, pd.api.types.is_numeric_dtype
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
        wrong = ~table[name].between(low, high) if is_number(table[name]) else table["date"].notna()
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


def _describe_outliers(quotes: pd.DataFrame, outliers: pd.Series, dropped: bool) -> str:
    """Names the issues with the largest errors, by all that the quotes say of them but date and price."""
    outliers = outliers.sort_values(key=abs, ascending=False)
    worst = quotes.iloc[outliers.index].assign(error=outliers.to_numpy())
    issues = worst.drop_duplicates([name for name in worst if name not in ("date", "price", "error")])
    named = []
    for issue in issues.head(MOST_NAMED).to_dict("records"):
        day, error, _ = str(issue.pop("date"))[:10], issue.pop("error"), issue.pop("price")
        details = ", ".join(f"{name} {str(value).removesuffix(' 00:00:00')}" for name, value in issue.items())
        named.append(f"{details} ({error:+.0f} bp on {day})")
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
    draw = partial(figures.time_series, found[["noise"]], "Noise (basis points)")
    bulky = {"errors": pd.Series(errors, quotes.index.copy(deep=True))}
    return Estimates("Yield curve noise", facts, tables, values, messages, found, draw, bulky)._warn()
