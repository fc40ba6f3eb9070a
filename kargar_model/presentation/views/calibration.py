"""How a calibration is shown."""

from kargar_model.calibration.result import Calibration
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary


def summarise(result: Calibration) -> Summary:
    dataset = dataset_of(result)
    attrs, parameters = dataset.attrs, dataset.drop_dims("target").to_dataframe()
    facts = {
        "Weighted squared miss": f"{attrs['cost']:.3e}",
        "Trials": f"{attrs['trials']}, of which {attrs['failed_trials']} had no solution",
        "Solution's error": accuracy_fact(result.error_estimate, result.params.tolerance),
    }
    tables = {"Target against model (miss is relative)": result.to_pandas(), "Parameters": parameters}
    data = {"cost": attrs["cost"], "trials": attrs["trials"], "targets": result.to_pandas().to_dict("index")}
    return Summary(
        "Calibration",
        facts,
        tables,
        data | {"parameters": parameters.to_dict("index"), "unidentified": result.unidentified},
    )


def figures(result: Calibration) -> Figures:
    from kargar_model.presentation.figures.style import single

    return {"misses": ("How far the fitted model is from each target.", lambda: single(lambda ax: result.plot(ax=ax)))}
