"""Shocks to the supply of and demand for liquidity in the Treasury market, after Goldberg (2015)."""

from functools import partial

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators import signvar
from kargar_model.empirics.estimators.estimates import Drawing, Estimates, Progress, response_frame, warned
from kargar_model.errors import InputError, SolveError
from kargar_model.readers.series import (
    align,
    frequency_of,
    require_independent,
    require_positive,
    single,
    whole_number,
)
from kargar_model.readers.units import check_returns

SIGNS = {
    "supply": {"positions": 1, "noise": -1},
    "demand": {"positions": 1, "noise": 1},
    "rate_risk": {"move": 1},
    "equity": {"vix": 1, "returns": -1},
}
"""What each shock must do. The return's sign is asked for on impact only."""
MAX_LOGARITHM = 35
"""Above that of any sum of dollars."""
MAX_STORED = 100_000_000
"""The most numbers kept for all draws together."""


def _restrictions(variables: list[str], further: bool, last: int) -> tuple[list[str], list[signvar.Restriction]]:
    shocks = [name for name in list(SIGNS)[: 4 if further else 2] if set(SIGNS[name]) <= set(variables)]
    if further and len(shocks) == 2:
        raise InputError("The further shocks need MOVE (rate risk), or both VIX and returns (equity).")
    return shocks, [
        signvar.Restriction(k, variables.index(variable), sign, 0 if variable == "returns" else last)
        for k, name in enumerate(shocks)
        for variable, sign in SIGNS[name].items()
    ]


def _with_the_rest(values: np.ndarray, named: int, size: int) -> np.ndarray:
    """Along the last axis, the unidentified shocks as one sum."""
    other = [values[..., named:size].sum(axis=-1, keepdims=True)] * (named < size)
    return np.concatenate([values[..., :named], *other, values[..., size:]], axis=-1)


