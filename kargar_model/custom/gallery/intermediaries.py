"""Intermediary asset pricing: a constraint, and a singular edge.

Z. He and A. Krishnamurthy, "Intermediary Asset Pricing", American Economic Review 103(2), 2013.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp


def intermediaries(s: Any, u: Any, p: Any) -> Any:
    """The state is the specialists' share of wealth, and w is the log of their wealth over their consumption."""
    x, consumption = s.x, xp.exp(-u.w)

    # The goods market gives the dividend yield, and with it the log price-dividend ratio k.
    spending = x * consumption + (1 - x) * p.rho
    dividend_yield = spending / (1 + p.labour)
    k_x = -(consumption * (1 - x * u.w_x) - p.rho) / spending
    k_x_x = k_x**2 - consumption * (x * (u.w_x**2 - u.w_x_x) - 2 * u.w_x) / spending

    # Intermediaries can raise at most m times the specialists' wealth as equity.
    wanted = 1 - p.lam * (1 - x)
    leverage = 1 / xp.where(s.binds("equity", (1 + p.m) * x - wanted), (1 + p.m) * x, wanted)

    volatility = p.sigma / (1 - x * (leverage - 1) * k_x)
    diffusion = x * (leverage - 1) * volatility
    consumption_risk = leverage * volatility - u.w_x * diffusion
    sharpe = p.gamma * consumption_risk
    drift = x * ((leverage - 1) * (sharpe - volatility) * volatility - consumption + dividend_yield)

    def growth(slope: Any, bend: Any, risk: Any) -> Any:
        """What a factor exp(f) adds to the drift of something with this diffusion."""
        return drift * slope + diffusion**2 / 2 * (bend + slope**2) + risk * slope * diffusion

    rate = dividend_yield + p.g + growth(k_x, k_x_x, p.sigma) - sharpe * volatility
    budget = (
        consumption + (rate - p.rho) / p.gamma + (1 + p.gamma) * consumption_risk**2 / 2
        + growth(u.w_x, u.w_x_x, consumption_risk) - rate - sharpe * leverage * volatility
    )  # fmt: skip
    return {"w": budget}, {
        "price_dividend_ratio": 1 / dividend_yield,
        "premium": sharpe * volatility,
        "volatility": volatility,
        "sharpe_ratio": sharpe,
        "interest_rate": rate,
        "drift_x": drift,
        "diffusion_x": [diffusion],
    }


# The drift is unbounded at x = 0, so the state is cut just short of it.
model = km.Model(
    intermediaries,
    states={"x": km.State(km.Cut(1e-8), 1, log=True)},
    unknowns={"w": 4.0},
    parameters={"m": 4, "lam": 0.6, "g": 0.02, "sigma": 0.09, "rho": 0.04, "gamma": 2, "labour": 1.84},
    labels={
        "x": "Specialists' wealth share x",
        "w": "Specialists' log wealth-consumption ratio",
        "binding_equity": "Equity constraint",
        "price_dividend_ratio": "Price-dividend ratio",
        "premium": ("Risk premium", "% a year"),
        "volatility": ("Return volatility", "% a year"),
        "sharpe_ratio": "Sharpe ratio",
        "interest_rate": ("Interest rate", "% a year"),
    },
    headline=["premium", "volatility", "sharpe_ratio", "interest_rate", "price_dividend_ratio"],
)
