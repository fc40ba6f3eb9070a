"""What the sensitivities of any model have in common: elasticities, a dataset, a file and a figure."""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import AccuracyWarning, InputError, SolveError
from kargar_model.parameters.params import suggestion
from kargar_model.results.door import above
from kargar_model.results.result import Result, groups_of
from kargar_model.results.storage import Group
from solvers.backend import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DerivativeTables(Result):
    wrt: tuple[str, ...]
    _solution: Any

    @abstractmethod
    def steady_state(self, elasticities: bool = False) -> pd.DataFrame: ...

    @abstractmethod
    def long_run(self, elasticities: bool = False) -> pd.DataFrame: ...

    @abstractmethod
    def _header(self, messages: list[str]) -> dict[str, Any]: ...

    @property
    def params(self) -> Any:  # type: ignore[override]
        return self._solution.params

    @property
    def error_estimate(self) -> float:  # type: ignore[override]
        """That of the solution. An elasticity's is about ten times this."""
        return float(self._solution.error_estimate)

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(str(self._data.attrs["warnings"]).splitlines())

    def _scaled(self, derivatives: Array, levels: Array, elasticities: bool) -> Array:
        """`derivatives` has `wrt` as its last axis, and `levels` its other axes."""
        if not elasticities:
            return derivatives
        values = np.array([self.params.model_dump()[name] for name in self.wrt])
        with np.errstate(all="ignore"):
            return (
                derivatives * np.where(np.isinf(values), 0, values) / np.where(levels == 0, np.nan, levels)[..., None]
            )

    def _long_run_table(self, derivatives: Array, levels: pd.DataFrame, elasticities: bool) -> pd.DataFrame:
        moments = levels[["mean", "sd"]].to_numpy()
        scaled = self._scaled(np.where(np.isnan(moments)[..., None], np.nan, derivatives), moments, elasticities)
        columns = pd.MultiIndex.from_product([["mean", "sd"], self.wrt])
        return pd.DataFrame(scaled.reshape(len(levels), -1), list(levels.index), columns)

    @cached_property
    def _data(self) -> xr.Dataset:
        tables: dict[str, list[pd.DataFrame]] = {}
        messages = list(self._solution.warnings)
        with catch_warnings(record=True) as doubts:
            simplefilter("always", AccuracyWarning)
            with suppress(SolveError):
                tables["steady_state"] = [self.steady_state(each) for each in (False, True)]
            try:
                moments = [self.long_run(each) for each in (False, True)]
                tables |= {statistic: [table[statistic] for table in moments] for statistic in ("mean", "sd")}
            except SolveError as error:
                if not tables:
                    raise
                messages.append(str(error))
        messages += dict.fromkeys(str(each.message) for each in doubts if each.category is AccuracyWarning)

        dims, names = ("statistic", "quantity", "parameter"), list(next(iter(tables.values()))[0].index)
        derivatives, elasticities = np.array(list(tables.values()), float).swapaxes(0, 1)
        variables = {
            "derivative": (dims, derivatives, {"long_name": "Derivative in the parameter"}),
            "elasticity": (dims, elasticities, {"long_name": "Elasticity in the parameter", "units": "1"}),
        }
        coords = {"statistic": list(tables), "quantity": names, "parameter": list(self.wrt)}
        return xr.Dataset(variables, coords, self._header(messages))

    def to_xarray(self) -> xr.Dataset:
        """`derivative` and `elasticity`, along `statistic` (steady_state, mean, sd), `quantity` and `parameter`."""
        return self._data.copy(deep=True)

    def _groups(self) -> dict[str, Group]:
        inner = {f"/solution{path}".rstrip("/"): group for path, group in groups_of(self._solution).items()}
        return {"/": Group.of(self._data), **inner}

    @staticmethod
    def _solution_groups(groups: Any) -> dict[str, Any]:
        return {path.removeprefix("/solution") or "/": each for path, each in groups.items() if path != "/"}

    def plot(self, quantity: str | None = None, statistic: str = "steady_state", *, ax: "Axes | None" = None) -> "Axes":
        """Bars of a quantity's elasticities: at the "steady_state", or of its long-run "mean" or "sd"."""
        names = self._data["quantity"].values.tolist()
        quantity = quantity or ("risk_premium" if "risk_premium" in names else names[-1])
        for name, choices in ((quantity, names), (statistic, self._data["statistic"].values.tolist())):
            if name not in choices:
                raise InputError(f"There is no {name!r} to plot. {suggestion(str(name), choices)}")
        return above("plot_elasticities")(self._data, quantity, statistic, ax)
