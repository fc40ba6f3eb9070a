"""How a crisis experiment is shown."""

from typing import Any

import numpy as np
import pandas as pd

from kargar_model.experiments.crises import SCENARIOS, Crisis
from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.facts import SAMPLED, accuracy_fact, options_of, percent
from kargar_model.presentation.margins import chances_in_words
from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.presentation.words import label_from, listed
from kargar_model.results.digits import error_for_sampling
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

STATES = ("state", "state_after_shock")
OF_A_DIFFERENCE = 10
"""A response is a difference between near states. It is rounded as if it had ten times the solution's error."""
VISIBLE_CHANGE = 5e-4
"""In a chance that is shown in percent, to one decimal."""


def _size(result: Crisis) -> str:
    return listed(f"{each:g}" for each in np.atleast_1d(dataset_of(result).attrs["shock"]))


def _state(result: Crisis) -> str:
    return narrator_of(result).state_in_words(dataset_of(result).attrs["state"], ".3f", " and ")


def _experiment(result: Crisis) -> str:
    move = narrator_of(result).endowment_move(result)
    what = (
        f"of {_size(result)} annual standard deviations" if move is None else f"that moves the endowment by {move:.1%}"
    )
    return f"a shock {what}, from {_state(result)}"


def _conditions(result: Crisis) -> str:
    """In two sentences, since economies that are set side by side may share either."""
    move = narrator_of(result).endowment_move(result)
    effect = "" if move is None else f", and moves the endowment by {move:.1%}"
    return f"The shock is {_size(result)} annual standard deviations{effect}. The shock strikes at {_state(result)}."


def _responses(result: Crisis, quarters: list[int]) -> Table:
    narrator, paths = narrator_of(result), options_of(result)["paths"]
    means, low, high = (result.to_pandas().xs(statistic).loc[quarters].T for statistic in ("mean", "p16", "p84"))
    wanted = narrator.keys_in(dataset_of(result), narrator.responses)
    shown = [name for name in means.index if name in wanted]
    units = "The price's response is relative, and the others" if narrator.price in shown else "They"
    note = (
        f"A response is the economy after a shock, less the same economy without it. {_conditions(result)} Responses "
        f"are averaged over {paths:,} paths of later shocks. {units} are differences. {SAMPLED}"
    )
    from_sampling = error_for_sampling((high - low).loc[shown].to_numpy() / 2 / np.sqrt(paths))
    unknown = np.zeros(quarters[-1] + 1)  # In a file from before 0.3.0.
    from_steps = np.array([dataset_of(result)[name].attrs.get("step_error", unknown)[quarters] for name in shown])
    return Table(
        means,
        note,
        {name: label_from(dataset_of(result)[name].attrs) for name in means.index},
        errors=np.fmax(from_sampling, from_steps),
        relative_error=OF_A_DIFFERENCE * result.error_estimate,
        decimals=narrator.decimals,
        least_digits=3 if narrator.decimals is None else 0,
        caption="Mean response to the shock",
        column_name="Quarter",
        part=means.loc[shown],
    )


def _chances(result: Crisis, quarters: list[int]) -> Table:
    data, in_words = dataset_of(result).sel(quarter=quarters), chances_in_words(narrator_of(result).glossary)
    keys = {f"{name}, {each}": (name, each) for name in in_words if name in data for each in SCENARIOS}
    chances = pd.DataFrame(
        {key: data[name].sel(scenario=each).values for key, (name, each) in keys.items()}, quarters
    ).T
    telling = [name for name, _ in keys.values() if np.ptp(data[name].values) >= VISIBLE_CHANGE]
    shown = {key: (name, each) for key, (name, each) in keys.items() if name in telling or not telling}
    errors = np.array([data[f"{name}_se"].sel(scenario=each).values for name, each in shown.values()])
    left_out = "Chances that are 0 or 100% throughout are left out. " if len(shown) < len(keys) else ""
    note = (
        f"The share of {options_of(result)['paths']:,} paths on which this has happened by each quarter, "
        f"with and without the shock. {_conditions(result)} {left_out}{SAMPLED}"
    )
    rows = {key: Label(f"{in_words[name]}, {each} (%)", PERCENT) for key, (name, each) in keys.items()}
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
    dataset, narrator, options = dataset_of(result), narrator_of(result), options_of(result)
    attrs, glossary, move = dataset.attrs, narrator.glossary, narrator.endowment_move(result)
    quarters = sorted({q for q in (0, 1, 4, 12, 20, 40) if q < options["quarters"]} | {options["quarters"]})
    digits = ".4g" if narrator.decimals is None else ".4f"
    before, after = (", ".join(f"{each:{digits}}" for each in np.atleast_1d(attrs[key])) for key in STATES)
    facts = {
        "Shock": f"{_size(result)} annual s.d." + ("" if move is None else f": the endowment moves by {move:+.1%}"),
        "State": f"({', '.join(glossary.states)}) = ({before}) before, ({after}) after",
        "Paths": f"{options['paths']:,}, seed {options['seed']}",
        "Solution's error": accuracy_fact(result.error_estimate, tolerance_of(result.params)),
    }
    tables = {"Mean response, by quarter": _responses(result, quarters)}
    if names := [name for name in chances_in_words(glossary) if name in dataset]:
        largest = max(float(dataset[f"{name}_se"].sel(quarter=quarters).max()) for name in names)
        facts["Paths"] += f"; chances have standard errors of at most {largest:.2g}"
        if dataset[names[0]].sel(quarter=0).min() == 1:
            first = narrator.the_constraint(glossary.constraints[0])
            facts["Note"] = f"{first} binds from the start, so the chance to read is that of its having been slack"
        tables["Chance that a margin has bound, by quarter"] = _chances(result, quarters)
    data = {name: attrs[name] for name in ("shock", *STATES)}
    return Summary(
        "Crisis experiment",
        facts,
        tables,
        data | {str(name): array.values for name, array in dataset.variables.items()},
    )


def finding(result: Crisis) -> str:
    impact, error = dataset_of(result).sel(statistic="mean", quarter=0), OF_A_DIFFERENCE * result.error_estimate
    narrator = narrator_of(result)
    main = next(name for name in (*narrator.drawn, *narrator.glossary.states) if narrator.keys_in(impact, [name]))
    change = narrator.amount(main, float(impact[narrator.key_in(impact, main)]), error).replace(
        "%", " percentage points", 1
    )
    text = f"On impact, {_experiment(result)}, changes {narrator.the(main)} by {change}"
    if narrator.price in impact:
        text += f", and the price by {percent(float(impact[narrator.price]), error)}"
    return f"{text}."


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return row in narrator.compared and column in (0, 4, 20)


def figures(result: Crisis) -> Figures:
    from kargar_model.presentation.figures.experiments import crisis_figures

    return crisis_figures(dataset_of(result))
