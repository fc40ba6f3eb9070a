"""A finished sweep."""

import tomllib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.interface.problem import Problem
from kargar_model.models.given import as_problem
from kargar_model.parameters.params import suggestion
from kargar_model.results.atomic import PathLike
from kargar_model.results.door import above
from kargar_model.results.large import Blank
from kargar_model.results.result import DatasetResult, dataset_of
from kargar_model.results.storage import COEFFICIENTS, Group, Groups, read_groups, write_groups
from kargar_model.solving.solver import solution_for
from kargar_model.sweeps.selection import matching

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COPIED_AT_ONCE = 2**20


class Sweep(DatasetResult):
    """Every point's status and statistics, with a dimension for each axis, or `point` for a list."""

    kind = "sweep"
    _stored: Any = None

    def __init__(self, dataset: xr.Dataset, coefficients: xr.Dataset, stored: Any = None) -> None:
        """`stored` has the coefficients' vector, if it is too long to keep in memory."""
        super().__init__(dataset)
        self._stored = stored
        self._coefficients = coefficients.copy(deep=True)

    @property
    def _vector(self) -> Any:
        return self._coefficients["vector"].values if self._stored is None else self._stored

    def solution(self, model: Any = None, /, **where: Any) -> Any:
        """One point as a full solution: `solution(alpha_A=10, gamma_B=5.5)`, or `solution(point=3)`.

        If the sweep left out the coefficients, the point is solved again. A sweep of your own model never keeps them,
        so give that first, as in `solution(model, gamma=3)`.

        Raises
        ------
        SolveError
            With the stored cause, if that point has no solution.
        """
        problem = self._problem_with(model)
        table = self._data["status"].to_dataframe().reset_index()
        names = [str(name) for name in self._data.coords]
        for name, value in where.items():
            if name not in names:
                raise InputError(f"{name!r} was not swept. {suggestion(name, names)}")
            table = table[matching(name, table[name].to_numpy(), value)]
        if len(table) != 1:
            raise InputError(
                f"{len(table)} points match {where}; exactly one must. The sweep is over {', '.join(names)}."
            )
        index = int(table.index[0])
        stored, here = (
            self._coefficients.isel(flat_point=index),
            {name: self._data[name].values.flat[index] for name in ("status", "cause", "message", "error_estimate")},
        )
        if here["status"] == "failed":
            raise SolveError(str(here["message"]), str(here["cause"]))
        problem = problem.replace(**table.iloc[0][swept_names(self)].to_dict())
        start, end = np.append(0, self._coefficients["end"])[index : index + 2]
        if start == end:
            return solution_for(problem.solve())
        record = {str(name): each.item() for name, each in stored.data_vars.items() if not each.ndim}
        return solution_for(problem.restored(record | here | {"vector": self._vector[start:end]}))

    def _problem_with(self, model: Any) -> Problem:
        identity = {
            key: value for key, value in tomllib.loads(self._data.attrs["task_toml"]).items() if key == "equations"
        }
        if model is None and identity:
            raise InputError("A sweep of your own model keeps no solutions. Give the model: solution(model, ...).")
        problem = as_problem(self.params if model is None else model)
        if problem.task().get("equations") != identity.get("equations"):
            raise InputError(
                "The sweep was not made with this model's equations, or is from version 0.2.0, which recorded them "
                "in another way. To solve this model all the same, use model.solve(parameters={...})."
            )
        return problem.with_params(self.params)

    def to_pandas(self) -> pd.DataFrame:
        return self.to_xarray().to_dataframe(list(self._data["status"].dims))

    def plot(
        self, variable: str | None = None, *, kind: str | None = None, ax: "Axes | None" = None, **fixed: Any
    ) -> "Axes":
        """A variable as "lines" or a "heatmap". Keywords such as `gamma_B=5.5` hold other axes fixed.

        By default it is the long-run mean of the first headline quantity, which in Kargar's model is the risk premium.
        """
        return above("plot_sweep")(self._data, variable, kind, fixed, ax)

    def _groups(self) -> dict[str, Group]:
        return {"/": Group.of(self._data), "/coefficients": Group.of(self._coefficients)}

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        return cls(groups["/"], groups["/coefficients"], groups.get(COEFFICIENTS))

    def save(self, path: PathLike) -> None:
        if self._stored is None:
            return super().save(path)

        def copy_coefficients(file: Any) -> None:
            for start in range(0, len(self._stored), _COPIED_AT_ONCE):
                file[COEFFICIENTS][start : start + _COPIED_AT_ONCE] = self._stored[start : start + _COPIED_AT_ONCE]

        groups = self._groups()
        variables = {"vector": (("term",), Blank((len(self._stored),), float), {}), **groups["/coefficients"].variables}
        return write_groups(path, groups | {"/coefficients": Group(variables, {})}, copy_coefficients)


def swept_names(sweep: Sweep) -> list[str]:
    data = dataset_of(sweep)
    names = data.coords if "point" in data.dims else data["status"].dims
    return [str(name) for name in names if name != "point"]


def read_sweep(path: PathLike, skip: Iterable[str] = ()) -> Sweep:
    return Sweep._from_groups(read_groups(path, skip))
