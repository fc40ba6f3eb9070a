"""Leverage demand and supply shocks, after Fontaine, Garcia and Gungor."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators import identification as model
from kargar_model.empirics.estimators.bootstrap import MAX_CORRELATION, bootstrap
from kargar_model.empirics.estimators.estimates import Drawing, Estimates, Progress, response_frame, warned
from kargar_model.empirics.estimators.pricing import fit_fact, fit_of
from kargar_model.errors import InputError
from kargar_model.parameters.params import checked_number
from kargar_model.readers.conversion import convert
from kargar_model.readers.dates import name_dates
from kargar_model.readers.series import (
    align,
    dated,
    describe_gaps,
    frequency_of,
    gaps_in,
    per_year,
    require_independent,
    same_frequency,
    single,
    whole_number,
)
from kargar_model.readers.units import check_returns

PARAMETERS = ["a_d", "a_s", "b_d", "b_s"]
KAPPAS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
HORIZON = 20
MIN_RETURNS = 8


def funding_index(*measures: pd.Series | pd.DataFrame) -> pd.Series:
    """FUND: the first principal component of measures of funding stress, at the end of each quarter.

    The measures, such as the TED spread and Hu, Pan and Wang's noise, must each rise with stress. Their
    month-end values are standardised over the months that they share; quarter-ends, if any is quarterly.
    """
    columns = [series for measure in measures for _, series in dated(measure, "funding").items()]
    if not columns:
        raise InputError("Give at least one measure of funding stress.")
    frequency = "quarterly" if any(frequency_of(series.index) == "quarterly" for series in columns) else "monthly"
    given = {f"measure {k}": convert(series, frequency, "last") for k, series in enumerate(columns, 1)}
    values = pd.concat(align(given, 8).parts.values(), axis=1)
    require_independent(values, "measures")
    loadings = np.linalg.eigh(values.corr())[1][:, -1]
    loadings = loadings * np.sign(loadings.sum() or 1)
    if loadings.min() <= 0:
        raise InputError(
            f"{values.columns[loadings.argmin()]} moves against the other measures, so their common component "
            "cannot rise with stress in all of them. Change its sign, or leave it out."
        )
    index = ((values - values.mean()) / values.std()) @ loadings
    return convert(index, "quarterly", "last").dropna().rename("funding")


def _test_assets(returns: pd.DataFrame, dates: pd.Index) -> tuple[pd.DataFrame, list[str]]:
    returns = returns.reindex(dates)
    if len(short := returns.columns[returns.count() < MIN_RETURNS]):
        names = ", ".join(map(str, short[:10])) + f" and {len(short) - 10} more" * (len(short) > 10)
        raise InputError(f"Fewer than {MIN_RETURNS} returns fall in the sample ({name_dates(dates)}) for {names}.")
    gaps = describe_gaps({name: gaps_in(series) for name, series in returns.items()})
    return returns, [f"{gap} Each asset is measured on its other dates." for gap in gaps]


def _raw_leverage(b: np.ndarray, betas: np.ndarray, prices: np.ndarray) -> dict[str, float]:
    """The price that a two-pass regression on the unsplit innovation would find, were the model exact."""
    moments = {"with_intercept": np.cov(betas.T), "without_intercept": betas.T @ betas}
    return {name: float((b @ b) * (b @ Omega @ prices) / (b @ Omega @ b)) for name, Omega in moments.items()}


def _kappa_sweep(Sigma: np.ndarray, C: np.ndarray, kappas: list[float]) -> pd.DataFrame:
    rows = []
    for kappa in kappas:
        A = model.impact_matrix(Sigma, C, kappa)
        rows.append([*model.parameters_of(A), *(A.T @ C)[:2], bool((model.parameters_of(A) > 0).all())])
    return pd.DataFrame(
        rows, pd.Index(kappas, name="kappa"), [*PARAMETERS, "price_demand", "price_supply", "signs_hold"]
    )


def leverage_shocks(
    leverage: pd.Series,
    funding: pd.Series,
    returns: pd.DataFrame,
    *,
    market: pd.Series | None = None,
    kappa: float = 1.0,
    draws: int = 999,
    block: int = 8,
    seed: int = 0,
    progress: Progress | None = None,
) -> Estimates:
    """Split innovations in dealer leverage into demand and supply shocks, by how assets price them.

    Both shocks should raise leverage; demand should tighten funding and supply ease it. These four signs
    are the test of the model. They are reported, never imposed.

    Parameters
    ----------
    leverage, funding
        Leverage in levels, and funding tightness, such as `funding_index` gives.
    returns
        The test assets' excess returns. Each may cover its own dates.
    market
        Its excess return, which becomes a third variable with a shock of its own, and a test asset.
    kappa
        The price of supply shocks is -kappa times that of demand shocks. The fit cannot identify it.
    draws, block, seed
        For the bootstrap, in blocks of this many periods. 0 draws skips it.

    Returns
    -------
    Estimates
        `parameters` (a_d, a_s, b_d, b_s), `signs_hold` and `failed_signs`; `impact` (A); `prices` (λ) and
        `annual_prices` (4λ); `betas`; `r2_uncentred`, `r2_adjusted`, `r2_centred`; `shocks`, and the
        `components` of the leverage innovation; `responses`; `kappa_sweep`; `raw_leverage_betas` and
        `raw_leverage_price`. From the bootstrap: 95% `intervals`, `responses_low`, `responses_high`,
        `share_failing_signs`, and `r2_if_exact`: the 95% range of R² were the model exact, which is no
        confidence interval.
    """
    kappa = checked_number("kappa", kappa, 1e-6, 1e6)
    draws, seed = whole_number("draws", draws, 0, 100_000), whole_number("seed", seed, 0, 2**64 - 1)
    given = {"funding": single(funding, "funding"), "leverage": single(leverage, "leverage")}
    if market is not None:
        given["market"] = single(market, "market")
    returns = dated(returns, "returns")
    same_frequency(given | {"returns": returns})
    parts, facts = align(given, 16)
    levels = pd.DataFrame(parts)
    variables, names, dates = list(parts), ["demand", "supply", "market"][: len(parts)], levels.index[1:]
    block = whole_number("block", block, 1, len(dates) // 2) if draws else 0
    R, messages = _test_assets(returns, dates)
    if market is not None and not R.eq(levels["market"].iloc[1:], axis=0).all().any():
        R = pd.concat([R, levels["market"].iloc[1:].rename("market (factor)")], axis=1)
    messages += check_returns(R)
    if (levels["leverage"] <= 0).mean() > 0.25:
        messages.append(f"{parts['leverage'].name} is often not positive. Leverage is wanted in levels, not as growth.")

    require_independent(levels.iloc[:-1], "variables")
    dynamics = model.fit_var(levels.to_numpy())
    u, Sigma = dynamics.innovations, model.covariance(dynamics.innovations)
    if np.linalg.eigvalsh(model.covariance(u / levels.std().to_numpy()))[0] < 1e-12:
        raise InputError("The innovations are zero or perfectly correlated, so there are no two shocks to tell apart.")
    fitted = model.cross_section(R.to_numpy(), u)
    if R.shape[1] <= len(names) or np.linalg.matrix_rank(fitted.covariances / np.sqrt(np.diag(Sigma))) < len(names):
        raise InputError(f"More than {len(names)} test assets are needed, with different exposures to the innovations.")
    if np.linalg.norm(fitted.covariances @ fitted.C) <= 1e-12 * np.nanmax(np.abs(R)):
        raise InputError("Mean returns are unrelated to the innovations (C = 0), so they cannot identify the shocks.")
    A = model.impact_matrix(Sigma, fitted.C, kappa)
    prices, year = pd.Series(A.T @ fitted.C, names), per_year(dates)
    parameters = pd.Series(model.parameters_of(A), PARAMETERS)
    shocks = pd.DataFrame(np.linalg.solve(A, u.T).T, dates, names)
    betas = pd.DataFrame(np.linalg.solve(A, fitted.covariances.T).T, R.columns, names)
    fit = fit_of(fitted.means, fitted.means - fitted.covariances @ fitted.C, len(names))
    failed = list(parameters.index[parameters <= 0])
    if failed:
        messages.append(
            f"The sign restrictions FAIL: {', '.join(f'{name} = {parameters[name]:.3g}' for name in failed)}, where "
            "all four should be positive. These shocks cannot be read as demand and supply."
        )
    if (root := np.abs(np.linalg.eigvals(dynamics.slope)).max()) >= 1:
        messages.append(f"The VAR is not stationary (largest root {root:.3f}), so responses and intervals mean little.")

    as_frame = partial(response_frame, shocks=names, variables=variables)
    values: dict[str, Any] = {
        "parameters": parameters,
        "signs_hold": not failed,
        "failed_signs": failed,
        "impact": pd.DataFrame(A, variables, names),
        "prices": prices,
        "annual_prices": year * prices,
        **fit,
        "betas": betas,
        "raw_leverage_betas": betas @ A[1] / (A[1] @ A[1]),
        "raw_leverage_price": _raw_leverage(A[1], betas.to_numpy(), prices.to_numpy()),
        "kappa_sweep": _kappa_sweep(Sigma, fitted.C, sorted({*KAPPAS, kappa})),
        "shocks": shocks,
        "components": (shocks * A[1]).iloc[:, :2],
        "responses": as_frame(model.responses_of(dynamics.slope, A, HORIZON)),
    }
    facts |= {
        "Innovations": name_dates(dates),
        "Test assets": f"{R.shape[1]}, of which {(R.count() < len(R)).sum()} cover part of the sample",
        "Sign restrictions": f"FAIL for {', '.join(failed)}" if failed else "all four hold",
        "R²": fit_fact(fit),
        "Annual price of unsplit leverage": "{:.3g} with an intercept, {:.3g} without".format(
            *(year * price for price in values["raw_leverage_price"].values())
        ),
    }
    labels = [*PARAMETERS, *(f"annual_price_{name}" for name in names)]
    table = pd.DataFrame({"estimate": [*parameters, *(year * prices)]}, labels)
    if draws:
        found = bootstrap(dynamics, R.to_numpy(), fitted, kappa, draws, block, seed, progress)
        if found.capped.any():
            messages.append(
                f"In {found.capped.sum():,} draws the innovations' corrected correlation was held at "
                f"±{MAX_CORRELATION}. They are nearly collinear, and the intervals are unreliable."
            )
        drawn = model.parameters_of(found.A)
        statistics = np.column_stack([drawn, year * found.prices])
        intervals = pd.DataFrame(np.quantile(statistics, [0.025, 0.975], axis=0).T, labels, ["low", "high"])
        low, high = np.quantile(model.responses_of(found.slope, found.A, HORIZON), [0.025, 0.975], axis=0)
        failing = float((drawn <= 0).any(axis=1).mean())
        if_exact = pd.Series(np.quantile(found.r2, [0.025, 0.975]), ["low", "high"])
        values |= {"intervals": intervals, "share_failing_signs": failing, "r2_if_exact": if_exact}
        values |= {"responses_low": as_frame(low), "responses_high": as_frame(high)}
        facts["Bootstrap"] = f"{draws:,} draws, of which {failing:.1%} fail the signs; the 95% intervals use all"
        facts["Uncentred R² were the model exact"] = "{:.3f} to {:.3f} in 95% of the draws".format(*if_exact)
        table = table.join(intervals)
    tables = {"Estimates": table, "Other values of kappa (all fit equally well)": values["kappa_sweep"]}
    series = shocks.join(values["components"].add_prefix("leverage_from_"))
    bands = [values[name] for name in ("responses_low", "responses_high") if name in values]
    draw = Drawing("responses", values["responses"], bands, frequency_of(dates))
    return warned(Estimates("Leverage demand and supply shocks", facts, tables, values, messages, series, draw))
