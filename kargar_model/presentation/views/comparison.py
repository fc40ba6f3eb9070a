"""How a comparison with the representative intermediary is shown."""

import pandas as pd

from kargar_model.experiments.comparison import MODELS, Comparison
from kargar_model.experiments.pooling import POOLED
from kargar_model.experiments.simulation import standard_error
from kargar_model.presentation.views.facts import run_facts
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary


def summarise(result: Comparison) -> Summary:
    dataset = dataset_of(result)
    names = (
        "risk_premium_mean",
        "risk_premium_sd",
        "volatility_mean",
        "interest_rate_mean",
        "x_mean",
        "binding_A_mean",
    )
    means = pd.DataFrame({name: dataset[name].mean("path").values for name in names}, MODELS).T
    means.loc["risk_premium_sd, standard error"] = [standard_error(row) for row in dataset["risk_premium_sd"].values]
    pooled = {f"{name}_R": float(dataset.attrs[f"{name}_R"]) for name in POOLED}
    facts = run_facts(result) | {
        "Pooled intermediary": ", ".join(f"{name} = {value:.6g}" for name, value in pooled.items()),
        "Note": "the shares depend on that choice, which [representative] in the parameter file sets",
    }
    tables = {
        "Averages over paths": means,
        "Share of the risk premium's variation due to heterogeneity": result.shares,
    }
    data = {"representative": pooled, "means": means.to_dict(), "shares": result.shares.to_dict("index")}
    return Summary("Heterogeneous against representative intermediaries", facts, tables, data)


def figures(result: Comparison) -> Figures:
    from kargar_model.presentation.figures.paths import simulation_figures

    return simulation_figures(dataset_of(result))
