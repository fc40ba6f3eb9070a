"""Achdou, Han, Lasry, Lions and Moll (2022): mean-reverting income, and a risky holding between 0 and wealth."""

import kargar_model as km
from kargar_model import xp


def bellman(s, u, p, c, k):
    income = p.kappa * (p.y_bar - s.y) * u.v_y + p.sigma**2 / 2 * u.v_y_y
    wealth = (s.y + p.r * s.a + p.premium * k - c) * u.v_a + (p.vol * k) ** 2 / 2 * u.v_a_a
    return c ** (1 - p.gamma) / (1 - p.gamma) + wealth + income - p.rho * u.v


def household(s, u, p):
    c, wanted = u.v_a ** (-1 / p.gamma), -p.premium * u.v_a / (p.vol**2 * u.v_a_a)
    k = xp.where(s.binds("leverage", -p.premium * u.v_a - p.vol**2 * s.a * u.v_a_a), s.a, wanted)
    drifts = {"drift_a": s.y + p.r * s.a + p.premium * k - c, "drift_y": p.kappa * (p.y_bar - s.y)}
    return {"v": bellman(s, u, p, c, k)}, {
        "c": c,
        "k": k,
        "diffusion_a": [p.vol * k, 0],
        "diffusion_y": [0, p.sigma],
    } | drifts


def mpc(p):
    return p.r + (p.rho - p.r) / p.gamma + (p.gamma - 1) * (p.premium / (p.gamma * p.vol)) ** 2 / 2


def at_limit(s, u, p):
    return {"v": bellman(s, u, p, xp.minimum(u.v_a ** (-1 / p.gamma), s.y), 0)}


model = km.Model(
    household,
    states={"a": km.State(km.Edge(0, at_limit), km.Cut(300)), "y": km.State(km.Cut(0.585), km.Cut(1.554))},
    unknowns={"v": lambda s, p: mpc(p) ** -p.gamma * (s.a + s.y / p.r) ** (1 - p.gamma) / (1 - p.gamma)},
    parameters=dict(kappa=0.1, y_bar=1, sigma=0.07, r=0.03, premium=0.01, vol=0.1, rho=0.05, gamma=2),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"a": [0.0, 0.0, 1.0, 1.0, 5.0, 20.0], "y": [0.8, 1.2, 0.8, 1.0, 1.0, 1.2]},
    "values": {
        "v": [-21.9984, -19.1128, -20.8001, -19.4667, -16.7321, -11.023],
        "c": [0.8, 1.1063, 0.97836, 1.0854, 1.3334, 2.1383],
        "k": [0.0, 0.0, 1.0, 1.0, 5.0, 20.0],
    },
    "accuracy": {"v": 6e-05, "c": 0.0004, "k": 0.0003},
    "route": "upwind in a (250 to 1,000 graded points to 3,000), central in y (37 to 145 points on 0.1 to 1.9), each extrapolated",
    "mean_a": 0.611,
}
