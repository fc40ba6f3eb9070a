"""The model, as the paper writes it but for its misprints. Time is in quarters.

Banks hold all capital, and fund it with equity and defaultable debt. A bank's return is scaled by its own lognormal
draw, with dispersion σ. It could secretly choose a riskier portfolio of lower mean, so lenders cap its leverage.
"""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, namespace


class Structure(NamedTuple):
    """The structural parameters: those given, and then those that the calibration derives."""

    beta: Array
    alpha: Array
    delta: Array
    nu: Array
    theta: Array
    psi: Array
    rho_z: Array
    s_z: Array
    rho_sigma: Array
    s_sigma: Array
    Z: Array
    """Mean productivity."""
    sigma: Array
    """Mean dispersion."""
    eta: Array
    """The bad portfolio's variance over the good one's."""
    tau: Array
    """New banks' equity, as a share of assets."""


class Banked(NamedTuple):
    """One date's variables. The first five are known at its start, or are exogenous."""

    K: Array
    last_b: Array
    last_log_sigma: Array
    log_Z: Array
    log_sigma: Array
    C: Array
    L: Array
    Y: Array
    investment: Array
    R: Array
    N: Array
    phi: Array
    b: Array
    """The face value of debt per unit of assets."""
    w: Array
    """The draw below which a bank defaults."""
    lam: Array
    """The marginal value of equity."""


class Frictionless(NamedTuple):
    """The same without banks. The first two are the states."""

    K: Array
    log_Z: Array
    C: Array
    L: Array
    Y: Array
    investment: Array
    R: Array


def normal(z: Array) -> Array:
    if namespace(z) is np:
        return math.erfc(-z / math.sqrt(2)) / 2
    from jax.scipy.special import erfc

    return erfc(-z / math.sqrt(2)) / 2


def default_rate(xp: ModuleType, w: Array, sigma: Array, psi: Array = 0.0) -> Array:
    """F, the chance that a draw with mean exp(-ψ/2) is below w."""
    return normal((xp.log(w) + (psi + sigma**2) / 2) / sigma)


def put(xp: ModuleType, w: Array, sigma: Array, psi: Array = 0.0) -> Array:
    """P, the value of limited liability."""
    return w * default_rate(xp, w, sigma, psi) - xp.exp(-psi / 2) * normal((xp.log(w) + (psi - sigma**2) / 2) / sigma)


def temptation(xp: ModuleType, w: Array, sigma: Array, eta: Array, psi: Array) -> Array:
    """What the bad portfolio gains in the value of its put, less what it loses in mean."""
    return put(xp, w, sigma * xp.sqrt(eta), psi) - put(xp, w, sigma) + xp.expm1(-psi / 2)


def real_economy(xp: ModuleType, p: Structure, now: Banked | Frictionless, later: Banked | Frictionless) -> list[Array]:
    return [
        now.C * now.L**p.nu - (1 - p.alpha) * now.Y / now.L,
        now.Y - xp.exp(now.log_Z) * now.K**p.alpha * now.L ** (1 - p.alpha),
        later.K - now.investment - (1 - p.delta) * now.K,
        now.Y - now.C - now.investment,
        now.R - (1 - p.delta + p.alpha * now.Y / now.K),
        later.log_Z - xp.log(p.Z) - p.rho_z * (now.log_Z - xp.log(p.Z)),
    ]


def frictionless(xp: ModuleType, p: Structure, now: Frictionless, later: Frictionless) -> list[Array]:
    return [*real_economy(xp, p, now, later), 1 - p.beta * now.C / later.C * later.R]


def with_banks(xp: ModuleType, p: Structure, now: Banked, later: Banked) -> list[Array]:
    """Each is zero in expectation."""
    sigma, last_sigma = xp.exp(now.log_sigma), xp.exp(now.last_log_sigma)
    discounted = p.beta * now.C / later.C * later.R
    to_banker = discounted * (p.theta * later.lam + 1 - p.theta)
    coming_put = put(xp, later.w, sigma)
    retained = p.theta * now.R * (1 - now.w + put(xp, now.w, last_sigma))
    new_banks = p.tau * (1 - p.theta * (1 - default_rate(xp, now.w, last_sigma)))
    return [
        *real_economy(xp, p, now, later),
        1 - 1 / now.phi - discounted * (later.w - coming_put),  # Lenders break even.
        to_banker * temptation(xp, later.w, sigma, p.eta, p.psi),  # The incentive constraint binds.
        later.K - now.phi * now.N,
        now.w - now.last_b / now.R,
        now.N - now.K * (retained + new_banks),
        now.lam - now.phi * to_banker * (1 - later.w + coming_put),
        later.log_sigma - xp.log(p.sigma) - p.rho_sigma * (now.log_sigma - xp.log(p.sigma)),
        later.last_b - now.b,
        later.last_log_sigma - now.log_sigma,
    ]
