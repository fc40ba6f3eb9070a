"""Portfolio choice and the risky asset's market at one state, with margins.

Given the value functions' slopes, every exposure is affine in two numbers: e = s_I - s_C, which
moves x, and d = s_A - s_B, which moves y. Market clearing and C's first-order condition are built in.
Each intermediary then has three slacks, none negative and at least one zero:

    0  FREE   η + (1-γ_i)·σh_i - γ_i·s_i, which is λ_i/σ
    1  VAR    1 - α_i·s_i
    2  CAP    σ - s_i/max_leverage_i

A *regime*, mode_A + 3·mode_B, says which slack is zero for each: two linear equations in (e, d).
Their determinant is negative when prices do not feed back on portfolios. A regime in which feedback
has turned it positive is *unstable*: its solution enters from infinite volatility, and is not used.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from types import ModuleType
from typing import NamedTuple

import numpy as np

from kargar_model.models.kargar.primitives import Primitives
from solvers.backends.backend import Array

FREE, VAR, CAP = range(3)
ROUNDING = 1e-13
SINGULAR = 1e-13
NEARLY_VALID = 1e-9
DISTINCT = 1e-5
"""Two equilibria whose exposures and Sharpe ratios differ by less are the same one."""
AffineSlacks = list[list[tuple[Array, Array, Array]]]


class Slopes(NamedTuple):
    """The state, and the slopes of log F and of each h_i."""

    x: Array
    y: Array
    log_F_x: Array
    log_F_y: Array
    h_x: Sequence[Array]
    h_y: Sequence[Array]


class Market(NamedTuple):
    s: tuple[Array, Array, Array]
    sigma: Array
    eta: Array
    sigma_h: list[Array]
    diffusion_x: Array
    diffusion_y: Array
    slack: list[tuple[Array, Array, Array]]


def binding_in(regime: Array) -> tuple[Array, Array]:
    """Whether A, and whether B, is at a limit."""
    return regime % 3 != 0, regime >= 3


def _diffusions(p: Primitives, at: Slopes, e: Array, d: Array) -> tuple[Array, Array, Array]:
    """Those of x, of y and of the asset's return."""
    Sx, Sy = at.x * (1 - at.x) * e, at.y * (1 - at.y) * d
    return Sx, Sy, p.sigma_D - at.log_F_x * Sx - at.log_F_y * Sy


def _market(p: Primitives, at: Slopes, e: Array, d: Array) -> Market:
    x, y = at.x, at.y
    Sx, Sy, sigma = _diffusions(p, at, e, d)
    s_C = sigma - x * e
    s = (s_C + e + (1 - y) * d, s_C + e - y * d, s_C)
    sigma_h = [at.h_x[i] * Sx + at.h_y[i] * Sy for i in range(3)]
    eta = p.gamma_C * s_C - (1 - p.gamma_C) * sigma_h[2]
    slack = [
        (
            eta + (1 - p.gamma[i]) * sigma_h[i] - p.gamma[i] * s[i],
            1 - p.alpha[i] * s[i],
            sigma - s[i] * (1 / p.max_leverage[i]),
        )
        for i in range(2)
    ]
    return Market(s, sigma, eta, sigma_h, Sx, Sy, slack)


def _pick(xp: ModuleType, mode: Array, options: Sequence[Array]) -> Array:
    return xp.where(mode == 0, options[0], xp.where(mode == 1, options[1], options[2]))


def _affine_slacks(xp: ModuleType, p: Primitives, at: Slopes) -> AffineSlacks:
    """Each slack's constant and its coefficients on e and d, from its values at three points."""
    if xp is np:  # One stacked call is quicker in NumPy; separate calls compile better in XLA.
        stacked = _market(p, at, np.array([[0.0], [1.0], [0.0]]), np.array([[0.0], [0.0], [1.0]])).slack
    else:
        points = [_market(p, at, e, d).slack for e, d in ((0.0, 0.0), (1.0, 0.0), (0.0, 1.0))]
        stacked = [tuple(zip(*agent, strict=True)) for agent in zip(*points, strict=True)]
    return [[(f[0], f[1] - f[0], f[2] - f[0]) for f in agent] for agent in stacked]


def _solve(xp: ModuleType, of_A: Sequence[Array], of_B: Sequence[Array]) -> tuple[Array, Array, Array]:
    """The (e, d) that makes two affine slacks zero, by Cramer's rule, and the determinant."""
    (a, a_e, a_d), (b, b_e, b_d) = of_A, of_B
    determinant = a_e * b_d - a_d * b_e
    inverse = 1 / xp.where(xp.abs(determinant) > SINGULAR, determinant, 1.0)
    return (a_d * b - a * b_d) * inverse, (a * b_e - a_e * b) * inverse, determinant


