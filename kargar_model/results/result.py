"""What all results have in common: a summary, tables, figures and a file."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from kargar_model.errors import AccuracyWarning
from kargar_model.parameters.paramfile import parse
from kargar_model.parameters.params import Params
from kargar_model.results.storage import Group, Groups, PathLike, write_groups
from kargar_model.results.summary import Summary, as_text

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

Figures = dict[str, tuple[str, Callable[[], "Figure"]]]
"""By file name: a caption, and a function that draws the figure."""


class Result(ABC):
    kind: ClassVar[str]
    params: Params
    error_estimate: float
    warnings: tuple[str, ...]

    @abstractmethod
    def to_xarray(self) -> "xr.Dataset": ...

    def to_pandas(self) -> "pd.DataFrame":
        return self.to_xarray().to_dataframe()

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file that `load` restores. An existing file is replaced, atomically."""
        write_groups(path, self._groups())

    @abstractmethod
    def _groups(self) -> dict[str, Group]: ...

    @classmethod
    @abstractmethod
    def _from_groups(cls, groups: Groups) -> Self: ...

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _figures(self) -> Figures: ...

    def _report_tables(self) -> "dict[str, pd.DataFrame]":
        return self._summary().tables

    def _report_warnings(self) -> tuple[str, ...]:
        return self.warnings

    def _warn(self) -> Self:
        """Raise this result's warnings at the user's call."""
        for message in self.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return self

    def __repr__(self) -> str:
        return as_text(self._summary(), self.warnings)

    def _repr_html_(self) -> str:
        from kargar_model.presentation.reports import summary_html

        return summary_html(self)


def stored_params(attributes: dict[Any, Any], name: str = "params_toml") -> Params:
    return parse(attributes[name], "the stored parameters")[0]


class DatasetResult(Result):
    """A result that is one labelled dataset."""

    def __init__(self, dataset: "xr.Dataset") -> None:
        self._data = dataset.copy(deep=True)
        self.error_estimate = float(dataset.attrs["error_estimate"])
        self.warnings = tuple(str(dataset.attrs["warnings"]).splitlines())

    @cached_property
    def params(self) -> Params:  # type: ignore[override]
        return stored_params(self._data.attrs)

    def to_xarray(self) -> "xr.Dataset":
        return self._data.copy(deep=True)

    def __getitem__(self, name: str) -> "xr.DataArray":
        return self._data[name].copy(deep=True)

    def _groups(self) -> dict[str, Group]:
        return {"/": Group.of(self._data)}

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        return cls(groups["/"])
