"""Crisis experiments: the nonlinear response to a shock, and the chance that a constraint comes to bind."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.experiments import time_step
from kargar_model.experiments.returns import giving_way
from kargar_model.experiments.simulation import add_quantity
from kargar_model.interface.glossary import CHANCES
from kargar_model.interface.problem import Problem
from kargar_model.interface.shocks import names_by_shock
from kargar_model.interface.solved import Solved
from kargar_model.interface.states import free_name, uncovered
from kargar_model.interface.stepping import Plan
from kargar_model.models.given import as_problem, as_solved
from kargar_model.parameters.params import as_listed, checked_number
from kargar_model.results.door import above
from kargar_model.results.labels import lower_first
from kargar_model.results.result import DatasetResult, warned
from solvers.backends.backend import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PATH_QUARTERS = 5_000_000
"""With up to `USUAL_RESPONSES` quantities. With more it is smaller in proportion."""
USUAL_RESPONSES = 16
QUARTERS, PATHS = 40, 10_000
MAX_HORIZON, MAX_STEPS = 1000, 16_000
LARGEST_SHOCK = 50
BANDS = {"p05": 0.05, "p16": 0.16, "median": 0.5, "p84": 0.84, "p95": 0.95}
SCENARIOS = ["no shock", "shock"]
PRICE = {"long_name": "Price", "units": "relative"}
USES = ("paths", "quarters", "seed", "steps_per_quarter", "start")
Shock = float | list[float]


def crisis(
    solution: Any,
    *,
    state: Any = None,
    shock: Any = -2.0,
    quarters: int = QUARTERS,
    paths: int = PATHS,
    seed: int | None = None,
    steps_per_quarter: int | None = None,
) -> "Crisis":
    """Follow the economy from a state, with and without a shock at time 0, on the same later shocks.

    Parameters
    ----------
    state
        Before the shock: the states in order, such as (x, y), or some by name. The others are at the steady state.
    shock
        The move in the Brownian motion, in annual standard deviations; or a list, for a model with several. In
        Kargar's model the log endowment changes by `shock` × `sigma_D`. It is applied at once, along the states' own
        diffusion.
    steps_per_quarter
        Euler steps. By default there are 4 in Kargar's model, and 16 in one of your own.
    """
    solved = as_solved(solution)
    problem = crisis_problem(solved.problem, steps_per_quarter, start=state, quarters=quarters, paths=paths, seed=seed)
    return warned(run_crisis(solved, problem, checked_shock(problem, shock)))


def crisis_problem(problem: Problem, steps: int | None = None, **options: Any) -> Problem:
    """With the checked settings of an experiment."""
    problem.check_dynamics("A crisis experiment")
    if problem.stops_at:
        raise InputError(
            f"Paths end at {problem.stops_at}, so they have no responses to compare. Use simulate or follow."
        )
    steps = problem.crisis_steps if steps is None else steps
    problem = problem.with_options(steps_per_quarter=steps, burn_in=0, keep_paths=0, **options)
    count = len(problem.columns.responses + problem.columns.later_responses)
    most, (paths, quarters, *_) = MAX_PATH_QUARTERS * USUAL_RESPONSES // max(count, USUAL_RESPONSES), problem.options
    if quarters > MAX_HORIZON or paths * quarters > most:
        raise InputError(
            f"A crisis experiment is limited to {MAX_HORIZON:,} quarters, and to {most:,} paths × quarters."
        )
    if quarters * problem.options.steps_per_quarter > MAX_STEPS:
        raise InputError(f"A crisis experiment is limited to {MAX_STEPS:,} quarters × steps_per_quarter.")
    return problem


def checked_shock(problem: Problem, shock: Any) -> Shock:
    """A number or, for a model with several shocks, a list."""
    listed, count = as_listed(shock), problem.shocks
    if len(listed) != count:
        example = (
            "one number" if count == 1 else f"{count} numbers, one for each shock, such as {[-2] + [0] * (count - 1)}"
        )
        raise InputError(f"shock = {shock!r}: this model needs {example}.")
    sizes = [float(checked_number("shock", each, -LARGEST_SHOCK, LARGEST_SHOCK)) for each in listed]
    return sizes[0] if count == 1 else sizes


def crisis_task(shock: Shock) -> dict[str, Any]:
    return {"shock": np.asarray(shock, float).tolist()}


def _diffusions_of(solved: Solved) -> list[list[str]]:
    """Their names, by state and then by shock."""
    return [names_by_shock(f"diffusion_{state}", solved.problem.shocks) for state in solved.continuous]


def _after_shock(solved: Solved, start: Floats, shocks: Floats) -> Floats:
    from scipy.integrate import solve_ivp

    low, high = np.transpose(list(solved.edges.values()))
    size, names = shocks[np.abs(shocks).argmax()], _diffusions_of(solved)
    if size == 0:
        return start

    def diffusion(_: float, state: Floats) -> Floats:
        there = solved.read(state.clip(low, high))
        moves = np.array([[there[name] for name in row] for row in names]) @ (shocks / size)
        return np.pad(moves, (0, len(solved.chain)))

    path = solve_ivp(diffusion, (0, size), start, rtol=1e-8, atol=1e-11 * np.minimum(high - low, 1))
    if not path.success:
        raise SolveError(f"The states cannot be followed through a shock of {size:g}: {path.message}")
    return np.asarray(path.y[:, -1].clip(low, high))


def _crossed(gap: Floats, variance: Floats) -> Floats:
    """For each path and step, the chance that `gap` has been positive by then, given the path's points.

    Between two points a Brownian bridge may have crossed and come back. Counting that removes the bias of
    looking only at the steps.
    """
    short = np.minimum(gap, 0)
    stayed = -np.expm1(-2 * short[:, :-1] * short[:, 1:] / np.maximum(variance, 1e-100))
    return 1.0 - np.cumprod(np.hstack([gap[:, :1] <= 0, stayed]), axis=1, dtype=float)


def _chances(solved: Solved, states: Floats, constraint: str, steps: int) -> Floats:
    """Those of `CHANCES`, for one constraint: shape (2, paths, quarters + 1)."""
    stepper, names, nudge = solved.stepper, _diffusions_of(solved), 0.05
    excess = stepper.excess(states, constraint)
    if excess.max() < -0.2 - 4 * np.abs(np.diff(excess)).max():
        return np.array([np.zeros(excess.shape), np.ones(excess.shape)])[..., ::steps]
    variance = np.zeros_like(excess[:, :-1])
    for of_a_shock in zip(*names, strict=True):
        nudged = states.copy()
        nudged[: len(names)] += nudge * np.array(list(stepper.read(states, of_a_shock).values()))
        moved = stepper.excess(nudged, constraint)
        variance += ((moved - excess)[:, :-1] / nudge) ** 2 / (4 * steps)
    return np.array([_crossed(excess, variance), _crossed(-excess, variance)])[..., ::steps]


def _responses(before: Mapping[str, Any], after: Mapping[str, Any], move: float | None, price: str) -> dict[str, Any]:
    """`move` is the shock's effect on the log endowment, which lasts for ever. `price` names the relative response."""
    responses = {name: after[name] - before[name] for name in before}
    if move is not None:
        responses[price] = np.exp(move) * before["dividend_yield"] / after["dividend_yield"] - 1
    return responses


