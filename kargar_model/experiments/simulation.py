"""Monte Carlo simulation of a solution, with statistics for each path."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from kargar_model.models.kargar.quantities import BINDING, DERIVED, attributes
from kargar_model.parameters.params import Params
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, dataset_of, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution, solved_of, start_of
from kargar_model.solving.solver import solution_of, start_options, with_options
from solvers.backends.backend import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

STATISTICS = ("risk_premium", "volatility", "interest_rate", "x", "y", "leverage_A", "leverage_B", "leverage_C")
KEPT = ("dividend_yield", *(name for name in STATISTICS if len(name) > 1), *BINDING)


def simulate(
    solution: Solution,
    *,
    paths: int | None = None,
    quarters: int | None = None,
    seed: int | None = None,
    start: tuple[float, float] | None = None,
    burn_in: int | None = None,
    steps_per_quarter: int | None = None,
    keep_paths: int | None = None,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Simulate paths of the economy, gathering each one's means and standard deviations as it runs.

    Options that are left out come from the solution's parameters. The result is the same, bit for
    bit, for any number of threads, and path k does not depend on how many paths there are.

    Parameters
    ----------
    paths, quarters, seed
        Statistics are taken at the start of each of `quarters` quarters.
    start
        The state (x, y) that every path starts from; by default the steady state.
    burn_in
        Quarters simulated before the statistics begin.
    steps_per_quarter
        Euler steps.
    keep_paths
        How many whole paths to return, with their returns and dividends.
    threads
        By default, one a core.
    progress
        Called with how much is done, and of how much.

    Returns
    -------
    xarray.Dataset
        Along `path`: `risk_premium_mean`, `risk_premium_sd` and so on, `binding_A_mean` (the share
        of time constrained) and `pulled_back` (steps that left the square). Along `kept_path` and
        `quarter`: the kept paths.
    """
    options = {"paths": paths, "quarters": quarters, "seed": seed, "burn_in": burn_in}
    options |= {"steps_per_quarter": steps_per_quarter, "keep_paths": keep_paths}
    if hasattr(solution, "simulate"):  # That of a user's model.
        return solution.simulate(start=start, threads=threads, progress=progress, **options)
    solution = solution_of(solution)
    params = with_options(solution.params, **options, **start_options(start))
    return dataset_of(warned(run_simulation(solution, params, threads, progress)))


def engine_warnings(table_error: float, pulled_back: int, steps: int) -> list[str]:
    messages = []
    if table_error > 5e-3:
        messages.append(f"The simulation table's error is {table_error:.1%} of the risk premium's standard deviation.")
    if pulled_back > 1e-4 * steps:
        messages.append(
            f"{pulled_back:,} of {steps:,} steps left the square and were pulled back. Raise steps_per_quarter."
        )
    return messages


def run_simulation(
    solution: Solution, params: Params, threads: int | None = None, progress: Callable[[int, int], None] | None = None
) -> "Simulation":
    from kargar_model.stepping.runner import plan_of, run, table_for

    table, table_error = table_for(solution)
    start = start_of(solution, params)
    result = run(table, plan_of(start, params), threads, progress)

    columns = {
        f"{name}_{kind}": values[name]
        for name in STATISTICS
        for kind, values in (("mean", result.mean), ("sd", result.sd))
    }
    columns |= {f"{name}_mean": result.mean[name] for name in BINDING}
    data = xr.Dataset(
        {name: ("path", values, attributes(name)) for name, values in columns.items()},
        {"path": np.arange(params.paths)},
    )
    data["pulled_back"] = ("path", result.pulled_back, {"long_name": "Steps pulled back into the square", "units": "1"})
    if params.keep_paths:
        data.update(_whole_paths(solution, *result.trace))
    steps = params.paths * (params.burn_in + params.quarters) * params.steps_per_quarter
    messages = [*solution.warnings, *engine_warnings(table_error, int(result.pulled_back.sum()), steps)]
    data.attrs = header("simulation", params.to_toml(), solution.error_estimate, messages)
    return Simulation(data.assign_attrs(start=np.array(start), table_error=table_error))


def during_quarters(p: Params, exact: dict[str, Array], shock: Array) -> dict[str, tuple[Array, str]]:
    """What happens in each quarter, with labels, from shocks (paths, quarters) and the quantities around them."""
    growth = (p.mu_D - p.sigma_D**2 / 2) / 4 + p.sigma_D / 2 * shock
    yields, rate = exact["dividend_yield"], exact["interest_rate"]
    # The price is D/F, and the quarter's dividends are taken by the trapezoid rule.
    total = yields[:, :-1] * (np.exp(growth) / yields[:, 1:] + (1 + np.exp(growth)) / 8) - 1
    return {
        "shock": (shock, "The quarter's standardised shock"),
        "log_dividend": (np.cumsum(growth, axis=1) - growth, "Log dividend rate at the start of the quarter"),
        "dividend_growth": (growth, "Log dividend growth over the quarter"),
        "total_return": (total, "Return over the quarter, with dividends"),
        "excess_return": (
            total - np.expm1((rate[:, :-1] + rate[:, 1:]) / 8),
            "Return over the quarter, less the bond's",
        ),
    }


def _whole_paths(solution: Solution, x: Array, y: Array, shock: Array) -> xr.Dataset:
    """Quantities at the start of each quarter, and what happens during it."""
    exact = {"x": x, "y": y} | solved_of(solution).at(x, y, KEPT + DERIVED)
    dims, during = ("kept_path", "quarter"), during_quarters(solution.params, exact, shock[:, :-1])
    variables = {name: (dims, exact[name][:, :-1], attributes(name)) for name in ("x", "y", *KEPT)}
    variables |= {name: (dims, values, {"long_name": label, "units": "1"}) for name, (values, label) in during.items()}
    variables |= {name: (dims, exact[name][:, :-1], attributes(name)) for name in DERIVED}
    return xr.Dataset(variables, {"kept_path": np.arange(len(x)), "quarter": np.arange(x.shape[1] - 1)})


def standard_error(values: Array) -> float:
    """Of the mean over paths."""
    return float(np.std(values, ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


class Simulation(DatasetResult):
    """The dataset that `simulate` returns, as a result that can be saved and shown."""

    kind = "simulation"

    def plot(self, statistic: str = "risk_premium_sd", *, ax: "Axes | None" = None) -> "Axes":
        return above("plot_statistic")(self._data, statistic, ax)
