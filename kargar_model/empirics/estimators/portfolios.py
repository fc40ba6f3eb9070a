"""Portfolios built on a factor: stocks sorted by their betas, and the factor's mimicking portfolio."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from kargar_model.empirics.estimators.estimates import Drawing, Estimates, warned
from kargar_model.errors import InputError
from kargar_model.readers.dates import label, name_dates
from kargar_model.readers.series import (
    align,
    dated,
    per_year,
    require_independent,
    same_frequency,
    single,
    span,
    whole_number,
)
from kargar_model.readers.units import check_returns


def _regress(series: pd.Series, regressors: Any) -> Any:
    """OLS with the intercept first, and standard errors that allow for heteroskedasticity."""
    require_independent(pd.DataFrame(regressors), "regressors")
    return OLS(series.to_numpy(), np.column_stack([np.ones(len(series)), regressors])).fit(cov_type="HC1")


def beta_sorts(
    returns: pd.DataFrame,
    factor: pd.Series,
    *,
    window: int = 40,
    groups: int = 5,
    market: pd.Series | None = None,
    size_and_value: pd.DataFrame | None = None,
) -> Estimates:
    """Sort stocks each period by their trailing beta on a factor, and hold equal weights for the next.

    Parameters
    ----------
    returns
        Excess returns, a column for each stock. A stock is sorted when it has all of the last `window`.
    market, size_and_value
        The market's excess return, for CAPM alphas; and with SMB and HML too, for three-factor alphas.

    Returns
    -------
    Estimates
        `performance`, annualised, for each group from the lowest beta and for "high-low"; the groups'
        `returns`; and `membership`, each stock's group by the date of sorting.
    """
    window, groups = whole_number("window", window, 3, 10_000), whole_number("groups", groups, 2, 100)
    if size_and_value is not None and market is None:
        raise InputError("Three-factor alphas need the market's return too.")
    stocks, f = dated(returns, "returns"), single(factor, "factor")
    same_frequency({"returns": stocks, "factor": f})
    traded = pd.Series(1.0, stocks.index, name="any stock").where(stocks.notna().any(axis=1))
    parts, facts = align({"factor": f, "returns": traded}, window + 3)
    f = parts["factor"]
    benchmarks = {} if market is None else {"market": single(market, "market")}
    if size_and_value is not None:
        benchmarks["size and value"] = dated(size_and_value, "size and value")
    same_frequency({"returns": stocks, **benchmarks})
    messages = check_returns(*(part.reindex(f.index) for part in (stocks, *benchmarks.values())), factors=f)
    R = stocks.loc[f.index].to_numpy()

    membership = np.full(R.shape, np.nan)
    held, ranked = np.full((2, len(R), groups), np.nan)
    lost = np.zeros(len(R), int)
    for t in range(window - 1, len(R)):
        past = slice(t + 1 - window, t + 1)
        (sortable,) = np.nonzero(~np.isnan(R[past]).any(axis=0))
        moves = f.to_numpy()[past] - f.to_numpy()[past].mean()
        if len(sortable) < groups or not np.ptp(moves):
            cause = f"only {len(sortable)} stocks have all" if np.ptp(moves) else "the factor is constant over"
            raise InputError(f"Cannot form {groups} groups in {label(f.index[t])}: {cause} the last {window} returns.")
        betas = moves @ R[past, sortable] / (moves @ moves)
        for group, members in enumerate(_split_evenly(np.argsort(betas, kind="stable"), groups)):
            membership[t, sortable[members]] = group + 1
            if t + 1 < len(R):
                earned = pd.Series(R[t + 1, sortable[members]])
                held[t + 1, group], ranked[t + 1, group] = earned.mean(), betas[members].mean()
                lost[t + 1] += earned.isna().sum()

    names = [str(group + 1) for group in range(groups)]
    portfolios, sorting = (pd.DataFrame(each, f.index, names).iloc[window:] for each in (held, ranked))
    for frame in (portfolios, sorting):
        frame["high-low"] = frame[names[-1]] - frame[names[0]]
    later, held_facts = align({"portfolio": portfolios, "factor": f, **benchmarks}, 6 if benchmarks else 3)
    table = pd.DataFrame({name: _performance(name, sorting, later) for name in portfolios}).T
    if lost.any():
        messages.append(
            f"{lost.sum()} times a sorted stock has no return in the next period, and is left out of its group's mean: "
            f"{name_dates(f.index[lost > 0], 8)}. Without delisting returns the means are biased."
        )
    facts |= {"Held": held_facts["Sample"], "Stocks": f"{R.shape[1]:,}, sorted on {window} trailing periods"}
    return warned(
        Estimates(
            "Beta sorts",
            facts,
            {"Portfolios (annualised, in the data's units)": table},
            {"performance": table, "returns": portfolios},
            messages,
            portfolios,
            Drawing("sorts", table),
            {"membership": pd.DataFrame(membership, f.index, stocks.columns).iloc[window - 1 :]},
        )
    )


def _split_evenly(order: np.ndarray, groups: int) -> list[np.ndarray]:
    return np.split(order, np.round(np.arange(1, groups) * len(order) / groups).astype(int))


def _performance(name: str, sorting: pd.DataFrame, parts: dict[str, Any]) -> dict[str, float]:
    series = parts["portfolio"][name]
    year = per_year(series.index)
    row = {
        "mean": year * series.mean(),
        "mean_se": year * series.sem(),
        "volatility": np.sqrt(year) * series.std(),
        "sorting_beta": sorting.loc[series.index, name].mean(),
        "beta": _regress(series, parts["factor"]).params[1],
    }
    for model, roles in (("capm", ["market"]), ("three_factor", ["market", "size and value"])):
        if roles[-1] in parts:
            fit = _regress(series, pd.concat([parts[role] for role in roles], axis=1))
            row |= {f"{model}_alpha": year * fit.params[0], f"{model}_se": year * fit.bse[0]}
    return row


def _first_component(bonds: pd.DataFrame, allow_gaps: bool) -> pd.Series:
    bonds = align({"bonds": bonds}, 3, allow_gaps).parts["bonds"]
    loadings = np.linalg.eigh(bonds.cov())[1][:, -1]
    if abs(loadings.sum()) < 0.1:
        raise InputError("The bonds' first principal component is a long-short position: its loadings sum to about 0.")
    return single((bonds @ (loadings / loadings.sum())).rename("bonds"), "bonds")


def _mimic(
    factor: pd.Series, basis: dict[str, Any], allow_gaps: bool
) -> tuple[pd.Series, pd.Series, dict[str, str], list[str]]:
    """The weights, the portfolio's return, facts and warnings."""
    count = sum(pd.DataFrame(part).shape[1] for part in basis.values())
    parts, facts = align({"factor": factor, **basis}, count + 3, allow_gaps)
    assets = pd.concat([parts[role] for role in basis], axis=1)
    messages = check_returns(*(parts[role] for role in basis))
    fit = _regress(parts["factor"], assets)
    slopes = fit.params[1:]
    total, error = slopes.sum(), np.sqrt(max(fit.cov_params()[1:, 1:].sum(), 0))
    if abs(total) <= 1e-10 * np.abs(slopes).sum():
        raise InputError(f"The slopes of {factor.name} sum to zero, so they cannot be scaled into weights.")
    if total < 0:
        messages.append(f"The slopes of {factor.name} sum to {total:.3g}, so its portfolio moves against the factor.")
    if abs(total) < 2 * error:
        messages.append(
            f"The slopes of {factor.name} sum to {total:.3g}, within two standard errors ({error:.2g}) of zero. "
            "The size and sign of its weights are unreliable."
        )
    weights, portfolio = pd.Series(slopes / total, assets.columns), assets @ (slopes / total)
    facts["Correlation with the factor"] = f"{portfolio.corr(parts['factor']):.3f}"
    return weights, portfolio.rename(factor.name), facts, messages


