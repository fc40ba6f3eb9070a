"""`follow`: the economy's path under shocks of the user's own."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.experiments.returns import during_each_quarter, giving_way
from kargar_model.experiments.shocks import follow_task
from kargar_model.experiments.simulation import add_quantity, read_along
from kargar_model.experiments.time_step import NOTABLE
from kargar_model.interface.problem import Problem
from kargar_model.interface.solved import Solved
from kargar_model.interface.states import uncovered
from kargar_model.models.given import as_problem, as_solved
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned
from solvers.backends.backend import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FINER = 16
"""The error of the time step is judged against this many times as many steps."""
LARGE_STEP_ERROR = 0.1
TINY_SHOCK, TELLING_COUNT = 0.1, 3
"""The chance that three true shocks are all this small is one in 2,000."""
USES = ("steps_per_quarter", "start")


def follow(
    solution: Any, shocks: Any, *, state: Any = None, column: Any = None, steps_per_quarter: int | None = None
) -> "Path":
    """The path of the economy under given shocks.

    Parameters
    ----------
    shocks
        One for each quarter, in quarterly standard deviations: a list, a dated file, or a pandas Series or DataFrame.
        Dates, in the index or in a column, put them in order. A model with several shocks takes a column for each.
    state
        The starting states in order, such as (x, y), or some of them by name. The others are at the steady state.
    column
        Which of a file's columns, if it has several and none is named `shock`. For several shocks it is a list, and
        the usual names are `shock_1`, `shock_2` and so on.
    steps_per_quarter
        As in `simulate`. With one, the shocks of a kept path give that path.
    """
    task = follow_asked(as_problem(solution), shocks, column)
    solved = as_solved(solution)
    return warned(run_follow(solved, solved.problem.with_options(state, steps_per_quarter=steps_per_quarter), **task))


def follow_asked(problem: Problem, shocks: Any, column: Any) -> dict[str, Any]:
    problem.check_dynamics("Following shocks")
    return follow_task(shocks, column, problem.shocks)


def _draws(shocks: Floats, steps: int) -> Floats:
    """Shocks (shocks, quarters), each spread over its quarter's steps with a zigzag that adds up to nothing.

    The zigzag is as large as a Brownian path's own is on average. A straight line would lose Itô's term in the drifts.
    Each shock's is twice as long as the last one's, so that they do not move together.
    """
    zigzags = (-1.0) ** (np.arange(steps) // 2.0 ** np.arange(len(shocks))[:, None])
    zigzags -= zigzags.mean(axis=1, keepdims=True)
    for zigzag in zigzags:
        if zigzag.any():
            zigzag *= np.sqrt((steps - 1) / (zigzag @ zigzag))
    sides = (-1.0) ** np.arange(shocks.shape[1])  # Always to one side of the line, it would bias the drifts.
    return shocks[..., None] / np.sqrt(steps) + sides[:, None] * zigzags[:, None]


def run_follow(solution: Any, params: Any, shocks: list[Any], first: str | None = None) -> "Path":
    """`params` gives the starting state and the time step."""
    solved, problem = as_solved(solution), as_problem(params)
    start, steps = solved.starting_point(problem.start), problem.options.steps_per_quarter
    stepper, given = solved.stepper, np.reshape(shocks, (len(shocks), -1)).T
    states, strays = stepper.follow(start, _draws(given, steps))
    finer = stepper.follow(start, _draws(given, FINER * steps))[0]
    data, renamed = _dataset(solved, states, given, first)
    moved = _with_step_errors(data, _dataset(solved, finer, given, first)[0], solved)

    messages = [*solved.start_warnings(problem.start), *uncovered(solved.region, states), *renamed]
    messages += stepper.warnings(stepper.error_from(start), strays, len(shocks) * steps)
    if (stopped := np.isnan(states[0])).any():
        messages.append(
            f"The path ends at {problem.stops_at} during quarter {stopped.argmax() - 1}, and is NaN after that."
        )

    gaps, sizes = np.nanmax(np.abs(finer - states), axis=1), np.nanmax(np.abs(finer), axis=1)
    scales = np.minimum([high - low for low, high in solved.region.values()], 100 * sizes.clip(1e-12))
    moves = (np.nanmax(finer, axis=1) - np.nanmin(finer, axis=1)) / scales
    if (gaps / scales).max() > max(LARGE_STEP_ERROR * moves.max(), 1e-3):
        names = " or ".join(solved.glossary.states)
        messages.append(f"The time step moves {names} by up to {gaps.max():.1e}. Raise steps_per_quarter.")
    elif moved:
        messages.append(f"The time step moves {moved[0]} by much of its range on this path. Raise steps_per_quarter.")
    if np.count_nonzero(given) >= TELLING_COUNT and np.abs(given).max() < TINY_SHOCK:
        messages.append(
            f"No shock reaches {TINY_SHOCK} standard deviations. If these are growth rates, subtract their usual mean "
            "and divide by their usual standard deviation."
        )
    asked = {"shocks": shocks} if first is None else {"first": first, "shocks": shocks}
    data.attrs = problem.header(Path.kind, solved.error_estimate, messages, problem.task(asked, USES))
    relative = float((gaps / scales).max() * scales[0] / sizes[0].clip(0.01 * scales[0]))
    return Path(data.assign_attrs(state=start, step_error=float(gaps.max()), relative_step_error=relative))


def _with_step_errors(data: xr.Dataset, finer: xr.Dataset, solved: Solved) -> list[str]:
    """Give each variable its largest distance from the `finer` path. Returns the leading ones that are far from it."""
    glossary, moved = solved.glossary, []
    for name, variable in data.data_vars.items():
        if name in glossary.indicators:
            continue
        ours, theirs = variable.values, finer[name].values
        is_known = np.isfinite(ours) & np.isfinite(theirs)
        error = variable.attrs["step_error"] = float(np.abs(ours[is_known] - theirs[is_known]).max(initial=0.0))
        if name in glossary.leading and error > 0:
            scale = np.ptp(theirs[is_known]), np.abs(theirs[is_known]).max()
            if error > max(LARGE_STEP_ERROR * scale[0], NOTABLE * scale[1]):
                moved.append(str(name))
    return moved


def _dataset(solved: Solved, states: Floats, shocks: Floats, first: str | None) -> tuple[xr.Dataset, list[str]]:
    """With warnings of any changed names."""
    exact, quarters = read_along(solved, states), states.shape[1]
    ours = xr.Dataset(coords={"quarter": np.arange(quarters)})
    as_one_path = {name: each[None] for name, each in exact.items()}
    for name, (values, label) in during_each_quarter(solved.endowment, as_one_path, shocks[:, None]).items():
        ours[name] = "quarter", np.append(values, np.nan), {"long_name": label, "units": "1"}
    if solved.endowment is not None:
        ours["log_dividend"][-1] = ours["dividend_growth"].sum()
        with np.errstate(under="ignore", over="ignore"):  # Over enough quarters a price leaves the range of floats.
            price = np.exp(ours["log_dividend"].values) * exact["dividend_yield"][0] / exact["dividend_yield"] - 1
        ours["price"] = "quarter", price, {"long_name": "Price, against the start", "units": "relative"}
    if first is not None:
        ours.coords["date"] = "quarter", pd.period_range(first, periods=quarters, freq="Q").astype(str).to_numpy(object)

    keys, messages = giving_way(map(str, ours.data_vars), solved.glossary)
    ours = ours.rename(keys)
    data = ours.copy()
    for name, values in exact.items():
        messages += add_quantity(data, name, ("quarter", values, solved.glossary.attributes(name)), solved, "A path")
    return data[[*(name for name in data.data_vars if name not in ours), *ours.data_vars]], messages


class Path(DatasetResult):
    """What `follow` returns: every quantity at the start of each `quarter`, and last of all after the final shock.

    `shock`, `dividend_growth`, `total_return` and `excess_return` are those during the quarter, and so end with NaN.
    """

    kind = "path"

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """A quantity through time, shaded while a constraint binds. By default it is the first headline quantity."""
        return above("plot_path")(self._data, quantity, ax)
