"""`liquidity_policy`, and its result."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import SolveError
from kargar_model.parameters.values import Values
from kargar_model.related.inputs import related_header, values_from
from kargar_model.related.liquidity.cache import demand_of
from kargar_model.related.liquidity.finance import Friction, Sector, check_unused, friction_of, supply_elasticities
from kargar_model.related.liquidity.markets import CHECKED_QUARTERS, POLICIES, Demand, Markets, balance_of, policies
from kargar_model.related.liquidity.parameters import GRIDS, PARAMETERS
from kargar_model.results.atomic import PathLike
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ELASTIC = Friction(1e6, 1e6, 0.94)
PATHS = {
    "output": "Output",
    "goods": "Goods market",
    "asset": "Asset market",
    "feedback": "Feedback",
    "consumption": "Consumption",
    "investment": "Investment",
    "liquid_claims": "Intermediaries' liquid claims",
    "capital_return": "Return on capital in the next quarter",
    "capital_price": "Price of capital",
}
EARLY, UNSETTLED_PART, LASTING = 21, 0.05, 0.2
MAX_GAP, MAX_HORIZON_EFFECT, HOPELESS = 1e-7, 0.01, 0.2


def liquidity_policy(
    params: Mapping[str, Any] | PathLike | None = None, *, progress: Callable[[str], None] | None = None, **values: Any
) -> "LiquidityPolicy":
    """The effects of four policies in Chiang and Zoch's (2024) model, under three supplies of liquidity.

    The first call for given households takes about a minute, and later ones about a second.

    Parameters
    ----------
    params, values
        A parameter file or a dictionary, and then keywords such as `SK=18` or `friction="diversion"`.
    progress
        Called with a short message at each stage.
    """
    return warned(run_liquidity_policy(values_from(PARAMETERS, params, values), progress or (lambda _: None)))


def run_liquidity_policy(p: Values, progress: Callable[[str], None]) -> "LiquidityPolicy":
    check_unused(p)
    sector, quarters = Sector(p.leverage, p.exit, p.rK, issuance=p.issuance), GRIDS[p.grid][-1]
    friction = friction_of(p, sector)
    given, elastic = (supply_elasticities(sector, each, quarters) for each in (friction, ELASTIC))
    supplies = {"inelastic": None, "given": given, "elastic": elastic}
    demand = demand_of(p, progress)
    if balance_of(p, demand).claims <= 0:
        raise SolveError(
            "Households hold all the capital themselves, so intermediaries issue no liquid claims.",
            "target_out_of_reach",
        )

    def responses(horizon: int) -> list[dict[str, Any]]:
        return [Markets(p, demand, each, horizon).respond(policies(p, demand, horizon)) for each in supplies.values()]

    found, shorter = responses(quarters), responses(2 * quarters // 3)
    for ours, theirs in zip(found, shorter, strict=True):
        _drop_unsettled_parts(ours, theirs)
    for part in ("goods", "asset", "feedback"):  # In the elastic limit they can grow with SK, and offset each other.
        found[-1][part] = np.nan * found[-1][part]
    data = xr.Dataset(coords={"supply": list(supplies), "policy": list(POLICIES), "quarter": np.arange(quarters)})
    for name, label in PATHS.items():
        data[name] = (("supply", "policy", "quarter"), [100 * each[name].T for each in found], {"long_name": label})
    data["spending"] = ("quarter", 100 * policies(p, demand, quarters).spending[:, 0], {"long_name": "Spending"})
    levels = _steady_state(p, demand)
    data = data.assign(steady_state=xr.DataArray(list(levels.values()), {"level": list(levels)}))

    gap = max(float(np.abs(each["gap"][:CHECKED_QUARTERS]).max()) for each in found)
    effect = float(np.abs(data["output"].values[..., 0] - [100 * each["output"][0] for each in shorter]).max())
    attrs = related_header(LiquidityPolicy.kind, p, _doubts(p, gap, effect, data["output"]))
    return LiquidityPolicy(
        data.assign_attrs(attrs, **friction._asdict(), omitted_market_gap=gap, horizon_effect=effect)
    )


def _drop_unsettled_parts(paths: dict[str, Any], shorter: dict[str, Any]) -> None:
    """The asset market's part inverts that market alone, which can depend on the horizon although output does not."""
    moved = np.abs(paths["asset"][:EARLY] - shorter["asset"][:EARLY]).max(axis=0)
    for name in ("asset", "feedback"):
        paths[name][:, moved > UNSETTLED_PART * np.abs(paths["output"]).max(axis=0)] = np.nan


def _steady_state(p: Values, demand: Demand) -> dict[str, float]:
    """Stocks are over a year's output."""
    balance = balance_of(p, demand)
    return {
        "liquid_assets": demand.B / 4,
        "illiquid_assets": demand.A / 4,
        "government_debt": balance.debt / 4,
        "liquid_claims": balance.claims / 4,
        "poor_hand_to_mouth": demand.poor,
        "wealthy_hand_to_mouth": demand.wealthy,
        "mpc": demand.jacobians[2, 0, 0, 0],
        "illiquid_return": demand.rA,
        "consumption": demand.C,
    }


def _doubts(p: Values, gap: float, horizon_effect: float, output: xr.DataArray) -> list[str]:
    largest = float(abs(output[..., 0]).max())
    if not horizon_effect < HOPELESS * largest:
        raise SolveError(
            "The responses depend on where the horizon is cut, so there may be no unique stable solution. "
            "Make the policy less persistent, or the supply more elastic.",
            "no_unique_stable_solution",
        )
    messages = []
    early, late = abs(output[..., :EARLY]), abs(output[..., output.sizes["quarter"] // 2 :])
    lasts = (late.max("quarter") > LASTING * early.max("quarter")).any("policy")
    for supply in output["supply"].values[lasts.values]:
        messages.append(
            f"Under the {supply} supply, output has not returned to its steady state after decades. There may be no "
            "stable solution, and those effects should not be relied on."
        )
    if p.grid == "test":
        messages.append("The test grids are coarse: they move the paper's effects by up to 0.16% of output.")
    if horizon_effect > MAX_HORIZON_EFFECT:
        messages.append(
            f"A horizon a third shorter moves the effects on impact by up to {horizon_effect:.2g}% of output."
        )
    if gap > MAX_GAP * max(1, largest / 5):
        messages.append(f"The market for illiquid assets, which should clear by itself, has a gap of {gap:.0e}.")
    return messages


class LiquidityPolicy(DatasetResult):
    """What `liquidity_policy` returns.

    Along `supply` ("inelastic", "given", "elastic"), `policy` and `quarter` it has `output`, its three parts `goods`,
    `asset` and `feedback`, and other paths. Quantities are in percent of a quarter's output, and prices in percent.
    """

    kind = "liquidity_policy"
    view = "kargar_model.related.liquidity.view"

    @property
    def impact(self) -> dict[str, float]:
        """Each policy's effect on output in its first quarter, under the given supply."""
        return dict(self.to_pandas()["given"])

    def to_pandas(self) -> pd.DataFrame:
        """The effects on output on impact, by policy and supply."""
        impact = self._data["output"].isel(quarter=0)
        return pd.DataFrame(impact.values.T, list(POLICIES), impact["supply"].values.tolist(), copy=True)

    def plot(self, policy: str = "purchases", variable: str = "output", *, ax: "Axes | None" = None) -> "Axes":
        """A variable's response to a policy, under each supply."""
        return above("plot_policy_response")(self._data, policy, variable, ax)
