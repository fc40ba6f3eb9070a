"""How a sweep is shown."""

from collections import Counter

import pandas as pd

from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.sweeps.result import Sweep, swept_names


def summarise(result: Sweep) -> Summary:
    data = dataset_of(result)
    statuses = Counter(data["status"].values.ravel().tolist())
    causes = Counter(cause for cause in data["cause"].values.ravel().tolist() if cause)
    axes = " × ".join(f"{name} ({size})" for name, size in data["status"].sizes.items())
    facts = {
        "Grid": f"{axes}, over {', '.join(swept_names(result))}" if "point" in data.dims else axes,
        "Points": ", ".join(f"{count:,} {status}" for status, count in statuses.most_common()),
        "Largest error estimate": (
            f"{result.error_estimate:.1e} ({result.params.method} method, tolerance {result.params.tolerance:g})"
        ),
    }
    if causes:
        facts["Causes"] = ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())
    names = [
        "x_steady",
        "y_steady",
        "risk_premium_mean",
        "risk_premium_sd",
        "volatility_mean",
        "interest_rate_mean",
        "binding_A_mean",
    ]
    ranges = (
        result.to_pandas()[names + [name for name in ("heterogeneity_variance",) if name in data]]
        .describe()
        .T[["min", "50%", "max"]]
    )
    ranges = ranges.rename(columns={"50%": "median"})
    content = {
        "points": data["status"].size,
        "dimensions": dict(data["status"].sizes),
        "status": statuses,
        "causes": causes,
    }
    tables = {"Range over the points": ranges}
    if statuses["solved"] < data["status"].size:
        doubtful = result.to_pandas().query("status != 'solved'")
        swept = swept_names(result) if "point" in data.dims else []
        tables["Points not fully solved"] = doubtful[[*swept, "status", "cause", "error_estimate", "long_run_error"]]
    return Summary("Sweep", facts, tables, content | {"ranges": ranges.to_dict("index")})


def report_tables(result: Sweep) -> dict[str, pd.DataFrame]:
    return summarise(result).tables | {"Every point": result.to_pandas().drop(columns="message")}


def figures(result: Sweep) -> Figures:
    from kargar_model.presentation.figures.sweeps import sweep_figures

    return sweep_figures(dataset_of(result))
