"""Dealers, banks and households, with a margin on the dealers: the place to start for another margin rule.

M. Kargar, "Heterogeneous Intermediary Asset Pricing", Journal of Financial Economics 141(2), 2021. This is the
package's baseline, in which the banks' margin never binds.
"""

from typing import Any

import kargar_model as km
from kargar_model import xp

HALVINGS, STEPS = 11, 3
"""Of bisection and then of Newton's method, for the dealers' exposure at their limit. A warning says if too few."""


def margin_slack(p: Any, exposure: Any, volatility: Any, s: Any = None) -> Any:
    """The rule, which is negative past the limit. Dealers' exposure is their leverage times volatility.

    Any smooth function will do, also of the states `s.x` and `s.y`.
    """
    return 1 - p.alpha_A * exposure


def kargar(s: Any, u: Any, p: Any) -> Any:
    """x is the intermediaries' share of wealth, and y the dealers' share of that. Each h is a log value."""
    x, y, types = s.x, s.y, range(3)
    gamma, psi, delta = (p.gamma_A, p.gamma_B, p.gamma_C), (p.psi_A, p.psi_B, p.psi_C), p.rho + p.kappa
    h, h_x, h_y, h_x_x, h_x_y, h_y_y = (
        [getattr(u, f"h_{i}{d}") for i in "ABC"] for d in ("", "_x", "_y", "_x_x", "_x_y", "_y_y")
    )

    # The goods market: the dividend yield F is the consumption-wealth ratios J, weighted by wealth.
    share, share_x, share_y, share_x_y = (x * y, x * (1 - y), 1 - x), (y, 1 - y, -1), (x, -x, 0), (1, -1, 0)
    J = [delta * xp.exp((1 - psi[i]) * h[i]) for i in types]
    F = sum(share[i] * J[i] for i in types)
    F_x = sum(J[i] * (share_x[i] + share[i] * (1 - psi[i]) * h_x[i]) for i in types)
    F_y = sum(J[i] * (share_y[i] + share[i] * (1 - psi[i]) * h_y[i]) for i in types)

    def market(e: Any, d: Any) -> Any:
        """Intermediaries' exposure exceeds households' by e, and dealers' exceeds banks' by d."""
        vol_x, vol_y = x * (1 - x) * e, y * (1 - y) * d
        sigma = p.sigma_D - (F_x * vol_x + F_y * vol_y) / F
        exposure = sigma + (1 - x) * e + (1 - y) * d, sigma + (1 - x) * e - y * d, sigma - x * e
        vol_h = [h_x[i] * vol_x + h_y[i] * vol_y for i in types]
        asked = [gamma[i] * exposure[i] - (1 - gamma[i]) * vol_h[i] for i in types]  # The Sharpe ratio that each asks.
        return vol_x, vol_y, sigma, exposure, vol_h, asked

    # With no margin, all three types ask the same Sharpe ratio. That is linear in e and d, so three trials solve it.
    trials = [market(*trial)[-1] for trial in ((0, 0), (1, 0), (0, 1))]
    gaps = [(asked[0] - asked[2], asked[1] - asked[2]) for asked in trials]
    (a, b), (a_e, b_e), (a_d, b_d) = gaps[0], *((a - gaps[0][0], b - gaps[0][1]) for a, b in gaps[1:])
    e, d = (a_d * b - a * b_d) / (a_e * b_d - a_d * b_e), (a * b_e - a_e * b) / (a_e * b_d - a_d * b_e)

    # Banks and households still agree as d falls along a line, on which exposure and volatility are linear.
    (sigma, (wanted, _, _)), (sigma_next, (wanted_next, _, _)) = market(e, d)[2:4], market(e + b_d / b_e, d - 1)[2:4]
    slope = (sigma_next - sigma) / (wanted_next - wanted)

    def slack(exposure: Any) -> Any:
        return margin_slack(p, exposure, sigma + slope * (exposure - wanted), s)

    # The slack that is declared is that of the unconstrained choice, which crosses zero.
    binds, part = s.binds("A", margin_slack(p, wanted, sigma, s)), 1.0
    for k in range(HALVINGS):  # The limit is found within a factor of 16 of what dealers want.
        room, factor = slack(part * wanted), 4 ** (0.5**k)
        part = part * xp.where(xp.where(xp.isnan(room), part < 1, room > 0), factor, 1 / factor)
    allowed = part * wanted
    for _ in range(STEPS):  # These give the last digits, and the derivatives, which bisection does not.
        step = -slack(allowed) * 1e-6 * allowed / (slack(allowed * (1 + 1e-6)) - slack(allowed))
        allowed = allowed + xp.where(xp.isfinite(step), xp.clip(step, -0.9 * allowed, allowed), 0)
    s.holds("the dealers' limit", xp.where(binds, (abs(step) + xp.maximum(allowed - wanted, 0)) / wanted, 0))

    fall = xp.where(binds, (allowed - wanted) / (wanted_next - wanted), 0)
    vol_x, vol_y, sigma, exposure, vol_h, asked = market(e + fall * b_d / b_e, d - fall)

    sharpe, pooled, x_bar = asked[2], y * exposure[0] + (1 - y) * exposure[1], p.share_A + p.share_B
    drift_x = p.kappa * (x_bar - x) + x * ((pooled - sigma) * (sharpe - sigma) - y * J[0] - (1 - y) * J[1] + F)
    gain = (exposure[0] - exposure[1]) * (sharpe - pooled) - J[0] + J[1]
    drift_y = p.kappa * (p.share_A / x_bar - y) + y * (1 - y) * gain

    drift_h, drift_F = [], 0
    for i in types:
        bending = vol_x**2 / 2 * h_x_x[i] + vol_x * vol_y * h_x_y[i] + vol_y**2 / 2 * h_y_y[i]
        drift_h.append(drift_x * h_x[i] + drift_y * h_y[i] + bending)
        of_share = share_x[i] * drift_x + share_y[i] * drift_y + share_x_y[i] * vol_x * vol_y
        vol_share = share_x[i] * vol_x + share_y[i] * vol_y
        of_J = share[i] * (drift_h[i] + (1 - psi[i]) * vol_h[i] ** 2 / 2) + vol_h[i] * vol_share
        drift_F += J[i] * (of_share + (1 - psi[i]) * of_J)
    rate = p.mu_D + F - drift_F / F - (p.sigma_D - sigma) * sigma - sharpe * sigma

    residuals = {}
    products = {"risk_premium": sharpe * sigma, "volatility": sigma, "interest_rate": rate}
    for i, name in enumerate("ABC"):
        flow = psi[i] * (J[i] - delta) / (psi[i] - 1) - J[i]  # So no psi may be exactly 1.
        wealth = rate + exposure[i] * sharpe - gamma[i] * exposure[i] ** 2 / 2
        residuals[f"h_{name}"] = flow + wealth + drift_h[i] + (1 - gamma[i]) * vol_h[i] * (exposure[i] + vol_h[i] / 2)
        products |= {f"J_{name}": J[i], f"leverage_{name}": exposure[i] / sigma}
    products |= {"drift_x": drift_x, "drift_y": drift_y, "diffusion_x": [vol_x], "diffusion_y": [vol_y]}
    products |= {"dividend_yield": F, "sharpe_ratio": sharpe, "price_dividend_ratio": 1 / F}
    products["multiplier_A"] = xp.where(binds, (sharpe - asked[0]) * sigma, 0)
    # With the interest rate, these name the discount factor and the dividends, from which come prices and returns.
    return residuals, products | {
        "price_of_risk": [sharpe],
        "growth_dividends": p.mu_D,
        "exposure_dividends": [p.sigma_D],
    }


