"""The equilibrium at one state, given the three value functions' derivatives there.

The unknown functions are h_i(x, y), with consumption-wealth ratios J_i = δ·exp((1-ψ_i)·h_i).
docs/model.md states the equations in the same order. Everything is elementwise arithmetic on arrays
from `xp`, NumPy or JAX, so the solver, its derivatives and all outputs share this one definition.
"""

from collections.abc import Callable, Sequence
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from kargar_model.models.kargar.portfolio import Market, Slopes, binding_in, clear_market, switch_between
from kargar_model.models.kargar.primitives import Primitives
from solvers.backends.backend import Array
from solvers.fields import Sample

NEAR_EDGE = 1e-14
"""Under exact entry y's drift grows like 1/x, and prices at x = 0 are their limit: the value here."""
NUDGE = 1e-3
"""The shock, in annual standard deviations, over which a cyclicality is taken. The error is about 1e-11."""


class Quantities(dict[str, Array]):
    """The cyclicalities cost as much as all the rest, so they are added when one is first asked for."""

    def __init__(self, values: dict[str, Array], cyclicalities: Callable[[], dict[str, Array]]) -> None:
        super().__init__(values)
        self._cyclicalities = cyclicalities

    def __missing__(self, name: str) -> Array:
        found = self._cyclicalities()
        self.update(found)
        return found[name]


class Equilibrium(NamedTuple):
    quantities: dict[str, Array]
    residuals: list[Array]
    """The three HJB equations."""
    rates: list[Array]
    """The same equations solved for each h_i's rate of change as the horizon lengthens."""
    bond_rate: Array
    """r as it enters the residuals."""
    regime: Array
    switch: Array
    """Zero where `regime` gives way to the other regime that was asked about."""
    slopes: Slopes


def equilibrium(
    xp: ModuleType,
    p: Primitives,
    x: Array,
    y: Array,
    h: Sequence[Sequence[Array]],
    regime: Array = None,
    other: Array = None,
) -> Equilibrium:
    """`h[i]` is (h, h_x, h_y, h_xx, h_xy, h_yy) of type i. Without a `regime`, the true one is found."""
    gamma, psi, delta = p.gamma, p.psi, p.rho + p.kappa
    types = range(3)
    exact, given_x = p.exact_entry > 0, x
    x = xp.where(exact, xp.maximum(x, NEAR_EDGE), x)

    # Goods market: the dividend yield F is the wealth-weighted consumption ratio.
    J, F, local = _goods_market(xp, p, x, y, h)
    omega = (x * y, x * (1 - y), 1 - x)

    # Risky asset market: exposures s_i = w_i·σ, the Sharpe ratio η and the states' diffusions.
    market, regime = clear_market(xp, p, local, regime)
    s, sigma, eta, sigma_h = market.s, market.sigma, market.eta, market.sigma_h
    Sx, Sy = market.diffusion_x, market.diffusion_y

    # Drifts. Under exact accounting, newborns move y in proportion to 1/x.
    s_I = y * s[0] + (1 - y) * s[1]
    x_bar = p.share_A + p.share_B
    entry_y = p.kappa * (p.share_A / x_bar - y)
    mu_x = p.kappa * (x_bar - x) + x * ((s_I - sigma) * (eta - sigma) - y * J[0][0] - (1 - y) * J[1][0] + F[0])
    growth_y = y * (1 - y) * ((s[0] - s[1]) * (eta - s_I) - J[0][0] + J[1][0])
    mu_y = growth_y + entry_y * x_bar / xp.where(exact, x, x_bar)

    def generator(f: Sequence[Array]) -> Array:
        return f[1] * mu_x + f[2] * mu_y + 0.5 * f[3] * Sx**2 + f[4] * Sx * Sy + 0.5 * f[5] * Sy**2

    mu = p.mu_D + F[0] - generator(F) / F[0] - (p.sigma_D - sigma) * sigma
    r = mu - eta * sigma

    residuals = [
        -delta * psi[i] * h[i][0] * _exprel(xp, (1 - psi[i]) * h[i][0])
        - J[i][0]
        + r
        + s[i] * eta
        - 0.5 * gamma[i] * s[i] ** 2
        + generator(h[i])
        + (1 - gamma[i]) * sigma_h[i] * (s[i] + 0.5 * sigma_h[i])
        for i in types
    ]
    # r holds 𝓛F, and so every type's 𝓛h. This combination leaves equation i with 𝓛h_i alone.
    spending = [omega[i] * J[i][0] for i in types]
    common = sum(spending[i] * (1 - psi[i]) * residuals[i] for i in types) / sum(spending[i] * psi[i] for i in types)

    binding = binding_in(regime)
    values = {
        "J_A": J[0][0],
        "J_B": J[1][0],
        "J_C": J[2][0],
        "dividend_yield": F[0],
        "risk_premium": eta * sigma,
        "volatility": sigma,
        "sharpe_ratio": eta,
        # `common` is zero at a solution. Adding it cancels the second derivatives in r, which are
        # the least accurate part of an approximation.
        "interest_rate": r + common,
        "leverage_A": s[0] / sigma,
        "leverage_B": s[1] / sigma,
        "leverage_C": s[2] / sigma,
        "multiplier_A": xp.where(binding[0], market.slack[0][0] * sigma, 0.0),
        "multiplier_B": xp.where(binding[1], market.slack[1][0] * sigma, 0.0),
        "binding_A": binding[0],
        "binding_B": binding[1],
        "drift_x": mu_x,
        "drift_y": growth_y + entry_y * x_bar / xp.where(exact & (entry_y != 0), given_x, x_bar),
        "diffusion_x": Sx,
        "diffusion_y": Sy,
        "price_dividend_ratio": 1 / F[0],
        "leverage_ratio": s[0] / s[1],
    }
    quantities = Quantities(values, partial(_cyclicalities, xp, p, x, y, h, market, regime))
    switch = None if other is None else switch_between(xp, market, regime, other)
    return Equilibrium(quantities, residuals, [R + common for R in residuals], r, regime, switch, local)


