"""Tuckman and Vila (1992): arbitrage with holding costs. The time left, t, is written as a second state."""

import kargar_model as km
from kargar_model import xp


def arbitrage(s, u, p):
    z, n = s.z, 1 + s.z**2
    carry = p.r / -xp.expm1(-p.r * s.t) * n**1.5
    gain = p.rho * z + 1.5 * p.sigma**2 * z / n + carry * z / xp.sqrt(n) + p.sigma**2 * u.F_z
    edge = xp.where(
        s.binds("long", carry - gain), gain - carry, xp.where(s.binds("short", gain + carry), gain + carry, 0)
    )
    rate = edge**2 / (2 * p.sigma**2) - p.rho * z * u.F_z + p.sigma**2 / 2 * (u.F_z_z - u.F_z**2) - u.F_t
    return {"F": rate}, {}


def flat(s, u, p):
    return {"F": u.F_z}


model = km.Model(
    arbitrage,
    states={
        "z": km.State(km.Edge(-34.6, flat), km.Edge(34.6, flat)),
        "t": km.State(km.Edge(0, lambda s, u, p: {"F": u.F}), 100),
    },
    unknowns={"F": 0.0},
    parameters=dict(r=0.09, rho=5.42, sigma=26.72),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"z": [0.0, 10.0, 0.0, 10.0, 0.0, 10.0], "t": [1.0, 1.0, 10.0, 10.0, 100.0, 100.0]},
    "values": {"F": [15.63233484, 14.29712529, 235.0581222, 233.8842918, 2521.719329, 2520.555357]},
    "accuracy": 3e-08,
    "route": "method of lines, 200 to 800 graded points on the half line, extrapolated",
}
