"""The solution of a user's model, and what can be read from it."""

import json
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from kargar_model.errors import AccuracyWarning, InputError, SolveError
from kargar_model.models.own.fitted import Fitted, Region
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.solving import Answer
from kargar_model.models.own.statistics import Statistics, statistics_of, steady_state
from kargar_model.models.own.stored import can_be_stored, fitted_from_json, fitted_to_json
from kargar_model.models.own.table import Table
from kargar_model.parameters.params import NO_AUTODIFF, ROUNDING, carries_gradient, checked_number, suggestion
from kargar_model.parameters.values import Values, as_spelt_in, tolerance_of
from kargar_model.results.door import above
from kargar_model.results.reasons import moment_frame
from kargar_model.results.result import Result
from kargar_model.results.storage import Group, Groups, header
from solvers.backends.backend import Array
from solvers.estimates.significance import Measured

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes

GRID_POINTS = 101
LOST = 0.05
"""A quantity whose stored series has a larger relative error is not read from it."""


class ModelSolution(Result):
    """The solution of a model of your own. Get one from `Model.solve` or `load`.

    Attributes
    ----------
    params : mapping
        The values that it was solved at.
    names : tuple of str
        The states, the unknowns and the by-products.
    error_estimate : float
        The largest error over the region, relative to each quantity's largest size there. It counts the cuts.
    cut_error : float
        The effect of the cuts alone.
    """

    kind = "model_solution"

    def __init__(
        self,
        params: Values,
        source: Fitted | Table,
        facts: dict[str, Any],
        error_estimate: float,
        warnings: tuple[str, ...],
        answer: Answer | None = None,
    ) -> None:
        self.params, self.error_estimate, self.warnings = params, error_estimate, warnings  # type: ignore[assignment]
        self._values, self._source, self._facts, self._answer = params, source, facts, answer
        self.names, self.cut_error = tuple(facts["names"]), float(facts["cut_error"])

    @classmethod
    def of(cls, answer: Answer, values: Values, identity: dict[str, str]) -> Self:
        fitted, form = answer.fitted, answer.fitted.posed.form
        facts = {
            "identity": identity,
            "names": fitted.posed.names,
            "unknowns": list(form.guesses),
            "region": fitted.region,
            "cut_error": answer.cut_error,
            "ends": [type(end).__name__ if k in form.artificial_sides else "" for k, end in enumerate(form.ends)],
            "coefficients": len(fitted.field.vector),
        }
        return cls(values, fitted, facts, float(answer.estimate), tuple(answer.warnings), answer)

    @property
    def region(self) -> Region:
        """For each state, the interval over which the error is estimated. It keeps away from cuts."""
        return {name: (low, high) for name, (low, high) in self._facts["region"].items()}

    @property
    def edges(self) -> Region:
        """Each state's ends, with a free edge where it was found."""
        return {name: (each.low, each.high) for name, each in zip(self.region, self._source.intervals, strict=True)}

    def at(self, /, *in_order: ArrayLike, **states: ArrayLike) -> dict[str, Any]:
        """Every quantity, by name, at states that broadcast against each other."""
        arrays = checked_states(self, in_order, states)
        values = self._source.at(*(each.ravel() for each in arrays))
        return {name: column.reshape(arrays[0].shape)[()] for name, column in values.items()}

    @cached_property
    def _rest(self) -> list[float]:
        return self._stored("steady_state") if self._answer is None else steady_state(self._answer.fitted)

    @cached_property
    def _statistics(self) -> Statistics:
        if self._answer is None:
            stored = self._stored("long_run")
            return Statistics._make([*map(np.array, stored[:4]), *stored[4:], self._facts.get("long_run_reasons")])
        return statistics_of(self._answer, tolerance_of(self._values))

    def _stored(self, name: str) -> Any:
        if name not in self._facts:
            raise SolveError(self._facts[f"no_{name}"], "no_stationary_distribution")
        return self._facts[name]

    @property
    def steady_state(self) -> dict[str, float]:
        """The states at which every drift is zero."""
        return dict(zip(self.region, self._rest, strict=True))

    def long_run(self) -> "pd.DataFrame":
        """Every quantity's long-run `mean` and `sd`, and their absolute `mean_error` and `sd_error`.

        A moment that may not exist, or that its error swamps, is NaN, and `.attrs["reasons"][row][column]` says why.
        States reflect at cuts and at edges.

        Raises
        ------
        SolveError
            If there is no stationary distribution.
        """
        found = self._statistics
        attrs = {"error_estimate": found.error, "probability_error": found.probability_error}
        return moment_frame(warned_moments(self), self.names, attrs)

    def simulate(self, **options: Any) -> "xr.Dataset":
        """`kargar_model.simulate` for this solution. A `start` gives the states by name."""
        return above("simulate_model")(self, **options)

    def sensitivities(self, wrt: Any = None) -> Any:
        """Derivatives in the parameters named in `wrt`; by default, in all of them."""
        return above("differentiate_model")(self, wrt)

    def horizons(self, years: Any = None, state: Any = None, *, margin: str | None = None) -> Any:
        """`kargar_model.horizons` for this solution. A `state` gives the states by name."""
        return above("model_horizons")(self, years, state, margin)

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None, **fixed_and_style: Any) -> "Axes":
        """A quantity over the region: a line or, with two states of which none is held fixed by name, a map."""
        options = {as_spelt_in(self.region, name): value for name, value in fixed_and_style.items()}
        return above("plot_model")(self, quantity or self._facts["unknowns"][0], ax, options)

    def to_xarray(self, points: int = GRID_POINTS) -> "xr.Dataset":
        """Every quantity on a grid over the region, with `points` values of each state."""
        import xarray as xr

        root = self._on_grid(int(checked_number("points", points, 2, 2001)))
        return xr.Dataset(root.variables, attrs=root.attrs)

    def _on_grid(self, points: int) -> Group:
        region, intervals = self.region, self._source.intervals
        axes = [
            (np.geomspace if interval.log else np.linspace)(*ends, points)
            for ends, interval in zip(region.values(), intervals, strict=True)
        ]
        values = self.at(*np.meshgrid(*axes, indexing="ij"))
        variables: dict[str, Any] = {name: (tuple(region), each, {"long_name": name}) for name, each in values.items()}
        variables |= {name: ((name,), axis, {"long_name": name}) for name, axis in zip(region, axes, strict=True)}
        return Group(variables, model_header(self, self.kind, self.warnings) | {"cut_error": self.cut_error})

    def _groups(self) -> dict[str, Group]:
        facts, source = dict(self._facts), self._source
        exact = {"trace": fitted_to_json(source)} if isinstance(source, Fitted) and can_be_stored(source) else {}
        if isinstance(source, Fitted):
            source, facts["table_errors"] = Table.of(source)
        for name, read in (("steady_state", lambda: self._rest), ("long_run", lambda: self._statistics)):
            try:
                facts[name] = [np.asarray(each).tolist() for each in read()]
            except SolveError as error:
                facts[f"no_{name}"] = str(error)
        if "long_run" in facts:  # The reasons have a key of their own, so that 0.2.0 can still read the moments.
            facts["long_run"].pop()
            facts["long_run_reasons"] = self._statistics.measured.reasons.tolist()
        variables, attrs = source.group()
        table = Group(variables, {**attrs, **exact, "facts": json.dumps(facts)})
        return {"/": self._on_grid(GRID_POINTS), "/_table" if "table" in self.names else "/table": table}

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        root, stored = groups["/"].attrs, groups["/_table" if "/_table" in groups else "/table"]
        facts, values = json.loads(stored.attrs["facts"]), Values.from_toml(root["params_toml"])
        estimate, messages = float(root["error_estimate"]), str(root["warnings"]).splitlines()
        if "trace" in stored.attrs:
            return cls(values, fitted_from_json(stored.attrs["trace"]), facts, estimate, tuple(messages))

        table = Table.from_dataset(stored)
        errors = {
            name: each for name, each in facts["table_errors"].items() if each > max(tolerance_of(values), estimate)
        }
        table = table.without([name for name, error in errors.items() if error > max(LOST, 10 * estimate)])
        for name, error in errors.items():
            loss = (
                f"cannot hold {name}, which is NaN"
                if name in table.lost
                else f"holds {name} only to within {error:.0e}"
            )
            messages.append(f"The file {loss}. Solve again for more digits.")
            warnings.warn(messages[-1], AccuracyWarning, stacklevel=4)
        return cls(values, table, facts, estimate, tuple(dict.fromkeys(messages)))