model = km.Model(
    kargar,
    states={"x": km.State(0, 1), "y": km.State(0, 1)},
    unknowns={"h_A": 0.0, "h_B": 0.0, "h_C": 0.0},
    parameters={
        "gamma_A": 2.5, "gamma_B": 5.5, "gamma_C": 15, "psi_A": 1.5, "psi_B": 1.5, "psi_C": 1.5,
        "rho": 0.001, "kappa": 0.0154, "mu_D": 0.022, "sigma_D": 0.035, "share_A": 0.05, "share_B": 0.07, "alpha_A": 10,
    },
    labels={
        "x": "Intermediaries' wealth share x",
        "y": "Dealers' share of intermediary wealth y",
        "binding_A": "Dealers' margin",
        "risk_premium": ("Risk premium", "% a year"),
        "volatility": ("Return volatility", "% a year"),
        "interest_rate": ("Interest rate", "% a year"),
        "sharpe_ratio": "Sharpe ratio",
        "dividend_yield": ("Dividend yield", "% a year"),
        "price_dividend_ratio": "Price-dividend ratio",
        "leverage_A": "Dealer leverage",
        "leverage_B": "Bank leverage",
        "leverage_C": "Household leverage",
        "multiplier_A": ("Multiplier on the dealers' margin", "% a year"),
        "J_A": ("Dealers' consumption-wealth ratio", "% a year"),
        "J_B": ("Banks' consumption-wealth ratio", "% a year"),
        "J_C": ("Households' consumption-wealth ratio", "% a year"),
        "h_A": "Dealers' log value",
        "h_B": "Banks' log value",
        "h_C": "Households' log value",
        "gamma_A": "Dealers' relative risk aversion",
        "gamma_B": "Banks' relative risk aversion",
        "gamma_C": "Households' relative risk aversion",
        "psi_A": "Dealers' elasticity of intertemporal substitution",
        "psi_B": "Banks' elasticity of intertemporal substitution",
        "psi_C": "Households' elasticity of intertemporal substitution",
        "rho": "Rate of time preference",
        "kappa": "Rate of death and birth",
        "mu_D": "Expected growth rate of the endowment",
        "sigma_D": "Volatility of the endowment's growth",
        "share_A": "Dealers' share of the population",
        "share_B": "Banks' share of the population",
        "alpha_A": "Tightness of the dealers' value-at-risk margin",
    },
    headline=[
        "risk_premium", "volatility", "interest_rate", "sharpe_ratio", "leverage_A",
        "leverage_B", "leverage_C", "dividend_yield",
    ],
)  # fmt: skip
