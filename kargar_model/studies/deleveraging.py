"""A dealer deleveraging: dealers' risk aversion or margin is raised until their leverage has fallen."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.models.kargar.quantities import HEADLINE
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.door import above
from kargar_model.results.reasons import WORDS, sentences
from kargar_model.results.result import DatasetResult, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.studies.economy import solution_of, start_of, with_options
from solvers.estimates.significance import Reason, is_swamped

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def deleveraging_task(share: float, through: str) -> dict[str, Any]:
    if through not in ("gamma_A", "alpha_A"):
        raise InputError(f"through = {through!r}: it must be 'gamma_A' or 'alpha_A'.")
    return {
        "share": checked_number("share", share, 1e-4, 0.99, "It is a decimal: 0.47 for a fall of 47%."),
        "through": through,
    }


def deleverage(
    solution: Solution, share: float, *, through: str = "gamma_A", state: tuple[float, float] | None = None
) -> "Deleveraging":
    """Find the permanent rise in `gamma_A` or `alpha_A` that cuts dealer leverage by `share`.

    The two equilibria are compared at the same `state`, by default the original steady state.

    Raises
    ------
    SolveError
        If no economy with an equilibrium gives so large a fall.
    """
    solution = solution_of(solution, "deleverage")
    params = with_options(solution.params, start=state)
    return warned(run_deleveraging(solution, params, **deleveraging_task(share, through)))


def deleveraged(
    solution: Solution,
    state: tuple[float, float],
    share: float,
    through: str,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """The economy in which a higher `through` has cut dealer leverage at `state` by `share`."""
    from scipy.optimize import brentq

    params, before = solution.params, solution.at(*state)
    if before["leverage_A"] <= 0:
        raise InputError("Dealers hold no long position at this state, so they cannot deleverage.")

    tried: dict[float, Solution] = {}

    @cache
    def solved(value: float) -> Solution:
        if progress is not None:
            progress(f"Trying {through} = {value:.6g}")
        near = solved_of(tried[min(tried, key=lambda other: abs(other - value))]) if tried else None
        tried[value] = solution_of(EconomyProblem(params.replace(**{through: value})).solve(near))
        return tried[value]

    def fall(value: float) -> float:
        return float(1 - solved(value).at(*state)["leverage_A"] / before["leverage_A"])

    # The guess is exact if nothing else adjusts; the bracket grows from there.
    low = getattr(params, through)
    exposure = before["leverage_A"] * before["volatility"]
    high, ceiling = (
        (low / (1 - share), 1e3) if through == "gamma_A" else (1 / (exposure * (1 - share)), 0.99 / params.sigma_D)
    )
    reason, high = f"{through} cannot usefully go higher", min(high, ceiling)
    for _ in range(12):
        try:
            if high <= low or fall(high) >= share:
                break
            low, high = high, min(1.3 * high, ceiling)
        except SolveError as error:
            reason, ceiling, high = f"beyond that: {error}", (low + high) / 2, (low + high) / 2
    else:
        high = low
    if high <= low:
        raise SolveError(
            f"Dealer leverage cannot be cut by {share:.1%} through {through}. "
            f"It falls by {fall(low):.1%} at {low:.5g}, and {reason}.",
            "target_out_of_reach",
        )
    return solved(brentq(lambda trial: fall(trial) - share, low, high, rtol=max(1e-7, solution.error_estimate / 10)))


def run_deleveraging(
    solution: Solution, params: Params, share: float, through: str, progress: Callable[[str], None] | None = None
) -> "Deleveraging":
    state = start_of(solution, params)
    changed = deleveraged(solution, state, share, through, progress)
    before, after = solution.at(*state), changed.at(*state)
    rows = {name: (before[name], after[name]) for name in (*HEADLINE, "price_dividend_ratio", "leverage_ratio")}
    rows[through] = (getattr(params, through), getattr(changed.params, through))
    old, new = np.array(list(rows.values())).T
    errors = solved_of(solution).errors_of(HEADLINE)
    is_zero = (old == 0) | is_swamped(old, np.array([errors.get(name, 0.0) for name in rows]))
    change = (new - old) / np.where(is_zero, np.nan, np.abs(old))
    data = xr.Dataset(
        {"before": ("quantity", old), "after": ("quantity", new), "change": ("quantity", change)},
        {"quantity": list(rows)},
    )
    messages = [*solution.warnings, *(f"After the change: {message}" for message in changed.warnings)]
    messages += sentences(
        (f"the change in {name}", WORDS[Reason.ZERO_LEVEL]) for name in np.array(list(rows))[is_zero & (old != 0)]
    )
    task = deleveraging_task(share, through)
    data.attrs = header(
        "deleveraging", params.to_toml(), max(solution.error_estimate, changed.error_estimate), messages, task
    )
    return Deleveraging(data.assign_attrs(state=np.array(state), **task))


class Deleveraging(DatasetResult):
    """`before`, `after` and the relative `change` of prices, leverages and the parameter that moved."""

    kind = "deleveraging"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """The relative changes, as bars."""
        return above("plot_changes")(self._data, ax)