def facts_of(solution: ModelSolution) -> dict[str, Any]:
    return solution._facts


def live_answer(solution: ModelSolution, what: str) -> Answer:
    """That of a solution which was not loaded from a file."""
    if solution._answer is None:
        raise InputError(f"{what} need the model's code. Use model.solve(parameters=s.params, start=s) first.")
    return solution._answer


def source_of(solution: ModelSolution) -> Fitted | Table:
    """Its `at` takes flat arrays of states, and does not check them."""
    return solution._source


def warned_moments(solution: ModelSolution, depth: int = 0) -> Measured:
    """The means and then the standard deviations. Warnings are raised `depth` calls further up than usual."""
    for message in long_run_warnings(solution):
        warnings.warn(message, AccuracyWarning, stacklevel=3 + depth)
    return solution._statistics.measured


def long_run_warnings(solution: ModelSolution) -> list[str]:
    with suppress(SolveError):
        return solution._statistics.warnings(max(tolerance_of(solution._values), solution.error_estimate))
    return []


def model_header(
    solution: ModelSolution, kind: str, messages: Any, task: dict[str, Any] | None = None
) -> dict[str, Any]:
    identity = solution._facts["identity"]
    attrs = header(kind, solution.params.to_toml(), solution.error_estimate, messages, identity | (task or {}))
    return attrs | {"format_version": 2, "model": identity["model"]}


