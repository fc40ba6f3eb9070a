"""Fire sales of capital: an equation whose order changes where a constraint starts to bind.

M. Brunnermeier and Y. Sannikov, "Macro, Money, and Finance: A Continuous-Time Approach", Handbook of Macroeconomics 2,
2016. The parameters follow the examples of EconPDEs.jl.

The price q has a kink where experts come to hold all the capital, and so has each type's wealth over its consumption.
The unknowns e and h are log(wealth/consumption)/(psi - 1) + log q, which stay smooth, so no equation needs q's second
derivative.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp


def fire_sales(s: Any, u: Any, p: Any) -> Any:
    """The state is the experts' share of wealth."""
    x, q, k = s.x, u.q, p.psi - 1
    spending_e, spending_h = q**k * xp.exp(-k * u.e), q**k * xp.exp(-k * u.h)
    investment = (q - 1) / p.kappa

    # The goods market gives the experts' share of capital. They must keep at least chi of its risk.
    held = (q * (x * spending_e + (1 - x) * spending_h) + investment - p.a_h) / (p.a_e - p.a_h)
    kept = xp.where(s.binds("skin", x - p.chi), p.chi, x)
    excess = kept * held - x
    volatility = p.sigma / (1 - excess * u.q_x / q)
    diffusion, vol_q = excess * volatility, volatility - p.sigma

    # Each type's risk in its wealth, in its wealth over consumption, and the price that it asks for risk.
    risk_e, risk_h = (1 + excess / x) * volatility, (1 - excess / (1 - x)) * volatility
    vol_e, vol_h = k * (u.e_x * diffusion - vol_q), k * (u.h_x * diffusion - vol_q)
    price_e, price_h = p.gamma * risk_e + (p.gamma - 1) / k * vol_e, p.gamma * risk_h + (p.gamma - 1) / k * vol_h

    # Either experts hold all the capital, or households value it as much as they do.
    advantage = (p.a_e - p.a_h) / q - kept * (price_e - price_h) * volatility
    market = xp.where(s.binds("all", 1 - held - advantage), 1 - held, advantage)

    gains = price_e * risk_e - price_h * risk_h - (risk_e - risk_h) * volatility
    drift = x * (1 - x) * (gains + spending_h - spending_e)
    premium = (kept * price_e + (1 - kept) * price_h) * volatility
    # The interest rate, but for the terms in q's derivatives, which the choice of unknowns has absorbed.
    rate = (p.a_e - investment) / q + xp.log(q) / p.kappa - p.delta + vol_q * (vol_q / 2 + p.sigma) - premium

    def bellman(spending: Any, slope: Any, bend: Any, vol: Any, risk: Any, price: Any, rho: Any) -> Any:
        own = (spending - p.psi * rho + (1 - p.gamma) * (vol**2 / (2 * k) + vol * risk)) / k
        return own + rate + price * risk - p.gamma * risk**2 / 2 + drift * slope + diffusion**2 / 2 * bend

    residuals = {
        "e": bellman(spending_e, u.e_x, u.e_x_x, vol_e, risk_e, price_e, p.rho_e),
        "h": bellman(spending_h, u.h_x, u.h_x_x, vol_h, risk_h, price_h, p.rho_h),
        "q": market,
    }
    products = {"held": held, "volatility": volatility, "premium": premium}
    return residuals, products | {"drift_x": drift, "diffusion_x": [diffusion]}


model = km.Model(
    fire_sales,
    states={"x": km.State(km.Cut(1e-6), 1, log=True)},
    unknowns={"e": -4.4, "h": -4.6, "q": 1.0},
    algebraic=["q"],
    parameters={
        "rho_e": 0.06, "rho_h": 0.05, "gamma": 2, "psi": 0.5, "delta": 0.05,
        "sigma": 0.1, "kappa": 10, "a_e": 0.11, "a_h": 0.03, "chi": 0.5,
    },
    labels={
        "x": "Experts' wealth share x",
        "e": "Experts' value e",
        "h": "Households' value h",
        "q": "Price of capital",
        "held": "Experts' share of capital",
        "volatility": ("Return volatility", "% a year"),
        "premium": ("Experts' risk premium", "% a year"),
        "binding_skin": "Equity constraint",
        "binding_all": "Households' short-sale constraint",
    },
    headline=["q", "held", "volatility", "premium"],
)  # fmt: skip
