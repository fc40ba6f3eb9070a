"""How sensitivities are shown, for any model."""

from typing import Any

import numpy as np

from kargar_model.analysis.derivative_tables import DerivativeTables
from kargar_model.model.quantities import VARIABLES
from kargar_model.parameters.meanings import MEANINGS
from kargar_model.presentation.views.facts import SUPPORTED, accuracy_fact
from kargar_model.presentation.words import own_name
from kargar_model.results.digits import supported
from kargar_model.results.labels import lower_first
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table

LEADING = ["risk_premium", "volatility", "interest_rate", "price_dividend_ratio", "leverage_A", "leverage_B"]
TITLES = {
    "steady_state": "Elasticities at the steady state",
    "mean": "Elasticities of long-run means",
    "sd": "Elasticities of long-run standard deviations",
}
SYMBOLS = (
    "For dealers (A), banks (B) and households (C), gamma is risk aversion, psi the elasticity of intertemporal "
    "substitution, n the share of the population, alpha the margin's tightness, and L any cap on leverage. Time "
    "preference is rho and the rate of death kappa; the endowment has mean growth mu_D and volatility sigma_D."
)
OF_A_DERIVATIVE = 10
"""An elasticity's error, over that of the solution."""


def leading_quantities(result: DerivativeTables) -> list[str]:
    if result.kind == "sensitivities":
        return LEADING
    names = result.to_xarray()["quantity"].values.tolist()
    return [name for name in names if not name.startswith(("drift_", "diffusion_"))][: len(LEADING)]


def _table(result: DerivativeTables, statistic: str) -> Table:
    names, is_ours = leading_quantities(result), result.kind == "sensitivities"
    frame = result.to_xarray()["elasticity"].sel(statistic=statistic, quantity=names).to_pandas().T
    values = result.params.model_dump()
    part = frame.loc[[name for name in frame.index if np.isfinite(values[name])] or frame.index]
    note = "Each number is the percentage change in a quantity when a parameter rises by 1%."
    return Table(
        frame,
        f"{note} {SYMBOLS} {SUPPORTED}" if is_ours else f"{note} {SUPPORTED}",
        {name: MEANINGS[name].symbol if is_ours else name for name in frame.index},
        {name: VARIABLES[name][0] if is_ours else own_name(name) for name in names},
        OF_A_DERIVATIVE * result.error_estimate * np.fmax(part.abs().to_numpy(), 1),
        decimals=3,
        part=part,
    )


def summarise(result: DerivativeTables) -> Summary:
    dataset = result.to_xarray()
    statistics = dataset["statistic"].values.tolist()
    facts = {
        "Elasticity": "the percentage change in a quantity when a parameter rises by 1%",
        "Solution's error": accuracy_fact(result.error_estimate, result.params.tolerance),
    }
    tables = {TITLES[each]: _table(result, each) for each in statistics}
    data = {
        plural: {
            each: dataset[name].sel(statistic=each).to_series().unstack(sort=False).to_dict("index")
            for each in statistics
        }
        for name, plural in (("derivative", "derivatives"), ("elasticity", "elasticities"))
    }
    return Summary("Sensitivities", facts, tables, {"wrt": result.wrt} | data)


def finding(result: DerivativeTables) -> str:
    statistic = result.to_xarray()["statistic"].values.tolist()[0]
    table = _table(result, statistic)
    name = "risk_premium" if "risk_premium" in table.values else table.values.columns[-1]
    column = table.values[name].dropna()
    if not column.abs().max() > 1e-6:
        return ""
    most = column.abs().idxmax()
    size = supported(column[most], OF_A_DERIVATIVE * result.error_estimate * max(abs(column[most]), 1))
    where = "At the steady state" if statistic == "steady_state" else "In its long-run mean"
    what, parameter = lower_first(str(table.columns[name])), lower_first(str(table.rows[most]))
    return f"{where}, the {what} responds most to {parameter}, with an elasticity of {size}."


def is_compared(table: str, row: Any, column: Any) -> bool:
    return table == TITLES["steady_state"] and column not in LEADING[2:]


def figures(result: DerivativeTables) -> Figures:
    from kargar_model.presentation.figures.experiments import elasticity_figures

    return elasticity_figures(result.to_xarray(), leading_quantities(result))
