"""Haddad: long-run risk borne by a share of active owners. m is expected growth and v its variance."""

import kargar_model as km
from kargar_model import xp


def haddad(s, u, p):
    drift_m, drift_v = p.kappa_m * (p.m_bar - s.m), p.kappa_v * (p.v_bar - s.v)
    price_var = s.v * ((p.nu_m * u.P_m) ** 2 + (p.nu_v * u.P_v) ** 2) / u.P**2
    wanted = p.a_bar - xp.sqrt(2 * p.cost * p.a_bar / (p.gamma * (s.v + price_var)))
    active = xp.where(s.binds("none", wanted), 0, xp.where(s.binds("all", 1 - wanted), 1, wanted))
    k, idle = 1 - 1 / p.psi, (1 - active) ** 2
    own = (
        -p.rho
        + k * (s.m - p.gamma * s.v * (1 - idle) / 2)
        + ((1 / p.psi - p.gamma) / k + p.gamma * k * idle) * price_var / 2
    )
    rate = 1 + own * u.P + drift_m * u.P_m + drift_v * u.P_v + s.v * (p.nu_m**2 * u.P_m_m + p.nu_v**2 * u.P_v_v) / 2
    root = xp.sqrt(s.v)
    moves = {
        "drift_m": drift_m,
        "drift_v": drift_v,
        "diffusion_m": [p.nu_m * root, 0],
        "diffusion_v": [0, p.nu_v * root],
    }
    return {"P": rate}, {"active": active} | moves


model = km.Model(
    haddad,
    states={"m": km.State(km.Cut(-0.0235), km.Cut(0.0595)), "v": km.State(0, km.Cut(0.0052))},
    unknowns={"P": 1.0},
    parameters=dict(
        m_bar=0.018,
        v_bar=0.00052,
        kappa_m=0.3,
        nu_m=0.456,
        kappa_v=0.012,
        nu_v=0.00472,
        a_bar=1.2,
        cost=0.018,
        rho=0.0132,
        gamma=10,
        psi=1.5,
    ),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"m": [0.018, -0.01, 0.045, 0.018], "v": [0.00052, 0.00052, 0.00052, 0.003]},
    "values": {"P": [57.7605, 56.0938, 59.4158, 37.2517]},
    "accuracy": 5e-05,
    "route": "second-order differences, extrapolated; three boxes (v to 0.03, 0.1 and 0.4) agree to 2e-5",
}
