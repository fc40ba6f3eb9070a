"""A consol, when a square-root short rate reverts to a mean that switches between two regimes."""

import kargar_model as km


def consol(s, u, p):
    half = p.nu**2 * s.r / 2
    low = 1 + p.kappa * (p.mean_l - s.r) * u.L_r + half * u.L_r_r + p.up * (u.H - u.L) - s.r * u.L
    high = 1 + p.kappa * (p.mean_h - s.r) * u.H_r + half * u.H_r_r + p.down * (u.L - u.H) - s.r * u.H
    return {"L": low, "H": high}, {}  # There is no way to give a drift for each regime.


model = km.Model(
    consol,
    states={"r": km.State(0, km.Cut(1))},
    unknowns={"L": 20.0, "H": 20.0},
    parameters=dict(kappa=0.3, mean_l=0.02, mean_h=0.07, nu=0.08, up=0.1, down=0.3),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"r": [0.0, 0.02, 0.05, 0.1]},
    "values": {
        "L": [36.708822544, 34.6050335668, 31.6824842157, 27.3722472752],
        "H": [33.216588215, 31.3251203934, 28.6969543187, 24.8194848063],
    },
    "accuracy": 1e-10,
    "route": "affine bond prices, integrated over maturities",
    "mean_r": 0.0325,
}
