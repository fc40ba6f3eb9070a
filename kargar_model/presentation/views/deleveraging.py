"""How a deleveraging is shown."""

from typing import Any

import numpy as np

from kargar_model.parameters.meanings import MEANINGS
from kargar_model.presentation.facts import SUPPORTED, accuracy_fact, percent
from kargar_model.presentation.labelling import labels_for
from kargar_model.presentation.narrators import KARGAR, Narrator
from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table
from kargar_model.studies.deleveraging import Deleveraging


def _experiment(result: Deleveraging) -> str:
    attrs = dataset_of(result).attrs
    return f"a permanent rise in {attrs['through']} that cuts dealer leverage by {PERCENT * attrs['share']:.4g}%"


def _table(result: Deleveraging) -> Table:
    frame, attrs = result.to_pandas(), dataset_of(result).attrs
    through, ratio = attrs["through"], np.abs(1 + frame["change"])
    note = "The economy before and after {}, at the same state, x = {:.3f} and y = {:.3f}. The change is relative. {}"
    return Table(
        frame,
        note.format(_experiment(result), *attrs["state"], SUPPORTED),
        labels_for(frame.index) | {through: Label(f"{MEANINGS[through].words}, {through}")},
        {"change": Label("Change (%)", PERCENT, decimals=1)},
        result.error_estimate * np.column_stack([frame["before"].abs(), frame["after"].abs(), 2 * ratio]),
        decimals=3,
        caption="Before and after dealers deleverage",
        stub=[""],
    )


def summarise(result: Deleveraging) -> Summary:
    dataset = dataset_of(result)
    attrs, table = dataset.attrs, result.to_pandas()
    old, new, _ = table.loc[attrs["through"]]
    facts = {
        "Experiment": (
            f"{attrs['through']} rises from {old:.6g} to {new:.6g}, cutting dealer leverage by {attrs['share']:.1%}"
        ),
        "State": "x = {:.6f}, y = {:.6f}".format(*attrs["state"]),
        "Solutions' error": accuracy_fact(result.error_estimate, result.params.tolerance),
    }
    data = {name: attrs[name] for name in ("share", "through", "state")} | {"quantities": table.to_dict("index")}
    return Summary("Dealer deleveraging", facts, {"Before and after (change is relative)": _table(result)}, data)


def finding(result: Deleveraging) -> str:
    change = result.to_pandas()["change"]
    premium, volatility = (
        percent(change[name], error=4 * result.error_estimate) for name in ("risk_premium", "volatility")
    )
    effects = f"changes the risk premium by {premium}, and volatility by {volatility}"
    return f"At the same state, {_experiment(result)} {effects}."


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return bool(column == "change")


def figures(result: Deleveraging) -> Figures:
    from kargar_model.presentation.figures.style import single

    return {
        "changes": (
            "Changes in prices and leverages at the same state.",
            lambda: single(lambda ax: result.plot(ax=ax)),
        )
    }
