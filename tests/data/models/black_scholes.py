"""Black and Scholes (1973): a European put with a strike of 1. The time left, t, is a state, and the payoff has a kink."""

import numpy as np
from scipy.stats import norm

import kargar_model as km
from kargar_model import xp


def put(s, u, p):
    return {"V": p.r * s.S * u.V_S + (p.sigma * s.S) ** 2 / 2 * u.V_S_S - p.r * u.V - u.V_t}, {}


model = km.Model(
    put,
    states={
        "S": km.State(0, km.Cut(5)),
        "t": km.State(km.Edge(0, lambda s, u, p: {"V": u.V - xp.maximum(1 - s.S, 0)}), 2),
    },
    unknowns={"V": lambda s, p: xp.maximum(1 - s.S, 0)},
    parameters=dict(r=0.05, sigma=0.3),
)

_S, _T = np.array([0.5, 1.0, 1.5, 1.0, 0.8]), np.array([1.0, 1.0, 1.0, 0.1, 2.0])
_D = (np.log(_S) + (0.05 + 0.3**2 / 2) * _T) / (0.3 * np.sqrt(_T))
REFERENCE = {
    "states": {"S": _S, "t": _T},
    "values": {"V": np.exp(-0.05 * _T) * norm.cdf(0.3 * np.sqrt(_T) - _D) - _S * norm.cdf(-_D)},
    "accuracy": 1e-12,
    "route": "closed form",
}
