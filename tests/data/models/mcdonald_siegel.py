"""McDonald and Siegel (1986): the option to invest a cost of 1 in a project worth V."""

import numpy as np

import kargar_model as km


def option(s, u, p):
    return {"F": (p.r - p.delta) * s.V * u.F_V + (p.sigma * s.V) ** 2 / 2 * u.F_V_V - p.r * u.F}, {}


def invests(s, u, p):
    return {"F": u.F - s.V + 1, "pasting": u.F_V - 1}


model = km.Model(
    option,
    states={"V": km.State(0, km.Free(3, invests))},
    unknowns={"F": lambda s, p: s.V / 2},
    parameters=dict(r=0.04, delta=0.03, sigma=0.25),
)

_HALF = 0.5 - (0.04 - 0.03) / 0.25**2
_POWER = _HALF + np.sqrt(_HALF**2 + 2 * 0.04 / 0.25**2)
_EDGE, STATES = _POWER / (_POWER - 1), np.array([0.01, 0.5, 1.0, 2.0])
REFERENCE = {
    "states": {"V": STATES},
    "values": {"F": (_EDGE - 1) * (STATES / _EDGE) ** _POWER},
    "accuracy": 1e-12,
    "route": "closed form",
    "edge": _EDGE,
}
