"""How a path under the user's own shocks is shown."""

from typing import Any

import numpy as np

from kargar_model.experiments.following import Path
from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.facts import SUPPORTED, accuracy_fact, options_of, percent
from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.presentation.words import label_from, listed, shocks_in
from kargar_model.results.labels import PERCENT, Label, upper_first
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

CAPTION = "The economy at the start of each quarter, under the given shocks"


def _error(result: Path) -> float:
    dataset = dataset_of(result)
    if "relative_step_error" in dataset.attrs:
        return max(result.error_estimate, float(dataset.attrs["relative_step_error"]))
    # A file from before 0.3.0 is of Kargar's model.
    return max(result.error_estimate, dataset.attrs["step_error"] / max(float(dataset["x"].max()), 0.01))


def _step_error(result: Path, name: str) -> float:
    """Absolute. A file from before 0.3.0 has only that of the states."""
    return float(dataset_of(result)[name].attrs.get("step_error", 0.0))


def _has_a_price(result: Path) -> bool:
    """Of the endowment, and not a quantity of the model's own."""
    return narrator_of(result).price in dataset_of(result)


def _table(result: Path, frame: Any) -> Table:
    dataset, narrator = dataset_of(result), narrator_of(result)
    shocks, states = shocks_in(dataset), narrator.glossary.states
    shown = [*shocks, *narrator.keys_in(dataset, narrator.followed)]
    columns = {name: label_from(dataset[name].attrs) for name in shown}
    columns |= {name: Label(f"{upper_first(name.replace('_', ' ').strip())} (s.d.)") for name in shocks}
    notes = ["The shock is that of the quarter that follows, in quarterly standard deviations."]
    if _has_a_price(result):
        columns[narrator.price] = Label("Price (%)", PERCENT, decimals=1)
        notes.append("The price is measured against its start, and includes trend growth.")
    note = " ".join(filter(None, [*notes, narrator.states_note, SUPPORTED]))
    if narrator.decimals is None:
        style: dict[str, Any] = {"digits": 4, "by_column": True}
    else:
        columns, style = columns | {name: Label(name, decimals=3) for name in states}, {"decimals": 2}
    errors = [_step_error(result, name) for name in shown]
    return Table(
        frame[shown], note, columns=columns, errors=errors, relative_error=_error(result), caption=CAPTION, **style
    )


def summarise(result: Path) -> Summary:
    dataset, frame, narrator = dataset_of(result), result.to_pandas(), narrator_of(result)
    attrs, frame = dataset.attrs, frame.set_index("date") if "date" in dataset.coords else frame
    steps, states = options_of(result)["steps_per_quarter"], listed(narrator.glossary.states)
    facts = {
        "Shocks": f"{len(frame) - 1:,} quarters" + (f", from {frame.index[0]}" if "date" in dataset.coords else ""),
        "Start": narrator.state_in_words(attrs["state"], ".6f"),
        "Solution's error": accuracy_fact(result.error_estimate, tolerance_of(result.params)),
        "Time step's error": f"{attrs['step_error']:.1e} in {states}, at {steps} a quarter",
    }
    data = {str(name): values.values for name, values in dataset.variables.items()}
    data |= {name: attrs[name] for name in ("state", "step_error")}
    return Summary("Path under given shocks", facts, {"At the start of each quarter": _table(result, frame)}, data)


def finding(result: Path) -> str:
    dataset, error, narrator = dataset_of(result), _error(result), narrator_of(result)
    main, values = narrator.main, 1.0 * dataset[narrator.key_in(dataset, narrator.main)].values
    low, high = (
        narrator.amount(main, end(values), error, _step_error(result, main), unit=False)
        for end in (np.nanmin, np.nanmax)
    )
    start = narrator.amount(main, values[0], error)
    text = f"{upper_first(narrator.the(main))} starts at {start}, and ranges from {low} to {high}."
    if _has_a_price(result):
        low, high = (percent(end(dataset[narrator.price].values), error) for end in (np.nanmin, np.nanmax))
        text += f" Against its start, the price ranges from {low} to {high}."
    return text


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return column in ("price", narrator.price, narrator.main)


def figures(result: Path) -> Figures:
    from kargar_model.presentation.figures.paths import path_figures

    return path_figures(dataset_of(result))
