"""Kargar's discount factor and cash flows."""

from collections.abc import Hashable
from types import ModuleType

import numpy as np

from kargar_model.interface.claims import Claims, Pricing, Share, whole
from kargar_model.models.kargar.economy import Economy
from solvers.backends.backend import Array, Floats
from solvers.equations.model import Outputs
from solvers.estimates.accuracy import INSET
from solvers.fields import Sample
from solvers.horizons.expectations import Weight

CASH_FLOWS = ("dividends", "consumption_A", "consumption_B", "consumption_C")


class _OffTheEdge(Economy):
    """An economy in which one kind of intermediary is not born, but still has wealth at the start."""

    __slots__ = ()

    @property
    def kind(self) -> Hashable:
        return Economy

    def _only_y(self, xp: ModuleType) -> Array:
        return xp.array(np.nan)


def _claims(p: Economy, flows: list[str]) -> Claims:
    def discount(outputs: Outputs) -> Weight:
        """Households are never constrained, so it is theirs."""
        return Weight(-outputs.quantities["interest_rate"], [-outputs.quantities["sharpe_ratio"]])

    def endowment(outputs: Outputs) -> Weight:
        one = np.ones_like(outputs.quantities["interest_rate"])
        return Weight(p.mu_D * one, [p.sigma_D * one])

    def share(who: str) -> Share:
        def consumed(sample: Sample, outputs: Outputs) -> Floats:
            wealth = _wealth_shares(sample.x, sample.y)[who]
            return wealth * outputs.quantities[f"J_{who}"] / outputs.quantities["dividend_yield"]

        return consumed

    return Claims(discount, {endowment: {name: whole if name == "dividends" else share(name[-1]) for name in flows}})


def _wealth_shares(x: Floats | float, y: Floats | float) -> dict[str, Floats | float]:
    return {"A": x * y, "B": x * (1 - y), "C": 1 - x}


def pricing_from(economy: Economy, x: float, y: float) -> Pricing:
    has_wealth = {who: bool(share > INSET) for who, share in _wealth_shares(x, y).items()}
    born = {"A": economy.share_A, "B": economy.share_B, "C": 1.0}
    if any(born[who] == 0 and has_wealth[who] for who in "AB"):
        economy = _OffTheEdge(*economy)
    flows = ["dividends", *(f"consumption_{who}" for who in "ABC" if has_wealth[who] or born[who] * economy.kappa)]
    absent = [f"There is no {name}: that type has no wealth and no births." for name in CASH_FLOWS if name not in flows]
    return Pricing(economy, (max(x, INSET), y), _claims(economy, flows), absent, CASH_FLOWS)