def _cyclicalities(
    xp: ModuleType, p: Primitives, x: Array, y: Array, h: Sequence[Sequence[Array]], market: Market, regime: Array
) -> dict[str, Array]:
    """The diffusion of each log leverage, from the market in the same regime just after a small shock either way."""

    def leverages_after(shock: float) -> list[Array]:
        dx, dy = shock * market.diffusion_x, shock * market.diffusion_y
        moved = [
            (f + f_x * dx + f_y * dy, f_x + f_xx * dx + f_xy * dy, f_y + f_xy * dx + f_yy * dy)
            for f, f_x, f_y, f_xx, f_xy, f_yy in h
        ]
        after, _ = clear_market(xp, p, slopes_of(xp, p, x + dx, y + dy, moved), regime)
        return [exposure / after.sigma for exposure in after.s]

    with np.errstate(all="ignore"):
        ends = zip("ABC", leverages_after(NUDGE), leverages_after(-NUDGE), strict=True)
        return {f"cyclicality_{name}": (up - down) / (up + down) / NUDGE for name, up, down in ends}


def _goods_market(
    xp: ModuleType, p: Primitives, x: Array, y: Array, h: Sequence[Sequence[Array]]
) -> tuple[list[list[Array]], list[Array], Slopes]:
    J = [_consumption_ratio(xp, p.rho + p.kappa, p.psi[i], h[i]) for i in range(3)]
    F = _dividend_yield(x, y, *J)
    return J, F, Slopes(x, y, F[1] / F[0], F[2] / F[0], [f[1] for f in h], [f[2] for f in h])


def slopes_of(xp: ModuleType, p: Primitives, x: Array, y: Array, h: Sequence[Sequence[Array]]) -> Slopes:
    """All that portfolio choice needs to know of h."""
    return _goods_market(xp, p, x, y, [jet[:3] for jet in h])[2]


def _consumption_ratio(xp: ModuleType, delta: Array, psi: Array, h: Sequence[Array]) -> list[Array]:
    """J = δ·exp((1-ψ)·h), and as many derivatives as `h` has: two or five."""
    g, g_x, g_y, *second = ((1 - psi) * entry for entry in h)
    J = delta * xp.exp(g)
    pairs = ((g_x, g_x), (g_x, g_y), (g_y, g_y))
    return [J, J * g_x, J * g_y, *(J * (g_ab + g_a * g_b) for g_ab, (g_a, g_b) in zip(second, pairs, strict=False))]


def _dividend_yield(x: Array, y: Array, A: Sequence[Array], B: Sequence[Array], C: Sequence[Array]) -> list[Array]:
    """F = x·(y·J_A + (1-y)·J_B) + (1-x)·J_C and its derivatives."""
    gap = [a - b for a, b in zip(A, B, strict=True)]
    product_rule = (0, 0, gap[0], 0, gap[1], 2 * gap[2])
    excess = [B[k] + y * gap[k] + product_rule[k] - C[k] for k in range(len(C))]
    product_rule = (0, excess[0], 0, 2 * excess[1], excess[2], 0)
    return [C[k] + x * excess[k] + product_rule[k] for k in range(len(C))]


def _exprel(xp: ModuleType, z: Array) -> Array:
    """(e^z - 1)/z, with the right value and derivative at z = 0, which is the case ψ = 1."""
    small = xp.abs(z) < 1e-3
    safe = xp.where(small, 1.0, z)
    return xp.where(small, 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z / 120))), xp.expm1(safe) / safe)


def evaluate(economy: Primitives, sample: Sample, regime: Array = None) -> Equilibrium:
    with np.errstate(all="ignore"):
        return equilibrium(np, economy, sample.x, sample.y, sample.jets.swapaxes(0, 1), regime)
