"""How a calibration is shown."""

from typing import Any

from kargar_model.calibration.result import Calibration
from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.facts import SUPPORTED, accuracy_fact, percent
from kargar_model.presentation.labelling import target_labels
from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.presentation.words import listed
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

COLUMNS = {
    "start": Label("Start", style="exact"),
    "fitted": Label("Fitted"),
    "lowest": Label("Lower bound", style="exact"),
    "highest": Label("Upper bound", style="exact"),
    "at_bound": Label("At a bound"),
    "identified": Label("Identified"),
}


def _targets(result: Calibration) -> Table:
    frame = result.to_pandas()
    columns = {
        "value": Label("Target"),
        "model": Label("Model"),
        "miss": Label("Miss (%)", PERCENT, decimals=1),
        "weight": Label("Weight", 1, "exact"),
    }
    error = frame.get("model_error", result.error_estimate * frame["model"].abs())  # Files before 0.3.0 have none.
    errors = {"model": error, "miss": error / frame["value"].abs().replace(0, 1), "value": 0, "weight": 0}
    return Table(
        frame,
        f"The miss is the model's value less the target, in percent of the target. {SUPPORTED}",
        target_labels(dataset_of(result)),
        columns,
        frame.assign(**errors)[list(columns)].to_numpy(),
        decimals=narrator_of(result).decimals,
        digits=narrator_of(result).digits,
        caption="Calibration targets",
        stub=[""],
        part=frame[list(columns)],
    )


def summarise(result: Calibration) -> Summary:
    dataset = dataset_of(result)
    narrator = narrator_of(result)
    attrs, parameters = dataset.attrs, dataset.drop_dims("target").to_dataframe()
    facts = {
        "Weighted squared miss": f"{attrs['cost']:.3e}",
        "Trials": f"{attrs['trials']}, of which {attrs['failed_trials']} had no solution",
        "Solution's error": accuracy_fact(result.error_estimate, tolerance_of(result.params)),
    }
    fitted = Table(
        parameters,
        "A parameter is not identified if other values of it fit the targets equally well.",
        {name: narrator.with_unit(name, narrator.short_name(name)) for name in parameters.index},
        COLUMNS,
        relative_error=result.error_estimate,
        digits=4,
        caption="Calibrated parameters",
    )
    tables = {"Target against model (miss is relative)": _targets(result), "Parameters": fitted}
    data = {"cost": attrs["cost"], "trials": attrs["trials"], "targets": result.to_pandas().to_dict("index")}
    return Summary(
        "Calibration",
        facts,
        tables,
        data | {"parameters": parameters.to_dict("index"), "unidentified": result.unidentified},
    )


def finding(result: Calibration) -> str:
    setting = narrator_of(result).setting
    fitted = listed(setting(name, float(f"{value:.4g}")) for name, value in result["fitted"].to_series().items())
    worst = result.to_pandas()["miss"].abs().max()
    miss = "every target is met to 0.1%" if worst < 0.001 else f"the largest miss is {percent(worst)} of its target"
    return f"The best fit has {fitted}, and {miss}."


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return column in ("model", "miss", "fitted")


def figures(result: Calibration) -> Figures:
    from kargar_model.presentation.figures.fits import calibration_figures

    return calibration_figures(dataset_of(result))
