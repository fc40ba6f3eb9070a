"""`follow`: the economy's path under shocks of the user's own."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError
from kargar_model.experiments.simulation import during_quarters, engine_warnings
from kargar_model.models.kargar.quantities import attributes
from kargar_model.parameters.params import Params, checked_number, suggestion
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution, start_of
from kargar_model.solving.solver import solution_of, start_options, with_options
from solvers.backends.backend import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_QUARTERS, MAX_SHOCK = 100_000, 20
MOST_NAMED = 12
FINER = 16
"""The error of the time step is judged against this many times as many steps."""
LARGE_STEP_ERROR = 0.1
TINY_SHOCK, TELLING_COUNT = 0.1, 3
"""The chance that three true shocks are all this small is one in 2,000."""


def follow(
    solution: Solution,
    shocks: Any,
    *,
    state: tuple[float, float] | None = None,
    column: str | None = None,
    steps_per_quarter: int | None = None,
) -> "Path":
    """The path of the economy under given shocks.

    Parameters
    ----------
    shocks
        One for each quarter, in quarterly standard deviations: a list, a dated file, or a pandas Series or DataFrame.
        Dates, in the index or in a column, put them in order.
    state
        (x, y) before the first shock; by default the steady state.
    column
        Which of a file's columns, if it has several and none is named `shock`.
    steps_per_quarter
        As in `simulate`. With the default of one, the shocks of a kept path give that path.
    """
    task, solution = follow_task(shocks, column), solution_of(solution)
    params = with_options(solution.params, steps_per_quarter=steps_per_quarter, **start_options(state))
    return warned(run_follow(solution, params, **task))


def follow_task(shocks: Any, column: str | None = None) -> dict[str, Any]:
    """The checked `shocks`, and the quarter of the `first` if they are dated."""
    task = {}
    if isinstance(shocks, str | os.PathLike):
        shocks = _read(shocks)
    if isinstance(shocks, xr.DataArray):
        shocks = _with_its_dates(shocks)
    if isinstance(shocks, pd.DataFrame):
        shocks = _shocks_in(shocks, column)
    elif column is not None:
        raise InputError(f"column = {column!r} goes with a file of shocks, and these are not one.")
    if isinstance(shocks, pd.Series) and not isinstance(shocks.index, pd.RangeIndex):
        shocks = _every_quarter(shocks)
        if isinstance(shocks.index, pd.PeriodIndex):
            task["first"] = str(shocks.index[0])

    listed = np.atleast_1d(np.asarray(shocks, object))
    if listed.ndim > 1 or not 1 <= len(listed) <= MAX_QUARTERS:
        raise InputError(f"shocks must be one list of from 1 to {MAX_QUARTERS:,} numbers, such as [-1.2, -2.0, 0.3].")
    hint = "Shocks are in quarterly standard deviations."
    return task | {
        "shocks": [checked_number(f"shock {k}", each, -MAX_SHOCK, MAX_SHOCK, hint) for k, each in enumerate(listed, 1)]
    }


def _read(source: "str | os.PathLike[str] | pd.DataFrame") -> pd.DataFrame:
    """`follow` has none of the readers' options, so their advice is put in other words."""
    from kargar_model.readers.files import dated_by_columns, read
    from kargar_model.readers.refusals import AmbiguousError, NoDatesError, RowError

    options = "Options for reading a file are those of `kargar data read`, whose --out writes one that needs none."
    try:
        return dated_by_columns(source) if isinstance(source, pd.DataFrame) else read(source)
    except RowError as error:
        raise InputError(error.args[0]) from None
    except AmbiguousError as error:
        raise InputError(f"{error}\n{options}") from None
    except NoDatesError as error:
        dates = "A file of shocks needs a date for each, such as 2008Q3; give undated shocks as a list."
        raise InputError(f"{error}\n{dates} {options}") from None


def _with_its_dates(shocks: xr.DataArray) -> "xr.DataArray | pd.Series":
    from kargar_model.readers.series import holds_dates

    for name, labels in shocks.coords.items():
        if shocks.ndim == labels.ndim == 1 and holds_dates(pd.Series(labels.values, name=name)):
            return pd.Series(shocks.values, labels.values)
    return shocks


def _shocks_in(frame: pd.DataFrame, column: str | None) -> pd.Series:
    """The column of shocks, with the dates of the index or, if that only numbers the rows, those of other columns."""
    from kargar_model.readers.series import holds_dates
    from kargar_model.readers.sheets import DATE_NAMES

    if frame.columns.has_duplicates:
        raise InputError(f"Two columns of the shocks are named {frame.columns[frame.columns.duplicated()][0]}.")
    if not pd.api.types.is_integer_dtype(frame.index):
        return _column_of(frame, column)
    named = [name for name in frame if DATE_NAMES.fullmatch(word := str(name).strip().lower()) or word == "day"]
    timing = [name for name in frame if name in named or holds_dates(frame[name])]
    if not timing or len(timing) == frame.shape[1]:
        return _column_of(frame, column)
    shocks = _column_of(frame.drop(columns=timing), column)
    if any(holds_dates(frame[name]) or not pd.api.types.is_numeric_dtype(frame[name]) for name in timing):
        return _read(frame[[*timing, shocks.name]])[" ".join(str(shocks.name).split())]
    if len(timing) == 1 and frame[timing[0]].is_unique:  # Such as quarters 1, 2 and 3.
        return shocks.iloc[np.argsort(frame[timing[0]].to_numpy())].reset_index(drop=True)
    return shocks


