"""Time-varying rare disasters: two unknowns, and a cut.

J. Wachter, "Can Time-Varying Risk of Rare Disasters Explain Aggregate Stock Market Volatility?", Journal of Finance
68(3), 2013. The parameters follow the examples of EconPDEs.jl, but for the disaster's size, which is normal here.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp


def disasters(s: Any, u: Any, p: Any) -> Any:
    """The state is the disaster rate. h is log utility over consumption, and g the log price-dividend ratio."""
    drift, variance = p.kappa * (p.lam_bar - s.lam), p.nu**2 * s.lam

    def mean_jump(power: Any) -> Any:
        return xp.exp(power * p.m + (power * p.s) ** 2 / 2)

    k = 1 - p.gamma
    utility = (
        p.mu - p.gamma * p.sigma**2 / 2 - p.beta * u.h + s.lam * (mean_jump(k) - 1) / k
        + drift * u.h_lam + variance / 2 * (u.h_lam_lam + k * u.h_lam**2)
    )  # fmt: skip

    # Dividends are consumption to the power phi.
    growth = p.phi * p.mu + p.phi * (p.phi - 1) * p.sigma**2 / 2 - p.beta - p.mu + p.gamma * p.sigma**2 * (1 - p.phi)
    price = (
        xp.exp(-u.g) + growth + s.lam * (mean_jump(p.phi - p.gamma) - mean_jump(k))
        + drift * u.g_lam + variance * (u.g_lam_lam / 2 + k * u.h_lam * u.g_lam + u.g_lam**2 / 2)
    )  # fmt: skip

    # The first shock is consumption's, and the second the disaster rate's.
    products = {"price_dividend_ratio": xp.exp(u.g), "drift_lam": drift, "diffusion_lam": [0, xp.sqrt(variance)]}
    return {"h": utility, "g": price}, products


model = km.Model(
    disasters,
    states={"lam": km.State(0, km.Cut(1))},
    unknowns={"h": 0.0, "g": 3.0},
    parameters={
        "mu": 0.025, "sigma": 0.02, "lam_bar": 0.0355, "kappa": 0.08, "nu": 0.067,
        "beta": 0.012, "gamma": 3, "phi": 2.6, "m": -0.3, "s": 0.1,
    },
    labels={
        "lam": ("Disaster rate", "% a year"),
        "h": "Log utility over consumption",
        "g": "Log price-dividend ratio",
        "price_dividend_ratio": "Price-dividend ratio",
    },
    headline=["price_dividend_ratio", "h"],
)  # fmt: skip
