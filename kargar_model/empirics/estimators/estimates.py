"""What every estimator returns."""

import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kargar_model.empirics.estimators.wording import worded
from kargar_model.errors import DataWarning, InputError
from kargar_model.readers.dates import label
from kargar_model.results.door import above
from kargar_model.results.summary import Summary, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Progress = Callable[[int, int], None]


class Drawing:
    """The name of a result's figure and the data for it, so that an estimator need not import what draws."""

    def __init__(self, name: str, *data: Any) -> None:
        self.name, self.data = name, data

    def __call__(self, figure: "Figure") -> None:
        getattr(above("empirical_figures"), self.name)(*self.data, figure)


class Estimates:
    """An estimator's results. Each is an attribute, under the name that its function's docstring gives.

    An attribute hands out a copy, so nothing done to that can change the result.

    Attributes
    ----------
    warnings : tuple of str
        Reasons to doubt the results.
    """

    def __init__(
        self,
        title: str,
        facts: dict[str, str],
        tables: dict[str, pd.DataFrame],
        values: dict[str, Any],
        warnings: Sequence[str] = (),
        series: pd.DataFrame | None = None,
        draw: "Callable[[Figure], None] | None" = None,
        bulky: dict[str, Any] | None = None,
    ) -> None:
        """`series` is what a command's --out writes. `bulky` values are attributes but stay out of `to_dict`."""
        self._values, self._bulky, self._tables, self._series = deepcopy((values, bulky or {}, tables, series))
        self.warnings = tuple(warnings)
        self._title, self._facts, self._draw = title, dict(facts), draw

    def _held(self) -> dict[str, Any]:
        # While it is being unpickled, the object holds nothing yet.
        return vars(self).get("_values", {}) | vars(self).get("_bulky", {})

    def __getattr__(self, name: str) -> Any:
        held = self._held()
        if name not in held:
            raise AttributeError(f"This result has no {name!r}. It has {', '.join(held)}.")
        return deepcopy(held[name])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._held()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of the first release holds its results as plain attributes."""
        vars(self).update(state)
        if "tables" in state:
            self._tables = vars(self).pop("tables")

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that are shown, by title."""
        return deepcopy(self._tables)

    @tables.setter
    def tables(self, tables: dict[str, pd.DataFrame]) -> None:
        self._tables = deepcopy(tables)

    @property
    def facts(self) -> dict[str, str]:
        """The sample and the method, in words."""
        return dict(self._facts)

    def to_dict(self) -> dict[str, Any]:
        """The results as nested dictionaries, by column and then by row: what `--json` prints."""
        return {name: _plain(value) for name, value in self._values.items()}

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw on an empty Figure or SubFigure, or on a new pyplot figure, which a notebook shows."""
        if self._draw is None:
            raise InputError(f"There is no figure for this result ({self._title}).")
        if figure is None:
            import matplotlib.pyplot as plt

            figure = plt.figure(figsize=(8, 5), layout="constrained", FigureClass=above("figure_class"))
        self._draw(figure)
        return figure

    def __repr__(self) -> str:
        return as_text(summary_of(self), self.warnings)

    def _repr_html_(self) -> str:
        return str(above("tables_html")(self._title, self._facts, summary_of(self).tables, self.warnings))


def summary_of(result: Estimates) -> Summary:
    return Summary(
        result._title, result.facts, {title: worded(title, each) for title, each in result.tables.items()}, {}
    )


def series_of(result: Estimates) -> pd.DataFrame | None:
    """What a command's --out writes."""
    return result._series


def add_fact(result: Estimates, name: str, text: str) -> None:
    result._facts[name] = text


def warned(result: Estimates) -> Estimates:
    """The result, once its warnings have been raised in the estimator's caller."""
    for message in result.warnings:
        warnings.warn(message, DataWarning, stacklevel=3)
    return result


def response_frame(values: np.ndarray, shocks: list[str], variables: list[str]) -> pd.DataFrame:
    """An array (horizon, variable, shock) with columns (shock, variable), as responses are reported and drawn."""
    columns = pd.MultiIndex.from_product([shocks, variables], names=["shock", "variable"])
    return pd.DataFrame(values.mT.reshape(len(values), -1), pd.RangeIndex(len(values), name="horizon"), columns)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame) and value.columns.nlevels > 1:
        return {str(name): _plain(value[name]) for name in value.columns.unique(0)}
    if isinstance(value, pd.DataFrame | pd.Series | dict):
        return {label(key) if isinstance(key, pd.Period) else str(key): _plain(each) for key, each in value.items()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else deepcopy(value)
