"""The economy of brusan_handbook, in unknowns that stay smooth where q has its kink: e = log E / (psi - 1) + log q,
and likewise h. The second derivative of q, which is a point mass at that kink, then drops out.
"""

import kargar_model as km
from kargar_model import xp


def economy(s, u, p):
    x, q, k = s.x, u.q, p.psi - 1
    E, H = xp.exp(k * u.e) / q**k, xp.exp(k * u.h) / q**k
    invest = (q - 1) / p.kappa
    held = (q * (x / E + (1 - x) / H) + invest - p.a_h) / (p.a_e - p.a_h)
    kept = xp.where(s.binds("skin", x - p.chi), p.chi, x)
    excess = kept * held - x
    vol_R = p.sigma / (1 - excess * u.q_x / q)
    vol_x, vol_q = excess * vol_R, vol_R - p.sigma
    vol_E, vol_H = k * (u.e_x * vol_x - vol_q), k * (u.h_x * vol_x - vol_q)
    risk_e, risk_h = (1 + excess / x) * vol_R, (1 - excess / (1 - x)) * vol_R
    price_e, price_h = p.gamma * risk_e + (p.gamma - 1) / k * vol_E, p.gamma * risk_h + (p.gamma - 1) / k * vol_H
    advantage = (p.a_e - p.a_h) / q - kept * (price_e - price_h) * vol_R
    market = xp.where(s.binds("all", 1 - held - advantage), 1 - held, advantage)
    drift = x * (1 - x) * (price_e * risk_e - price_h * risk_h + 1 / H - 1 / E - (risk_e - risk_h) * vol_R)
    r_rest = (p.a_e - invest) / q + xp.log(q) / p.kappa - p.delta + vol_q * (vol_q / 2 + p.sigma)
    r_rest = r_rest - (kept * price_e + (1 - kept) * price_h) * vol_R

    def bellman(f, f_x, f_xx, vol, risk, price, rho):
        own = (1 / f - p.psi * rho + (1 - p.gamma) * (vol**2 / (2 * k) + vol * risk)) / k
        return own + r_rest + price * risk - p.gamma * risk**2 / 2 + drift * f_x + vol_x**2 / 2 * f_xx

    residuals = {
        "e": bellman(E, u.e_x, u.e_x_x, vol_E, risk_e, price_e, p.rho_e),
        "h": bellman(H, u.h_x, u.h_x_x, vol_H, risk_h, price_h, p.rho_h),
        "q": market,
    }
    return residuals, {"E": E, "H": H, "held": held, "vol_R": vol_R, "drift_x": drift, "diffusion_x": [vol_x]}


model = km.Model(
    economy,
    states={"x": km.State(km.Cut(1e-6), 1, log=True)},
    unknowns={"e": -4.39, "h": -4.61, "q": 1.0},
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
