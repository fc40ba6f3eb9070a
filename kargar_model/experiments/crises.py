"""Crisis experiments: the nonlinear response to a shock, and the chance that a margin comes to bind."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.experiments.simulation import STATISTICS, engine_warnings, start_of, start_options
from kargar_model.model.quantities import BINDING, attributes
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution
from kargar_model.solving.solver import solution_of, with_options
from solvers.backend import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PATH_QUARTERS = 5_000_000
QUARTERS, PATHS = 40, 10_000
MAX_HORIZON = 1000
STEPS = 4
BANDS = {"p05": 0.05, "p16": 0.16, "median": 0.5, "p84": 0.84, "p95": 0.95}
SCENARIOS = ["no shock", "shock"]


def crisis_params(params: Params, shock: float, **options: Any) -> Params:
    """The checked settings of an experiment, as the parameters that its file stores."""
    checked_number("shock", shock, -50, 50)
    params = with_options(params, steps_per_quarter=STEPS, burn_in=0, keep_paths=0, **options)
    if params.quarters > MAX_HORIZON or params.paths * params.quarters > MAX_PATH_QUARTERS:
        raise InputError(
            f"A crisis experiment is limited to {MAX_HORIZON:,} quarters, "
            f"and to {MAX_PATH_QUARTERS:,} paths × quarters."
        )
    return params


def crisis(
    solution: Solution,
    *,
    state: tuple[float, float] | None = None,
    shock: float = -2.0,
    quarters: int = QUARTERS,
    paths: int = PATHS,
    seed: int | None = None,
) -> "Crisis":
    """Follow the economy from a state, with and without a shock at time 0, on the same later shocks.

    Parameters
    ----------
    state
        (x, y) before the shock; by default the steady state.
    shock
        The move in the Brownian motion, in annual standard deviations: the log endowment changes
        by `shock` × `sigma_D`. It is applied at once, along the states' own diffusion.
    """
    solution = solution_of(solution)
    params = crisis_params(solution.params, shock, quarters=quarters, paths=paths, seed=seed, **start_options(state))
    return warned(run_crisis(solution, params, float(shock)))


def _after_shock(solution: Solution, start: tuple[float, float], shock: float) -> tuple[float, float]:
    from scipy.integrate import solve_ivp

    def diffusion(_: float, state: Array) -> list[float]:
        there = solution.at(*state.clip(0, 1))
        return [there["diffusion_x"], there["diffusion_y"]]

    path = solve_ivp(diffusion, (0, shock), start, rtol=1e-8, atol=1e-11)
    if not path.success:
        raise SolveError(f"The states cannot be followed through a shock of {shock:g}: {path.message}")
    x, y = path.y[:, -1].clip(0, 1)
    return float(x), float(y)


def _reached(table: Any, x: Array, y: Array, looked_up: dict[str, Array], name: str) -> Array:
    """For each path and step, the chance that the margin has bound by then, given the path's points.

    Between two slack points a Brownian bridge may have crossed and come back. Counting that removes
    the bias of looking only at the steps.
    """
    excess, nudge = looked_up[f"excess_{name}"], 0.05
    if excess.max() < -0.2 - 4 * np.abs(np.diff(excess)).max():
        return np.zeros(excess.shape)
    moved = table.at(x + nudge * looked_up["diffusion_x"], y + nudge * looked_up["diffusion_y"])[f"excess_{name}"]
    variance = ((moved - excess)[:, :-1] / nudge) ** 2 / (4 * STEPS)
    gaps = np.minimum(excess, 0)
    stayed = -np.expm1(-2 * gaps[:, :-1] * gaps[:, 1:] / np.maximum(variance, 1e-100))
    return 1 - np.cumprod(np.hstack([excess[:, :1] <= 0, stayed]), axis=1)


def run_crisis(solution: Solution, params: Params, shock: float) -> "Crisis":
    from kargar_model.experiments.montecarlo.engine import BLOCK
    from kargar_model.experiments.montecarlo.runner import Plan, run, table_for

    table, table_error = table_for(solution)
    before = start_of(solution, params)
    starts = before, _after_shock(solution, before, shock)
    responses = np.zeros((len(STATISTICS), params.paths, params.quarters + 1))
    reached, pulled_back = np.zeros((2, 2, 2, params.quarters + 1)), 0
    for first in range(0, params.paths, BLOCK):
        count = min(BLOCK, params.paths - first)
        for scenario, start in enumerate(starts):
            plan = Plan(start, count, STEPS * params.quarters, params.seed, 0.25 / STEPS, keep=count, first_path=first)
            result = run(table, plan)
            x, y = result.trace[:2]
            values = table.at(x, y) | {"x": x, "y": y}
            for row, name in zip(responses, STATISTICS, strict=True):
                row[first : first + count] += (2 * scenario - 1) * values[name][:, ::STEPS]
            for margin, name in enumerate("AB"):
                chance = _reached(table, x, y, values, name)[:, ::STEPS]
                reached[:, margin, scenario] += chance.sum(axis=0), (chance**2).sum(axis=0)
            pulled_back += int(result.pulled_back.sum())

    # The impact needs no table.
    impact = solution.at(*np.transpose(starts)) | dict(zip("xy", np.transpose(starts), strict=True))
    responses[:, :, 0] = [np.diff(impact[name]) for name in STATISTICS]

    data = xr.Dataset(
        coords={"quarter": np.arange(params.quarters + 1), "statistic": ["mean", *BANDS], "scenario": SCENARIOS}
    )
    for row, name in zip(responses, STATISTICS, strict=True):
        data[name] = (
            ("statistic", "quarter"),
            np.vstack([row.mean(axis=0), np.quantile(row, list(BANDS.values()), axis=0)]),
            attributes(name),
        )
    mean, square = reached / params.paths
    for name, chance, error in zip(BINDING, mean, np.sqrt((square - mean**2).clip(0) / params.paths), strict=True):
        label = f"Chance that margin {name[-1]} has bound by this quarter"
        data[f"reach_{name[-1]}"] = (("scenario", "quarter"), chance, {"long_name": label, "units": "1"})
        data[f"reach_{name[-1]}_se"] = (
            ("scenario", "quarter"),
            error,
            {"long_name": f"{label}, standard error", "units": "1"},
        )
    messages = [
        *solution.warnings,
        *engine_warnings(table_error, pulled_back, 2 * params.paths * params.quarters * STEPS),
    ]
    data.attrs = header("crisis", params.to_toml(), solution.error_estimate, messages, crisis_task(shock))
    return Crisis(data.assign_attrs(shock=shock, state=np.array(before), state_after_shock=np.array(starts[1])))


def crisis_task(shock: float) -> dict[str, Any]:
    return {"shock": float(shock)}


class Crisis(DatasetResult):
    """Responses along `statistic` and `quarter`: the shocked path less the unshocked one, as the mean
    and quantiles over paths. `reach_A` and `reach_B`, along `scenario` and `quarter`, are the chances
    that each margin has bound by then."""

    kind = "crisis"

    def to_pandas(self) -> pd.DataFrame:
        """The responses, by statistic and quarter."""
        return self.to_xarray().drop_dims("scenario").to_dataframe(["statistic", "quarter"])

    def plot(self, quantity: str = "risk_premium", *, ax: "Axes | None" = None) -> "Axes":
        """A response with its bands or, for "reach_A" and "reach_B", the chance of binding."""
        return above("plot_response")(self._data, quantity, ax)
