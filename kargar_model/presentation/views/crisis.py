"""How a crisis experiment is shown."""

from typing import Any

import numpy as np
import pandas as pd

from kargar_model.experiments.crises import SCENARIOS, Crisis
from kargar_model.presentation.margins import CHANCES_IN_WORDS
from kargar_model.presentation.views.facts import SAMPLED, accuracy_fact, percent
from kargar_model.presentation.words import label_from
from kargar_model.results.digits import error_for_sampling
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

OF_A_DIFFERENCE = 10
"""A response is a difference between near states. It is rounded as if it had ten times the solution's error."""
VISIBLE_CHANGE = 5e-4
"""In a chance that is shown in percent, to one decimal."""
COMPARED = ("price", "risk_premium", "volatility", "leverage_A", "leverage_B")


def _endowment_move(result: Crisis) -> float:
    return float(np.expm1(dataset_of(result).attrs["shock"] * result.params.sigma_D))


def _experiment(result: Crisis) -> str:
    attrs, move = dataset_of(result).attrs, _endowment_move(result)
    return "a shock that moves the endowment by {:.1%}, from x = {:.3f} and y = {:.3f}".format(move, *attrs["state"])


def _conditions(result: Crisis) -> str:
    """In two sentences, since economies that are set side by side may share either."""
    attrs, move = dataset_of(result).attrs, _endowment_move(result)
    state = "The shock strikes at x = {:.3f} and y = {:.3f}.".format(*attrs["state"])
    return f"The shock is {attrs['shock']:g} annual standard deviations, and moves the endowment by {move:.1%}. {state}"


def _responses(result: Crisis, quarters: list[int]) -> Table:
    frame, p = result.to_pandas(), result.params
    means, low, high = (frame.xs(statistic).loc[quarters].T for statistic in ("mean", "p16", "p84"))
    note = (
        f"A response is the economy after a shock, less the same economy without it. {_conditions(result)} Responses "
        f"are averaged over {p.paths:,} paths of later shocks. The price's response is relative, and the others are "
        f"differences. {SAMPLED}"
    )
    return Table(
        means,
        note,
        {name: label_from(dataset_of(result)[name].attrs) for name in means.index},
        errors=error_for_sampling((high - low).to_numpy() / 2 / np.sqrt(p.paths)),
        relative_error=OF_A_DIFFERENCE * result.error_estimate,
        decimals=3,
        caption="Mean response to the shock",
        column_name="Quarter",
    )


def _chances(result: Crisis, quarters: list[int]) -> Table:
    data = dataset_of(result).sel(quarter=quarters)
    keys = {f"{name}, {each}": (name, each) for name in CHANCES_IN_WORDS if name in data for each in SCENARIOS}
    chances = pd.DataFrame(
        {key: data[name].sel(scenario=each).values for key, (name, each) in keys.items()}, quarters
    ).T
    telling = [name for name, _ in keys.values() if np.ptp(data[name].values) >= VISIBLE_CHANGE]
    shown = {key: (name, each) for key, (name, each) in keys.items() if name in telling or not telling}
    errors = np.array([data[f"{name}_se"].sel(scenario=each).values for name, each in shown.values()])
    left_out = "Chances that are 0 or 100% throughout are left out. " if len(shown) < len(keys) else ""
    note = (
        f"The share of {result.params.paths:,} paths on which this has happened by each quarter, with and without "
        f"the shock. {_conditions(result)} {left_out}{SAMPLED}"
    )
    rows = {key: Label(f"{CHANCES_IN_WORDS[name]}, {each} (%)", PERCENT) for key, (name, each) in keys.items()}
    return Table(
        chances,
        note,
        rows,
        errors=error_for_sampling(errors),
        relative_error=result.error_estimate,
        decimals=1,
        caption="Chance that a margin has bound or been slack, by quarter",
        part=chances.loc[list(shown)],
        column_name="Quarter",
    )


def summarise(result: Crisis) -> Summary:
    dataset = dataset_of(result)
    p, attrs = result.params, dataset.attrs
    quarters = sorted({q for q in (0, 1, 4, 12, 20, 40) if q < p.quarters} | {p.quarters})
    chances = dataset.drop_dims("statistic").sel(quarter=quarters)
    facts = {
        "Shock": f"{attrs['shock']:g} annual s.d.: the endowment moves by {_endowment_move(result):+.1%}",
        "State": "(x, y) = ({:.4f}, {:.4f}) before, ({:.4f}, {:.4f}) after".format(
            *attrs["state"], *attrs["state_after_shock"]
        ),
        "Paths": (
            f"{p.paths:,}, seed {p.seed}; chances have standard errors of at most "
            f"{max(chances[name].max() for name in chances.data_vars if str(name).endswith('_se')):.2g}"
        ),
        "Solution's error": accuracy_fact(result.error_estimate, p.tolerance),
    }
    if chances["reach_A"].sel(quarter=0).min() == 1:
        facts["Note"] = (
            "the dealers' margin binds from the start, so the chance to read is that of its having been slack"
        )
    tables = {
        "Mean response, by quarter": _responses(result, quarters),
        "Chance that a margin has bound, by quarter": _chances(result, quarters),
    }
    data = {name: attrs[name] for name in ("shock", "state", "state_after_shock")}
    return Summary(
        "Crisis experiment",
        facts,
        tables,
        data | {str(name): array.values for name, array in dataset.variables.items()},
    )


def finding(result: Crisis) -> str:
    impact, error = dataset_of(result).sel(statistic="mean", quarter=0), OF_A_DIFFERENCE * result.error_estimate
    text = f"On impact, {_experiment(result)}, changes the risk premium by "
    text += f"{percent(float(impact['risk_premium']), error).removesuffix('%')} percentage points a year"
    return text + (f", and the price by {percent(float(impact['price']), error)}." if "price" in impact else ".")


def is_compared(table: str, row: Any, column: Any) -> bool:
    return row in COMPARED and column in (0, 4, 20)


def figures(result: Crisis) -> Figures:
    from kargar_model.presentation.figures.experiments import crisis_figures

    return crisis_figures(dataset_of(result))
