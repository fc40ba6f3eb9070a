"""Sotomayor and Cadenillas (2009): Merton's problem when the premium switches between a bull and a bear market."""

import numpy as np
from scipy.optimize import fsolve

import kargar_model as km

PREMIA, RATES = [0.08, 0.01], np.array([[-0.2, 0.2], [0.5, -0.5]])


def investor(s, u, p):
    c, risky = u.v_w ** (-1 / p.gamma), -s.premium * u.v_w / (p.sigma**2 * u.v_w_w)
    drift = p.r * s.w + s.premium * risky - c
    rate = c ** (1 - p.gamma) / (1 - p.gamma) + drift * u.v_w + (p.sigma * risky) ** 2 / 2 * u.v_w_w - p.rho * u.v
    return {"v": rate}, {"mpc": c / s.w}


model = km.Model(
    investor,
    states={"w": km.State(km.Cut(0.01), km.Cut(100), log=True), "premium": km.Chain(PREMIA, RATES)},
    unknowns={"v": lambda s, p: (p.rho * s.w) ** (1 - p.gamma) / (1 - p.gamma) / p.rho},
    parameters=dict(gamma=3, rho=0.05, r=0.02, sigma=0.2),
)

# The value is m^(-gamma)·w^(1 - gamma)/(1 - gamma), where m is consumption over wealth.
_RETURNS = 0.02 + np.square(PREMIA) / (2 * 3 * 0.2**2)
_MPC = fsolve(lambda m: 3 * m - 2 * _RETURNS - 0.05 + m**3 * (RATES @ m**-3.0), [0.04, 0.04], xtol=1e-13)
REFERENCE = {
    "states": {"w": [1.0, 1.0, 5.0, 5.0], "premium": PREMIA * 2},
    "values": {"mpc": np.tile(_MPC, 2), "v": -(np.tile(_MPC, 2) ** -3.0) / np.array([1, 1, 25, 25]) / 2},
    "accuracy": 1e-11,
    "route": "two algebraic equations",
}
