"""How a comparison with the representative intermediary is shown."""

from typing import Any

import numpy as np
import pandas as pd

from kargar_model.experiments.simulation import standard_error
from kargar_model.presentation.facts import SAMPLED, percent, run_facts, sample_in_words
from kargar_model.presentation.labelling import labels_for
from kargar_model.presentation.narrators import KARGAR, Narrator
from kargar_model.presentation.words import settings
from kargar_model.results.digits import error_for_sampling
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table
from kargar_model.studies.comparison import HELD, MODELS, Comparison
from kargar_model.studies.pooling import POOLED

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


SHARES = {"variance": Label("Of its variance (%)", PERCENT), "sd": Label("Of its standard deviation (%)", PERCENT)}


def _shares(result: Comparison, shares: pd.DataFrame, other: str) -> Table:
    note = (
        f"The share of the risk premium's variation along a path that is lost {other}, on the same shocks. "
        f"It is negative if the premium varies more there. {SAMPLED}"
    )
    # The share is one less a ratio, so the solution's error is relative to that ratio.
    errors = np.fmax(error_for_sampling(shares["standard_error"]), 2 * result.error_estimate * (1 - shares["share"]))
    columns = {"share": "Share", "standard_error": "Standard error"}
    return Table(shares, note, SHARES, columns, errors.to_numpy()[:, None], decimals=1)


def _averages(result: Comparison, means: pd.DataFrame) -> Table:
    dataset, p = dataset_of(result), result.params
    names = list(means.index[:-1])  # The last row is a standard error, which the digits shown convey.
    errors = error_for_sampling(np.array([[standard_error(row) for row in dataset[name].values] for name in names]))
    note = (
        f"Statistics along each of {sample_in_words(p.paths, p.quarters)}, averaged over the paths. In the "
        f"representative economy, dealers and banks are pooled into one intermediary. {SAMPLED}"
    )
    return Table(
        means,
        note,
        labels_for(names),
        {},
        errors,
        result.error_estimate,
        decimals=3,
        caption="Simulated moments, with and without pooling",
        part=means.loc[names],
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
        "Pooled intermediary": settings(pooled),
        "Against pooling": AGAINST_POOLING,
    }
    tables = {
        "Averages over paths": _averages(result, means),
        "Share of the risk premium's variation due to heterogeneity": _shares(
            result, result.shares, "when dealers and banks are pooled into one intermediary"
        ),
    }
    data = {"representative": pooled, "means": means.to_dict(), "shares": result.shares.to_dict("index")}
    if HELD in dataset:
        facts["With y held"] = WITH_Y_HELD
        tables["Share of the risk premium's variation due to movement in y"] = _shares(
            result,
            result.shares_y_held,
            "when y, the dealers' share of intermediary wealth, is held at its steady state",
        )
        data |= {"shares_y_held": result.shares_y_held.to_dict("index"), HELD: float(dataset[HELD].mean())}
    if min(result.shares["share"].min(), result.shares_y_held["share"].fillna(0).min()) < 0:
        facts["A negative share"] = NEGATIVE
    return Summary("Heterogeneous against representative intermediaries", facts, tables, data)


def finding(result: Comparison) -> str:
    def share(table: pd.DataFrame) -> str:
        error = error_for_sampling(table.loc["variance", "standard_error"])
        return percent(table.loc["variance", "share"], result.error_estimate, error)

    if np.isnan(result.shares.loc["variance", "share"]):
        return "The risk premium does not vary in this economy, so no share of its variance is due to heterogeneity."
    text = (
        f"Against one pooled intermediary, heterogeneity accounts for {share(result.shares)} of the premium's variance."
    )
    if result.shares.loc["variance", "share"] < 0:
        text += f" That is negative because {NEGATIVE}."
    if HELD in dataset_of(result):
        text += f" With no pooling, movement in y accounts for {share(result.shares_y_held)} of it."
    return text


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return column in ("heterogeneous", "share")


def figures(result: Comparison) -> Figures:
    from kargar_model.presentation.figures.paths import simulation_figures

    return simulation_figures(dataset_of(result))
