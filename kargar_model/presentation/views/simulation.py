"""How a simulation is shown."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kargar_model.experiments.simulation import standard_error
from kargar_model.presentation.facts import (
    PATH_STATISTICS,
    options_of,
    path_statistics,
    percent,
    run_facts,
    sample_in_words,
)
from kargar_model.presentation.narrators import narrator_of
from kargar_model.results.digits import error_for_sampling, supported
from kargar_model.results.labels import PERCENT, upper_first
from kargar_model.results.result import DatasetResult, Figures, dataset_of
from kargar_model.results.summary import Summary

STRAYS = {"pulled_back": "Steps pulled back", "reflected_at_cuts": "Steps reflected at cuts"}
STOPPING = "A path stops at an edge that does not reflect, so its statistics cover only the quarters before that."


def _stopped(result: DatasetResult) -> tuple[float, float] | None:
    """The share of paths that stopped, and its standard error. It is None if none can."""
    stopped = dataset_of(result).get("stopped")
    if stopped is None or stopped.dims != ("path",):
        return None
    return float(stopped.mean()), standard_error(stopped.values)


def _share_in_words(share: float, error: float) -> str:
    words = f"{percent(share, error=error_for_sampling(error))} of paths"
    return f"{words} (standard error {supported(PERCENT * error, 0.0, 2)} points)" if error > 0 else words


def summarise(result: DatasetResult) -> Summary:
    dataset, narrator, options = dataset_of(result), narrator_of(result), options_of(result)
    rows: dict[str, dict[str, float]] = {}
    for variable, column in dataset.data_vars.items():
        name, _, kind = str(variable).rpartition("_")
        if column.dims == ("path",) and kind in ("mean", "sd"):
            values = column.dropna("path").values
            rows.setdefault(name, {}).update({kind: float(column.mean()), f"{kind}_se": standard_error(values)})
    attrs = dataset.attrs
    facts = run_facts(result) | {
        "Start": narrator.state_in_words(attrs["start"], ".6f"),
        "Interpolation error": f"{attrs['table_error']:.3%} of {narrator.table_error_scale}",
    }
    data = {"statistics": rows, "start": attrs["start"], "table_error": attrs["table_error"]}
    for name, words in STRAYS.items():
        if name in dataset and dataset[name].dims == ("path",):
            data[name] = int(dataset[name].sum())
            facts[words] = f"{data[name]:,}"
    if stopped := _stopped(result):
        data["stopped"], data["stopped_se"] = stopped
        place = (
            dataset["stopped"].attrs["long_name"].removeprefix("Whether the path reached ").removesuffix(", and ended")
        )
        facts[f"Reached {place}"] = _share_in_words(*stopped)
        if bias := float(dataset["stopped"].attrs.get("step_error", 0.0)):
            facts["Time step's error"], data["stopped_step_error"] = f"about {PERCENT * bias:.1g} points of that", bias

    frame, sample = pd.DataFrame.from_dict(rows, orient="index"), sample_in_words(options["paths"], options["quarters"])
    shown = frame.loc[[name for name in rows if name in narrator.simulated]]
    table = replace(
        path_statistics(shown, narrator.labels(rows), sample, result.error_estimate), values=frame, part=shown
    )
    if (step_error := float(attrs.get("step_error", np.nan))) > 0:
        facts["Time step's error"] = f"about {step_error:.2%} of a standard deviation"
        data["step_error"] = step_error
        from_steps = step_error * shown.to_numpy() * (shown.columns == "sd")
        table = replace(table, errors=np.fmax(table.errors, from_steps))
    if stopped:
        table = replace(table, note=f"{table.note} {STOPPING}")
    if narrator.decimals is None:
        table = replace(table, decimals=None, digits=narrator.digits, by_column=True)
    return Summary(narrator.title("Simulation"), facts, {PATH_STATISTICS: table}, data)


def finding(result: DatasetResult) -> str:
    narrator = narrator_of(result)

    def average(name: str, kind: str) -> str:
        column = dataset_of(result)[f"{name}_{kind}"].dropna("path")
        error = error_for_sampling(standard_error(column.values))
        return narrator.amount(name, float(column.mean()), result.error_estimate, error, unit=kind == "mean")

    main = narrator.main
    text = f"Along a path {narrator.the(main)} averages {average(main, 'mean')}, "
    text += f"with a standard deviation of {average(main, 'sd')}."
    for name in narrator.glossary.constraints[:1]:
        text += f" {upper_first(narrator.the_constraint(name))} binds {average(f'binding_{name}', 'mean')} of the time."
    if stopped := _stopped(result):
        text += f" {STOPPING} That happens on {_share_in_words(*stopped)}."
    return text


def figures(result: DatasetResult) -> Figures:
    from kargar_model.presentation.figures.paths import simulation_figures

    return simulation_figures(dataset_of(result))
