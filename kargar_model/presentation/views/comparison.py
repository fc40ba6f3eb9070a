"""How a comparison with the representative intermediary is shown."""

import pandas as pd

from kargar_model.experiments.comparison import HELD, MODELS, Comparison
from kargar_model.experiments.pooling import POOLED
from kargar_model.experiments.simulation import standard_error
from kargar_model.presentation.views.facts import run_facts
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary

AGAINST_POOLING = (
    "the first share is what the premium's variation loses in another economy, where dealers and banks are that one "
    "intermediary. It depends heavily on how they are pooled, which [representative] in the parameter file sets, and "
    "it is negative if the pooled premium varies more"
)
WITH_Y_HELD = (
    "the second share is what it loses in this same economy when y, the dealers' share of intermediary wealth, is held "
    "at its steady state. No pooling enters it"
)
NEGATIVE = (
    "the premium varies less here than in the economy that it is compared with. A pooled margin binds all "
    "intermediaries at once, whereas here banks take up what constrained dealers sell; and y can move so as to offset x"
)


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
        "Against pooling": AGAINST_POOLING,
    }
    tables = {
        "Averages over paths": means,
        "Share of the risk premium's variation due to heterogeneity": result.shares,
    }
    data = {"representative": pooled, "means": means.to_dict(), "shares": result.shares.to_dict("index")}
    if HELD in dataset:
        facts["With y held"] = WITH_Y_HELD
        tables["Share of the risk premium's variation due to movement in y"] = result.shares_y_held
        data |= {"shares_y_held": result.shares_y_held.to_dict("index"), HELD: float(dataset[HELD].mean())}
    if min(result.shares["share"].min(), result.shares_y_held["share"].fillna(0).min()) < 0:
        facts["A negative share"] = NEGATIVE
    return Summary("Heterogeneous against representative intermediaries", facts, tables, data)


def figures(result: Comparison) -> Figures:
    from kargar_model.presentation.figures.paths import simulation_figures

    return simulation_figures(dataset_of(result))
