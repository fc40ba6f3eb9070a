"""Cochrane, Longstaff and Santa-Clara (2008). x is the first tree's share, and V its price over total consumption."""

import kargar_model as km


def trees(s, u, p):
    x, both = s.x, s.x * (1 - s.x)
    drift = both * (p.mu_1 - p.mu_2 - x * p.sigma_1**2 + (1 - x) * p.sigma_2**2)
    rate = x + drift * u.V_x + both**2 * (p.sigma_1**2 + p.sigma_2**2) / 2 * u.V_x_x - p.delta * u.V
    return {"V": rate}, {"pd": u.V / x, "drift_x": drift, "diffusion_x": [both * p.sigma_1, -both * p.sigma_2]}


model = km.Model(
    trees,
    states={"x": km.State(0, 1)},
    unknowns={"V": 0.0},
    parameters=dict(delta=0.1, mu_1=0.02, mu_2=0.02, sigma_1=0.2, sigma_2=0.2),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"x": [0.001, 0.05, 0.3, 0.5, 0.9]},
    "values": {
        "V": [0.01623593141828, 0.678770194117, 3.228749772899, 5.0, 8.742760310676],
        "pd": [16.23593141828, 13.57540388234, 10.762499243, 10.0, 9.714178122974],
    },
    "accuracy": 1e-11,
    "route": "quadrature of the Green's function",
    "exponent_at_0": 1.5811388301,
}
