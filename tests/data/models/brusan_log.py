"""Brunnermeier and Sannikov with log utility and no outside equity, on the region of fire sales only.
It ends, at a free edge, where experts hold all the capital. Beyond that q is explicit.
"""

import kargar_model as km


def held(s, u, p):
    return (u.q * (p.rho_e * s.x + p.rho_h * (1 - s.x)) + (u.q - 1) / p.kappa - p.a_h) / (p.a_e - p.a_h)


def fire_sales(s, u, p):
    excess = held(s, u, p) - s.x
    vol_R = p.sigma / (1 - excess * u.q_x / u.q)
    gap = (p.a_e - p.a_h) / u.q - excess / (s.x * (1 - s.x)) * vol_R**2
    return {"q": gap}, {"held": excess + s.x, "vol_R": vol_R}


def all_held(s, u, p):
    return {"all": held(s, u, p) - 1}


model = km.Model(
    fire_sales,
    states={"x": km.State(km.Edge(0, lambda s, u, p: {"q": held(s, u, p)}), km.Free(0.3, all_held))},
    unknowns={"q": lambda s, p: 0.87 + 1.7 * s.x},
    algebraic=["q"],
    parameters=dict(rho_e=0.06, rho_h=0.05, sigma=0.1, kappa=10, a_e=0.11, a_h=0.03),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"x": [0.001, 0.01, 0.05, 0.1, 0.2]},
    "values": {
        "q": [0.87161025396, 0.90257719297, 0.98656598513, 1.0620707099, 1.1811720275],
        "held": [0.0093781774479, 0.068460458303, 0.23097725953, 0.379658465, 0.61922685216],
    },
    "accuracy": 1e-09,
    "route": "initial-value problem from x = 1e-14",
    "edge": 0.3997730741,
}
