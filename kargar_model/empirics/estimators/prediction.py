"""Predictive regressions of overlapping returns, with Hodrick's (1992) and Newey and West's standard errors.

For the sum of the next h returns on x_t, Hodrick moves the overlap from the errors to the regressors:
w_t = ε_{t+1}·(x_t + … + x_{t-h+1}), with ε the demeaned return, and V = (X′X)⁻¹(Σ w_t w_t′)(X′X)⁻¹.
The first and last h - 1 returns meet fewer than h regressors. Their partial sums are kept: without them V is too
small by about h/T, and the test rejects too often.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from statsmodels.regression.linear_model import OLS

from kargar_model.empirics.estimators.cycles import cycle_of
from kargar_model.empirics.estimators.estimates import Drawing, Estimates, warned
from kargar_model.errors import InputError
from kargar_model.readers.dates import name_dates
from kargar_model.readers.series import (
    align,
    between,
    dated,
    describe_gaps,
    frequency_of,
    gaps_in,
    require_independent,
    require_quarterly,
    same_frequency,
    single,
    whole_number,
)
from kargar_model.readers.units import check_returns


def hodrick_variance(x: np.ndarray, following: np.ndarray, horizon: int) -> np.ndarray:
    """`following[t]` is the return of period t + 1, and runs up to `horizon` - 1 periods past the end of `x`.

    A row of zeros in `x` is a date left out.
    """
    padded = np.pad(x, ((horizon - 1, horizon - 1), (0, 0)))
    sums = sliding_window_view(padded, horizon, axis=0).sum(axis=-1)[: len(following)]
    uses = np.convolve(x.any(axis=1), np.ones(horizon))[: len(following)]
    surprises = following - np.average(following, weights=uses)
    w = sums * surprises[:, None]
    inverse = np.linalg.pinv(x)
    bread = inverse @ inverse.T
    return np.asarray(bread @ (w.T @ w) @ bread)


def predict(
    returns: pd.Series,
    predictor: pd.Series,
    controls: pd.DataFrame | pd.Series | None = None,
    *,
    horizon: int = 4,
    start: Any = None,
    end: Any = None,
    omit: tuple[Any, Any] | None = None,
    cycle: bool = False,
    newey_west_lags: int | None = None,
) -> Estimates:
    """Regress the sum of the next `horizon` excess returns on a predictor, such as the dealer share.

    Parameters
    ----------
    returns
        One-period excess returns, dated by the period in which they are earned.
    predictor, controls
        Known at the end of their period.
    start, end
        The predictor's first and last date. Returns beyond `end` are still used.
    omit
        The first and last date of the predictor to leave out, such as (2007, 2009). The sums are formed first.
    cycle
        Use the predictor's Hodrick-Prescott cycle, over all its dates. This looks ahead.
    newey_west_lags
        The last lag in Newey and West's errors. By default the horizon.

    Returns
    -------
    Estimates
        `coefficients`, `standard_errors` (Hodrick's), `t_values`, `p_values`, `newey_west_standard_errors`
        and `ols_standard_errors` by regressor;
        `r2`, `r2_adjusted`, `observations`; and `fit`, the realised and fitted sums.
    """
    horizon = whole_number("horizon", horizon, 1, 1000)
    lags = horizon if newey_west_lags is None else whole_number("newey_west_lags", newey_west_lags, 0, 1000)
    r, y = single(returns, "returns"), single(predictor, "predictor")
    if cycle:
        y = align({"predictor": y}, 8).parts["predictor"]
        require_quarterly(y.index, "The Hodrick-Prescott cycle")
        y = pd.Series(cycle_of(y.to_numpy()[:, None], "hp")[:, 0], y.index, name=y.name)
    r = r.dropna() if frequency_of(r.index) == "daily" else _with_a_period_before(r)
    ahead = r.rolling(horizon).sum().shift(-horizon)
    given = {"predictor": y, **({} if controls is None else {"controls": dated(controls, "controls")})}
    given = {role: between(part, start, end) for role, part in given.items()}
    given["returns"] = between(ahead, start, end).rename(f"the sum of the next {horizon} of {r.name}")
    regressors = sum(pd.DataFrame(part).shape[1] for part in given.values())
    _require_returns(r, given, horizon)
    parts, facts = align(given, regressors + horizon + 2)
    *columns, target = parts.values()
    x = pd.concat([pd.Series(1.0, target.index, name="intercept"), *columns], axis=1)
    if x.columns.has_duplicates:
        raise InputError(f"{x.columns[x.columns.duplicated()][0]} is among the regressors twice.")
    kept = np.ones(len(x), bool)
    if omit is not None:
        if isinstance(omit, str) or np.shape(omit) != (2,):
            raise InputError(f"omit = {omit!r}: give the first and last date, such as (2007, 2009).")
        kept = ~x.index.isin(between(x, *omit).index)
        facts["Left out"] = name_dates(x.index[~kept])
        if kept.sum() < regressors + 2:
            raise InputError(f"Only {kept.sum()} dates remain after leaving out {facts['Left out']}.")
    require_independent(x[kept].iloc[:, 1:], "regressors")

    if lags >= len(x):
        raise InputError(f"newey_west_lags = {lags}: the sample has only {len(x)} dates.")
    first = r.index.get_loc(x.index[0]) + 1
    following = r.iloc[first : first + len(x) + horizon - 1]
    doubts = check_returns(following)

    fit = OLS(target[kept], x[kept]).fit()
    # Dates left out become rows of zeros, so that a lag still spans the same time.
    spaced = x.to_numpy() * kept[:, None]
    variance = hodrick_variance(spaced, following.to_numpy(), horizon)
    newey_west = OLS(target.to_numpy() * kept, spaced).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    table = pd.DataFrame({"coefficient": fit.params, "s.e.": np.sqrt(np.diag(variance))})
    table["t"] = table["coefficient"] / table["s.e."]
    table["p-value"] = 2 * stats.norm.sf(table["t"].abs())
    table["OLS s.e."], table["Newey-West s.e."] = fit.bse, newey_west.bse
    paths = pd.DataFrame({"realised": target.where(kept), "fitted": fit.fittedvalues})
    names = (
        "coefficients",
        "standard_errors",
        "t_values",
        "p_values",
        "ols_standard_errors",
        "newey_west_standard_errors",
    )
    values = dict(zip(names, (table[column] for column in table), strict=True))
    values |= {"r2": fit.rsquared, "r2_adjusted": fit.rsquared_adj, "observations": int(kept.sum()), "fit": paths}
    facts |= {
        "Dependent": f"the sum of {r.name} over the next {horizon} periods",
        "R²": f"{fit.rsquared:.3f}, adjusted {fit.rsquared_adj:.3f}",
        "Standard errors": f"Hodrick's, for t and p; Newey and West's have {lags} lags; OLS ignores the overlap",
    }
    if cycle:
        facts["Predictor"] = "its Hodrick-Prescott cycle, which uses later data"
    draw = Drawing("time_series", paths, f"Excess return over the next {horizon} periods")
    return warned(Estimates("Predictive regression", facts, {"Coefficients": table}, values, doubts, paths, draw))


def _with_a_period_before(returns: pd.Series) -> pd.Series:
    """The first return can be predicted from the period before it."""
    return returns.reindex(returns.index.insert(0, returns.index[0] - 1))


def _require_returns(returns: pd.Series, given: dict[str, Any], horizon: int) -> None:
    """Name a gap by the date of the missing return, not by those of the sums that it spoils."""
    same_frequency(given)
    dates = pd.concat([part for role, part in given.items() if role != "returns"], axis=1).dropna().index
    holes = gaps_in(returns)
    if len(dates) and len(holes := holes[(holes > dates.min()) & (holes <= dates.max() + horizon)]):
        gap = describe_gaps({returns.name: holes})[0]
        raise InputError(f"{gap}\nFill the gaps, or keep clear of them with --start and --end.")