def checked_states(solution: ModelSolution, in_order: Any, by_name: dict[str, Any]) -> list[Array]:
    """Broadcast together. A state beyond an end is refused, and one outside the region gets a warning."""
    edges, region = solution.edges, solution.region
    by_name = {as_spelt_in(edges, name): value for name, value in by_name.items()}
    for name in by_name:
        if name not in edges:
            raise InputError(f"There is no state {name!r}. {suggestion(name, edges)}")
    given = dict(zip(edges, in_order, strict=False)) | by_name
    if not len(given) == len(in_order) + len(by_name) == len(edges):
        raise InputError(f"Give one value or array for each state: {', '.join(edges)}.")
    if any(map(carries_gradient, given.values())):
        raise InputError(f"{NO_AUTODIFF}.")
    try:
        if any(np.iscomplexobj(each) or np.ma.is_masked(each) for each in given.values()):
            raise TypeError("some are complex or masked")
        arrays = np.broadcast_arrays(*(np.asarray(given[name], float) for name in edges))
    except (TypeError, ValueError) as error:
        raise InputError(f"States must be numbers, or arrays that broadcast together: {error}") from error

    for name, values in zip(edges, arrays, strict=True):
        if (outside := _outside(values, *edges[name])).any():
            low, high = edges[name]
            raise InputError(f"{name} = {values[outside].flat[0]:.13g}: it runs from {low:.13g} to {high:.13g}.")
        if _outside(values, *region[name]).any():
            low, high = region[name]
            message = (
                f"The error estimate covers {name} from {low:.4g} to {high:.4g} only; nearer a cut, the error is "
                "larger. To cover more, give the State an `interest`."
            )
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    return list(arrays)


def _outside(values: Array, low: float, high: float) -> Array:
    return ~((values >= low - ROUNDING * abs(low)) & (values <= high + ROUNDING * abs(high)))


def as_start(start: Any, posed: Posed) -> Posed:
    form = posed.form
    if not (
        isinstance(start, ModelSolution)
        and list(start.region) == list(form.states)
        and {*form.guesses} <= {*start.names}
    ):
        raise InputError("start must be a solution of a model with the same states and unknowns.")

    def unknowns_at(*states: Array) -> Array:
        values = start._source.at(*states)
        return np.array([values[name] for name in form.guesses])

    edges = [next(iter(start.edges.values()))[side] for side in form.free_sides]
    return replace(posed, start=unknowns_at, start_edge=edges[0] if edges else None)
