"""How sensitivities are shown, for any model."""

from kargar_model.analysis.derivative_tables import DerivativeTables
from kargar_model.presentation.views.facts import accuracy_fact
from kargar_model.results.result import Figures
from kargar_model.results.summary import Summary

LEADING = ["risk_premium", "volatility", "interest_rate", "price_dividend_ratio", "leverage_A", "leverage_B"]
TITLES = {
    "steady_state": "Elasticities at the steady state",
    "mean": "Elasticities of long-run means",
    "sd": "Elasticities of long-run standard deviations",
}


def leading_quantities(result: DerivativeTables) -> list[str]:
    if result.kind == "sensitivities":
        return LEADING
    names = result.to_xarray()["quantity"].values.tolist()
    return [name for name in names if not name.startswith(("drift_", "diffusion_"))][: len(LEADING)]


def summarise(result: DerivativeTables) -> Summary:
    dataset, names = result.to_xarray(), leading_quantities(result)
    statistics = dataset["statistic"].values.tolist()
    facts = {
        "Elasticity": "the percentage change in a quantity when a parameter rises by 1%",
        "Solution's error": accuracy_fact(result.error_estimate, result.params.tolerance),
    }
    tables = {
        TITLES[each]: dataset["elasticity"].sel(statistic=each, quantity=names).to_pandas().T for each in statistics
    }
    data = {
        plural: {
            each: dataset[name].sel(statistic=each).to_series().unstack(sort=False).to_dict("index")
            for each in statistics
        }
        for name, plural in (("derivative", "derivatives"), ("elasticity", "elasticities"))
    }
    return Summary("Sensitivities", facts, tables, {"wrt": result.wrt} | data)


def figures(result: DerivativeTables) -> Figures:
    from kargar_model.presentation.figures.experiments import elasticity_figures

    return elasticity_figures(result.to_xarray(), leading_quantities(result))
