"""The calibration from targets, and the steady state of given structural parameters."""

from collections.abc import Callable

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.parameters.values import Values
from kargar_model.related.banks.equations import Banked, Frictionless, Structure, default_rate, put, temptation

GIVEN = Structure._fields[:-4]


def _root(function: Callable[[float], float], low: float, high: float, failure: str) -> float:
    """By bisection, to the last digit. Importing SciPy's root finders would add a third to the command's time."""
    if not function(low) < 0 < function(high):
        raise SolveError(failure, "target_out_of_reach")
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return middle


def calibrated(p: Values) -> Structure:
    """The parameters that give output of 1, and the targets for capital, leverage and the spread."""
    R, C, debt = 1 - p.delta + p.alpha / p.capital, 1 - p.delta * p.capital, 1 - 1 / p.phi
    if C <= 0:
        raise SolveError("Depreciation takes all output: delta × capital must be below 1.", "target_out_of_reach")
    _require_excess_return(p.beta * R)
    Z = 1 / (p.capital**p.alpha * ((1 - p.alpha) / C) ** ((1 - p.alpha) / (1 + p.nu)))
    w = (1 + p.spread) ** 0.25 * debt / p.beta / R
    sigma = _root(
        lambda s: put(np, w, s) - w + debt / (p.beta * R), 1e-8, 10, "No dispersion gives that spread on debt."
    )
    eta = _root(
        lambda e: temptation(np, w, sigma, e, p.psi),
        1,
        1e6,
        "No bad portfolio is tempting at that leverage: lower psi.",
    )
    survivors = p.theta * (1 - default_rate(np, w, sigma))
    tau = (1 / p.phi - p.theta * R * (1 - w + put(np, w, sigma))) / (1 - survivors)
    return Structure(**{name: p[name] for name in GIVEN}, Z=Z, sigma=sigma, eta=eta, tau=tau)


def _require_excess_return(discounted: float) -> None:
    if not discounted > 1:
        raise SolveError(
            f"The constraints need not bind: the discounted return on assets, βR = {discounted:.6g}, is not above 1, "
            "so banks have no wish to borrow more. Raise beta, or lower capital.",
            "constraint_may_be_slack",
        )


def _levels(p: Structure, R: float) -> Frictionless:
    """The real economy in which capital returns R."""
    capital = p.alpha / (R - 1 + p.delta)
    consumed = 1 - p.delta * capital
    L = ((1 - p.alpha) / consumed) ** (1 / (1 + p.nu))
    Y = (p.Z * capital**p.alpha) ** (1 / (1 - p.alpha)) * L
    return Frictionless(capital * Y, np.log(p.Z), consumed * Y, L, Y, p.delta * capital * Y, R)


def frictionless_state(p: Structure) -> Frictionless:
    return _levels(p, 1 / p.beta)


def steady_state(p: Structure) -> Banked:
    """Raises a SolveError if the constraints need not bind in it."""
    if p.tau < 0:
        raise SolveError(
            f"The constraints need not bind: new banks would need negative equity, τ = {p.tau:.4g}, since survivors "
            "retain more than the sector may have. Lower theta or phi.",
            "constraint_may_be_slack",
        )
    failure = "No leverage makes the incentive constraint bind: the bad portfolio must be riskier, so raise eta."
    w = _root(lambda w: temptation(np, w, p.sigma, p.eta, p.psi), 1e-6, 1, failure)
    P, F = put(np, w, p.sigma), default_rate(np, w, p.sigma)
    equity = 1 - w + P
    R = (1 - p.tau * (1 - p.theta * (1 - F))) / (p.beta * (w - P) + p.theta * equity)
    _require_excess_return(p.beta * R)
    if not p.beta * R - 1 < (1 - p.theta) * p.beta * R * equity:
        raise SolveError(
            "The constraints need not bind: banks earn so much that a unit of their equity has no finite value. "
            "Lower theta or beta, or raise capital.",
            "constraint_may_be_slack",
        )
    phi, real, log_sigma = 1 / (1 - p.beta * R * (w - P)), _levels(p, R), np.log(p.sigma)
    growth = phi * p.beta * R * equity
    lam = growth * (1 - p.theta) / (1 - growth * p.theta)
    banks = {"N": real.K / phi, "phi": phi, "b": w * R, "w": w, "lam": lam}
    return Banked(**real._asdict(), **banks, last_b=w * R, last_log_sigma=log_sigma, log_sigma=log_sigma)


def described(p: Structure, s: Banked) -> dict[str, float]:
    """The steady state, and the parameters that were derived for it, by their public names."""
    F, bad_F = default_rate(np, s.w, p.sigma), default_rate(np, s.w, p.sigma * np.sqrt(p.eta), p.psi)
    return real_side(s) | {
        "leverage": s.phi,
        "equity": s.N,
        "debt_face_value": s.b,
        "default_threshold": s.w,
        "default_rate": F,
        "value_of_equity": s.lam,
        "incentive_multiplier": (s.lam - 1) * (1 - p.theta) * (1 - F) / ((p.theta * s.lam + 1 - p.theta) * (bad_F - F)),
        "wedge": (s.w - put(np, s.w, p.sigma)) * s.phi / (s.phi - 1),
        **{name: getattr(p, name) for name in ("Z", "sigma", "eta", "tau")},
    }


def real_side(s: Banked | Frictionless) -> dict[str, float]:
    return {
        "output": s.Y,
        "assets": s.K,
        "consumption": s.C,
        "investment": s.investment,
        "hours": s.L,
        "gross_return": s.R,
    }
