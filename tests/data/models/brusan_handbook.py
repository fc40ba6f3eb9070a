"""Brunnermeier and Sannikov (2016 handbook). E and H are wealth-consumption ratios, and q is the price of capital.
While experts hold only part of the capital, q obeys a first-order equation; once they hold it all, an algebraic one.
"""

import kargar_model as km
from kargar_model import xp


def economy(s, u, p):
    x, q = s.x, u.q
    invest = (q - 1) / p.kappa
    held = (q * (x / u.E + (1 - x) / u.H) + invest - p.a_h) / (p.a_e - p.a_h)
    kept = xp.where(s.binds("skin", x - p.chi), p.chi, x)
    excess = kept * held - x
    vol_R = p.sigma / (1 - excess * u.q_x / q)
    vol_x = excess * vol_R
    vol_E, vol_H = u.E_x / u.E * vol_x, u.H_x / u.H * vol_x
    risk_e, risk_h = (1 + excess / x) * vol_R, (1 - excess / (1 - x)) * vol_R
    hedge = (p.gamma - 1) / (p.psi - 1)
    price_e, price_h = p.gamma * risk_e + hedge * vol_E, p.gamma * risk_h + hedge * vol_H
    advantage = (p.a_e - p.a_h) / q - kept * (price_e - price_h) * vol_R
    market = xp.where(s.binds("all", 1 - held - advantage), 1 - held, advantage)
    drift = x * (1 - x) * (price_e * risk_e - price_h * risk_h + 1 / u.H - 1 / u.E - (risk_e - risk_h) * vol_R)
    gain = (drift * u.q_x + vol_x**2 / 2 * u.q_x_x) / q + p.sigma * (vol_R - p.sigma)
    r = (p.a_e - invest) / q + xp.log(q) / p.kappa - p.delta + gain - (kept * price_e + (1 - kept) * price_h) * vol_R

    def bellman(f, f_x, f_xx, vol, risk, price, rho):
        own = (p.psi - 1) * (r + price * risk - p.gamma * risk**2 / 2) - p.psi * rho
        own += (2 - p.psi - p.gamma) / (2 * (p.psi - 1)) * vol**2 + (1 - p.gamma) * vol * risk
        return 1 + own * f + drift * f_x + vol_x**2 / 2 * f_xx

    residuals = {
        "E": bellman(u.E, u.E_x, u.E_x_x, vol_E, risk_e, price_e, p.rho_e),
        "H": bellman(u.H, u.H_x, u.H_x_x, vol_H, risk_h, price_h, p.rho_h),
        "q": market,
    }
    return residuals, {"held": held, "vol_R": vol_R, "drift_x": drift, "diffusion_x": [vol_x]}


model = km.Model(
    economy,
    states={"x": km.State(0, 1)},
    unknowns={"E": 9.0, "H": 10.0, "q": 1.0},
    algebraic=["q"],
    parameters=dict(
        rho_e=0.06, rho_h=0.05, gamma=2, psi=0.5, delta=0.05, sigma=0.1, kappa=10, a_e=0.11, a_h=0.03, chi=0.5
    ),
)

# Accuracy is relative to each quantity's largest listed value.
REFERENCE = {
    "states": {"x": [0.001, 0.01, 0.1, 0.2, 0.4, 0.7]},
    "values": {
        "q": [1.015636, 1.068974, 1.373511, 1.56114, 1.535824, 1.515459],
        "E": [3.191311, 5.887416, 14.13688, 19.59609, 23.75362, 24.9541],
        "H": [34.11755, 32.99179, 33.15191, 32.90692, 30.15852, 28.51614],
        "held": [0.02026008, 0.1348784, 0.6794334, 1.0, 1.0, 1.0],
    },
    "accuracy": 1e-05,
    "route": "monotone differences to 16,000 points, extrapolated; graded Chebyshev elements agree to 2e-6",
    "all_held_from": 0.17584,
    "steady_state": 0.425,
}
