"""How the effects of policy are shown."""

import pandas as pd

from kargar_model.related.liquidity.result import LiquidityPolicy
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary

PARTS = ["goods", "asset", "feedback", "output"]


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
    tables = {
        "Output on impact, by supply of liquidity": impact,
        "Its parts, under the given supply": parts,
        "Spending multipliers": multipliers,
        "Steady state": levels,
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


def figures(result: LiquidityPolicy) -> Figures:
    from kargar_model.related.figures import policy_figures

    return policy_figures(dataset_of(result))
