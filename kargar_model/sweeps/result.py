"""A finished sweep."""

from collections import Counter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.model.quantities import BINDING, attributes
from kargar_model.parameters.params import suggestion
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, dataset_of
from kargar_model.results.storage import Group, Groups, header
from kargar_model.solving.coefficients import stored_field
from kargar_model.solving.solution import Solution
from kargar_model.sweeps.chunk import SUMMARISED, Record
from kargar_model.sweeps.grid import SweepGrid
from kargar_model.sweeps.selection import matching

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TEXTS = {
    "status": "solved, inaccurate or failed",
    "cause": "Why there is no result",
    "message": "Warnings, or the failure",
}
_ERRORS = {
    "error_estimate": "Estimated error of the solution",
    "long_run_error": "Estimated error of the long-run moments",
    "probability_error": "Estimated error of the probabilities of binding",
}
_COMPARED = {
    "simulated_sd_heterogeneous": ("S.d. of the risk premium along a path", "1/year"),
    "simulated_sd_representative": ("S.d. of the risk premium along a path, representative model", "1/year"),
    "heterogeneity_variance": ("Share of variance due to heterogeneity", "1"),
    "heterogeneity_variance_se": ("Share of variance due to heterogeneity, standard error", "1"),
    "heterogeneity_sd": ("Share of s.d. due to heterogeneity", "1"),
    "heterogeneity_sd_se": ("Share of s.d. due to heterogeneity, standard error", "1"),
}
_STATISTICS = [
    f"{name}_{kind}"
    for name in SUMMARISED + BINDING
    for kind in ("steady", "mean", "sd")
    if kind != "sd" or name in SUMMARISED
]


class Sweep(DatasetResult):
    """Every point's status and statistics, with a dimension for each axis, or `point` for a list."""

    kind = "sweep"

    def __init__(self, dataset: xr.Dataset, coefficients: xr.Dataset) -> None:
        super().__init__(dataset)
        self._coefficients = coefficients.copy(deep=True)

    @classmethod
    def _from_records(cls, grid: SweepGrid, records: list[Record]) -> Self:
        dims = tuple(grid.columns) if grid.is_product else ("point",)
        coords: dict[str, Any] = {
            name: (name if grid.is_product else "point", values) for name, values in grid.columns.items()
        }
        data = xr.Dataset(coords=coords if grid.is_product else coords | {"point": np.arange(len(records))})
        shape = [data.sizes[name] for name in dims]

        def column(name: str, missing: Any) -> np.ndarray:
            return np.array([record.get(name, missing) for record in records], object if missing == "" else None)

        for name, label in _TEXTS.items():
            data[name] = (dims, column(name, "").reshape(shape), {"long_name": label})
        labels = {name: {"long_name": label, "units": "1"} for name, label in _ERRORS.items()}
        labels |= {name: attributes(name) for name in _STATISTICS}
        labels |= {
            name: {"long_name": label, "units": unit} for name, (label, unit) in _COMPARED.items() if grid.compare
        }
        for name, attrs in labels.items():
            data[name] = (dims, column(name, np.nan).reshape(shape), attrs)

        vectors = [record.get("vector", np.zeros(0)) for record in records]
        coefficients = xr.Dataset(
            {
                "vector": ("term", np.concatenate(vectors)),
                "end": ("flat_point", np.cumsum([len(vector) for vector in vectors])),
                **{name: ("flat_point", column(name, missing)) for name, missing in (
                    ("layout", ""), ("solution_warnings", ""), ("residual", np.nan), ("unstable_regime", False))},
            }
        )  # fmt: skip
        statuses = Counter(record["status"] for record in records)
        doubts = {
            "have no trustworthy solution; see `cause` and `message`": statuses["failed"],
            "are short of the tolerance; see `error_estimate` and `long_run_error`": statuses["inaccurate"],
            "have other warnings; see `message`": sum(
                record["status"] == "solved" and bool(record["message"]) for record in records
            ),
        }
        messages = [f"{count:,} of {len(records):,} points {doubt}." for doubt, count in doubts.items() if count]
        worst = max((record["error_estimate"] for record in records if "vector" in record), default=np.nan)
        data.attrs = header("sweep", grid.base.to_toml(), worst, messages, grid.task)
        return cls(data, coefficients)

    def solution(self, **where: Any) -> Solution:
        """One point as a full solution: `solution(alpha_A=10, gamma_B=5.5)`, or `solution(point=3)`.

        Raises
        ------
        SolveError
            With the stored cause, if that point has no solution.
        """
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
            {name: self._data[name].values.flat[index] for name in (*_TEXTS, *_ERRORS)},
        )
        if here["status"] == "failed":
            raise SolveError(str(here["message"]), str(here["cause"]))
        start, end = np.append(0, self._coefficients["end"])[index : index + 2]
        field = stored_field(stored["layout"].item(), stored["vector"].values[start:end])
        params = self.params.replace(**table.iloc[0][swept_names(self)].to_dict())
        warnings = tuple(stored["solution_warnings"].item().splitlines())
        return Solution(
            params,
            field,
            float(here["error_estimate"]),
            float(stored["residual"]),
            warnings,
            bool(stored["unstable_regime"]),
        )

    def to_pandas(self) -> pd.DataFrame:
        return self.to_xarray().to_dataframe(list(self._data["status"].dims))

    def plot(
        self, variable: str = "risk_premium_mean", *, kind: str | None = None, ax: "Axes | None" = None, **fixed: Any
    ) -> "Axes":
        """A variable as "lines" or a "heatmap". Keywords such as `gamma_B=5.5` hold other axes fixed."""
        return above("plot_sweep")(self._data, variable, kind, fixed, ax)

    def _groups(self) -> dict[str, Group]:
        return {"/": Group.of(self._data), "/coefficients": Group.of(self._coefficients)}

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        return cls(groups["/"], groups["/coefficients"])


def swept_names(sweep: Sweep) -> list[str]:
    data = dataset_of(sweep)
    names = data.coords if "point" in data.dims else data["status"].dims
    return [str(name) for name in names if name != "point"]
