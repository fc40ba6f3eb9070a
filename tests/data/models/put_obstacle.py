"""A perpetual American put, written as an obstacle problem and not with a free edge."""

import kargar_model as km
from kargar_model import xp


def put(s, u, p):
    wait = p.r * s.S * u.V_S + (p.sigma * s.S) ** 2 / 2 * u.V_S_S - p.r * u.V
    stop = 1 - s.S - u.V
    return {"V": xp.where(s.binds("exercise", wait - stop), stop, wait)}, {}


model = km.Model(
    put,
    states={
        "S": km.State(
            km.Edge(0.1, lambda s, u, p: {"V": u.V - 1 + s.S}), km.Edge(1000, lambda s, u, p: {"V": u.V}), log=True
        )
    },
    unknowns={"V": lambda s, p: xp.maximum(1 - s.S, 0)},
    parameters=dict(r=0.05, sigma=0.2),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"S": [0.5, 0.8, 1.0, 1.5, 3.0]},
    "values": {"V": [0.5, 0.215222117, 0.123200329, 0.0447078432, 0.00790330477]},
    "accuracy": 1e-07,
    "route": "closed form, which the far edge at 1000 changes by under 1e-8",
    "boundary": 0.71428571429,
}
