"""External habit: one linear equation, with a very long tail.

J. Campbell and J. Cochrane, "By Force of Habit", Journal of Political Economy 107(2), 1999, in continuous time.
The parameters follow the examples of EconPDEs.jl.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp


def steady_surplus(p: Any) -> Any:
    return p.sigma * xp.sqrt(p.gamma / p.kappa)


def highest(p: Any) -> Any:
    """The state's diffusion vanishes here, so this is a true edge."""
    return xp.log(steady_surplus(p)) + (1 - steady_surplus(p) ** 2) / 2


def habit(s: Any, u: Any, p: Any) -> Any:
    """The state is the log surplus consumption ratio, and the unknown is the price-consumption ratio."""
    gap = s.s - xp.log(steady_surplus(p))
    drift, diffusion = -p.kappa * gap, p.sigma * (xp.sqrt(1 - 2 * gap) / steady_surplus(p) - 1)
    rate = p.rho + p.gamma * p.mu - p.gamma * p.kappa / 2
    price_of_risk = p.gamma * (p.sigma + diffusion)

    pricing = (
        1 + (p.mu - rate - price_of_risk * p.sigma) * u.p
        + (drift + diffusion * (p.sigma - price_of_risk)) * u.p_s + diffusion**2 / 2 * u.p_s_s
    )  # fmt: skip
    volatility = p.sigma + diffusion * u.p_s / u.p
    products = {"premium": price_of_risk * volatility, "volatility": volatility}
    products |= {"drift_s": drift, "diffusion_s": [diffusion]}
    # These name the discount factor and a cash flow, for `horizons`.
    products |= {"interest_rate": rate, "price_of_risk": [price_of_risk]}
    return {"p": pricing}, products | {"growth_consumption": p.mu, "exposure_consumption": [p.sigma]}


# Prices are set far out in the tail, where the economy hardly ever goes: a cut at -300 is still 0.6% off.
model = km.Model(
    habit,
    states={"s": km.State(km.Cut(-10_000), highest)},
    unknowns={"p": 20.0},
    parameters={"mu": 0.0189, "sigma": 0.015, "gamma": 2, "rho": 0.116, "kappa": 0.138},
    labels={
        "s": "Log surplus consumption ratio s",
        "p": "Price-consumption ratio",
        "premium": ("Risk premium", "% a year"),
        "volatility": ("Return volatility", "% a year"),
        "interest_rate": ("Interest rate", "% a year"),
        "price_of_risk": "Price of risk",
    },
    headline=["premium", "volatility", "p", "price_of_risk"],
)
