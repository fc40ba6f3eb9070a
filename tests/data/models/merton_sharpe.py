"""Merton's problem with a mean-reverting Sharpe ratio x (Kim and Omberg; Wachter 2002). f is wealth over consumption."""

import kargar_model as km


def investor(s, u, p):
    k, drift = (1 - p.gamma) / p.gamma, p.kappa * (p.x_bar - s.x)
    own = k * p.r + k * s.x**2 / (2 * p.gamma) - p.rho / p.gamma
    rate = 1 + own * u.f + (drift - k * p.nu * s.x) * u.f_x + p.nu**2 / 2 * u.f_x_x
    share = (s.x / p.gamma - p.nu * u.f_x / u.f) / p.sigma
    return {"f": rate}, {"share": share, "drift_x": drift, "diffusion_x": [-p.nu]}


model = km.Model(
    investor,
    states={"x": km.State(km.Cut(-2), km.Cut(2.5))},
    unknowns={"f": 20.0},
    parameters=dict(gamma=5, rho=0.06, r=0.017, kappa=0.27, x_bar=0.27, nu=0.23, sigma=0.15),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"x": [-0.5, 0.0, 0.27, 0.6, 1.2]},
    "values": {
        "f": [18.5647110685, 17.8020770045, 16.3875166013, 14.034319027, 9.2667298934],
        "share": [-0.765531491926, 0.35298337167, 0.945538477964, 1.65086842843, 2.84823644733],
    },
    "accuracy": 1e-10,
    "route": "Riccati equations, integrated over maturities",
    "mean_x": 0.27,
    "sd_x": 0.312990356,
}
