"""Crisis experiments: the nonlinear response to a shock, and the chance that a margin comes to bind."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.experiments.simulation import STATISTICS, engine_warnings
from kargar_model.models.kargar.quantities import DERIVED, attributes
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution, start_of
from kargar_model.solving.solver import solution_of, start_options, with_options
from solvers.backends.backend import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PATH_QUARTERS = 5_000_000
QUARTERS, PATHS = 40, 10_000
MAX_HORIZON = 1000
STEPS = 4
BANDS = {"p05": 0.05, "p16": 0.16, "median": 0.5, "p84": 0.84, "p95": 0.95}
SCENARIOS = ["no shock", "shock"]
FURTHER = ("dividend_yield", "sharpe_ratio", *DERIVED)
"""The responses that are read from a second table."""
RESPONSES = (*STATISTICS, "price", *FURTHER)
PRICE = {"long_name": "Price", "units": "relative"}
CHANCES = {"reach": "has bound", "leave": "has been slack"}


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


def _crossed(gap: Array, variance: Array) -> Array:
    """For each path and step, the chance that `gap` has been positive by then, given the path's points.

    Between two points a Brownian bridge may have crossed and come back. Counting that removes the bias of
    looking only at the steps.
    """
    short = np.minimum(gap, 0)
    stayed = -np.expm1(-2 * short[:, :-1] * short[:, 1:] / np.maximum(variance, 1e-100))
    return 1 - np.cumprod(np.hstack([gap[:, :1] <= 0, stayed]), axis=1)


def _chances(table: Any, looked_up: dict[str, Array], name: str) -> Array:
    """Those of `CHANCES`, for one margin: shape (2, paths, quarters + 1)."""
    excess, nudge = looked_up[f"excess_{name}"], 0.05
    if excess.max() < -0.2 - 4 * np.abs(np.diff(excess)).max():
        return np.array([np.zeros(excess.shape), np.ones(excess.shape)])[..., ::STEPS]
    moved = table.at(*(looked_up[state] + nudge * looked_up[f"diffusion_{state}"] for state in "xy"))[f"excess_{name}"]
    variance = ((moved - excess)[:, :-1] / nudge) ** 2 / (4 * STEPS)
    return np.array([_crossed(excess, variance), _crossed(-excess, variance)])[..., ::STEPS]


def _responses(before: dict[str, Array], after: dict[str, Array], move: float) -> dict[str, Array]:
    """`move` is the shock's effect on the log endowment, which lasts for ever."""
    price = np.exp(move) * before["dividend_yield"] / after["dividend_yield"] - 1
    return {name: price if name == "price" else after[name] - before[name] for name in RESPONSES}


@np.errstate(under="ignore")  # Chances fall to nothing, whatever the caller has asked NumPy to raise.
def run_crisis(solution: Solution, params: Params, shock: float) -> "Crisis":
    from kargar_model.models.kargar.table import build_table
    from kargar_model.stepping.engine import BLOCK
    from kargar_model.stepping.runner import Plan, run, table_for

    table, table_error = table_for(solution)
    further = build_table(solution, table.values.shape[1] - 1, instead=FURTHER)
    before = start_of(solution, params)
    starts = before, _after_shock(solution, before, shock)
    shape = params.paths, params.quarters + 1
    responses = {name: np.zeros(shape, float if name in STATISTICS else np.float32) for name in RESPONSES}
    sums, pulled_back = np.zeros((2, len(SCENARIOS), len("AB"), len(CHANCES), params.quarters + 1)), 0
    for first in range(0, params.paths, BLOCK):
        count, quarterly = min(BLOCK, params.paths - first), []
        for scenario, start in enumerate(starts):
            plan = Plan(start, count, STEPS * params.quarters, params.seed, 0.25 / STEPS, keep=count, first_path=first)
            result = run(table, plan)
            x, y = result.trace[:2]
            values = table.at(x, y) | {"x": x, "y": y}
            quarterly.append(
                further.at(x[:, ::STEPS], y[:, ::STEPS]) | {name: values[name][:, ::STEPS] for name in STATISTICS}
            )
            chances = np.array([_chances(table, values, name) for name in "AB"])
            sums[:, scenario] += chances.sum(axis=2), (chances**2).sum(axis=2)
            pulled_back += int(result.pulled_back.sum())
        for name, response in _responses(quarterly[0], quarterly[1], shock * params.sigma_D).items():
            responses[name][first : first + count] = response

    # The impact needs no table.
    exact = [solution.at(*start) | dict(zip("xy", start, strict=True)) for start in starts]
    data = _dataset(responses, _responses(exact[0], exact[1], shock * params.sigma_D), sums / params.paths)
    messages = [
        *solution.warnings,
        *engine_warnings(table_error, pulled_back, 2 * params.paths * params.quarters * STEPS),
    ]
    data.attrs = header("crisis", params.to_toml(), solution.error_estimate, messages, crisis_task(shock))
    return Crisis(data.assign_attrs(shock=shock, state=np.array(before), state_after_shock=np.array(starts[1])))


def _dataset(responses: dict[str, Array], impact: dict[str, Array], chances: Array) -> xr.Dataset:
    """`chances` has their means and mean squares over paths, by scenario, margin, kind and quarter."""
    paths, quarters = responses["x"].shape
    data = xr.Dataset(coords={"quarter": np.arange(quarters), "statistic": ["mean", *BANDS], "scenario": SCENARIOS})
    errors = np.sqrt((chances[1] - chances[0] ** 2).clip(0) / paths)

    # Each kind of chance follows the responses that were stored with it, so that older columns keep their places.
    for kind, (names, (stem, words)) in enumerate(zip((STATISTICS, ("price", *FURTHER)), CHANCES.items(), strict=True)):
        for name in names:
            rows = np.vstack(
                [responses[name].mean(axis=0, dtype=float), np.quantile(responses[name], list(BANDS.values()), axis=0)]
            )
            rows[:, 0] = impact[name]
            data[name] = (("statistic", "quarter"), rows, PRICE if name == "price" else attributes(name))
        for margin, who in enumerate("AB"):
            label = f"Chance that margin {who} {words} by this quarter"
            for suffix, values, text in (("", chances[0], label), ("_se", errors, f"{label}, standard error")):
                data[f"{stem}_{who}{suffix}"] = (
                    ("scenario", "quarter"),
                    values[:, margin, kind],
                    {"long_name": text, "units": "1"},
                )
    return data


def crisis_task(shock: float) -> dict[str, Any]:
    return {"shock": float(shock)}


class Crisis(DatasetResult):
    """Responses along `statistic` and `quarter`: the shocked path less the unshocked one, as the mean
    and quantiles over paths. That of `price` is relative. Along `scenario` and `quarter`, `reach_A` and `reach_B`
    are the chances that each margin has bound by then, and `leave_A` and `leave_B` that it has been slack."""

    kind = "crisis"

    def to_pandas(self) -> pd.DataFrame:
        """The responses, by statistic and quarter."""
        return self.to_xarray().drop_dims("scenario").to_dataframe(["statistic", "quarter"])

    def plot(self, quantity: str = "risk_premium", *, ax: "Axes | None" = None) -> "Axes":
        """A response with its bands or, for "reach_A", "leave_A" and their like, that chance."""
        return above("plot_response")(self._data, quantity, ax)