def clear_market(xp: ModuleType, p: Primitives, at: Slopes, regime: Array = None) -> tuple[Market, Array]:
    """The market in `regime` or, without one, in the true regime; and that regime."""
    slacks = _affine_slacks(xp, p, at)
    if regime is None:
        regime = _best(xp, _candidates(xp, p, at, slacks))
    of_A, of_B = (
        [_pick(xp, mode, options) for options in zip(*agent, strict=True)]
        for agent, mode in zip(slacks, (regime % 3, regime // 3), strict=True)
    )
    e, d, _ = _solve(xp, of_A, of_B)
    return _market(p, at, e, d), regime


class _Candidate(NamedTuple):
    regime: int
    e: Array
    d: Array
    violation: Array
    """By how much the market breaks a sign condition."""
    stable: Array


def _is_on(p: Primitives, i: int, mode: int) -> Array:
    return (True, p.alpha[i] != 0, p.max_leverage[i] < np.inf)[mode]


def _candidates(xp: ModuleType, p: Primitives, at: Slopes, slacks: AffineSlacks) -> list[_Candidate]:
    """Every possible regime's solution, those with fewer limits first."""
    # In NumPy the parameters are known, so limits that are turned off can be skipped altogether.
    modes = [[mode for mode in (FREE, VAR, CAP) if xp is not np or _is_on(p, i, mode)] for i in range(2)]
    conditions = [slacks[i][mode] for i in range(2) for mode in modes[i]]
    candidates = []
    for mode_B, mode_A in product(modes[1], modes[0]):
        e, d, determinant = _solve(xp, slacks[0][mode_A], slacks[1][mode_B])
        volatility = _diffusions(p, at, e, d)[2]
        least = reduce(xp.minimum, (f[0] + f[1] * e + f[2] * d for f in conditions), volatility)
        is_possible = (xp.abs(determinant) > SINGULAR) & _is_on(p, 0, mode_A) & _is_on(p, 1, mode_B)
        violation = xp.where(is_possible, -least, np.inf)
        candidates.append(_Candidate(mode_A + 3 * mode_B, e, d, violation, determinant < 0))
    return candidates


def _best(xp: ModuleType, candidates: list[_Candidate]) -> Array:
    regime, least = 0, np.inf
    for each in candidates:
        violation = xp.maximum(each.violation, ROUNDING)
        is_better = each.stable & (violation < least)
        regime, least = xp.where(is_better, each.regime, regime), xp.where(is_better, violation, least)
    return regime


def choose_regime(xp: ModuleType, p: Primitives, at: Slopes) -> Array:
    """The stable regime whose signs hold, or come nearest to it. Ties go to fewer limits."""
    return _best(xp, _candidates(xp, p, at, _affine_slacks(xp, p, at)))


def count_equilibria(p: Primitives, at: Slopes, xp: ModuleType = np) -> tuple[Array, Array]:
    """How many stable regimes are valid (0, 1, or 2 for several), and whether an unstable one is.

    Regimes that meet at their common boundary count once.
    """
    exists = unstable = xp.zeros(np.shape(at.x), bool)
    lowest, highest = [np.inf] * 4, [-np.inf] * 4
    for each in _candidates(xp, p, at, _affine_slacks(xp, p, at)):
        market = _market(p, at, each.e, each.d)
        valid = (each.violation < ROUNDING) & (market.sigma > 0)
        exists = exists | ((each.violation < NEARLY_VALID) & (market.sigma > 0) & each.stable)
        unstable = unstable | (valid & ~each.stable)
        counts = valid & each.stable
        for k, value in enumerate((*market.s, market.eta)):
            lowest[k] = xp.where(counts, xp.minimum(lowest[k], value), lowest[k])
            highest[k] = xp.where(counts, xp.maximum(highest[k], value), highest[k])
    several = reduce(xp.maximum, (high - low for low, high in zip(lowest, highest, strict=True))) > DISTINCT
    return exists.astype(int) + several, unstable


def switch_between(xp: ModuleType, market: Market, regime: Array, other: Array) -> Array:
    """The slack that is zero in regime `other` but need not be in `regime`."""
    of_A, of_B = _pick(xp, other % 3, market.slack[0]), _pick(xp, other // 3, market.slack[1])
    return xp.where(other % 3 != regime % 3, of_A, of_B)
