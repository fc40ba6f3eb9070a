"""Achdou, Han, Lasry, Lions and Moll (2022): two income levels, and a limit just above the natural one."""

import kargar_model as km


def household(s, u, p):
    c_l, c_h = u.L_a ** (-1 / p.gamma), u.H_a ** (-1 / p.gamma)
    k = 1 - p.gamma
    low = c_l**k / k + (p.y_l + p.r * s.a - c_l) * u.L_a + p.up * (u.H - u.L) - p.rho * u.L
    high = c_h**k / k + (p.y_h + p.r * s.a - c_h) * u.H_a + p.down * (u.L - u.H) - p.rho * u.H
    return {"L": low, "H": high}, {"c_l": c_l, "c_h": c_h}


def at_limit(s, u, p):
    return {"L": u.L_a - (p.y_l + p.r * s.a) ** -p.gamma}


def annuity(a, y, mpc, p):
    return mpc**-p.gamma * (a + y / p.r) ** (1 - p.gamma) / (1 - p.gamma)


model = km.Model(
    household,
    states={"a": km.State(km.Edge(lambda p: p.limit, at_limit), km.Cut(50))},
    unknowns={
        "L": lambda s, p: annuity(s.a, p.y_l, p.r + (p.rho - p.r) / p.gamma, p),
        "H": lambda s, p: annuity(s.a, p.y_h, p.rho / p.gamma + (1 - p.gamma) * p.r, p),
    },
    parameters=dict(y_l=0.5, y_h=1.5, up=0.2, down=0.2, r=0.03, rho=0.04, gamma=2, limit=-0.5 / 0.03 + 0.001),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"a": [-16.0, -10.0, 0.0, 5.0, 20.0]},
    "values": {
        "L": [-146.6838, -43.85291, -26.82806, -22.81968, -15.92072],
        "H": [-71.46498, -37.86987, -24.79938, -21.36818, -15.21841],
        "c_l": [0.08429696, 0.5558628, 1.021369, 1.219277, 1.776387],
        "c_h": [0.218671, 0.6718011, 1.113307, 1.307346, 1.86019],
    },
    "accuracy": 5e-06,
    "route": "upwind differences on graded grids of 4,000 to 16,000 points, extrapolated",
    "mean_a": -4.04,
}