def mimicking_portfolio(
    factor: pd.Series,
    returns: pd.DataFrame,
    *,
    bonds: pd.DataFrame | None = None,
    rivals: pd.DataFrame | pd.Series | None = None,
    allow_gaps: bool = False,
) -> Estimates:
    """The portfolio whose return is most like a factor, with weights that sum to one.

    Parameters
    ----------
    returns
        Excess returns of the assets to use. Kargar's are six size and value portfolios, and momentum.
    bonds
        Excess returns whose first principal component joins them, with loadings that sum to one.
    rivals
        Other factors. Each is mimicked in the same way, on its own dates.
    allow_gaps
        Leave out the dates on which any series has a gap, with a warning that names them.

    Returns
    -------
    Estimates
        `weights`, `sharpe_ratio` (per period) and `returns`, each by factor; with rivals, the annualised
        `alpha` on their portfolios, and `alpha_se`.
    """
    basis = {"returns": dated(returns, "returns")}
    doubts = []
    if bonds is not None:
        bonds = dated(bonds, "bonds")
        doubts = check_returns(bonds)
        basis["bond component"] = _first_component(bonds, bool(allow_gaps))
    own = single(factor, "factor")
    factors = [own, *([] if rivals is None else [series for _, series in dated(rivals, "rivals").items()])]
    if any(series.name == own.name for series in factors[1:]):
        raise InputError(f"{own.name} is among its own rivals.")
    found = [_mimic(series, basis, bool(allow_gaps)) for series in factors]
    weights = pd.DataFrame({series.name: each[0] for series, each in zip(factors, found, strict=True)})
    portfolios = pd.concat([each[1] for each in found], axis=1).sort_index()
    facts, year = found[0][2], per_year(portfolios.index)
    sharpe = portfolios.mean() / portfolios.std()
    table = pd.DataFrame({"mean": year * portfolios.mean(), "volatility": np.sqrt(year) * portfolios.std()})
    table["Sharpe ratio"], table["Sharpe ratio per period"] = np.sqrt(year) * sharpe, sharpe
    values = {"weights": weights, "sharpe_ratio": sharpe, "returns": portfolios}
    if rivals is not None:
        both = align({"portfolios": portfolios}, len(factors) + 2, bool(allow_gaps)).parts["portfolios"]
        fit = _regress(both.iloc[:, 0], both.iloc[:, 1:])
        values |= {"alpha": year * fit.params[0], "alpha_se": year * fit.bse[0]}
        facts["Alpha on the rivals"] = "{alpha:.4g} a year (s.e. {alpha_se:.2g}), ".format(**values) + span(both.index)
    tables = {"Weights": weights, "Performance (annualised, in the data's units)": table}
    messages = list(dict.fromkeys(doubts + [message for each in found for message in each[3]]))
    draw = Drawing("time_series", portfolios.cumsum(), "Cumulated excess return")
    return warned(Estimates("Mimicking portfolio", facts, tables, values, messages, portfolios, draw))
