"""Saving with two incomes and a borrowing limit: a Markov chain as a state.

Y. Achdou, J. Han, J.-M. Lasry, P.-L. Lions and B. Moll, "Income and Wealth Distribution in Macroeconomics: A
Continuous-Time Approach", Review of Economic Studies 89(1), 2022. The parameters are our choice.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp


def bellman(s: Any, u: Any, p: Any, consumption: Any) -> Any:
    """The solver adds the term for changes of income."""
    saving = s.y + p.r * s.a - consumption
    return consumption ** (1 - p.gamma) / (1 - p.gamma) + saving * u.v_a - p.rho * u.v


def household(s: Any, u: Any, p: Any) -> Any:
    consumption = u.v_a ** (-1 / p.gamma)
    saving = s.y + p.r * s.a - consumption
    products = {"consumption": consumption, "saving": saving, "drift_a": saving, "diffusion_a": [0]}
    return {"v": bellman(s, u, p, consumption)}, products


def at_the_limit(s: Any, u: Any, p: Any) -> Any:
    """The household can consume its income at most."""
    return {"v": bellman(s, u, p, xp.minimum(u.v_a ** (-1 / p.gamma), s.y + p.r * s.a))}


def never_saving(s: Any, p: Any) -> Any:
    """A guess must rise with wealth, or consumption is not defined."""
    return (s.y + p.r * s.a) ** (1 - p.gamma) / (1 - p.gamma) / p.rho


model = km.Model(
    household,
    states={
        "a": km.State(km.Edge(lambda p: p.limit, at_the_limit), km.Cut(50)),
        "y": km.Chain(lambda p: [p.y_low, p.y_high], lambda p: [[0, p.up], [p.down, 0]]),
    },
    unknowns={"v": never_saving},
    parameters={"y_low": 0.5, "y_high": 1.5, "up": 0.2, "down": 0.2, "r": 0.03, "rho": 0.05, "gamma": 2, "limit": -2},
    labels={
        "a": "Wealth a",
        "y": "Income y",
        "v": "Value",
        "consumption": "Consumption",
        "saving": "Saving",
        "r": ("Interest rate", "% a year"),
        "limit": "Borrowing limit",
    },
    headline=["consumption", "saving", "v"],
)
