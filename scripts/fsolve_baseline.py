"""The yardstick for the benchmarks: the paper's method as the paper runs it.

The order-20 collocation equations in vectorised NumPy, handed to `scipy.optimize.fsolve` with its
finite-difference Jacobian, from h = 0. It shares no code with the package, so the tests also use it
as an independent solution. It covers value-at-risk limits, the paper's entry rule and ψ ≠ 1.

    python scripts/fsolve_baseline.py [NAME=VALUE ...]
"""

import sys
from collections.abc import Mapping

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import fsolve

BASELINE = {
    "gamma_A": 2.5, "gamma_B": 5.5, "gamma_C": 15.0, "psi_A": 1.5, "psi_B": 1.5, "psi_C": 1.5,
    "rho": 0.001, "kappa": 0.0154, "mu_D": 0.022, "sigma_D": 0.035,
    "share_A": 0.05, "share_B": 0.07, "alpha_A": 10.0, "alpha_B": 10.0,
}  # fmt: skip


def solve_with_fsolve(changes: Mapping[str, float], order: int = 20) -> np.ndarray:
    """Chebyshev coefficients of h_A, h_B and h_C: shape (3, order + 1, order + 1)."""
    p = BASELINE | dict(changes)
    n = order + 1
    roots = -np.cos(np.pi * (np.arange(n) + 0.5) / n)
    T0, T1, T2 = (chebyshev.chebval(roots, chebyshev.chebder(np.eye(n), k, scl=2)).T for k in range(3))
    x, y = np.meshgrid((1 + roots) / 2, (1 + roots) / 2, indexing="ij")
    gamma, psi = (np.array([p[f"{name}_{i}"] for i in "ABC"])[:, None, None] for name in ("gamma", "psi"))
    delta, kappa, sigma_D = p["rho"] + p["kappa"], p["kappa"], p["sigma_D"]
    x_bar = p["share_A"] + p["share_B"]
    limit_A, limit_B = (1 / p[name] if p[name] else 1e9 for name in ("alpha_A", "alpha_B"))
    zero, one = np.zeros_like(x), np.ones_like(x)
    omega, omega_xy = np.array([x * y, x * (1 - y), 1 - x]), np.array([one, -one, zero])
    omega_x, omega_y = np.array([y, 1 - y, -one]), np.array([x, -x, zero])
    # Affine forms in (1, e, d), where e = s_I - s_C and d = s_A - s_B.
    unit, form_e, form_d = np.eye(3)[:, :, None, None] * one
    form_Sx, form_Sy = x * (1 - x) * form_e, y * (1 - y) * form_d
    spreads = np.array([(1 - x) * form_e + (1 - y) * form_d, (1 - x) * form_e - y * form_d, -x * form_e])

    def residual(unknowns: np.ndarray) -> np.ndarray:
        c = unknowns.reshape(3, n, n)
        c0, c1 = T0 @ c, T1 @ c
        h, h_x, h_y = c0 @ T0.T, c1 @ T0.T, c0 @ T1.T
        h_xx, h_xy, h_yy = T2 @ c @ T0.T, c1 @ T1.T, c0 @ T2.T
        J = delta * np.exp((1 - psi) * h)
        K = (1 - psi) * J
        F = (omega * J).sum(0)
        F_x, F_y = (omega_x * J + omega * K * h_x).sum(0), (omega_y * J + omega * K * h_y).sum(0)

        form_sigma = sigma_D * unit - (F_x * form_Sx + F_y * form_Sy) / F
        form_s = form_sigma + spreads
        hedges = ((1 - gamma) * h_x)[:, None] * form_Sx + ((1 - gamma) * h_y)[:, None] * form_Sy
        form_eta = gamma[:, None] * form_s - hedges
        free_A, free_B = form_eta[:2] - form_eta[2]
        bound_A, bound_B = form_s[0] - limit_A * unit, form_s[1] - limit_B * unit
        e, d, unsettled = zero, zero, one > 0
        for a, b in ((free_A, free_B), (bound_A, free_B), (free_A, bound_B), (bound_A, bound_B)):
            det = a[1] * b[2] - a[2] * b[1]
            e = np.where(unsettled, (a[2] * b[0] - a[0] * b[2]) / det, e)
            d = np.where(unsettled, (a[0] * b[1] - a[1] * b[0]) / det, d)
            rows = np.array([free_A, free_B, bound_A, bound_B])
            unsettled = (rows[:, 0] + rows[:, 1] * e + rows[:, 2] * d).max(0) > 1e-12
            if not unsettled.any():
                break

        Sx, Sy = x * (1 - x) * e, y * (1 - y) * d
        sigma = sigma_D - (F_x * Sx + F_y * Sy) / F
        s = sigma + spreads[:, 1] * e + spreads[:, 2] * d
        sigma_h = h_x * Sx + h_y * Sy
        eta = gamma[2] * s[2] - (1 - gamma[2]) * sigma_h[2]
        s_I = y * s[0] + (1 - y) * s[1]
        mu_x = kappa * (x_bar - x) + x * ((s_I - sigma) * (eta - sigma) - y * J[0] - (1 - y) * J[1] + F)
        mu_y = kappa * (p["share_A"] / x_bar - y) + y * (1 - y) * (d * (eta - s_I) - J[0] + J[1])
        Lh = h_x * mu_x + h_y * mu_y + 0.5 * h_xx * Sx**2 + h_xy * (Sx * Sy) + 0.5 * h_yy * Sy**2
        LF = (
            J * (omega_x * mu_x + omega_y * mu_y + omega_xy * (Sx * Sy))
            + K * (omega * (Lh + 0.5 * (1 - psi) * sigma_h**2) + sigma_h * (omega_x * Sx + omega_y * Sy))
        ).sum(0)
        r = p["mu_D"] + F - LF / F - (sigma_D - sigma) * sigma - eta * sigma
        flow = psi * (J - delta) / (psi - 1) - J + r + s * eta - 0.5 * gamma * s**2
        return (flow + Lh + (1 - gamma) * sigma_h * (s + 0.5 * sigma_h)).ravel()

    unknowns, _, status, message = fsolve(residual, np.zeros(3 * n * n), full_output=True)
    if status != 1:
        raise RuntimeError(f"fsolve failed: {message}")
    return np.reshape(unknowns, (3, n, n))


if __name__ == "__main__":
    settings = (argument.split("=") for argument in sys.argv[1:])
    print(solve_with_fsolve({name: float(value) for name, value in settings})[:, 0, 0])
