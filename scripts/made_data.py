"""Data with known answers, for the empirical methods' benchmark and tests."""

import numpy as np
import pandas as pd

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
