"""How a simulation is shown."""

import pandas as pd

from kargar_model.experiments.simulation import STATISTICS, Simulation, standard_error
from kargar_model.model.quantities import BINDING
from kargar_model.presentation.views.facts import run_facts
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
        "Table's error": f"{attrs['table_error']:.3%} of the risk premium's s.d.",
        "Steps pulled back": f"{pulled_back:,}",
    }
    tables = {
        "Each path's mean and s.d., averaged over paths (se: standard error)": pd.DataFrame.from_dict(
            rows, orient="index"
        )
    }
    data = {
        "statistics": rows,
        "start": attrs["start"],
        "table_error": attrs["table_error"],
        "pulled_back": pulled_back,
    }
    return Summary("Simulation", facts, tables, data)


def figures(result: Simulation) -> Figures:
    from kargar_model.presentation.figures.paths import simulation_figures

    return simulation_figures(dataset_of(result))
