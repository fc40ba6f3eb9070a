"""How a simulation is shown."""

import pandas as pd

from kargar_model.experiments.simulation import STATISTICS, Simulation, standard_error
from kargar_model.models.kargar.quantities import BINDING
from kargar_model.presentation.views.facts import PATH_STATISTICS, path_statistics, percent, run_facts, sample_in_words
from kargar_model.presentation.words import labels_for
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary


def summarise(result: Simulation) -> Summary:
    dataset = dataset_of(result)
    rows: dict[str, dict[str, float]] = {name: {} for name in (*STATISTICS, *BINDING)}
    for name, row in rows.items():
        for kind in ("mean", "sd") if name in STATISTICS else ("mean",):
            values = dataset[f"{name}_{kind}"].values
            row |= {kind: float(values.mean()), f"{kind}_se": standard_error(values)}
    pulled_back, attrs = int(dataset["pulled_back"].sum()), dataset.attrs
    facts = run_facts(result) | {
        "Start": "x = {:.6f}, y = {:.6f}".format(*attrs["start"]),
        "Interpolation error": f"{attrs['table_error']:.3%} of the risk premium's s.d.",
        "Steps pulled back": f"{pulled_back:,}",
    }
    sample = sample_in_words(result.params.paths, result.params.quarters)
    frame = pd.DataFrame.from_dict(rows, orient="index")
    tables = {PATH_STATISTICS: path_statistics(frame, labels_for(rows), sample, result.error_estimate)}
    data = {
        "statistics": rows,
        "start": attrs["start"],
        "table_error": attrs["table_error"],
        "pulled_back": pulled_back,
    }
    return Summary("Simulation", facts, tables, data)


def finding(result: Simulation) -> str:
    def average(name: str) -> str:
        values = dataset_of(result)[name].values
        return percent(values.mean(), result.error_estimate, standard_error(values))

    return (
        f"Along a path the risk premium averages {average('risk_premium_mean')} a year, with a standard deviation of "
        f"{average('risk_premium_sd')}. The dealers' margin binds {average('binding_A_mean')} of the time."
    )


def figures(result: Simulation) -> Figures:
    from kargar_model.presentation.figures.paths import simulation_figures

    return simulation_figures(dataset_of(result))
