"""Goldberg's second stage: the effect of shocks on real activity, in a regression with AR(p) errors.

Given the AR coefficients φ the slopes β are Normal, given β so is φ, and given both the errors' precision
is Gamma. Each is a regression on filtered data, so cross-products of the lagged data are all it needs.
"""

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators.estimates import Drawing, Estimates, Progress, warned
from kargar_model.errors import InputError
from kargar_model.readers.conversion import convert
from kargar_model.readers.series import (
    align,
    dated,
    frequency_of,
    require_independent,
    require_no_codes,
    require_positive,
    single,
    whole_number,
)

SWEEPS = 100
PRIOR_PRECISION = 1e-4
"""Of every coefficient, in standardised units; also the shape and rate of the precision's Gamma prior."""
CHUNK_VALUES = 4_000_000


def _normal(rng: np.random.Generator, moments: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """A draw of the coefficients in regressions whose cross-products of (regressors, dependent) are `moments`."""
    scaled = precision[:, None, None] * moments
    root = np.linalg.cholesky(scaled[:, :-1, :-1] + PRIOR_PRECISION * np.eye(moments.shape[1] - 1))
    whitened = np.linalg.solve(root, scaled[:, :-1, -1:])
    return np.asarray(np.linalg.solve(root.mT, whitened + rng.standard_normal(whitened.shape))[..., 0])


def _is_stationary(phi: np.ndarray) -> np.ndarray:
    companion = np.tile(np.eye(phi.shape[1], k=-1), (len(phi), 1, 1))
    companion[:, 0] = phi
    return np.asarray(np.abs(np.linalg.eigvals(companion)).max(axis=1) < 1)


def _gibbs(rng: np.random.Generator, data: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last β and φ of one chain for each of `data` (chains, dates, regressors and then the dependent).

    Third comes whether each chain's last draw of φ was refused as not stationary.
    """
    chains, periods = len(data), data.shape[1] - order
    # Lags 1 to p and then lag 0, so that in both regressions the dependent variable comes last.
    lagged = np.stack([data[:, order - k : periods + order - k] for k in (*range(1, order + 1), 0)], axis=1)
    moments = lagged.mT[:, :, None] @ lagged[:, None]
    phi, precision = np.zeros((chains, order)), np.ones(chains)
    refused = np.zeros(chains, bool)

    def residual_weights(coefficients: np.ndarray) -> np.ndarray:
        return np.column_stack([-coefficients, np.ones(chains)])

    for _ in range(SWEEPS):
        a = residual_weights(phi)
        beta = _normal(rng, np.einsum("cij,cijkl->ckl", a[:, :, None] * a[:, None], moments), precision)
        b = residual_weights(beta)
        of_errors = np.einsum("ckl,cijkl->cij", b[:, :, None] * b[:, None], moments)
        if order:
            proposed = _normal(rng, of_errors, precision)
            refused = ~_is_stationary(proposed)
            phi = np.where(refused[:, None], phi, proposed)
        a = residual_weights(phi)
        squares = np.einsum("ci,cij,cj->c", a, of_errors, a).clip(0)
        precision = rng.gamma(PRIOR_PRECISION + periods / 2, 1 / (PRIOR_PRECISION + squares / 2))
    return beta, phi, refused


def real_effects(
    activity: pd.Series,
    shocks: pd.Series | pd.DataFrame,
    *,
    log: bool = True,
    lags: int = 12,
    ar: int = 2,
    draws: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
) -> Estimates:
    """The cumulated response of activity to a shock whose monthly average is one.

    Parameters
    ----------
    activity
        Its level, usually monthly.
    shocks
        One series, or a column for each draw of it, as in `liquidity_shocks(...).shock_draws["supply"]`.
        They are averaged over each of activity's periods that they cover in full.
    log
        Explain 100 times the change in the logarithm; if false, as for unemployment, the plain change.
    lags, ar
        The last lag of the shock, and the order of the errors' autoregression.
    draws
        The number of Gibbs chains, which take the shock's draws in turn; at least one for each.

    Returns
    -------
    Estimates
        `response` by lag, with columns mean, low (16%) and high (84%); mean `slopes` and `ar_coefficients`.
    """
    lags, ar = whole_number("lags", lags, 0, 100), whole_number("ar", ar, 0, 24)
    draws, seed = whole_number("draws", draws, 1, 100_000), whole_number("seed", seed, 0, 2**64 - 1)
    level, shocks = single(activity, "activity"), dated(shocks, "shocks")
    if frequency_of(shocks.index) != (frequency := frequency_of(level.index)) != "numbered":
        shocks = convert(shocks, frequency, "mean")
    given = {"activity": level.diff(), "shocks": shocks}
    parts, facts = align(given, 2 * (lags + ar) + 8)
    change = parts["activity"]
    level = level.iloc[level.index.get_loc(change.index[0]) - 1 :].loc[: change.index[-1]]
    require_no_codes(level.to_frame())
    if log:
        require_positive(level, str(level.name), "For its plain change, give --no-log.")
        change = 100 * np.log(level).diff().loc[change.index]
    y, series = change.to_numpy()[lags:], parts["shocks"].to_numpy().T
    if y.std() <= 1e-12 * np.abs(y).max() or not np.ptp(series, axis=1).all():
        raise InputError("The change in activity, or a series of shocks, is constant.")
    windows = np.lib.stride_tricks.sliding_window_view(series, lags + 1, axis=1)[..., ::-1]
    require_independent(pd.DataFrame(windows[0]).add_prefix("The shock's lag "), "lags")

    rng, chains, scale = np.random.default_rng(seed), max(draws, len(series)), series.std()
    chunk = max(1, CHUNK_VALUES // ((ar + 1) * (lags + 3) * max(len(y), (ar + 1) * (lags + 3))))
    found = []
    for start in range(0, chains, chunk):
        if progress is not None:
            progress(start, chains)
        x = windows[np.arange(start, min(start + chunk, chains)) % len(series)] / scale
        ones = np.ones((*x.shape[:2], 1))
        found.append(_gibbs(rng, np.concatenate([ones, x, ones * ((y - y.mean()) / y.std())[:, None]], axis=-1), ar))
    beta, phi, refused = map(np.concatenate, zip(*found, strict=True))
    slopes = beta[:, 1:] * y.std() / scale
    cumulated, index = slopes.cumsum(axis=1), pd.RangeIndex(lags + 1, name="lag")
    low, high = np.quantile(cumulated, [0.16, 0.84], axis=0)
    response = pd.DataFrame({"mean": cumulated.mean(axis=0), "low": low, "high": high}, index)
    unit = "%" if log else "its own units"
    facts |= {
        "Regression": f"the change in {'log ' * log}{level.name} on lags 0 to {lags} of the shock, AR({ar}) errors",
        "Draws": f"{chains:,} Gibbs chains over {len(series):,} series of shocks",
    }
    values = {
        "response": response,
        "slopes": pd.Series(slopes.mean(axis=0), index),
        "ar_coefficients": pd.Series(phi.mean(axis=0), range(1, ar + 1)),
    }
    draw = Drawing("cumulated", response, f"{level.name} ({unit})", frequency)
    messages = []
    if refused.mean() > 0.5:
        messages.append(
            f"In {refused.sum():,} of {chains:,} chains the AR coefficients drawn last were not stationary, and older "
            f"ones were kept. The change in {level.name} seems not to be stationary, and the bands are unreliable."
        )
    tables = {f"Cumulated response ({unit}; 16% to 84%)": response}
    return warned(Estimates("Real effects", facts, tables, values, messages, draw=draw))
