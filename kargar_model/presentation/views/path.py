"""How a path under the user's own shocks is shown."""

from typing import Any

from kargar_model.experiments.following import Path
from kargar_model.presentation.views.facts import SUPPORTED, accuracy_fact, percent
from kargar_model.presentation.words import label_from
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

SHOWN = ["shock", "x", "price", "risk_premium", "volatility", "leverage_A", "leverage_B", "binding_A"]
CAPTION = "The economy at the start of each quarter, under the given shocks"


def _error(result: Path) -> float:
    dataset = dataset_of(result)
    return max(result.error_estimate, dataset.attrs["step_error"] / max(float(dataset["x"].max()), 0.01))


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
    columns = {name: label_from(dataset[name].attrs) for name in SHOWN}
    columns |= {
        "shock": Label("Shock (s.d.)"),
        "x": Label("x", decimals=3),
        "price": Label("Price (%)", PERCENT, decimals=1),
    }
    note = (
        "The shock is that of the quarter that follows, in quarterly standard deviations. The price is measured "
        f"against its start, and includes trend growth. The state x is the intermediaries' share of wealth. {SUPPORTED}"
    )
    table = Table(frame[SHOWN], note, columns=columns, relative_error=_error(result), decimals=2, caption=CAPTION)
    tables = {"At the start of each quarter": table}
    return Summary(
        "Path under given shocks", facts, tables, data | {name: attrs[name] for name in ("state", "step_error")}
    )


def finding(result: Path) -> str:
    dataset, error = dataset_of(result), _error(result)
    premium, price = dataset["risk_premium"].values, dataset["price"].values
    return (
        f"The risk premium starts at {percent(premium[0], error)} a year, and ranges from "
        f"{percent(premium.min(), error)} to {percent(premium.max(), error)}. "
        f"Against its start, the price ranges from {percent(price.min(), error)} to {percent(price.max(), error)}."
    )


def is_compared(table: str, row: Any, column: Any) -> bool:
    return column in ("price", "risk_premium")


def figures(result: Path) -> Figures:
    from kargar_model.presentation.figures.paths import path_figures

    return path_figures(dataset_of(result))
