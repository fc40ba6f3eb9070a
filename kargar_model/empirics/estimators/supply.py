"""How intermediaries' leverage responds to expected returns, after Chiang and Zoch (2024, section 2).

    dΘ_t = Σ_{h≥1} γ^(h-1)·(SK·fK_{t,h} - SB·fB_{t,h}) + v_t,        E[v_t·instruments_t] = 0

where f are forward rates for the h-th quarter ahead: on capital, K, and on liquid assets, B. The paper also has a
constant among its instruments, but that moment holds by itself once every series has lost its mean.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.sandbox.regression.gmm import GMM
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tsa.tsatools import detrend as without_trend

from kargar_model.empirics.estimators.estimates import Drawing, Estimates, warned
from kargar_model.errors import InputError, SolveError
from kargar_model.parameters.params import checked_number
from kargar_model.readers.series import align, dated, require_independent, single
from solvers.backends.backend import quiet_numerics

NAMES = ["SK", "SB", "gamma"]
INSTRUMENT_YEARS = (1, 5, 10, 30)
STARTS = np.linspace(0.0, 1.0, 101)[1:]
MAX_ITERATIONS, SETTLED = 100, 1e-4
HIGHEST_YIELD = 0.5
MOST_PERSISTENT = 0.97


def forward_rates(yields: np.ndarray, years: Sequence[float]) -> np.ndarray:
    """Rates per quarter (dates, quarters ahead), from yields per year. Between maturities, the next yield holds."""
    ahead = np.arange(1, int(4 * max(years) + 1e-9) + 1)
    total = ahead * yields[:, np.searchsorted(years, ahead / 4 - 1e-9)] / 4
    return np.diff(total, axis=1, prepend=0)


def long_run_covariance(moments: np.ndarray) -> np.ndarray:
    """With the quadratic-spectral kernel, after Andrews and Monahan (1992).

    Each series' first-order autocorrelation is taken out first and put back afterwards, since a kernel alone
    understates the variance of persistent series. The bandwidth is Andrews's (1991).
    """

    def autocorrelations(series: np.ndarray) -> np.ndarray:
        found = (series[1:] * series[:-1]).sum(axis=0) / (series[:-1] ** 2).sum(axis=0)
        return found.clip(-MOST_PERSISTENT, MOST_PERSISTENT)

    centred = moments - moments.mean(axis=0)
    first = autocorrelations(centred)
    white = centred[1:] - first * centred[:-1]
    rho = autocorrelations(white)
    bandwidth = 1.3221 * (len(white) * np.sum(4 * rho**2 / (1 - rho) ** 8) / np.sum((1 - rho) ** -4)) ** 0.2

    def kernel(lags: int) -> np.ndarray:
        z = 6 * np.pi / 5 * np.arange(1, lags + 1) / bandwidth
        return np.append(1.0, 3 * (np.sin(z) / z - np.cos(z)) / z**2)

    lags = min(len(white) - 1, int(20 * bandwidth) + 1)
    return S_hac_simple(white, lags, kernel) / len(white) / np.outer(1 - first, 1 - first)


class _Supply(GMM):
    """`exog` has the forwards on capital, and then the negatives of those on liquid assets."""

    def regressors(self, gamma: float, slope: bool = False) -> np.ndarray:
        ahead = np.arange(self.exog.shape[1] // 2)
        weights = ahead * gamma ** (ahead - 1).clip(0) if slope else gamma**ahead
        return (self.exog.reshape(-1, len(weights)) @ weights).reshape(-1, 2)

    def momcond(self, params: np.ndarray) -> np.ndarray:
        return self.instrument * (self.endog - self.regressors(params[2]) @ params[:2])[:, None]

    def gradient_momcond(self, params: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        slopes = np.column_stack([self.regressors(params[2]), self.regressors(params[2], slope=True) @ params[:2]])
        return -self.instrument.T @ slopes / self.nobs

    def score(self, params: np.ndarray, weights: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        return 2 * self.momcond_mean(params) @ weights @ self.gradient_momcond(params)

    def calc_weightmatrix(self, moms: np.ndarray, *_: Any, **__: Any) -> np.ndarray:
        return long_run_covariance(moms)

    def best_start(self, weights: np.ndarray) -> np.ndarray:
        """For a given γ the problem is linear, so every start has its best SK and SB."""
        starts, target = [], self.instrument.T @ self.endog
        for gamma in STARTS:
            moved = self.instrument.T @ self.regressors(gamma)
            starts.append(np.append(np.linalg.lstsq(moved.T @ weights @ moved, moved.T @ weights @ target)[0], gamma))
        return min(starts, key=lambda start: self.gmmobjective(start, weights))


def _maturities(yields: pd.DataFrame, given: Sequence[float] | None, role: str) -> list[float]:
    if given is None:
        endings = [re.search(r"(?:^|[^\d.])(\d+(?:\.\d+)?)(?:y|yr)?$", str(name), re.IGNORECASE) for name in yields]
        if not all(endings):
            raise InputError(
                f"End the names of the {role} in their maturities in years, as in rate_10, or give `maturities`."
            )
        given = [float(each[1]) for each in endings if each]
    years = [checked_number("a maturity", each, 0.25, 100, "Maturities are in years.") for each in given]
    if len(years) != yields.shape[1] or len(set(years)) < max(len(years), 2):
        raise InputError(f"The {role} need at least two columns, and a different maturity for each.")
    if yields.abs().median().max() > HIGHEST_YIELD:
        raise InputError(f"The {role} look like percentages. Give decimals per year, or name them with --percent.")
    return years


def leverage_sensitivities(
    leverage: pd.Series,
    capital_yields: pd.DataFrame,
    liquid_yields: pd.DataFrame,
    *,
    maturities: Sequence[float] | None = None,
    instruments: pd.DataFrame | None = None,
    detrend: bool = True,
) -> Estimates:
    """The sensitivities SK and SB of leverage to expected returns, and the weight gamma, by iterated GMM.

    Parameters
    ----------
    leverage
        Its level, at any frequency.
    capital_yields, liquid_yields
        Real yields in decimals per year, with a column for each maturity.
    maturities
        In years, for the columns of both. By default they are the numbers that end the columns' names.
    instruments
        By default, both forward rates at 1, 5, 10 and 30 years.
    detrend
        Whether to take a quadratic trend out of every series, or only its mean.

    Returns
    -------
    Estimates
        `coefficients`, `standard_errors` and 95% `intervals`, in quarterly units; `j_statistic` and `j_p_value`.
    """
    given = {"leverage": single(leverage, "leverage")}
    given |= {
        role: dated(each, role) for role, each in (("capital yields", capital_yields), ("liquid yields", liquid_yields))
    }
    if instruments is not None:
        given["instruments"] = dated(instruments, "instruments")
    parts, facts = align(given, 40)
    order = 2 if detrend else 0

    forwards = []
    for role in ("capital yields", "liquid yields"):
        years = _maturities(parts[role], maturities, role)
        forwards.append(
            forward_rates(without_trend(parts[role].to_numpy()[:, np.argsort(years)], order), sorted(years))
        )
    quarters = min(each.shape[1] for each in forwards)
    capital, liquid = (each[:, :quarters] for each in forwards)
    if instruments is None:
        ahead = sorted({min(4 * years, quarters) for years in INSTRUMENT_YEARS})
        chosen = pd.DataFrame(
            {
                f"The {name} forward at quarter {h}": each[:, h - 1]
                for name, each in (("capital", capital), ("liquid", liquid))
                for h in ahead
            }
        )
        chosen = chosen.loc[:, ~chosen.round(14).T.duplicated()]
    else:
        chosen = parts["instruments"]
    require_independent(chosen, "instruments")
    chosen = without_trend(chosen.to_numpy(), order)
    if chosen.shape[1] < len(NAMES):
        raise InputError(f"Three parameters need at least three instruments, and there are {chosen.shape[1]}.")

    change = without_trend(parts["leverage"].to_numpy(), order)
    if not change.std() > 1e-12 * parts["leverage"].abs().max():
        raise InputError("Leverage does not vary about its trend.")
    model = _Supply(
        change,
        np.ascontiguousarray(np.hstack([capital, -liquid])),
        np.linalg.qr(chosen)[0] * np.sqrt(len(chosen)),
        k_params=3,
    )
    facts |= {"Trend removed": "quadratic" if detrend else "none", "Forward rates": f"up to {quarters} quarters ahead"}
    return warned(_estimated(model, parts["leverage"].index, facts))


def _estimated(model: _Supply, index: pd.Index, facts: dict[str, str]) -> Estimates:
    options, weights = {"disp": False, "gtol": 1e-7}, np.eye(model.nmoms) / model.endog.var()
    model.epsilon_iter = SETTLED
    with quiet_numerics():
        fit = model.fit(
            model.best_start(weights), MAX_ITERATIONS, np.linalg.inv(weights), "hac", optim_args=dict(options)
        )
        again = model.best_start(fit.weights)
        if model.gmmobjective(again, fit.weights) < fit.q:  # The final weights have their minimum elsewhere.
            fit = model.fit(again, MAX_ITERATIONS, np.linalg.inv(fit.weights), "hac", optim_args=dict(options))
    slopes, weights = model.gradient_momcond(fit.params), np.linalg.pinv(long_run_covariance(model.momcond(fit.params)))
    information = model.nobs * slopes.T @ weights @ slopes
    if not (np.isfinite(information).all() and np.linalg.matrix_rank(information, rtol=1e-15) == len(NAMES)):
        raise SolveError("The instruments do not identify the sensitivities.", "target_out_of_reach")

    coefficients, errors = pd.Series(fit.params, NAMES), pd.Series(np.sqrt(np.diag(np.linalg.inv(information))), NAMES)
    intervals = pd.DataFrame({"low": coefficients - 1.96 * errors, "high": coefficients + 1.96 * errors})
    freedom = model.nmoms - len(NAMES)
    p_value = float(stats.chi2.sf(fit.jval, freedom)) if freedom else np.nan
    facts |= {
        "Instruments": str(model.nmoms),
        "Hansen's J": f"{fit.jval:.2f} on {freedom} degrees of freedom, p = {p_value:.2f}",
    }

    messages = []
    if np.abs(weights - fit.weights).max() > 0.01 * np.abs(weights).max():
        messages.append(f"The weights had not settled after {MAX_ITERATIONS} iterations.")
    if not 0 < coefficients["gamma"] <= 1.05 or errors["gamma"] > 0.25:
        messages.append("gamma is poorly identified, so the standard errors cannot be trusted.")
    if p_value < 0.05:
        messages.append("Hansen's test rejects the instruments or the model.")
    series = pd.DataFrame({"leverage": model.endog, "fitted": model.regressors(fit.params[2]) @ fit.params[:2]}, index)
    table = pd.DataFrame({"estimate": coefficients, "standard error": errors}).join(intervals.add_prefix("95% "))
    values = {
        "coefficients": coefficients,
        "standard_errors": errors,
        "intervals": intervals,
        "j_statistic": float(fit.jval),
        "j_p_value": p_value,
    }
    draw = Drawing("time_series", series, "Leverage, less its trend")
    return Estimates(
        "Sensitivities of leverage to expected returns",
        facts,
        {"Estimates, in quarterly units": table},
        values,
        messages,
        series,
        draw,
    )
