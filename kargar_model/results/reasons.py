"""Why a statistic is NaN, in words, and the tables that carry those words."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from solvers.backends.backend import Array
from solvers.estimates.significance import Measured, Reason

if TYPE_CHECKING:
    import pandas as pd

WORDS = {
    Reason.NONE: "",
    Reason.UNSETTLED: "it does not settle as the solution is refined, and may not exist",
    Reason.SWAMPED: "its error is over a third of its size",
    Reason.ZERO_LEVEL: "it is relative to a level that is zero to within its error",
    Reason.NO_LEVEL: "the statistic that it comes from is not known",
    Reason.NO_DERIVATIVE: "it has no derivative in this economy, or none by this method",
}
MOMENT_COLUMNS = ("mean", "sd")
MOST_NAMED = 4
"""A sentence names this many entries for each reason, and counts the rest."""


def in_words(reasons: Array) -> Array:
    """An array of texts, which are empty where there is a number."""
    return np.array([WORDS[reason] for reason in Reason], object)[reasons]


def from_words(texts: Array) -> Array:
    """The inverse. A text of another release counts as a moment that does not settle."""
    reasons = {text: int(reason) for reason, text in WORDS.items()}
    return np.reshape([reasons.get(text, Reason.UNSETTLED) for text in texts.flat], texts.shape)


def by_label(texts: Array, rows: Sequence[Any], columns: Sequence[Any]) -> dict[str, Any]:
    """A table's texts that are not empty, by row and then by each level of the column. JSON can hold this."""
    found: dict[str, Any] = {}
    for i, j in zip(*np.nonzero(texts != ""), strict=True):
        levels = list(columns[j]) if isinstance(columns[j], tuple) else [columns[j]]
        *outer, last = [rows[i], *levels]
        place = found
        for key in outer:
            place = place.setdefault(key, {})
        place[last] = texts[i, j]
    return found


def moment_frame(
    moments: Measured, names: Sequence[str], attrs: Mapping[str, Any], between: "pd.DataFrame | None" = None
) -> "pd.DataFrame":
    """What `long_run` returns for any model. The columns of `between` follow the moments, and precede their errors."""
    import pandas as pd

    columns = dict(zip(MOMENT_COLUMNS, moments.values, strict=True))
    columns |= {} if between is None else dict(between.items())
    columns |= {f"{name}_error": errors for name, errors in zip(MOMENT_COLUMNS, moments.errors, strict=True)}
    table = pd.DataFrame(columns, list(names), copy=True)
    table.attrs = {**attrs, "reasons": by_label(in_words(moments.reasons).T, names, MOMENT_COLUMNS)}
    return table


def sentences(reasons: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of an entry's name and its reason, one sentence for each reason."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons:
        if reason:
            names.setdefault(reason, []).append(name)
    found = []
    for reason, entries in names.items():
        others = f" and {len(entries) - MOST_NAMED} more" if len(entries) > MOST_NAMED else ""
        found.append(f"A dash for {'; '.join(entries[:MOST_NAMED])}{others} means that {reason}.")
    return found


def missing_moments(table: "pd.DataFrame", labels: Mapping[str, str]) -> list[str]:
    """Sentences on the NaN in a `moment_frame`, among the rows that have `labels`."""
    kinds = {"mean": "mean", "sd": "standard deviation"}
    return sentences(
        (f"{label}, {kinds[column]}", reason)
        for row, label in labels.items()
        for column, reason in table.attrs["reasons"].get(row, {}).items()
    )
