"""Goldberg's dealer model: two bonds with one payoff, and dealers who trade between their clienteles."""

import pandas as pd

from kargar_model.empirics.estimators.estimates import Estimates
from kargar_model.parameters.params import checked_number


def dealer_model(
    *,
    gamma: float = 2.0,
    gamma_d: float = 1.0,
    imbalance: float = 0.1,
    variance: float = 0.04,
    supply: float = 1.0,
    liquidation: float = 0.5,
    kappa: float = 1.0,
) -> Estimates:
    """The equilibrium, in closed form. The dealers' covariance matrix is σ[[1+s, 1], [1, 1+s]], with s = λκ.

    Parameters
    ----------
    gamma, gamma_d
        The risk aversion of each bond's clientele, and of the dealers.
    imbalance
        u: the covariance of clientele A's endowment with the payoff. B's is -u.
    variance, supply
        σ, the payoff's variance, and g, each bond's supply.
    liquidation, kappa
        λ, the chance that dealers must sell early; their price then has noise of variance κσ.

    Returns
    -------
    Estimates
        The dealers' `positions` and the `premia` (mean payoff less price), by bond; the `price_gap`, B's
        price less A's; and the `gross_position`.
    """
    gamma, gamma_d, variance = (
        checked_number(name, value, 1e-12, 1e12)
        for name, value in (("gamma", gamma), ("gamma_d", gamma_d), ("variance", variance))
    )
    u, g = checked_number("imbalance", imbalance, -1e12, 1e12), checked_number("supply", supply, -1e12, 1e12)
    s = checked_number("liquidation", liquidation, 0, 1, "It is a probability.") * checked_number(
        "kappa", kappa, 0, 1e12
    )
    d = gamma * u / (variance * (gamma + gamma_d * s))
    m = gamma * g / (gamma + gamma_d * (2 + s))
    side = pd.Series({"A": 1.0, "B": -1.0})
    positions, premia = m + side * d, gamma_d * variance * ((2 + s) * m + side * s * d)
    gap, gross = 2 * gamma_d * variance * s * d, float(positions.abs().sum())
    return Estimates(
        "Dealer model",
        {"Price gap": f"{gap:.6g}", "Gross position": f"{gross:.6g}"},
        {"Bonds": pd.DataFrame({"dealer position": positions, "premium": premia})},
        {"positions": positions, "premia": premia, "price_gap": gap, "gross_position": gross},
    )
