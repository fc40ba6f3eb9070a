"""The heterogeneous against the representative-intermediary economy, on the same shocks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import SolveError
from kargar_model.experiments.simulation import plan_from, run_simulation, standard_error
from kargar_model.models.given import as_problem
from kargar_model.parameters.params import Params
from kargar_model.results.door import above
from kargar_model.results.reasons import WORDS
from kargar_model.results.result import DatasetResult, dataset_of, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.studies.economy import solution_of, solve_quietly, start_of, with_options
from kargar_model.studies.pooling import POOLED, representative
from solvers.backends.backend import Floats
from solvers.estimates.moments import NO_VARIATION
from solvers.estimates.significance import Reason

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODELS = ["heterogeneous", "representative"]
HELD = "risk_premium_y_held_sd"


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
    variation that is due to heterogeneity, in two ways. The options are those of `simulate`."""
    solution = solution_of(params, "compare")
    chosen = with_options(solution.params, paths=paths, quarters=quarters, seed=seed)
    return warned(run_comparison(solution, chosen, threads, progress))


def run_comparison(
    solution: Solution,
    params: Params,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
    hold_y: bool = True,
) -> "Comparison":
    try:
        pooled = solve_quietly(representative(solution))
    except SolveError as error:
        raise SolveError(f"In the representative-intermediary economy: {error}", error.cause) from error

    def part(number: int) -> Callable[[int, int], None] | None:
        return progress and (lambda done, total: progress(number * total + done, (3 if hold_y else 2) * total))

    first, second = (run_simulation(one, params, threads, part(k)) for k, one in enumerate((solution, pooled)))
    data = xr.concat(
        [dataset_of(first), dataset_of(second)], xr.DataArray(MODELS, dims="model", name="model"), data_vars="all"
    )
    if hold_y:
        label = {"long_name": "Risk premium with y held, standard deviation", "units": "1/year"}
        data[HELD] = ("path", _sd_with_y_held(solution, params, threads, part(2)), label)
    messages = [*first.warnings, *(f"Representative model: {message}" for message in second.warnings)]
    data.attrs = header("comparison", params.to_toml(), max(first.error_estimate, second.error_estimate), messages)
    data.attrs |= {f"{name}_R": getattr(pooled.params, f"{name}_A") for name in POOLED}
    return Comparison(data)


def _sd_with_y_held(
    solution: Solution, params: Params, threads: int | None, progress: Callable[[int, int], None] | None
) -> Floats:
    from kargar_model.stepping.runner import run

    start = start_of(solution, params)[0], solution.steady_state.y
    plan = plan_from(start, as_problem(params).options)._replace(keep=0)
    return run(solved_of(solution).stepper.kernel.with_y_held(), plan, threads, progress).sd["risk_premium"]


def _shares(mixed: Floats, other: Floats, level: float) -> pd.DataFrame:
    """From each path's s.d. of a premium whose mean is `level`. A constant premium has no shares."""
    varies = mixed.mean() > NO_VARIATION * abs(level)
    scale = mixed.mean() if varies else np.nan
    ratio = other.mean() / scale
    error = standard_error((other - ratio * mixed) / scale)
    table = pd.DataFrame(
        {"share": [1 - ratio**2, 1 - ratio], "standard_error": [2 * ratio * error, error]}, ["variance", "sd"]
    )
    table.attrs = {"reasons": {} if varies else {row: {"share": WORDS[Reason.ZERO_LEVEL]} for row in table.index}}
    return table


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
        return _shares(mixed, pooled, self._mean_premium)

    @property
    def _mean_premium(self) -> float:
        return float(self._data["risk_premium_mean"].values[0].mean())

    @property
    def shares_y_held(self) -> pd.DataFrame:
        """The same against this economy itself, with y held at its steady state. No pooling enters it."""
        mixed = self._data["risk_premium_sd"].values[0]
        return _shares(mixed, self._data[HELD].values if HELD in self._data else np.nan * mixed, self._mean_premium)

    def to_pandas(self) -> pd.DataFrame:
        """The statistics of each model and path."""
        return self._data.drop_dims(["kept_path", "quarter"], errors="ignore").copy(deep=True).to_dataframe()

    def plot(self, statistic: str = "risk_premium_sd", *, ax: "Axes | None" = None) -> "Axes":
        """The two distributions of a statistic over paths."""
        return above("plot_statistic")(self._data, statistic, ax)
