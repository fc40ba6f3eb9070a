"""Predictive regressions of overlapping returns, with Hodrick's (1992) standard errors.

For the sum of the next h returns on x_t, Hodrick moves the overlap from the errors to the regressors:
w_t = ε_{t+1}·(x_t + … + x_{t-h+1}), with ε the demeaned return, and V = (X′X)⁻¹(Σ w_t w_t′)(X′X)⁻¹.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats
from statsmodels.regression.linear_model import OLS

from kargar_model.empirics import figures
from kargar_model.empirics.cycles import cycle_of
from kargar_model.empirics.dates import name_dates
from kargar_model.empirics.estimates import Estimates
from kargar_model.empirics.series import (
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
from kargar_model.errors import InputError


def hodrick_variance(x: np.ndarray, following: np.ndarray, horizon: int) -> np.ndarray:
    """`following[t]` is the return of period t + 1. A row of zeros in `x` is a date left out."""
    sums = sliding_window_view(x, horizon, axis=0).sum(axis=-1)
    surprises = following - following[x.any(axis=1)].mean()
    w = sums * surprises[horizon - 1 :, None]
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

    Returns
    -------
    Estimates
        `coefficients`, `standard_errors` (Hodrick's), `t_values`, `p_values` and `ols_standard_errors`
        by regressor; `r2`, `r2_adjusted`, `observations`; and `fit`, the realised and fitted sums.
    """
    horizon = whole_number("horizon", horizon, 1, 1000)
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

    fit = OLS(target[kept], x[kept]).fit()
    variance = hodrick_variance(x.to_numpy() * kept[:, None], r.shift(-1).loc[x.index].to_numpy(), horizon)
    table = pd.DataFrame({"coefficient": fit.params, "s.e.": np.sqrt(np.diag(variance))})
    table["t"] = table["coefficient"] / table["s.e."]
    table["p-value"], table["OLS s.e."] = 2 * stats.norm.sf(table["t"].abs()), fit.bse
    paths = pd.DataFrame({"realised": target.where(kept), "fitted": fit.fittedvalues})
    names = ("coefficients", "standard_errors", "t_values", "p_values", "ols_standard_errors")
    values = dict(zip(names, (table[column] for column in table), strict=True))
    values |= {"r2": fit.rsquared, "r2_adjusted": fit.rsquared_adj, "observations": int(kept.sum()), "fit": paths}
    facts |= {
        "Dependent": f"the sum of {r.name} over the next {horizon} periods",
        "R²": f"{fit.rsquared:.3f}, adjusted {fit.rsquared_adj:.3f}",
        "Standard errors": "Hodrick's; those of OLS ignore the overlap",
    }
    if cycle:
        facts["Predictor"] = "its Hodrick-Prescott cycle, which uses later data"
    draw = partial(figures.time_series, paths, f"Excess return over the next {horizon} periods")
    return Estimates("Predictive regression", facts, {"Coefficients": table}, values, series=paths, draw=draw)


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
