"""A Lucas tree whose expected growth g reverts to its mean, under power utility (Burnside 1998, in continuous time).

The cuts are as near as a grid of finite differences would have them.
"""

import numpy as np
from scipy.integrate import quad

import kargar_model as km


def tree(s, u, p):
    k, drift = 1 - p.gamma, p.kappa * (p.g_bar - s.g)
    own = k * s.g - k * p.gamma * p.sigma**2 / 2 - p.rho
    rate = 1 + own * u.P + drift * u.P_g + p.nu**2 / 2 * u.P_g_g
    return {"P": rate}, {"drift_g": drift, "diffusion_g": [p.nu]}


model = km.Model(
    tree,
    states={"g": km.State(km.Cut(-0.02), km.Cut(0.06))},
    unknowns={"P": 20.0},
    parameters=dict(gamma=4, rho=0.02, sigma=0.02, kappa=0.15, g_bar=0.02, nu=0.008),
)


def exact(g, gamma, rho, sigma, kappa, g_bar, nu):
    def strip(t):
        k, b = 1 - gamma, -np.expm1(-kappa * t) / kappa
        variance = nu**2 / kappa**2 * (t - b - kappa * b**2 / 2)
        return np.exp(-(rho + k * gamma * sigma**2 / 2) * t + k * (g_bar * t + (g - g_bar) * b) + k**2 * variance / 2)

    return quad(strip, 0, np.inf, epsabs=0, epsrel=1e-12)[0]


STATES = [0.0, 0.02, 0.04]
REFERENCE = {
    "states": {"g": STATES},
    "values": {"P": [exact(g, **model.parameters) for g in STATES]},
    "accuracy": 1e-10,
    "route": "Gaussian strips, integrated over maturities",
}
