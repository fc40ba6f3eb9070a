"""Naming the economic reason why an economy has no equilibrium."""

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.kargar.primitives import Primitives
from solvers.estimates.accuracy import Inspection

TYPES = ("dealers (A)", "banks (B)", "households (C)")


def one_type_yields(p: Primitives) -> list[float]:
    """The dividend yield of an economy in which each type lives alone."""
    return [
        p.rho + p.kappa + (1 / psi - 1) * (p.mu_D - gamma * p.sigma_D**2 / 2)
        for gamma, psi in zip(p.gamma, p.psi, strict=True)
    ]


def _no_finite_price(p: Primitives) -> SolveError | None:
    yields = one_type_yields(p)
    i = int(np.argmin(yields))
    if yields[i] > 1e-7:  # Zero, but for rounding, has no finite price either.
        return None
    return SolveError(
        f"No finite price: in an economy of {TYPES[i]} alone the dividend yield "
        f"would be {round(yields[i], 6) + 0.0:.4g}, "
        f"which is not positive. Raise rho or kappa, or move psi_{'ABC'[i]} toward 1.",
        "no_finite_price",
    )


def check_possible(p: Primitives) -> None:
    """Refuse the economies that are known, without solving, to have no equilibrium."""
    for i, name in enumerate("AB"):
        limits = {
            f"alpha_{name}": 1 / (p.alpha[i] * p.sigma_D) if p.alpha[i] else np.inf,
            f"max_leverage_{name}": p.max_leverage[i],
        }
        for key, leverage in limits.items():
            if leverage < 1 - 1e-12:
                raise SolveError(
                    f"No portfolio regime clears the market where {TYPES[i]} own all wealth: they must then hold "
                    f"leverage 1, but {key} allows {leverage:.4g}. Loosen {key}.",
                    "no_unique_regime",
                )
    # Without entry a type that owns everything stays alone for ever. With entry it is displaced,
    # and an equilibrium can exist even if its own economy has none.
    if p.kappa == 0 and (error := _no_finite_price(p)):
        raise error


def require_entry(economy: Primitives) -> None:
    if economy.kappa == 0:
        raise SolveError(
            "With kappa = 0 nobody is born, and the economy has no stationary distribution inside the square. "
            "Long-run statistics need kappa > 0.",
            "no_stationary_distribution",
        )


def regime_failure(inspection: Inspection) -> SolveError | None:
    (bad,) = np.nonzero(inspection.equilibria != 1)
    if not len(bad):
        return None
    k = bad[len(bad) // 2]
    finding = "several sets of portfolios clear" if inspection.equilibria[k] else "no set of portfolios clears"
    return SolveError(
        f"No unique portfolio regime: near x = {inspection.sample.x[k]:.3g}, y = {inspection.sample.y[k]:.3g}, "
        f"{finding} the market with positive volatility. Loosen the margins, or bring the risk aversions closer.",
        "no_unique_regime",
    )


def likeliest_cause(p: Primitives, inspections: list[Inspection], detail: str) -> SolveError:
    """Of a solve that did not converge. `inspections` are of where the attempts ended, the best first."""
    if error := _no_finite_price(p):
        return error
    for inspection in inspections:
        ratios = inspection.values[:3]
        if np.isfinite(ratios).all() and ratios.min() < 0.01 * np.median(one_type_yields(p)):
            i, k = np.unravel_index(ratios.argmin(), ratios.shape)
            return SolveError(
                f"The consumption-wealth ratio of {TYPES[i]} falls to zero near x = {inspection.sample.x[k]:.3g}, "
                f"y = {inspection.sample.y[k]:.3g}, so their value is unbounded there. Raise rho or kappa, "
                f"move psi_{'ABC'[i]} toward 1, or bring the risk aversions closer.",
                "vanishing_consumption",
            )
    for inspection in inspections:
        if np.isfinite(inspection.values).all() and (error := regime_failure(inspection)):
            return error
    return SolveError(
        f"The solution is not converging: {detail}. The economy may have no equilibrium, or a layer too thin "
        "to resolve; larger kappa or population shares widen such layers.",
        "not_converging",
    )
