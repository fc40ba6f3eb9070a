"""How sensitivities are shown, for any model."""

from typing import Any

import numpy as np

from kargar_model.analysis.derivative_tables import AT_STATE, EDGE, DerivativeTables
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
    AT_STATE: "Elasticities at a fixed state",
}
OF_THE_EDGE = "Elasticities of the free edge"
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


def _state(result: DerivativeTables) -> str:
    return narrator_of(result).state_in_words(result.to_xarray().attrs["state"], ".12g")


def _has_an_edge(result: DerivativeTables) -> bool:
    return f"{EDGE}elasticity" in result.to_xarray()


def _edge_table(result: DerivativeTables) -> Table:
    dataset, narrator = result.to_xarray(), narrator_of(result)
    frame = dataset[f"{EDGE}elasticity"].to_series().to_frame("free_edge")
    missing = sentences(("the free edge", reason) for reason in dict.fromkeys(dataset[f"{EDGE}reason"].values))
    note = "Each number is the percentage change in the place of the free edge when a parameter rises by 1%."
    return Table(
        frame,
        " ".join([note, SUPPORTED, *missing]),
        {name: narrator.symbol(name) for name in frame.index},
        {"free_edge": "Free edge"},
        dataset[f"{EDGE}elasticity_error"].values[:, None],
        decimals=3,
    )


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
    if statistic == AT_STATE:
        note += f" The state is held at {_state(result)}."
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
    tables = {OF_THE_EDGE: _edge_table(result)} if _has_an_edge(result) else {}
    tables |= {TITLES[each]: _table(result, each) for each in statistics}
    data: dict[str, Any] = {
        plural: {
            each: dataset[name].sel(statistic=each).to_series().unstack(sort=False).to_dict("index")
            for each in statistics
        }
        for name, plural in IN_JSON.items()
    }
    if _has_an_edge(result):
        data["free_edge"] = {plural: dataset[EDGE + name].to_series().to_dict() for name, plural in IN_JSON.items()}
    if AT_STATE in statistics:
        facts["State"] = f"{_state(result)}, the middle of the region, since there is no steady state or long run"
        data["state"] = np.atleast_1d(dataset.attrs["state"])
    quantities = dataset["quantity"].values.tolist()
    reasons = {
        each: by_label(dataset["reason"].sel(statistic=each).values, quantities, result.wrt) for each in statistics
    }
    return Summary("Sensitivities", facts, tables, {"wrt": result.wrt} | data | {"reasons": reasons})


def _largest(column: Any, errors: Any, narrator: Narrator) -> str:
    """The end of a sentence. It is empty if no parameter has an effect."""
    if not column.abs().max() > 1e-6:
        return ""
    most = column.abs().idxmax()
    size = supported(column[most], errors[most])
    return f"responds most to {lower_first(narrator.symbol(most))}, with an elasticity of {size}."


def finding(result: DerivativeTables) -> str:
    dataset = result.to_xarray()
    statistic = dataset["statistic"].values.tolist()[0]
    table = _table(result, statistic)
    narrator = narrator_of(result)
    name = narrator.main if narrator.main in table.values else table.values.columns[-1]
    found = []
    if _has_an_edge(result):
        values, errors = (dataset[EDGE + each].to_series() for each in ("elasticity", "elasticity_error"))
        if response := _largest(values, errors, narrator):
            found.append(f"The free edge {response}")
    if response := _largest(table.values[name], _errors(result, statistic)[name], narrator):
        if statistic == AT_STATE:
            where = f"At {_state(result)}"
        else:
            where = "At the steady state" if statistic == "steady_state" else "In its long-run mean"
        found.append(f"{where}, {narrator.the(name)} {response}")
    return " ".join(found)


def is_compared(table: str, row: Any, column: Any, narrator: Narrator = KARGAR) -> bool:
    return (
        table in (TITLES["steady_state"], TITLES[AT_STATE], OF_THE_EDGE) and column not in narrator.differentiated[2:]
    )


def figures(result: DerivativeTables) -> Figures:
    from kargar_model.presentation.figures.experiments import elasticity_figures

    return elasticity_figures(result.to_xarray(), leading_quantities(result))
