"""The financial block: how intermediaries' supply of liquid claims responds to returns.

An intermediary with net worth n and leverage Θ issues the claims d = (Θ - 1)·n. Whatever its friction, leverage obeys
dΘ_t = Σ_{h≥1} γ^(h-1)·(SK·drK_{t+h} - SB·drB_{t+h}).
"""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import InputError
from kargar_model.parameters.values import Values
from kargar_model.related.liquidity.parameters import FRICTIONS, PARAMETERS
from solvers.backends.backend import Array


class Sector(NamedTuple):
    leverage: float
    exit: float
    rK: float
    rB: float = 0.0
    issuance: float = 0.0

    @property
    def return_on_equity(self) -> float:
        return 1 + self.rB + (self.rK - self.rB) * self.leverage


class Friction(NamedTuple):
    SK: float
    SB: float
    gamma: float


def check_unused(values: Values) -> None:
    """Refuse a value that the chosen friction would ignore."""
    for friction, names in FRICTIONS.items():
        for name in names:
            if friction != values.friction and values[name] != PARAMETERS[name].default:
                raise InputError(
                    f'{name} has no effect with friction = "{values.friction}". It goes with "{friction}".'
                )


def friction_of(values: Values, sector: Sector) -> Friction:
    leverage, RK, RB = sector.leverage, 1 + sector.rK, 1 + sector.rB
    borrowed, compounded = leverage * (leverage - 1), (1 - sector.exit) * sector.return_on_equity**2
    return {
        "empirical": Friction(values.SK, values.SB, values.gamma),
        "diversion": Friction(borrowed / RK, borrowed / RB, compounded / (RK * RB)),
        "diversion_liquid_rate": Friction(leverage**2 / RB, leverage**2 * RK / RB**2, compounded / RB**2),
        "diversion_constant": Friction(leverage**2 / RB, borrowed / RB, compounded * values.discount / RB),
        "verification": Friction(values.verification_slope / RB, values.verification_slope * RK / RB**2, 0.0),
        "leverage_cost": Friction(1 / values.cost_curvature, 1 / values.cost_curvature, 0.0),
        "collateral": Friction(borrowed / RK, borrowed / RB, 0.0),
        "cap": Friction(0.0, 0.0, 0.0),
    }[values.friction]


def supply_elasticities(sector: Sector, friction: Friction, quarters: int) -> tuple[Array, Array]:
    """EK and EB: the semi-elasticities of d_t to the returns at dates s = 0 to `quarters`, with a row for each t."""
    stays, spread = 1 - sector.exit, sector.rK - sector.rB
    growth = stays * sector.return_on_equity
    if growth >= 1:
        raise InputError(
            f"Net worth grows by a factor of {growth:.4g} a quarter even after exit, so it has no steady state. "
            "Raise exit, or lower leverage."
        )
    t, s = np.ogrid[:quarters, : quarters + 1]
    of_leverage = np.where(s > t, friction.gamma ** (s - t - 1).clip(0), 0.0)
    carried = np.where(t >= t.T, growth ** (t - t.T).clip(0), 0.0)

    # What net worth gains in a quarter: the spread on the last quarter's leverage, and new equity after date 0.
    gains = np.vstack([np.zeros(quarters + 1), stays * spread * of_leverage[:-1] + sector.issuance * of_leverage[1:]])
    by_leverage = of_leverage / (sector.leverage - 1) + carried @ gains
    by_return = stays * np.pad(carried, ((0, 0), (0, 1)))
    return (
        friction.SK * by_leverage + sector.leverage * by_return,
        -friction.SB * by_leverage + (1 - sector.leverage) * by_return,
    )