def _column_of(frame: pd.DataFrame, column: str | None) -> pd.Series:
    from kargar_model.readers.headers import SHORT_NAMES

    if column is None and frame.shape[1] == 1:
        return frame.iloc[:, 0]
    if column is not None and column in frame:
        return frame[column]
    short = {name.lower(): full for name, full in frame.attrs.get(SHORT_NAMES, {}).items()}
    names = short | {str(name).strip().lower(): name for name in frame}
    if (wanted := (column or "shock").lower()) in names:
        return frame[names[wanted]]
    if column is None:
        listed = ", ".join(map(str, frame.columns[:MOST_NAMED])) + (" and more" if len(names) > MOST_NAMED else "")
        raise InputError(f"Say with `column` which one has the shocks: {listed}.")
    raise InputError(f"There is no column {column!r}. {suggestion(column, map(str, frame))}")


def _every_quarter(shocks: pd.Series) -> pd.Series:
    from kargar_model.readers.series import describe_gaps, frequency_of, gaps_in, single

    if shocks.isna().all():
        raise InputError("There are no shocks: every value is missing. Write 0 for a quarter with no shock.")
    shocks = single(shocks, "shocks")
    if (frequency := frequency_of(shocks.index)) not in ("quarterly", "numbered") and len(shocks) > 1:
        raise InputError(f"The shocks are {frequency}. Give one for each quarter, in quarterly standard deviations.")
    if gaps := describe_gaps({"the shocks": gaps_in(shocks)}):
        raise InputError(f"{gaps[0]} Write 0 for a quarter with no shock.")
    return shocks.dropna().asfreq("Q") if frequency != "numbered" else shocks.dropna()


def _draws(shocks: Array, steps: int) -> Array:
    """Each quarter's shock over its steps, with a zigzag that adds up to nothing.

    The zigzag is as large as a Brownian path's own is on average. A straight line would lose Itô's term in the drifts.
    """
    zigzag = (-1.0) ** np.arange(steps)
    zigzag -= zigzag.mean()
    if steps > 1:
        zigzag *= np.sqrt((steps - 1) / (zigzag @ zigzag))
    sides = (-1.0) ** np.arange(len(shocks))  # Always to one side of the line, it would bias the drifts.
    return shocks[:, None] / np.sqrt(steps) + np.outer(sides, zigzag)


def run_follow(solution: Solution, params: Params, shocks: list[float], first: str | None = None) -> "Path":
    from kargar_model.stepping.engine import follow_draws
    from kargar_model.stepping.runner import table_for

    (table, table_error), start, draws = table_for(solution), start_of(solution, params), np.array(shocks)

    def states(steps: int) -> tuple[Array, int]:
        path = np.repeat(np.array(start, float)[:, None], len(shocks) + 1, axis=1)
        return path, follow_draws(*table[:3], 0.25 / steps, _draws(draws, steps), path)

    (x, y), pulled_back = states(params.steps_per_quarter)
    exact, finer = {"x": x, "y": y} | solution.at(x, y), states(FINER * params.steps_per_quarter)[0]
    data = xr.Dataset(
        {name: ("quarter", values, attributes(name)) for name, values in exact.items()}, {"quarter": np.arange(len(x))}
    )
    for name, (values, label) in during_quarters(
        params, {name: each[None] for name, each in exact.items()}, draws[None]
    ).items():
        data[name] = ("quarter", np.append(values, np.nan), {"long_name": label, "units": "1"})
    data["log_dividend"][-1] = data["dividend_growth"].sum()
    with np.errstate(under="ignore", over="ignore"):  # Over enough quarters a price leaves the range of floats.
        price = np.exp(data["log_dividend"].values) * exact["dividend_yield"][0] / exact["dividend_yield"] - 1
    data["price"] = ("quarter", price, {"long_name": "Price, against the start", "units": "relative"})
    if first is not None:
        data.coords["date"] = ("quarter", pd.period_range(first, periods=len(x), freq="Q").astype(str).to_numpy(object))

    messages = [*solution.warnings, *engine_warnings(table_error, pulled_back, len(shocks) * params.steps_per_quarter)]
    step_error = float(np.abs(finer - [x, y]).max())
    if step_error > max(LARGE_STEP_ERROR * np.ptp(finer, axis=1).max(), 1e-3):
        messages.append(f"The time step moves x or y by up to {step_error:.1e}. Raise steps_per_quarter.")
    if np.count_nonzero(draws) >= TELLING_COUNT and np.abs(draws).max() < TINY_SHOCK:
        messages.append(
            f"No shock reaches {TINY_SHOCK} standard deviations. If these are growth rates, subtract their usual mean "
            "and divide by their usual standard deviation."
        )
    task = {"shocks": shocks} if first is None else {"first": first, "shocks": shocks}
    data.attrs = header("path", params.to_toml(), solution.error_estimate, messages, task)
    return Path(data.assign_attrs(state=np.array(start), step_error=step_error))


class Path(DatasetResult):
    """What `follow` returns: every quantity at the start of each `quarter`, and last of all after the final shock.

    `shock`, `dividend_growth`, `total_return` and `excess_return` are those during the quarter, and so end with NaN.
    """

    kind = "path"

    def plot(self, quantity: str = "risk_premium", *, ax: "Axes | None" = None) -> "Axes":
        """A quantity through time, shaded while a margin binds."""
        return above("plot_path")(self._data, quantity, ax)
