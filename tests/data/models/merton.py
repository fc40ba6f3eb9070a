"""Merton's consumption and portfolio problem, with wealth as the state."""

import kargar_model as km


def merton(s, u, p):
    c, risky = u.v_w ** (-1 / p.gamma), -p.premium * u.v_w / (p.sigma**2 * u.v_w_w)
    drift, vol = p.r * s.w + p.premium * risky - c, p.sigma * risky
    rate = c ** (1 - p.gamma) / (1 - p.gamma) + drift * u.v_w + vol**2 / 2 * u.v_w_w - p.rho * u.v
    return {"v": rate}, {"mpc": c / s.w, "share": risky / s.w, "drift_w": drift, "diffusion_w": [vol]}


model = km.Model(
    merton,
    states={"w": km.State(km.Cut(0.01), km.Cut(100), log=True)},
    unknowns={"v": lambda s, p: (p.rho * s.w) ** (1 - p.gamma) / (1 - p.gamma) / p.rho},
    parameters=dict(gamma=2, rho=0.05, r=0.02, premium=0.05, sigma=0.2),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"w": [0.1, 1.0, 10.0]},
    "values": {
        "v": [-5455.804784485, -545.5804784485, -54.55804784485],
        "mpc": [0.0428125, 0.0428125, 0.0428125],
        "share": [0.625, 0.625, 0.625],
    },
    "accuracy": 1e-12,
    "route": "closed form",
}
