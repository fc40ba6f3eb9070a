"""Jeanblanc and Shiryaev (1995): dividends at a bounded rate, out of reserves x. The firm is ruined at zero."""

import numpy as np

import kargar_model as km
from kargar_model import xp


def firm(s, u, p):
    paid = xp.where(s.binds("pays", u.V_x - 1), p.most, 0.0)
    return {"V": paid + (p.mu - paid) * u.V_x + p.sigma**2 / 2 * u.V_x_x - p.r * u.V}, {}


model = km.Model(
    firm,
    states={"x": km.State(km.Edge(0, lambda s, u, p: {"V": u.V}), km.Cut(20))},
    unknowns={"V": 0.0},
    parameters=dict(mu=0.2, sigma=0.3, r=0.05, most=0.3),
)


def exact(x, mu, sigma, r, most):
    down, up = np.sort(np.roots([sigma**2 / 2, mu, -r]))
    decay = np.roots([sigma**2 / 2, mu - most, -r]).min()
    there = most / r + 1 / decay
    edge = np.log((1 - down * there) / (1 - up * there)) / (up - down)
    below = (np.exp(up * x) - np.exp(down * x)) / (up * np.exp(up * edge) - down * np.exp(down * edge))
    return np.where(x < edge, below, most / r + np.exp(decay * (x - edge)) / decay)


STATES = np.array([0.1, 0.5, 1.0, 3.0, 8.0])
REFERENCE = {
    "states": {"x": STATES},
    "values": {"V": exact(STATES, **model.parameters)},
    "accuracy": 1e-12,
    "route": "closed form",
}
