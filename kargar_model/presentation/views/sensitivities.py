"""How sensitivities are shown, for any model."""

from typing import Any

import numpy as np

from kargar_model.analysis.derivative_tables import DerivativeTables
from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.facts import SUPPORTED, accuracy_fact
from kargar_model.presentation.narrators import KARGAR, Narrator, narrator_of
from kargar_model.results.digits import supported
from kargar_model.results.labels import lower_first
from kargar_model.results.reasons import by_label, sentences
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

TITLES = {
    "steady_state": "Elasticities at the steady state",
    "mean": "Elasticities of long-run means",
    "sd": "Elasticities of long-run standard deviations",
}
IN_JSON = {
    "derivative": "derivatives",
    "elasticity": "elasticities",
    "derivative_error": "derivative_errors",
    "elasticity_error": "elasticity_errors",
}
OF_A_DERIVATIVE = 400
"""The elasticities in a file with no measured errors are rounded as if theirs were this many times the solution's."""


def leading_quantities(result: DerivativeTables) -> list[str]:
    return list(narrator_of(result).differentiated)


def _by_parameter(result: DerivativeTables, variable: str, statistic: str) -> Any:
    return result.to_xarray()[variable].sel(statistic=statistic, quantity=leading_quantities(result)).to_pandas().T


def _errors(result: DerivativeTables, statistic: str) -> Any:
    unmeasured = (
        OF_A_DERIVATIVE * result.error_estimate * np.fmax(_by_parameter(result, "elasticity", statistic).abs(), 1)
    )
    errors = _by_parameter(result, "elasticity_error", statistic)
    return errors.where(errors.notna().to_numpy(), unmeasured.to_numpy())


def _table(result: DerivativeTables, statistic: str) -> Table:
    names, narrator = leading_quantities(result), narrator_of(result)
    frame, reasons = (_by_parameter(result, variable, statistic) for variable in ("elasticity", "reason"))
    values = result.params.model_dump()
    is_shown = np.isfinite([values[name] for name in frame.index])
    is_shown |= not is_shown.any()
    rows = {name: narrator.symbol(name) for name in frame.index}
    columns = {name: narrator.glossary.term(name).words for name in names}
    missing = sentences(
        (lower_first(columns[name]), reason) for name in names for reason in dict.fromkeys(reasons[name][is_shown])
    )
    note = "Each number is the percentage change in a quantity when a parameter rises by 1%."
    return Table(
        frame,
        " ".join(filter(None, [note, narrator.symbols_note, SUPPORTED, *missing])),
        rows,
        columns,
        _errors(result, statistic).to_numpy()[is_shown],
        decimals=3,
        part=frame[is_shown],
    )


def summarise(result: DerivativeTables) -> Summary:
    dataset = result.to_xarray()
    statistics = dataset["statistic"].values.tolist()
    facts = {
        "Elasticity": "the percentage change in a quantity when a parameter rises by 1%",
        "Solution's error": accuracy_fact(result.error_estimate, tolerance_of(result.params)),
    }
    tables = {TITLES[each]: _table(result, each) for each in statistics}
    data = {
        plural: {
            each: dataset[name].sel(statistic=each).to_series().unstack(sort=False).to_dict("index")
            for each in statistics
        }
        for name, plural in IN_JSON.items()
    }
    quantities = dataset["quantity"].values.tolist()
    reasons = {
        each: by_label(dataset["reason"].sel(statistic=each).values, quantities, result.wrt) for each in statistics
    }
    return Summary("Sensitivities", facts, tables, {"wrt": result.wrt} | data | {"reasons": reasons})


def finding(result: DerivativeTables) -> str:
    statistic = result.to_xarray()["statistic"].values.tolist()[0]
    table = _table(result, statistic)
    narrator = narrator_of(result)
    name = narrator.main if narrator.main in table.values else table.values.columns[-1]
    column = table.values[name].dropna()
    if not column.abs().max() > 1e-6:
        return ""
    most = column.abs().idxmax()
    size = supported(column[most], _errors(result, statistic).loc[most, name])
    where = "At the steady state" if statistic == "steady_state" else "In its long-run mean"
    what, parameter = narrator.the(name), lower_first(str(table.rows[most]))
    return f"{where}, {what} responds most to {parameter}, with an elasticity of {size}."


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return table == TITLES["steady_state"] and column not in narrator.differentiated[2:]


def figures(result: DerivativeTables) -> Figures:
    from kargar_model.presentation.figures.experiments import elasticity_figures

    return elasticity_figures(result.to_xarray(), leading_quantities(result))
