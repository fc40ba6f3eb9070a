"""How the effects of policy are shown."""

from typing import Any

import pandas as pd

from kargar_model.presentation.narrators import KARGAR, Narrator
from kargar_model.related.liquidity.parameters import PARAMETERS as PARAMETERS
from kargar_model.related.liquidity.result import PATHS, LiquidityPolicy
from kargar_model.related.words import FIRST_ORDER, POLICIES
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

PARTS = ["goods", "asset", "feedback", "output"]
SOURCE = "Y.-T. Chiang and P. Zoch, working paper of August 2024"
ABOUT = (
    "This is Chiang and Zoch's model, in which intermediaries supply liquid assets to households that hold two assets. "
    "Each policy is run under the given supply of liquidity, and under a supply that is inelastic or perfectly elastic."
)
SUPPLIES = {name: f"{name.capitalize()} supply" for name in ("inelastic", "given", "elastic")}
LEVELS = {
    "liquid_assets": Label("Liquid assets"),
    "illiquid_assets": Label("Illiquid assets"),
    "government_debt": Label("Government debt"),
    "liquid_claims": Label("Intermediaries' liquid claims"),
    "poor_hand_to_mouth": Label("Poor hand-to-mouth households (%)", PERCENT),
    "wealthy_hand_to_mouth": Label("Wealthy hand-to-mouth households (%)", PERCENT),
    "mpc": Label("Marginal propensity to consume (% in a quarter)", PERCENT),
    "illiquid_return": Label("Illiquid return (% a quarter)", PERCENT),
    "consumption": Label("Consumption over output"),
}


def summarise(result: LiquidityPolicy) -> Summary:
    dataset, impact = dataset_of(result), result.to_pandas()
    attrs, spent, output = dataset.attrs, dataset["spending"].values, dataset["output"].sel(policy="spending").values
    multipliers = pd.DataFrame(
        [output[:, 0] / spent[0], output.sum(axis=1) / spent.sum()],
        ["impact_multiplier", "cumulative_multiplier"],
        impact.columns,
    )
    parts = pd.DataFrame({name: dataset[name].sel(supply="given", quarter=0).values for name in PARTS}, impact.index)
    levels = dataset["steady_state"].to_series().to_dict()
    facts = {
        "Given supply": f"{result.params.model_dump()['friction'].replace('_', ' ')}: "
        f"SK = {attrs['SK']:.4g}, SB = {attrs['SB']:.4g}, gamma = {attrs['gamma']:.4g}",
        "Solution": "first order; the errors of that approximation and of the households' grids are not estimated",
        "Checks": f"the omitted market clears to {attrs['omitted_market_gap']:.0e}, and a horizon a third shorter "
        f"moves the effects on impact by {attrs['horizon_effect']:.0e}% of output",
    }
    effects, error = (
        f"Effects in the first quarter, in percent of a quarter's output. {FIRST_ORDER}",
        attrs["horizon_effect"],
    )
    tables = {
        "Output on impact, by supply of liquidity": Table(impact, effects, POLICIES, SUPPLIES, error, decimals=2),
        "Its parts, under the given supply": Table(
            parts,
            effects,
            POLICIES,
            PATHS,
            error,
            decimals=2,
            caption="Parts of the effect on output, under the given supply",
        ),
        "Spending multipliers": Table(
            multipliers,
            f"Output over spending, on impact and summed over time. {FIRST_ORDER}",
            {},
            SUPPLIES,
            decimals=2,
        ),
        "Steady state": Table(levels, "Stocks are over a year's output.", LEVELS, decimals=2),
    }
    data = {
        "impact": result.impact,
        "impact_by_supply": impact.to_dict(),
        "decomposition": parts.to_dict("index"),
        "multipliers": multipliers.to_dict(),
        "steady_state": levels,
        **{name: attrs[name] for name in ("SK", "SB", "gamma", "omitted_market_gap", "horizon_effect")},
    }
    return Summary("Liquidity supply and policy", facts, tables, data)


def finding(result: LiquidityPolicy) -> str:
    effect = result.to_pandas().loc["purchases"]
    return (
        f"Asset purchases move output on impact by {effect['given']:.2f}% under the given supply of liquidity. "
        f"They would move it by {effect['inelastic']:.2f}% if the supply were inelastic."
    )


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return bool(column == "given")


def figures(result: LiquidityPolicy) -> Figures:
    from kargar_model.related.figures import policy_figures

    return policy_figures(dataset_of(result))
