"""How a sweep is shown."""

from collections import Counter

import pandas as pd

from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.sweeps.result import Sweep, leading_statistics, swept_names

RANGED = (
    "x_steady",
    "y_steady",
    "risk_premium_mean",
    "risk_premium_sd",
    "volatility_mean",
    "interest_rate_mean",
    "binding_A_mean",
    "heterogeneity_variance",
)
DOUBTS = ("status", "cause", "error_estimate", "long_run_error")
SUMMARY_NEEDS = RANGED + DOUBTS


def _doubtful(result: Sweep) -> pd.DataFrame:
    data = dataset_of(result)
    table = data[list(DOUBTS)].to_dataframe(list(data["status"].dims)).query("status != 'solved'")
    return table[[*(swept_names(result) if "point" in data.dims else []), *DOUBTS]]


def summarise(result: Sweep) -> Summary:
    data = dataset_of(result)
    statuses = Counter(data["status"].values.ravel().tolist())
    causes = Counter(cause for cause in data["cause"].values.ravel().tolist() if cause)
    axes = " × ".join(f"{name} ({size})" for name, size in data["status"].sizes.items())
    is_own = "model" in data.attrs
    method = "" if is_own else f"{result.params.method} method, "
    facts = {
        "Grid": f"{axes}, over {', '.join(swept_names(result))}" if "point" in data.dims else axes,
        "Points": ", ".join(f"{count:,} {status}" for status, count in statuses.most_common()),
        "Largest error estimate": f"{result.error_estimate:.1e} ({method}tolerance {result.params.tolerance:g})",
    }
    if causes:
        facts["Causes"] = ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())
    ranged = leading_statistics(data) if is_own else RANGED
    columns = {name: pd.Series(data[name].values.ravel()) for name in ranged if name in data}
    ranges = pd.DataFrame({name: column.agg(["min", "median", "max"]) for name, column in columns.items()}).T
    content = {
        "points": data["status"].size,
        "dimensions": dict(data["status"].sizes),
        "status": statuses,
        "causes": causes,
    }
    tables = {"Range over the points": ranges}
    if statuses["solved"] < data["status"].size:
        tables["Points not fully solved"] = _doubtful(result)
    return Summary("Sweep", facts, tables, content | {"ranges": ranges.to_dict("index")})


def report_tables(result: Sweep) -> dict[str, pd.DataFrame]:
    return summarise(result).tables | {"Every point": result.to_pandas().drop(columns="message")}


def figures(result: Sweep) -> Figures:
    from kargar_model.presentation.figures.sweeps import sweep_figures

    return sweep_figures(dataset_of(result))