def liquidity_shocks(
    noise: pd.Series,
    positions: pd.Series,
    *,
    vix: pd.Series | None = None,
    returns: pd.Series | None = None,
    move: pd.Series | None = None,
    logged: bool = False,
    further_shocks: bool = False,
    lags: int = 26,
    trend: bool = True,
    restricted: int = 12,
    horizon: int = 52,
    draws: int = 1000,
    max_draws: int = 2_000_000,
    seed: int = 0,
    progress: Progress | None = None,
) -> Estimates:
    """A weekly VAR in which supply lowers noise and raises dealers' positions, and demand raises both.

    Parameters
    ----------
    noise, positions, vix, returns, move
        Yield curve noise, dealers' gross Treasury positions, VIX, the equity excess return, and MOVE.
    logged
        Whether all but `returns` are in logarithms already. Otherwise logarithms are taken.
    further_shocks
        Also identify rate risk, which raises MOVE, and equity shocks, which raise VIX and on impact lower returns.
    restricted, horizon
        The last horizon at which the signs must hold, and the last that is reported.
    draws, max_draws
        Sampling stops at this many accepted draws, or this many tried.

    Returns
    -------
    Estimates
        Mean `responses`, with `responses_low` and `responses_high` (16% and 84%), and `variance_shares`, by
        horizon; mean `shocks` and historical `contributions`, by date; `accepted` and `acceptance_rate`; and
        for `real_effects`, `shock_draws`, a frame for each shock with a column for each draw.

    Raises
    ------
    SolveError
        If no draw has the signs.
    """
    lags, horizon = whole_number("lags", lags, 1, 200), whole_number("horizon", horizon, 0, 1000)
    restricted, seed = whole_number("restricted", restricted, 0, 200), whole_number("seed", seed, 0, 2**64 - 1)
    draws, max_draws = whole_number("draws", draws, 1, 100_000), whole_number("max_draws", max_draws, 1, 10**9)
    optional = {"vix": vix, "returns": returns, "move": move}
    given = {"noise": noise, "positions": positions} | {role: s for role, s in optional.items() if s is not None}
    size = len(given)
    parts, facts = align({role: single(series, role) for role, series in given.items()}, (lags + 2) * (size + 1))
    data = pd.DataFrame(parts)
    if draws * size * (len(data) + size * (lags + 3 * horizon)) > MAX_STORED:
        raise InputError(
            f"draws = {draws:,}: with this sample and horizon they would not fit in memory. Ask for fewer."
        )
    messages = [] if returns is None else check_returns(parts["returns"])
    for role in data.columns.drop("returns", errors="ignore"):
        name = str(parts[role].name)
        if not logged:
            require_positive(data[role], name, "If the series are in logarithms already, give --logged.")
            data[role] = np.log(data[role])
        elif (typical := data[role].median()) > MAX_LOGARITHM:
            messages.append(f"{name} is taken as a logarithm, but is typically {typical:.3g}. Is it a level?")
    variables = list(data.columns)
    shocks, restrictions = _restrictions(variables, further_shocks, restricted)
    X = signvar.regressors_of(data.to_numpy(), lags, bool(trend))
    labels = [f"Lag {k} of {name}" for k in range(1, lags + 1) for name in variables] + ["The trend"] * bool(trend)
    require_independent(
        pd.DataFrame(np.delete(X, lags * size, axis=1), columns=labels).join(data.iloc[lags:].reset_index(drop=True)),
        "regressors",
    )

    fit = signvar.regress(data.to_numpy(), lags, bool(trend))
    accepted = signvar.sample(fit, restrictions, draws, max_draws, seed, progress)
    count, named = len(accepted.impacts), len(shocks)
    if not count:
        raise SolveError(
            f"None of {accepted.tried:,} draws has the signs up to horizon {restricted}: the data speak against "
            "these restrictions. Raise --max-draws, or lower --restricted.",
            "target_out_of_reach",
        )
    short = f"Only {count:,} of the {draws:,} draws wanted were accepted among {max_draws:,}. Raise --max-draws."
    responses = signvar.responses_of(accepted.coefficients[:, : lags * size], accepted.impacts, horizon)
    drawn, contributions = signvar.history(fit, accepted, named)
    dates, every = data.index[lags:], shocks + ["other"] * (named < size)
    as_frame = partial(response_frame, shocks=shocks, variables=variables)
    low, high = (as_frame(band) for band in np.quantile(responses[..., :named], [0.16, 0.84], axis=0))
    shares = as_frame(_with_the_rest(signvar.variance_shares(responses), named, size), shocks=every)
    values = {
        "accepted": count,
        "acceptance_rate": count / accepted.tried,
        "responses": as_frame(responses[..., :named].mean(axis=0)),
        "responses_low": low,
        "responses_high": high,
        "variance_shares": shares,
        "shocks": pd.DataFrame(drawn.mean(axis=0), dates, shocks),
        "contributions": as_frame(_with_the_rest(contributions, named, size), shocks=[*every, "baseline"]).set_axis(
            dates
        ),
    }
    facts |= {
        "VAR": f"{', '.join(variables)}; {lags} lags, an intercept{' and a trend' * bool(trend)}",
        "Signs": f"imposed at horizons 0 to {restricted}",
        "Draws": f"{count:,} accepted of {accepted.tried:,} ({count / accepted.tried:.2%})",
    }
    tables = {
        "Mean response on impact": values["responses"].iloc[0].unstack(0).loc[variables, shocks],
        f"Variance shares up to horizon {horizon}": shares.iloc[-1].unstack(0).loc[variables, every],
    }
    draw = Drawing("responses", values["responses"], [low, high], frequency_of(dates))
    bulky = {
        "shock_draws": {
            name: pd.DataFrame(drawn[..., k].T, dates, range(1, count + 1)) for k, name in enumerate(shocks)
        }
    }
    if count < draws:
        messages.append(short)
    return warned(Estimates("Liquidity shocks", facts, tables, values, messages, values["shocks"], draw, bulky))
