"""Uncertainty shocks: two states, and three unknowns of which one is algebraic.

S. Di Tella, "Uncertainty Shocks and Balance Sheet Recessions", Journal of Political Economy 125(6), 2017.
The parameters follow the examples of EconPDEs.jl.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp


def uncertainty(s: Any, u: Any, p: Any) -> Any:
    """x is the experts' share of wealth, and nu is idiosyncratic risk.

    a and b are the experts' and households' log wealth-consumption ratios, and k is the log price of capital.
    """
    x, price = s.x, xp.exp(u.k)
    linear_cost = 0.2 / 0.07 - 0.07 * p.A  # So that growth of 2% takes investment of 20%.
    q = (price - linear_cost) / (2 * p.A)
    dividend_yield = (1 - p.A * q**2 - linear_cost * q) / price
    hedging = (1 - p.gamma) / (p.gamma * (p.psi - 1))
    own_risk = p.gamma * (p.phi * s.nu / x) ** 2

    drift_nu, vol_nu = p.kappa * (p.nu_bar - s.nu), p.sigma_nu * xp.sqrt(s.nu)
    weight = x * (1 - x) * hedging
    vol_x = weight * (u.a_nu - u.b_nu) * vol_nu / (1 - weight * (u.a_x - u.b_x))
    vol_a, vol_b, vol_k = (
        f_x * vol_x + f_nu * vol_nu for f_x, f_nu in ((u.a_x, u.a_nu), (u.b_x, u.b_nu), (u.k_x, u.k_nu))
    )
    sharpe = p.gamma * (p.sigma + vol_k - hedging * (x * vol_a + (1 - x) * vol_b))
    exposure_a, exposure_b = sharpe / p.gamma + hedging * vol_a, sharpe / p.gamma + hedging * vol_b
    gain = (exposure_a - exposure_b) * (sharpe - p.sigma - vol_k) + own_risk - xp.exp(-u.a) + xp.exp(-u.b)
    drift_x = x * (1 - x) * gain - p.tau * x

    def generator(name: str) -> Any:
        f_x, f_nu, f_x_x, f_x_nu, f_nu_nu = (getattr(u, f"{name}_{d}") for d in ("x", "nu", "x_x", "x_nu", "nu_nu"))
        bending = vol_x**2 / 2 * f_x_x + vol_x * vol_nu * f_x_nu + vol_nu**2 / 2 * f_nu_nu
        return drift_x * f_x + drift_nu * f_nu + bending

    capital_gain = q - p.delta + generator("k") + vol_k**2 / 2 + p.sigma * vol_k
    rate = dividend_yield + capital_gain - sharpe * (p.sigma + vol_k) - x * own_risk

    def bellman(name: str, vol: Any, exposure: Any) -> Any:
        wealth = rate + sharpe * exposure - p.gamma * exposure**2 / 2
        risk = (1 - p.gamma) * (vol**2 / (2 * (p.psi - 1)) + vol * exposure)
        return xp.exp(-getattr(u, name)) - p.psi * p.rho + (p.psi - 1) * wealth + generator(name) + risk

    retirement = p.tau * xp.expm1((1 - p.gamma) * (u.a - u.b) / (1 - p.psi)) / (1 - p.gamma)
    residuals = {
        "a": bellman("a", vol_a, exposure_a) + (p.psi - 1) * (own_risk / 2 + retirement),
        "b": bellman("b", vol_b, exposure_b),
        "k": dividend_yield - x * xp.exp(-u.a) - (1 - x) * xp.exp(-u.b),
    }
    dynamics = {"drift_x": drift_x, "drift_nu": drift_nu, "diffusion_x": [vol_x], "diffusion_nu": [vol_nu]}
    return residuals, {"price": price, "interest_rate": rate, "sharpe_ratio": sharpe} | dynamics


model = km.Model(
    uncertainty,
    states={"x": km.State(km.Cut(0.01), km.Cut(0.6), log=True), "nu": km.State(km.Cut(0.04), km.Cut(1), log=True)},
    unknowns={"a": 0.0, "b": 0.0, "k": 0.0},
    algebraic=["k"],
    parameters={
        "gamma": 5, "psi": 2, "rho": 0.0665, "tau": 1.15, "A": 54, "delta": 0.05,
        "sigma": 0.0125, "phi": 0.2, "nu_bar": 0.25, "kappa": 1.38, "sigma_nu": -0.17,
    },
    labels={
        "x": "Experts' wealth share x",
        "nu": "Idiosyncratic risk nu",
        "a": "Experts' log wealth-consumption ratio",
        "b": "Households' log wealth-consumption ratio",
        "k": "Log price of capital",
        "price": "Price of capital",
        "interest_rate": ("Interest rate", "% a year"),
        "sharpe_ratio": "Sharpe ratio",
    },
    headline=["price", "interest_rate", "sharpe_ratio"],
)  # fmt: skip
