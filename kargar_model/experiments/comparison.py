"""The heterogeneous against the representative-intermediary economy, on the same shocks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import SolveError
from kargar_model.experiments.pooling import POOLED, representative
from kargar_model.experiments.simulation import run_simulation, standard_error
from kargar_model.parameters.params import Params
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, dataset_of, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution
from kargar_model.solving.solver import solution_of, solve_quietly, with_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODELS = ["heterogeneous", "representative"]


def compare(
    params: Params | Solution,
    *,
    paths: int | None = None,
    quarters: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> "Comparison":
    """Simulate both economies on the same shocks, and measure the share of the risk premium's
    variation that is due to heterogeneity. The options are those of `simulate`."""
    solution = solution_of(params)
    chosen = with_options(solution.params, paths=paths, quarters=quarters, seed=seed)
    return warned(run_comparison(solution, chosen, threads, progress))


def run_comparison(
    solution: Solution, params: Params, threads: int | None = None, progress: Callable[[int, int], None] | None = None
) -> "Comparison":
    try:
        pooled = solve_quietly(representative(solution))
    except SolveError as error:
        raise SolveError(f"In the representative-intermediary economy: {error}", error.cause) from error

    def halfway(number: int) -> Callable[[int, int], None] | None:
        return progress and (lambda done, total: progress(number * total + done, 2 * total))

    first, second = (run_simulation(one, params, threads, halfway(k)) for k, one in enumerate((solution, pooled)))
    data = xr.concat(
        [dataset_of(first), dataset_of(second)], xr.DataArray(MODELS, dims="model", name="model"), data_vars="all"
    )
    messages = [*first.warnings, *(f"Representative model: {message}" for message in second.warnings)]
    data.attrs = header("comparison", params.to_toml(), max(first.error_estimate, second.error_estimate), messages)
    data.attrs |= {f"{name}_R": getattr(pooled.params, f"{name}_A") for name in POOLED}
    return Comparison(data)


class Comparison(DatasetResult):
    """Statistics for each path of both economies, along `model` and `path`."""

    kind = "comparison"

    @property
    def shares(self) -> pd.DataFrame:
        """The `share` due to heterogeneity and its `standard_error`, by `variance` and by `sd`.

        With R the representative over the heterogeneous economy's mean s.d. of the risk premium along
        a path, the shares are 1 - R² and 1 - R. The errors allow for the common shocks.
        """
        mixed, pooled = self._data["risk_premium_sd"].values
        scale = mixed.mean() if mixed.mean() > 1e-10 else np.nan  # A constant premium has no shares.
        ratio = pooled.mean() / scale
        error = standard_error((pooled - ratio * mixed) / scale)
        return pd.DataFrame(
            {"share": [1 - ratio**2, 1 - ratio], "standard_error": [2 * ratio * error, error]}, ["variance", "sd"]
        )

    def to_pandas(self) -> pd.DataFrame:
        """The statistics of each model and path."""
        return self._data.drop_dims(["kept_path", "quarter"], errors="ignore").copy(deep=True).to_dataframe()

    def plot(self, statistic: str = "risk_premium_sd", *, ax: "Axes | None" = None) -> "Axes":
        """The two distributions of a statistic over paths."""
        return above("plot_statistic")(self._data, statistic, ax)
