"""Data with known answers, for the empirical methods' benchmark and tests."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

IMPACT = np.array([[0.6, -0.3], [5.0, 4.0]])
PRICES = np.array([-0.5, 0.5])


def autoregression(slope: np.ndarray, innovations: np.ndarray) -> np.ndarray:
    levels = innovations.copy()
    for t in range(1, len(levels)):
        levels[t] += slope @ levels[t - 1]
    return levels


def funding_economy(
    periods: int, assets: int = 30, seed: int = 0, prices: np.ndarray = PRICES
) -> tuple[pd.Series, pd.Series, pd.DataFrame, np.ndarray]:
    """Leverage, funding tightness, excess returns and the true shocks of an economy whose impact matrix is `IMPACT`."""
    rng = np.random.default_rng(seed)
    shocks = rng.standard_normal((periods, 2))
    funding, leverage = autoregression(0.8 * np.eye(2), shocks @ IMPACT.T).T
    betas = np.array([rng.uniform(-3, 0, assets), rng.uniform(0, 3, assets)])
    returns = (prices + shocks) @ betas + rng.standard_normal((periods, assets))
    named = pd.DataFrame(returns).add_prefix("asset_")
    return pd.Series(50 + leverage, name="leverage"), pd.Series(funding, name="funding"), named, shocks


def treasury_market(weeks: int = 700, seed: int = 0) -> tuple[pd.DataFrame, np.ndarray]:
    """Five weekly series in levels, and their true shocks: supply, demand, rate risk, equity and one more."""
    shocks = np.random.default_rng(seed).standard_normal((weeks, 5))
    impact = np.array([[-6, 5, 1, 1, 1], [2, 2, 0, 0, 0], [0, 0, 2, 9, 2], [0, 0, 0, -2, 1], [0, 0, 5, 1, 0]]) / 100
    logs = autoregression(np.diag([0.93, 0.95, 0.9, 0, 0.93]), shocks @ impact.T)
    index = pd.period_range("2001-07-04", periods=weeks, freq="W")
    data = pd.DataFrame(np.exp(logs) * [3, 500, 20, 1, 90], index, ["noise", "positions", "vix", "returns", "move"])
    return data.assign(returns=logs[:, 3]), shocks


def leverage_and_yields(
    months: int, truth: tuple[float, float, float], seed: int, persistence: float = 0.5, feedback: float = 0.0
) -> pd.DataFrame:
    """Leverage with the sensitivities (SK, SB, gamma), and both yield curves. `shock_*` are valid instruments.

    `persistence` is that of the residual, and with `feedback` the residual also moves the yields on capital.
    """
    rng, years = np.random.default_rng(seed), np.array([1, 5, 10, 30])
    noise = rng.standard_normal((months + 200, 9))
    factors = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise[:, :8], axis=0)[200:]
    residual = 0.15 * lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise[:, 8])[200:]
    liquid = 0.004 * (factors[:, :4] + factors[:, :1]) / np.sqrt(years)
    capital = liquid + (0.004 * factors[:, 4:] + feedback * residual[:, None]) / np.sqrt(years)

    leverage = 4 + residual
    for yields, sensitivity in ((capital, truth[0]), (liquid, -truth[1])):
        earlier = 0.0
        for quarter in range(1, 121):
            total = quarter * yields[:, np.argmax(4 * years >= quarter)] / 4
            leverage, earlier = leverage + sensitivity * truth[2] ** (quarter - 1) * (total - earlier), total
    names = [
        "leverage",
        *(f"{kind}_{each}" for kind in ("rK", "rB") for each in years),
        *(f"shock_{k}" for k in range(8)),
    ]
    values = np.column_stack([leverage, capital + 0.04, liquid + 0.01, factors])
    return pd.DataFrame(values, pd.period_range("1800-01", periods=months, freq="M", name="date"), names)
