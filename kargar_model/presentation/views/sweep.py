"""How a sweep is shown."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from kargar_model.parameters.values import tolerance_of
from kargar_model.presentation.facts import SUPPORTED
from kargar_model.presentation.labelling import sweep_label
from kargar_model.presentation.narrators import Narrator, narrator_of
from kargar_model.results.digits import error_for_sampling
from kargar_model.results.labels import Label
from kargar_model.results.result import Figures, dataset_of
from kargar_model.results.summary import Summary
from kargar_model.results.table import Table
from kargar_model.sweeps.grid import SweepGrid
from kargar_model.sweeps.result import Sweep, swept_names

DOUBTS = ("status", "cause", "error_estimate", "long_run_error")


COLUMNS: dict[str, Label | str] = {
    "min": "Lowest",
    "median": "Median",
    "max": "Highest",
    "status": "Status",
    "cause": "Cause",
    "error_estimate": Label("Error of the solution", style="error"),
    "long_run_error": Label("Error of the moments", style="error"),
}
LONG_RUN = "Means and standard deviations are those of the long run."


def _ranged(result: Sweep) -> list[str]:
    return narrator_of(result).ranged(dataset_of(result).data_vars)


def unused_in_a_summary(grid: SweepGrid) -> set[str]:
    """The variables of its result that need not be read for one."""
    ranged = narrator_of(grid.problem).ranged_in_json(grid.statistics)
    needed = {f"{name}{suffix}" for name in ranged for suffix in ("", "_error", "_se")}
    large = {"message", "reasons", "vector", "end", "layout", "solution_warnings"}
    return {*grid.statistics, *grid.moment_errors, *large} - needed - grid.columns.keys()


def _errors(result: Sweep, names: list[str]) -> np.ndarray:
    """Absolute, by point and statistic."""
    data = dataset_of(result)
    errors = np.fmax(data["error_estimate"].values.ravel(), data["long_run_error"].values.ravel())
    columns = []
    for name in names:
        error = errors if name.startswith("binding_") else errors * np.abs(data[name].values.ravel())
        if f"{name}_error" in data:  # A file from before 0.3.0 has only the point's largest.
            error = data[f"{name}_error"].values.ravel()
        if f"{name}_se" in data:
            error = np.fmax(error, error_for_sampling(data[f"{name}_se"].values.ravel()))
        columns.append(error)
    return np.nan_to_num(np.reshape(columns, (len(names), len(errors)))).T


def _by_point(result: Sweep, frame: pd.DataFrame, shown: list[str], note: str, errors: Any = 0.0) -> Table:
    data = dataset_of(result)
    narrator = narrator_of(result)
    name = narrator.short_name
    columns = COLUMNS | {each: sweep_label(data, each) for each in _ranged(result)}
    listed = swept_names(result) if "point" in data.dims else []
    columns |= {each: Label(name(each), style="exact") for each in listed}
    return Table(
        frame,
        note,
        columns=columns,
        errors=np.hstack([np.zeros((len(frame), len(listed))), np.broadcast_to(errors, (len(frame), len(shown)))]),
        digits=narrator.digits,
        by_column=True,
        stub=["Point"] if listed else [name(each) for each in frame.index.names],
        part=frame[[*listed, *shown]].replace("_", " ", regex=True),
    )


def _doubtful(result: Sweep) -> Table:
    data = dataset_of(result)
    frame = data[list(DOUBTS)].to_dataframe(list(data["status"].dims)).query("status != 'solved'")
    frame = frame[[*(swept_names(result) if "point" in data.dims else []), *DOUBTS]]
    note = "An inaccurate point is short of the tolerance, and a failed one has no solution. Errors are relative."
    return _by_point(result, frame, list(DOUBTS), note)


def _errors_of_ranges(ranges: pd.DataFrame, columns: dict[str, pd.Series], errors: Any) -> Any:
    """Each entry has the error of the point that is nearest to it, or the larger of two that are equally near."""
    found = np.zeros(ranges.shape)
    for row, (name, column) in enumerate(columns.items()):
        for place, value in enumerate(ranges.loc[name]):
            distances = (column - value).abs()
            found[row, place] = errors[(distances <= 1.001 * distances.min()).to_numpy(), row].max(initial=0.0)
    return found


def summarise(result: Sweep) -> Summary:
    data = dataset_of(result)
    statuses = Counter(data["status"].values.ravel().tolist())
    causes = Counter(cause for cause in data["cause"].values.ravel().tolist() if cause)
    axes = " × ".join(f"{name} ({size})" for name, size in data["status"].sizes.items())
    narrator = narrator_of(result)
    method = narrator.solver_settings(result.params)
    facts = {
        "Grid": f"{axes}, over {', '.join(swept_names(result))}" if "point" in data.dims else axes,
        "Points": ", ".join(f"{count:,} {status}" for status, count in statuses.most_common()),
        "Largest error estimate": f"{result.error_estimate:.1e} ({method}tolerance {tolerance_of(result.params):g})",
    }
    if causes:
        facts["Causes"] = ", ".join(f"{count:,} {cause}" for cause, count in causes.most_common())
    every = {name: pd.Series(data[name].values.ravel()) for name in narrator.ranged_in_json(data.data_vars)}
    all_ranges = pd.DataFrame({name: column.agg(["min", "median", "max"]) for name, column in every.items()}).T
    columns = {name: every[name] for name in _ranged(result)}
    ranges = all_ranges.loc[list(columns)]
    content = {
        "points": data["status"].size,
        "dimensions": dict(data["status"].sizes),
        "status": statuses,
        "causes": causes,
    }
    table = Table(
        ranges,
        f"Over the points that have a solution. {LONG_RUN} {SUPPORTED}",
        {name: sweep_label(data, name) for name in columns},
        COLUMNS,
        _errors_of_ranges(ranges, columns, _errors(result, list(columns))),
        decimals=narrator.decimals,
        digits=Narrator.digits,
    )
    tables = {"Range over the points": table}
    if statuses["solved"] < data["status"].size:
        tables["Points not fully solved"] = _doubtful(result)
    return Summary("Sweep", facts, tables, content | {"ranges": all_ranges.to_dict("index")})


def report_tables(result: Sweep) -> dict[str, Table]:
    frame, names = result.to_pandas().drop(columns="message"), _ranged(result)
    note = f"{LONG_RUN} A dash marks a point with no such result. {SUPPORTED}"
    return summarise(result).tables | {"Every point": _by_point(result, frame, names, note, _errors(result, names))}


def finding(result: Sweep) -> str:
    data = dataset_of(result)
    solved = int((data["status"] != "failed").sum())
    text = f"Of {data['status'].size:,} economies, {solved:,} have a solution."
    narrator = narrator_of(result)
    main, name = narrator.main, f"{narrator.main}_mean"
    if name in data and data[name].notnull().any():
        error = _errors(result, [name]).max()
        low = narrator.amount(main, np.nanmin(data[name].values), error=error, unit=False)
        high = narrator.amount(main, np.nanmax(data[name].values), error=error)
        text += f" Among them {narrator.the(main)}'s long-run mean runs from {low} to {high}."
    return text


def figures(result: Sweep) -> Figures:
    from kargar_model.presentation.figures.sweeps import sweep_figures

    return sweep_figures(dataset_of(result))
