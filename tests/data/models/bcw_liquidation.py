"""Bolton, Chen and Wang (2011), the case in which a firm without cash is liquidated. w is cash over capital."""

import kargar_model as km


def firm(s, u, p):
    i = (u.v / u.v_w - s.w - 1) / p.theta
    drift = (p.r - p.carry - i + p.delta) * s.w + p.A - i - p.theta * i**2 / 2
    rate = (i - p.delta - p.r) * u.v + drift * u.v_w + p.sigma**2 / 2 * u.v_w_w
    return {"v": rate}, {"i": i, "drift_w": drift, "diffusion_w": [p.sigma]}


def no_cash(s, u, p):
    return {"v": u.v - p.scrap}


def payout(s, u, p):
    return {"v": u.v_w - 1, "contact": u.v_w_w}


model = km.Model(
    firm,
    states={"w": km.State(km.Edge(0, no_cash), km.Free(0.3, payout))},
    unknowns={"v": lambda s, p: s.w},
    parameters=dict(r=0.06, delta=0.1, A=0.18, sigma=0.09, theta=1.5, carry=0.01, scrap=0.9),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"w": [0.0, 0.02, 0.05, 0.1, 0.15]},
    "values": {
        "v": [0.9, 1.1513085619, 1.2128889602, 1.2703048513, 1.3219075507],
        "i": [-0.64789935734, -0.48553833835, -0.095165486227, 0.065795263078, 0.1023101848],
    },
    "accuracy": 1e-09,
    "route": "shooting from the payout edge",
    "edge": 0.23300854234,
}
