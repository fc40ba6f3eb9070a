"""DeMarzo and Sannikov (2006). W is the agent's promised value, and b the investors' value."""

import kargar_model as km


def contract(s, u, p):
    drift, vol = p.gamma * s.W, p.lam * p.sigma
    rate = p.mu + drift * u.b_W + vol**2 / 2 * u.b_W_W - p.r * u.b
    return {"b": rate}, {"drift_W": drift, "diffusion_W": [vol]}


def fired(s, u, p):
    return {"b": u.b - p.L}


def paid(s, u, p):
    return {"b": u.b_W + 1, "contact": u.b_W_W}


model = km.Model(
    contract,
    states={"W": km.State(km.Edge(0, fired), km.Free(30, paid))},
    unknowns={"b": 0.0},
    parameters=dict(mu=10, sigma=5, r=0.1, gamma=0.15, lam=1, L=25),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"W": [1.0, 5.0, 10.0, 20.0]},
    "values": {"b": [31.9461623274, 53.4111422578, 66.7953379848, 66.5128002624]},
    "accuracy": 1e-10,
    "route": "shooting from the payout edge",
    "edge": 26.391747292,
}
