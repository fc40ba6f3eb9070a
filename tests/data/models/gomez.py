"""Gomez (2025): levered entrepreneurs and households. x is the entrepreneurs' share of consumption."""

import kargar_model as km
from kargar_model import xp


def gomez(s, u, p):
    x, h = s.x, u.h  # h: households' wealth over consumption
    P = x / p.rho_e + (1 - x) * h
    P_x = 1 / p.rho_e - h + (1 - x) * u.h_x
    owned = x / (p.rho_e * P)
    lever = xp.where(s.binds("cap", 1 - p.lever * owned), 1 / owned, p.lever)
    vol_x = x * (lever - 1) * p.sigma / (1 - x * lever * P_x / P)
    vol_h, vol_R = u.h_x / h * vol_x, p.sigma + P_x / P * vol_x
    vol_c = p.sigma - vol_x / (1 - x)
    tilt = (p.gamma * p.psi - 1) / (p.psi - 1)
    sharpe = p.gamma * vol_c + tilt * vol_h
    extra_e = lever * sharpe * vol_R
    extra_h = ((1 + p.psi) * sharpe**2 / 2 - tilt * sharpe * vol_h + tilt * vol_h**2 / 2) / p.gamma
    turnover = p.eta + p.delta
    newborn = (turnover + p.phi) * P
    entry = newborn * (p.pi * p.rho_e + (1 - p.pi) / h) - turnover
    r = (x * (p.rho_e - extra_e) + (1 - x) * (p.psi * p.rho - extra_h) + p.g - entry) / (x + (1 - x) * p.psi)
    drift = x * (r - p.rho_e + extra_e - p.g - turnover) + p.pi * p.rho_e * newborn - p.sigma * vol_x
    own = p.psi * (r - p.rho) + extra_h + vol_c * vol_h - r - sharpe * (vol_c + vol_h)
    rate = 1 + own * h + drift * u.h_x + vol_x**2 / 2 * u.h_x_x
    return {"h": rate}, {"r": r, "sharpe": sharpe, "vol_R": vol_R, "drift_x": drift, "diffusion_x": [vol_x]}


model = km.Model(
    gomez,
    states={"x": km.State(0, 1)},
    unknowns={"h": 1.0},
    parameters=dict(
        gamma=10.3,
        psi=0.05,
        rho=0.1,
        rho_e=0.022,
        lever=2,
        eta=0.015,
        delta=0.025,
        phi=0.01,
        pi=0.09,
        g=0.02,
        sigma=0.04,
    ),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"x": [0.0, 0.05, 0.13, 0.3, 0.6, 1.0]},
    "values": {
        "h": [6.496825176, 16.29614999, 21.78605626, 26.0467556, 28.38555515, 31.78706562],
        "r": [0.2040962862, 0.05923966981, 0.03101304815, 0.02743771056, 0.01917985306, 0.01243637349],
        "vol_R": [0.04, 0.09345425284, 0.07913988741, 0.06112068497, 0.04991621906, 0.04000000002],
    },
    "accuracy": 3e-08,
    "route": "second-order differences, 2,000 to 8,000 points, extrapolated",
    "mean": 0.1307053,
    "sd": 0.0442751,
    "probability": 4.5e-05,
}
