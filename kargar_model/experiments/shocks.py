"""Reading the shocks that a user gives to `follow`: a list, a dated file, or pandas and xarray objects."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError
from kargar_model.interface.shocks import names_by_shock
from kargar_model.parameters.params import checked_number, suggestion

MAX_QUARTERS, MAX_SHOCK = 100_000, 20
MOST_NAMED = 12


def follow_task(shocks: Any, column: Any = None, count: int = 1) -> dict[str, Any]:
    """The checked `shocks`, and the quarter of the `first` if they are dated.

    A model with a `count` of several shocks gets a row for each quarter.
    """
    if count == 1:
        return _one_shock(shocks, column)
    tasks = [_one_shock(*each) for each in _by_shock(shocks, column, count)]
    if len({(task.get("first"), len(task["shocks"])) for task in tasks}) > 1:
        raise InputError("The columns of shocks do not cover the same quarters. Write 0 for a quarter with no shock.")
    return tasks[0] | {"shocks": np.transpose([task["shocks"] for task in tasks]).tolist()}


def _by_shock(shocks: Any, column: Any, count: int) -> list[tuple[Any, str | None]]:
    """For each shock, its data and its column in them."""
    if isinstance(shocks, str | os.PathLike):
        shocks = _read(shocks)
    if isinstance(shocks, xr.DataArray) and shocks.ndim == 2 and shocks.shape[1] == count and column is None:
        return [(shocks[:, k], None) for k in range(count)]
    if not isinstance(shocks, pd.DataFrame):
        table = np.asarray(shocks, object)
        if table.ndim != 2 or table.shape[1] != count:
            raise InputError(
                f"This model has {count} shocks, so give a row for each quarter and a column for each shock, "
                f"such as {[[-1.2] + [0] * (count - 1), [0] * count]}."
            )
        return [(each, column) for each in table.T]

    names = names_by_shock("shock", count)
    if column is not None:
        names = [each.strip() for each in column.split(",")] if isinstance(column, str) else list(column)
    elif not set(names) <= {str(name).strip().lower() for name in shocks}:
        names = [name for name in shocks if name not in _timing_of(shocks)]
    if len(names) != count or len(set(names)) < count:
        raise InputError(
            f"This model has {count} shocks. Name their columns {', '.join(names_by_shock('shock', count))}, "
            f"or say with `column` which {count} they are, in order."
        )
    return [(shocks, name) for name in names]


def _one_shock(shocks: Any, column: str | None) -> dict[str, Any]:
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
    listed = listed[:, 0] if listed.shape[1:] == (1,) else listed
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


def _timing_of(frame: pd.DataFrame) -> list[Any]:
    """The columns that date its rows, if its index only numbers them."""
    from kargar_model.readers.series import holds_dates
    from kargar_model.readers.sheets import DATE_NAMES

    if frame.columns.has_duplicates:
        raise InputError(f"Two columns of the shocks are named {frame.columns[frame.columns.duplicated()][0]}.")
    if not pd.api.types.is_integer_dtype(frame.index):
        return []
    named = [name for name in frame if DATE_NAMES.fullmatch(word := str(name).strip().lower()) or word == "day"]
    return [name for name in frame if name in named or holds_dates(frame[name])]


def _shocks_in(frame: pd.DataFrame, column: str | None) -> pd.Series:
    """The column of shocks, with the dates of the index or, if that only numbers the rows, those of other columns."""
    from kargar_model.readers.series import holds_dates

    timing = _timing_of(frame)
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
