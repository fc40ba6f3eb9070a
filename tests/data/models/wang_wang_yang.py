"""Wang, Wang and Yang (2016): saving with permanent income shocks. w is wealth over income."""

import kargar_model as km


def saving(s, u, p):
    w, mpc = s.w, p.r + p.psi * (p.rho - p.r)
    c = mpc * u.P * u.P_w**-p.psi
    own = (mpc * u.P_w ** (1 - p.psi) - p.psi * p.rho) / (p.psi - 1) + p.mu - p.gamma * p.sigma**2 / 2
    bend = (p.sigma * w) ** 2 / 2 * (u.P_w_w - p.gamma * u.P_w**2 / u.P)
    rate = own * u.P + (1 + (p.r - p.mu + p.gamma * p.sigma**2) * w) * u.P_w + bend
    return {"P": rate}, {"c": c, "drift_w": 1 + (p.r - p.mu + p.sigma**2) * w - c, "diffusion_w": [-p.sigma * w]}


model = km.Model(
    saving,
    states={"w": km.State(0, km.Cut(1000))},
    unknowns={"P": lambda s, p: 1 + s.w},
    parameters=dict(mu=0.015, sigma=0.1, r=0.035, rho=0.04, gamma=3, psi=1.1),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"w": [0.0, 1.0, 5.0, 20.0, 40.0]},
    "values": {
        "P": [28.702201972, 30.027876185, 35.123859554, 52.76868513, 74.846358149],
        "c": [0.84309854144, 0.9013037632, 1.1211182261, 1.8631695921, 2.7780248203],
    },
    "accuracy": 1e-09,
    "route": "second-order differences out to w = 1.6e6, extrapolated",
    "mean": 6.432036,
    "sd": 3.7495,
}
