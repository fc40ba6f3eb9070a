"""`horizons`: yields, strips, shock elasticities and first passage, by the length of the horizon."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from kargar_model.analysis.study import Study, add_effect_of_cuts, with_reasons, withhold_passage
from kargar_model.errors import InputError
from kargar_model.interface.glossary import Glossary
from kargar_model.interface.problem import Problem
from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_problem, as_solved
from kargar_model.parameters.params import checked_number, suggestion
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned
from solvers.backends.backend import Floats
from solvers.estimates.moments import variables_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100)
SHORTEST, LONGEST, MAX_HORIZONS = 1e-3, 5000, 5000


def horizons(solution: Any, years: ArrayLike = YEARS, state: Any = None, *, margin: str | None = None) -> "Horizons":
    """Term structures, shock elasticities and first passage from one state, with no sampling error.

    Parameters
    ----------
    solution
        Of Kargar's model, or of your own if it returns an `interest_rate` and a `price_of_risk`.
    years
        The horizons.
    state
        The states in order, such as (x, y), or some of them by name. The others are at the steady state.
    margin
        The constraint whose passage is wanted; by default the first. Kargar's model has "A" and "B".

    Warns
    -----
    AccuracyWarning
        If a price is short of ten times the solution's tolerance, or a probability of a hundred times.
    """
    solved = as_solved(solution)
    problem = solved.problem.with_options(start=state)
    return warned(run_horizons(solved, problem, **horizons_asked(problem, years, margin)))


def horizons_asked(problem: Problem, years: Any, margin: str | None) -> dict[str, Any]:
    """The checked `years` and `margin`."""
    if not problem.has_a_long_run:
        raise InputError(
            "Horizons need the drift and diffusion of every state among the by-products, and no end that stops paths."
        )
    return horizons_task(YEARS if years is None else years, constraint_in(problem.glossary, margin))


def constraint_in(glossary: Glossary, margin: str | None) -> str:
    """By default the first, or "" if the model has none."""
    constraints = glossary.constraints
    if margin is not None and margin not in constraints:
        hint = suggestion(str(margin), constraints) if constraints else ""
        raise InputError(f"margin = {margin!r}: the model has no constraint {margin!r}. {hint}".strip())
    return margin or next(iter(constraints), "")


def horizons_task(years: Any, margin: str) -> dict[str, Any]:
    given = np.atleast_1d(np.asarray(years, object))
    if given.ndim > 1 or not 1 <= len(given) <= MAX_HORIZONS:
        raise InputError(f"years must be a list of from 1 to {MAX_HORIZONS:,} horizons, such as [1, 5, 10].")
    checked = list(dict.fromkeys(_as_typed(checked_number("years", each, 0, LONGEST)) for each in given))
    if any(0 < each < SHORTEST for each in checked):
        raise InputError(f"years: a horizon must be 0, or at least {SHORTEST:g}.")
    return {"years": checked, "margin": margin}


def _as_typed(years: float) -> float:
    """0.3 for 3 × 0.1, so that it can be selected by that name. A third stays as it is."""
    short = float(f"{years:.10g}")
    return short if math.isclose(short, years, rel_tol=1e-14) else years


def run_horizons(solution: Any, params: Any, years: list[float], margin: str) -> "Horizons":
    """`params` gives the starting state."""
    solved, problem = as_solved(solution), as_problem(params)
    start = solved.starting_point(problem.start)
    data, study = _studied(solved, start, years, margin, solved.error_estimate)
    messages, error = [*solved.start_warnings(problem.start), *study.warnings], study.error
    for variant in solved.variants:
        moved = _studied(variant, start, years, margin, 0.0)[0]
        effect = add_effect_of_cuts(data, moved)
        study.reasons += withhold_passage(data, moved)
        error = max(error, effect)
        if effect > 10 * solved.long_run_tolerance:
            messages.append(
                f"The cuts move the results by horizon by up to {effect:.1e} of their size. Move them outward."
            )
    pricing = solved.pricing(start)
    data = with_reasons(data, [*study.reasons, *pricing.reasons], solved.error_estimate)
    if pricing.cash_flows:
        data = data.reindex(cash_flow=list(pricing.cash_flows))
    task = problem.task(horizons_task(years, margin), uses=["start"])
    attrs = problem.header(Horizons.kind, error, messages, task)
    return Horizons(data.assign_attrs(attrs, state=start, states=", ".join(solved.glossary.states), margin=margin))


def _studied(
    solved: Solved, start: Floats, years: list[float], margin: str, own_error: float
) -> tuple[xr.Dataset, Study]:
    pricing = solved.pricing(start)
    equations, field, rows = solved.discrete
    study = Study(pricing.equations, field, pricing.place, pricing.claims, years, solved.long_run_tolerance)
    if not margin:
        return study.dataset(None, False, own_error), study
    indicator = variables_of(equations)[rows[solved.glossary.names.index(f"binding_{margin}")]]
    return study.dataset(indicator, bool(solved.curves[margin]), own_error), study


class Horizons(DatasetResult):
    """What `horizons` returns. Read a series by name, as in `result["bond_yield"]`.

    Along `years` it has `bond_yield`, `bond_premium`, `strip_price`, `strip_premium`, `passage_probability` and
    `terminal_price_elasticity`; and also along `cash_flow`, `exposure_elasticity` and `price_elasticity`. Each has its
    absolute error under its name and `_error`. Rates are decimals. `reasons` says why any number is NaN.
    """

    kind = "horizons"

    @property
    def passage_years(self) -> float:
        """The mean time until the margin starts to bind or, from a constrained state, stops.

        It is infinite if that cannot happen, and NaN if it is too long to resolve.
        """
        return float(self._data.get("passage_years", np.inf))

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why some results are missing; empty if none is."""
        return tuple(str(self._data.attrs.get("reasons", "")).splitlines())

    def to_pandas(self) -> pd.DataFrame:
        """A row for each horizon, and a column for each series, cash flow and shock."""
        columns = {}
        for name, values in self._data.data_vars.items():
            others = [dim for dim in values.dims if dim != "years"]
            for place in np.ndindex(values.shape[1:]) if "years" in values.dims else ():
                labels = [str(values[dim].values[k]) for dim, k in zip(others, place, strict=True)]
                columns["_".join([str(name), *labels])] = values.values[(slice(None), *place)]
        return pd.DataFrame(columns, pd.Index(self._data["years"].values, name="years"), copy=True)

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """A series against the horizon; by default the yields."""
        return above("plot_horizons")(self._data, quantity or next(iter(self._data.data_vars)), ax)