@np.errstate(under="ignore")  # Chances fall to nothing, whatever the caller has asked NumPy to raise.
def run_crisis(solution: Any, params: Any, shock: Shock) -> "Crisis":
    """`params` gives the settings from `crisis_problem`."""
    from kargar_model.stepping.runner import run

    solved, problem, shocks = as_solved(solution), as_problem(params), np.atleast_1d(shock)
    options, columns, constraints = problem.options, problem.columns, solved.glossary.constraints
    stepper, steps, names = solved.stepper, options.steps_per_quarter, columns.responses + columns.later_responses
    move = None if solved.endowment is None else float(shocks @ solved.endowment.exposures)
    before = solved.starting_point(problem.start)
    starts = before, _after_shock(solved, before, shocks)

    # The impact needs no table.
    price = free_name("price", solved.glossary.names)
    impact = _responses(solved.read(starts[0], names), solved.read(starts[1], names), move, price)
    shape = options.paths, options.quarters + 1
    responses = {name: np.zeros(shape, float if name in columns.responses else np.float32) for name in impact}
    sums, strays = np.zeros((2, len(SCENARIOS), len(constraints), len(CHANCES), options.quarters + 1)), 0
    for first in range(0, options.paths, stepper.kernel.block):
        count, quarterly = min(stepper.kernel.block, options.paths - first), []
        plan = Plan((), count, steps * options.quarters, options.seed, 0.25 / steps, keep=count, first_path=first)
        for scenario, start in enumerate(starts):
            result = run(stepper.kernel, plan._replace(start=tuple(start)))
            states = result.trace[: len(start)]
            quarterly.append(stepper.read(states[..., ::steps], names))
            for number, constraint in enumerate(constraints):
                chances = _chances(solved, states, constraint, steps)
                sums[:, scenario, number] += chances.sum(axis=1), (chances**2).sum(axis=1)
            strays += int(result.pulled_back.sum())
        for name, response in _responses(quarterly[0], quarterly[1], move, price).items():
            responses[name][first : first + count] = response

    def responses_between(before: Floats, after: Floats) -> dict[str, Floats]:
        return _responses(stepper.read(before, names), stepper.read(after, names), move, price)

    step_errors = time_step.in_responses(solved, starts, options.quarters, steps, responses_between)
    data, renamed = _dataset(solved, responses, impact, sums / options.paths, step_errors)
    total = len(SCENARIOS) * options.paths * options.quarters * steps
    messages = [*solved.start_warnings(problem.start), *uncovered(solved.region, np.transpose(starts)), *renamed]
    messages += stepper.warnings(stepper.error_from(before), strays, total)
    messages += time_step.response_warnings(step_errors, {name: each.mean(axis=0) for name, each in responses.items()})
    data.attrs = problem.header(Crisis.kind, solved.error_estimate, messages, problem.task(crisis_task(shock), USES))
    data.attrs |= {"shock": np.asarray(shock, float)[()], "state": before, "state_after_shock": starts[1]}
    return Crisis(data if move is None else data.assign_attrs(log_endowment_move=move))


