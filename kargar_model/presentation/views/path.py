"""How a path under the user's own shocks is shown."""

from kargar_model.experiments.following import Path
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary

SHOWN = ["shock", "x", "price", "risk_premium", "volatility", "leverage_A", "leverage_B", "binding_A"]


def summarise(result: Path) -> Summary:
    dataset, frame = dataset_of(result), result.to_pandas()
    attrs, frame = dataset.attrs, frame.set_index("date") if "date" in frame else frame
    facts = {
        "Shocks": f"{len(frame) - 1:,} quarters" + (f", from {frame.index[0]}" if "date" in dataset.coords else ""),
        "Start": "x = {:.6f}, y = {:.6f}".format(*attrs["state"]),
        "Solution's error": accuracy_fact(result.error_estimate, result.params.tolerance),
        "Time step's error": f"{attrs['step_error']:.1e} in x and y, at {result.params.steps_per_quarter} a quarter",
    }
    data = {str(name): values.values for name, values in dataset.variables.items()}
    tables = {"At the start of each quarter": frame[SHOWN]}
    return Summary(
        "Path under given shocks", facts, tables, data | {name: attrs[name] for name in ("state", "step_error")}
    )


def figures(result: Path) -> Figures:
    from kargar_model.presentation.figures.paths import path_figures

    return path_figures(dataset_of(result))
