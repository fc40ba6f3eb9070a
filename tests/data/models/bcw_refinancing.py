"""Bolton, Chen and Wang (2011) with equity issues. The condition v(0) = max over m of v(m) - fixed - (1 + cost) m
joins two points, which no end can say. The helper G(w), the integral from w up of (v' - 1 - cost)+, makes it G(0) = fixed.
"""

import kargar_model as km
from kargar_model import xp


def firm(s, u, p):
    i = (u.v / u.v_w - s.w - 1) / p.theta
    drift = (p.r - p.carry - i + p.delta) * s.w + p.A - i - p.theta * i**2 / 2
    rate = (i - p.delta - p.r) * u.v + drift * u.v_w + p.sigma**2 / 2 * u.v_w_w
    surplus = u.v_w - 1 - p.cost
    gain = u.G_w + xp.where(s.binds("target", surplus), 0, surplus)
    return {"v": rate, "G": gain}, {"i": i, "drift_w": drift, "diffusion_w": [p.sigma]}


def no_cash(s, u, p):
    return {"v": u.G - p.fixed}


def payout(s, u, p):
    return {"v": u.v_w - 1, "G": u.G, "contact": u.v_w_w}


model = km.Model(
    firm,
    states={"w": km.State(km.Edge(0, no_cash), km.Free(0.3, payout))},
    unknowns={"v": lambda s, p: s.w, "G": 0.0},
    parameters=dict(r=0.06, delta=0.1, A=0.18, sigma=0.09, theta=1.5, carry=0.01, cost=0.06, fixed=0.01),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"w": [0.0, 0.02, 0.05, 0.1, 0.15]},
    "values": {
        "v": [1.1629240019, 1.191051488, 1.2256791906, 1.2782370889, 1.3288744448],
        "i": [-0.19896765274, -0.044236055744, 0.047477741026, 0.098432788495, 0.11505004793],
    },
    "accuracy": 1e-09,
    "route": "shooting from the payout edge",
    "edge": 0.20421779095,
    "target": 0.066123853563,
}
