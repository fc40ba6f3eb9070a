"""Holm (2018): a household with a sure income and no interest runs its wealth down to a borrowing limit of zero."""

import numpy as np
from scipy.optimize import brentq

import kargar_model as km
from kargar_model import xp


def bellman(s, u, p, c):
    return xp.log(c) + (p.y - c) * u.v_a - p.rho * u.v


def household(s, u, p):
    return {"v": bellman(s, u, p, 1 / u.v_a)}, {"c": 1 / u.v_a}


def at_limit(s, u, p):
    return {"v": bellman(s, u, p, xp.minimum(1 / u.v_a, p.y))}


model = km.Model(
    household,
    states={"a": km.State(km.Edge(0, at_limit), km.Cut(40))},
    unknowns={"v": lambda s, p: xp.log(p.y + p.rho * s.a) / p.rho},
    parameters=dict(y=1, rho=0.05),
)

# With T years left until the limit, c = y·exp(rho·T), and wealth is what is spent beyond income until then.
STATES = [0.001, 0.1, 1.0, 5.0, 15.0]
_LEFT = np.array([brentq(lambda t, a=a: np.expm1(0.05 * t) / 0.05 - t - a, 0, 100, xtol=1e-14) for a in STATES])
REFERENCE = {
    "states": {"a": STATES},
    "values": {"c": np.exp(0.05 * _LEFT), "v": _LEFT + np.expm1(-0.05 * _LEFT) / 0.05},
    "accuracy": 1e-12,
    "route": "closed form",
}
