"""Long panels, which have a row for each date and security, as a column for each security."""

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.parameters.params import suggestion
from kargar_model.readers.cells import as_label, is_missing, is_number
from kargar_model.readers.dates import looks_dated
from kargar_model.readers.refusals import RowError

IDENTIFIERS = (
    "permno", "gvkey", "permco", "secid", "isin", "cusip", "ncusip", "sedol", "id", "ticker", "symbol", "series_id",
    "series", "variable", "time series",
)  # fmt: skip
"""The usual names of a column that tells a date's rows apart, the most lasting first."""
MAX_CELLS = 100_000_000


def identifier_columns(names: list[str], dates_repeat: bool, wanted: str | None) -> list[int]:
    """The column that names each row's security, and then any others that only do the same. Empty if it is no panel."""
    lowered = [name.lower() for name in names]
    usual = [lowered.index(name) for name in IDENTIFIERS if name in lowered]
    if wanted is not None and wanted.lower() in lowered:
        return [lowered.index(wanted.lower()), *usual]
    if not dates_repeat:
        return []
    if wanted is not None:
        raise InputError(f"There is no column {wanted!r} to tell a date's rows apart. {suggestion(wanted, names)}")
    return usual


def columns_that_tell_apart(dates: pd.Index, cells: np.ndarray, used: set[int]) -> list[int]:
    """Under any name, the one column of words that tells each date's rows apart. Empty if there is not just one."""
    if dates.duplicated(keep=False).mean() < 0.9:  # A few repeated dates are a mistake, or a revision.
        return []
    found = []
    for k in sorted(set(range(cells.shape[1])) - used):
        words = pd.unique(cells[:, k])
        if 2 * len(words) > len(dates) or any(
            is_number(each) or is_missing(each) or looks_dated(each) for each in words
        ):
            continue
        if not pd.MultiIndex.from_arrays([dates, cells[:, k]]).has_duplicates:
            found.append(k)
    return found if len(found) == 1 else []


def widened(
    values: pd.DataFrame, identifiers: np.ndarray, places: list[str], stamps: list[str] | None = None
) -> pd.DataFrame:
    """`values`, whose dates repeat, with the columns (variable, identifier). `stamps` are the dates as written."""
    if (unnamed := identifiers == "").any():
        raise InputError(f"{places[unnamed.argmax()]} does not say which security or series it belongs to.")
    rows, distinct = pd.factorize(identifiers)
    identifiers = np.array([as_label(cell) for cell in distinct], dtype=object)[rows]
    keys = pd.MultiIndex.from_arrays([values.index, identifiers])
    if keys.has_duplicates:
        row = keys.duplicated().argmax()
        date = stamps[row] if stamps else values.index[row]
        raise RowError(
            f"Duplicate dates: {identifiers[row]} has {date} again on {places[row].lower()}.",
            "If another column tells the rows apart, name it with --id-column.",
        )
    dates, securities = keys.levshape
    if dates * securities * values.shape[1] > MAX_CELLS:
        raise InputError(
            f"{dates:,} dates of {securities:,} securities and {values.shape[1]} variables make more than "
            f"{MAX_CELLS:,} cells. Keep fewer of them in the file."
        )
    return values.set_axis(keys).unstack()


def flat_names(columns: pd.MultiIndex) -> list[str]:
    """A security's own name; or with several variables, names such as RET_10001."""
    if len(columns.unique(0)) == 1:
        return list(columns.get_level_values(1))
    return [f"{variable}_{identifier}" for variable, identifier in columns]