def _dataset(
    solved: Solved,
    responses: dict[str, Floats],
    impact: dict[str, float],
    chances: Floats,
    step_errors: dict[str, tuple[Floats, Floats]],
) -> tuple[xr.Dataset, list[str]]:
    """With warnings of any changed names.

    `chances` has their means and mean squares over paths, by scenario, constraint, kind and quarter.
    """
    glossary, columns, messages = solved.glossary, solved.problem.columns, []
    paths, quarters = responses[glossary.states[0]].shape
    data = xr.Dataset(coords={"quarter": np.arange(quarters), "statistic": ["mean", *BANDS], "scenario": SCENARIOS})
    errors = np.sqrt((chances[1] - chances[0] ** 2).clip(0) / paths)

    # Each kind of chance follows the responses that were stored with it, so that older columns keep their places.
    computed = ["price"] if solved.endowment else []
    later = (*(free_name(name, glossary.names) for name in computed), *columns.later_responses)
    messages += giving_way(computed, glossary)[1]
    for kind, (names, (stem, words)) in enumerate(zip((columns.responses, later), CHANCES.items(), strict=True)):
        for name in names:
            bands = np.quantile(responses[name], list(BANDS.values()), axis=0)
            rows = np.vstack([responses[name].mean(axis=0, dtype=float), bands])
            rows[:, 0] = impact[name]
            attrs: dict[str, Any] = glossary.attributes(name) if name in glossary.names else PRICE
            attrs = attrs | {"step_error": step_errors[name][0]}
            messages += add_quantity(data, name, (("statistic", "quarter"), rows, attrs), solved, "A crisis experiment")
        for number, constraint in enumerate(glossary.constraints):
            label = f"Chance that {lower_first(glossary.constraint(constraint))} {words} by this quarter"
            for suffix, values, text in (("", chances[0], label), ("_se", errors, f"{label}, standard error")):
                variable = ("scenario", "quarter"), values[:, number, kind], {"long_name": text, "units": "1"}
                data[free_name(f"{stem}_{constraint}{suffix}", glossary.names)] = variable
    return data, messages


class Crisis(DatasetResult):
    """Responses along `statistic` and `quarter`: the shocked path less the unshocked one, as the mean
    and quantiles over paths. That of `price` is relative. Along `scenario` and `quarter`, `reach_A` is the chance that
    the constraint A has bound by then, and `leave_A` that it has been slack; and so for each constraint.
    A response's attribute `step_error` is the time step's error in its mean, by quarter."""

    kind = "crisis"

    def to_pandas(self) -> pd.DataFrame:
        """The responses, by statistic and quarter."""
        return self.to_xarray().drop_dims("scenario").to_dataframe(["statistic", "quarter"])

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """A response with its bands or, for "reach_A", "leave_A" and their like, that chance.

        By default it is the first headline quantity, which in Kargar's model is the risk premium.
        """
        return above("plot_response")(self._data, quantity, ax)
