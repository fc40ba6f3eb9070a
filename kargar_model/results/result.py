"""What all results have in common: a file, and a way to show themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from kargar_model.errors import warn
from kargar_model.parameters.paramfile import parse
from kargar_model.parameters.params import Params
from kargar_model.parameters.values import Values
from kargar_model.results.atomic import PathLike
from kargar_model.results.door import above
from kargar_model.results.storage import Group, Groups, write_groups
from kargar_model.results.summary import as_text

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

Figures = dict[str, tuple[str, Callable[[], "Figure"]]]
"""By file name: a caption, and a function that draws the figure."""


class Result(ABC):
    kind: ClassVar[str]
    view: ClassVar[str | None] = None
    """The module that shows it, if that is not the one named after its kind in `presentation.views`."""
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

    def __repr__(self) -> str:
        return as_text(above("summary_of")(self), self.warnings)

    def _repr_html_(self) -> str:
        summary = above("summary_of")(self)
        return str(above("tables_html")(summary.title, summary.facts, summary.tables, self.warnings))


AnyResult = TypeVar("AnyResult", bound=Result)


def warned(result: AnyResult, depth: int = 0) -> AnyResult:
    """The result, once its warnings have been raised at the user's call. That is found whatever the `depth`."""
    for message in result.warnings:
        warn(message)
    return result


def groups_of(result: Result) -> dict[str, Group]:
    """What its file holds, for a result that keeps another inside its own."""
    return result._groups()


def from_groups(cls: type[AnyResult], groups: Groups) -> AnyResult:
    """The inverse of `groups_of`."""
    return cls._from_groups(groups)


def stored_params(attributes: dict[Any, Any], name: str = "params_toml") -> Params:
    if "model" in attributes:  # A user's own.
        return Values.from_toml(attributes[name])  # type: ignore[return-value]
    return parse(attributes[name], "the stored parameters")[0]


class DatasetResult(Result):
    """A result that is one labelled dataset."""

    _plain: Group | None = None

    def __init__(self, dataset: "xr.Dataset | Group") -> None:
        """A `Group` becomes a dataset only when one is needed, which spares a quick command xarray's import."""
        if isinstance(dataset, Group):
            self._plain = dataset
        else:
            self._data = dataset.copy(deep=True)
        self.error_estimate = float(dataset.attrs["error_estimate"])
        self.warnings = tuple(str(dataset.attrs["warnings"]).splitlines())

    @cached_property
    def _data(self) -> "xr.Dataset":
        import xarray as xr

        assert self._plain is not None
        return xr.Dataset(self._plain.variables, attrs=self._plain.attrs)

    @cached_property
    def params(self) -> Params:  # type: ignore[override]
        return stored_params(dict((self._plain or self._data).attrs))

    def to_xarray(self) -> "xr.Dataset":
        return self._data.copy(deep=True)

    def __getitem__(self, name: str) -> "xr.DataArray":
        return self._data[name].copy(deep=True)

    def _groups(self) -> dict[str, Group]:
        return {"/": group_of(self)}

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        return cls(groups["/"])


def dataset_of(result: DatasetResult) -> "xr.Dataset":
    """The result's own dataset, not a copy, for code of ours that only reads it."""
    return result._data


def group_of(result: DatasetResult) -> Group:
    """The same as plain arrays."""
    return result._plain or Group.of(result._data)
