"""The markets for goods and for liquid assets, as linear equations in the paths of output and of capital's return.

Quantities cover the dates 0 to N - 1, and returns the dates 1 to N. Every response is held as a matrix on the stacked
paths (dy, drK, drB, dT): output, the two returns and taxes.
"""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.parameters.values import Values
from solvers.backends.backend import Array

POLICIES = ("spending", "purchases", "tax_cut", "rate_cut")
CHECKED_QUARTERS = 100


class Demand(NamedTuple):
    """All that the markets need of households."""

    rA: float
    A: float
    B: float
    C: float
    """Consumption includes the costs of adjustment."""
    poor: float
    """The share of households with no assets."""
    wealthy: float
    """The share with illiquid assets only."""
    jacobians: Array
    """Of (A, B, C) in (income, rA, rB): shape (3, 3, quarters, quarters + 1)."""


class Policy(NamedTuple):
    """Each is a path, or one for each of several policies along a last axis."""

    spending: Array
    debt: Array
    illiquid_holdings: Array
    liquid_rate: Array
    taxes: Array


class Balance(NamedTuple):
    """The steady state, with a quarter's output of 1."""

    capital: float
    claims: float
    """Intermediaries' net liquid claims."""
    debt: float


def balance_of(p: Values, demand: Demand) -> Balance:
    """Government debt makes up whatever else households hold."""
    capital = p.alpha / (p.rK + p.delta)
    return Balance(capital, capital - demand.A, demand.B - capital + demand.A)


def policies(p: Values, demand: Demand, quarters: int) -> Policy:
    """Those of POLICIES. The first three add the same debt."""
    fading, debt = p.shock_persistence ** np.arange(quarters), np.zeros(quarters + 1)
    for t in range(quarters):
        debt[t + 1] = p.debt_persistence * (debt[t] + fading[t])
    size = p.peak_debt / debt.max()
    impulse, before, debt = size * fading, size * debt[:-1], size * debt[1:]
    borrowed, bought, none = debt - before, debt - (1 + demand.rA) * before, np.zeros(quarters)
    cut = -p.rate_cut * fading
    each = (
        Policy(impulse, debt, none, none, impulse - borrowed),
        Policy(none, debt, debt, none, bought - borrowed),
        Policy(none, debt, none, none, -borrowed),
        Policy(none, none, none, cut, balance_of(p, demand).debt * np.append(0, cut[:-1])),
    )
    return Policy(*np.moveaxis(np.array(each), 0, -1))


class Markets:
    """`supply` is the two matrices of `supply_elasticities`, or None if the supply of liquid claims is fixed."""

    def __init__(self, p: Values, demand: Demand, supply: tuple[Array, Array] | None, quarters: int) -> None:
        dy, drK, drB, dT = np.split(np.eye(4 * quarters), 4)
        same, lag, lead = (np.eye(quarters, k=k) for k in (0, -1, 1))
        k, d, _ = balance_of(p, demand)
        slope, share = 1 / (p.investment_elasticity * p.delta * k), d / k

        # Firms: capital, its price and investment.
        stiffness = p.alpha / k**2 * same + (1 + p.rK) * slope * (same - lag) - slope * (lead - same)
        dk = np.linalg.solve(stiffness, p.alpha / k * lead @ dy - drK)
        dq, dx = slope * (same - lag) @ dk, (same - (1 - p.delta) * lag) @ dk
        first_return = p.alpha / k * dy[:1] + dq[:1]
        capital_returns, liquid_returns = np.vstack([first_return, drK]), np.vstack([0 * first_return, drB])

        # Intermediaries, and the return on the illiquid account that owns them.
        dD = 0 * dy
        if supply is not None:
            EK, EB = (each[:quarters, : quarters + 1] for each in supply)
            dD = d * (EK @ capital_returns + EB @ liquid_returns)
        levered = dD / k - share * (dq + dk / k)
        drA = (drK - share * drB) / (1 - share) + p.rK * levered / (1 - share) ** 2
        illiquid_returns = np.vstack([first_return / (1 - share), drA])

        J = demand.jacobians[..., :quarters, : quarters + 1]
        dA, dB, dC = J[:, 0, :, :-1] @ ((1 - p.alpha) * dy - dT) + J[:, 1] @ illiquid_returns + J[:, 2] @ liquid_returns
        self.goods, self.excess_supply, self._omitted = dC + dx, dD - dB, dA - (k * dq + dk - dD)
        self._paths = {"consumption": dC, "investment": dx, "capital_price": dq, "liquid_claims": dD}

    def respond(self, policy: Policy) -> dict[str, Array]:
        """Paths by name, with output's three parts and the `gap` in the market that was left out."""
        goods_y, goods_K, goods_B, goods_T = np.hsplit(self.goods, 4)
        supply_y, supply_K, supply_B, supply_T = np.hsplit(self.excess_supply, 4)
        goods = policy.spending + goods_T @ policy.taxes + goods_B @ policy.liquid_rate
        liquidity = policy.debt + supply_T @ policy.taxes + supply_B @ policy.liquid_rate
        matrix = np.block([[goods_y - np.eye(len(goods_y)), goods_K], [supply_y, supply_K]])
        try:
            dy, drK = np.split(np.linalg.solve(matrix, -np.concatenate([goods, liquidity])), 2)
            asset = -goods_K @ np.linalg.solve(supply_K, liquidity)
        except np.linalg.LinAlgError:
            raise SolveError("The markets have no unique solution.", "no_unique_stable_solution") from None
        stacked = np.concatenate([dy, drK, policy.liquid_rate, policy.taxes])
        return {
            "output": dy,
            "goods": goods,
            "asset": asset,
            "feedback": dy - goods - asset,
            "capital_return": drK,
            **{name: each @ stacked for name, each in self._paths.items()},
            "gap": self._omitted @ stacked + policy.illiquid_holdings,
        }
