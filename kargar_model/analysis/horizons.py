"""`horizons`: yields, strips, shock elasticities and first passage, by the length of the horizon."""

import math
from collections.abc import Hashable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.analysis.pricing import Claims, Share, whole
from kargar_model.analysis.study import Study, with_reasons
from kargar_model.errors import InputError
from kargar_model.models.kargar.economy import Economy
from kargar_model.parameters.params import Params, checked_number
from kargar_model.results.door import above
from kargar_model.results.result import DatasetResult, warned
from kargar_model.results.storage import header
from kargar_model.solving.solution import Solution, solved_of, start_of
from kargar_model.solving.solver import solution_of, start_options, with_options
from solvers.backends.backend import Array
from solvers.equations.model import Outputs
from solvers.estimates.accuracy import INSET
from solvers.horizons.expectations import Weight

if TYPE_CHECKING:
    from matplotlib.axes import Axes

YEARS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100)
SHORTEST, LONGEST, MAX_HORIZONS = 1e-3, 5000, 5000
CASH_FLOWS = ("dividends", "consumption_A", "consumption_B", "consumption_C")


def horizons(
    solution: Solution, years: ArrayLike = YEARS, state: Any = None, *, margin: str | None = None
) -> "Horizons":
    """Term structures, shock elasticities and first passage from one state, with no sampling error.

    Parameters
    ----------
    solution
        Of Kargar's model, or of your own if it returns an `interest_rate` and a `price_of_risk`.
    years
        The horizons.
    state
        (x, y), or your own model's states by name. By default it is the steady state.
    margin
        Whose passage is wanted: "A" (the default) or "B", or the name of your own model's constraint.

    Warns
    -----
    AccuracyWarning
        If a price is short of ten times the solution's tolerance, or a probability of a hundred times.
    """
    if hasattr(solution, "horizons"):  # That of a user's model.
        return solution.horizons(years, state, margin=margin)
    task, solution = horizons_task(years, checked_margin(margin)), solution_of(solution)
    return warned(run_horizons(solution, with_options(solution.params, **start_options(state)), **task))


def checked_margin(margin: str | None) -> str:
    if margin not in (None, "A", "B"):
        raise InputError(f"margin = {margin!r}: it must be 'A', for the dealers', or 'B', for the banks'.")
    return margin or "A"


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


class _OffTheEdge(Economy):
    """An economy in which one kind of intermediary is not born, but still has wealth at the start."""

    __slots__ = ()

    @property
    def kind(self) -> Hashable:
        return Economy

    def _only_y(self, xp: ModuleType) -> Array:
        return xp.array(np.nan)


def _claims(p: Economy, flows: list[str]) -> Claims:
    def discount(outputs: Outputs) -> Weight:
        """Households are never constrained, so it is theirs."""
        return Weight(-outputs.quantities["interest_rate"], [-outputs.quantities["sharpe_ratio"]])

    def endowment(outputs: Outputs) -> Weight:
        one = np.ones_like(outputs.quantities["interest_rate"])
        return Weight(p.mu_D * one, [p.sigma_D * one])

    def share(who: str) -> Share:
        def consumed(sample: Any, outputs: Outputs) -> Array:
            wealth = _wealth_shares(sample.x, sample.y)[who]
            return wealth * outputs.quantities[f"J_{who}"] / outputs.quantities["dividend_yield"]

        return consumed

    return Claims(discount, {endowment: {name: whole if name == "dividends" else share(name[-1]) for name in flows}})


def _wealth_shares(x: Array, y: Array) -> dict[str, Array]:
    return {"A": x * y, "B": x * (1 - y), "C": 1 - x}


def run_horizons(solution: Solution, params: Params, years: list[float], margin: str) -> "Horizons":
    solved, state = solved_of(solution), start_of(solution, params)
    economy, wealth = solved.economy, _wealth_shares(*state)
    born = {"A": params.share_A, "B": params.share_B, "C": 1.0}
    if any(born[who] == 0 and wealth[who] > INSET for who in "AB"):
        economy = _OffTheEdge(*economy)
    flows = ["dividends", *(f"consumption_{who}" for who in "ABC" if wealth[who] > INSET or born[who] * params.kappa)]

    place = max(state[0], INSET), state[1]
    study = Study(economy, solved.field, place, _claims(economy, flows), years, solved.long_run_tolerance)
    data = study.dataset(f"binding_{margin}", bool(solved.curves[margin]), solution.error_estimate)
    absent = [f"There is no {name}: that type has no wealth and no births." for name in CASH_FLOWS if name not in flows]
    data = with_reasons(data, [*study.reasons, *absent], solution.error_estimate)
    messages = [*solution.warnings, *study.warnings]
    attrs = header("horizons", params.to_toml(), study.error, messages, horizons_task(years, margin))
    return Horizons(data.reindex(cash_flow=list(CASH_FLOWS)).assign_attrs(attrs, state=np.array(state), margin=margin))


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
