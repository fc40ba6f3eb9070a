"""How the simulation of a user's model is shown."""

import tomllib
from dataclasses import replace

import pandas as pd

from kargar_model.custom.simulation import ModelSimulation
from kargar_model.experiments.simulation import standard_error
from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.views.facts import (
    PATH_STATISTICS,
    PATHS,
    accuracy_fact,
    path_statistics,
    sample_in_words,
)
from kargar_model.presentation.words import OWN_DIGITS, own_name
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary


def summarise(result: ModelSimulation) -> Summary:
    dataset = dataset_of(result)
    task, reflected = tomllib.loads(dataset.attrs["task_toml"]), int(dataset["reflected_at_cuts"].sum())
    rows: dict[str, dict[str, float]] = {}
    for variable, column in dataset.data_vars.items():
        name, _, kind = str(variable).rpartition("_")
        if column.dims == ("path",) and kind in ("mean", "sd"):
            values = column.dropna("path").values
            rows.setdefault(name, {}).update({kind: float(column.mean()), f"{kind}_se": standard_error(values)})
    facts = {
        "Paths": PATHS.format(**task),
        "Solution's error": accuracy_fact(result.error_estimate, tolerance_of(result.params)),
        "Steps reflected at cuts": f"{reflected:,}",
    }
    data = {"statistics": rows, "start": dataset.attrs["start"], "reflected_at_cuts": reflected}
    if "stopped" in dataset:
        data["stopped"] = float(dataset["stopped"].mean())
        facts["Reached the free edge"] = f"{data['stopped']:.2%} of paths"
    table = path_statistics(
        pd.DataFrame.from_dict(rows, orient="index"),
        {name: own_name(name) for name in rows},
        sample_in_words(task["paths"], task["quarters"]),
        result.error_estimate,
    )
    table = replace(table, decimals=None, digits=OWN_DIGITS, by_column=True)
    return Summary(f"Simulation of {task['model']}", facts, {PATH_STATISTICS: table}, data)


def figures(result: ModelSimulation) -> Figures:
    from kargar_model.presentation.figures.models import model_simulation_figures

    return model_simulation_figures(dataset_of(result))
