"""How far liquid demand moves with the return on capital: the paper's households, and two representative ones.

    python scripts/representative_households.py

The measure is the peak of |dB_t/drK_8| over 40 quarters, with the supply of liquid claims fixed. Neither alternative is
offered for policy: the second matches the households' assets only with costs that absorb nearly all their return.
"""

import numpy as np

from kargar_model.related.inputs import values_from
from kargar_model.related.liquidity.cache import demand_of
from kargar_model.related.liquidity.markets import Demand, Markets
from kargar_model.related.liquidity.parameters import PARAMETERS

N, RISK_AVERSION = 300, 2
VALUES = values_from(PARAMETERS, None, {})
SAME, LAG, LEAD = (np.eye(N + 1, k=k) for k in (0, -1, 1))


def peak(demand: Demand) -> float:
    return float(np.abs(Markets(VALUES, demand, None, N).excess_supply[:40, N + 7]).max())


def with_liquid_demand(demand: Demand, to_illiquid_return: np.ndarray) -> Demand:
    jacobians = np.zeros_like(demand.jacobians)
    jacobians[1, 1] = to_illiquid_return[:N]
    return demand._replace(jacobians=jacobians)


def liquidity_in_utility(demand: Demand, curvature: float) -> Demand:
    """The two Euler equations give db/B = (drB' - drA')/(curvature·rA)."""
    return with_liquid_demand(demand, -demand.B / (curvature * demand.rA) * LEAD)


def adjustment_costs(demand: Demand, softer: float) -> Demand:
    """With β = 1 and rB = 0 consumption is flat, and Φ_a = rA' - Φ'_a₋. Φ's curvature is divided by `softer`."""
    A, rA, chi2, base = demand.A, demand.rA, VALUES.chi2, demand.A + VALUES.chi0
    x = -rA * A / base
    chi1 = rA / (rA * abs(x) ** (chi2 - 1) - (chi2 - 1) / chi2 * abs(x) ** chi2)
    slope, bend = -chi1 * abs(x) ** (chi2 - 1), (chi2 - 1) * chi1 * abs(x) ** (chi2 - 2) / softer
    x_by_a, x_by_r = (SAME - (1 + rA + x) * LAG) / base, -A / base * SAME
    euler = bend * (SAME - (1 + rA + x) * LEAD)
    da = np.linalg.solve(euler @ x_by_a, (1 + slope) * LEAD - euler @ x_by_r)
    costs = slope * (da - (1 + rA) * LAG @ da - A * SAME) - (chi2 - 1) / chi2 * slope * x * LAG @ da
    saved = np.cumsum((1 + rA) * LAG @ da + A * SAME - da - costs, axis=0)
    return with_liquid_demand(demand, saved)


if __name__ == "__main__":
    households = demand_of(VALUES, print)
    print(f"Heterogeneous households: {peak(households):.3g}")
    for each in (100, 10_000):
        print(f"Liquidity in utility, with a curvature of {each}: {peak(liquidity_in_utility(households, each)):.3g}")
    for each in (1, 100, 10_000):
        print(f"Adjustment costs, {each} times as soft: {peak(adjustment_costs(households, each)):.4g}")
