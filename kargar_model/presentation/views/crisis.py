"""How a crisis experiment is shown."""

import numpy as np
import pandas as pd

from kargar_model.experiments.crises import SCENARIOS, Crisis
from kargar_model.presentation.margins import CHANCES_IN_WORDS
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary


def summarise(result: Crisis) -> Summary:
    dataset = dataset_of(result)
    p, attrs = result.params, dataset.attrs
    quarters = sorted({q for q in (0, 1, 4, 12, 20, 40) if q < p.quarters} | {p.quarters})
    responses = result.to_pandas().xs("mean").loc[quarters].T
    chances = dataset.drop_dims("statistic").sel(quarter=quarters)
    reach = pd.DataFrame(
        {
            f"{name}, {scenario}": chances[name].sel(scenario=scenario).values
            for name in CHANCES_IN_WORDS
            if name in chances
            for scenario in SCENARIOS
        },
        quarters,
    ).T
    facts = {
        "Shock": (
            f"{attrs['shock']:g} annual s.d.: the endowment moves by {np.expm1(attrs['shock'] * p.sigma_D):+.1%}"
        ),
        "State": "(x, y) = ({:.4f}, {:.4f}) before, ({:.4f}, {:.4f}) after".format(
            *attrs["state"], *attrs["state_after_shock"]
        ),
        "Paths": (
            f"{p.paths:,}, seed {p.seed}; chances have standard errors of at most "
            f"{max(chances[name].max() for name in chances.data_vars if str(name).endswith('_se')):.4f}"
        ),
        "Solution's error": accuracy_fact(result.error_estimate, p.tolerance),
    }
    if chances["reach_A"].sel(quarter=0).min() == 1:
        facts["Note"] = (
            "the dealers' margin binds from the start, so the chance to read is that of its having been slack"
        )
    tables = {"Mean response, by quarter": responses, "Chance that a margin has bound, by quarter": reach}
    data = {name: attrs[name] for name in ("shock", "state", "state_after_shock")}
    return Summary(
        "Crisis experiment",
        facts,
        tables,
        data | {str(name): array.values for name, array in dataset.variables.items()},
    )


def figures(result: Crisis) -> Figures:
    from kargar_model.presentation.figures.experiments import crisis_figures

    return crisis_figures(dataset_of(result))
