"""A solution's derivatives as tables with errors: elasticities, a dataset, a file and a figure."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import maximum_filter1d

from kargar_model.analysis.boundary import boundary_frame
from kargar_model.analysis.derivative_errors import (
    CAUTION,
    CAUTION_AT_CORNERS,
    Accuracy,
    Reading,
    Slopes,
    measured_levels,
    measured_slopes,
)
from kargar_model.analysis.derivative_sources import Source, directions_in, on_a_coarser_mesh, sources_of
from kargar_model.errors import AccuracyWarning, InputError, SolveError, warn
from kargar_model.interface.derivatives import Linearisation
from kargar_model.interface.solved import Solved, Solves
from kargar_model.interface.states import free_name
from kargar_model.models.given import as_solved, solved_from
from kargar_model.parameters.params import suggestion
from kargar_model.results.door import above
from kargar_model.results.reasons import MOMENT_COLUMNS, by_label, from_words, in_words
from kargar_model.results.result import Result
from kargar_model.results.storage import Group, Groups
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.accuracy import SMALLEST_SIZE
from solvers.estimates.significance import Measured, Reason

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIMS = ("statistic", "quantity", "parameter")
AT_STATE = "at_state"
"""The statistic of a model with neither a steady state nor a long run: its quantities at one fixed state."""
EDGE = "free_edge_"
"""The start of the names of the variables that are about a free edge."""
NO_ERRORS = "This file is from a release that did not measure the derivatives' errors. Compute them again."
UNSEEN_BY_A_FIT = 100
"""An allowance for the error of a better solution's own derivatives, as a multiple of its estimate."""
NEAR = 11
"""A point of a boundary gets the largest error among so many around it."""
DOUBTFUL_PROBABILITY = 1e-3
"""A probability's derivative converges slowly where boundaries meet or cut off a corner. A larger error is told."""


class DerivativeTables(Result, Solves):
    wrt: tuple[str, ...]
    _solution: Any
    _stored: xr.Dataset | None = None
    """The tables of the file that it was loaded from."""

    @classmethod
    def of(cls, solved: Solved, wrt: tuple[str, ...], stored: xr.Dataset | None = None) -> Self:
        tables = cls.__new__(cls)
        tables._start(solved, wrt, stored)
        return tables

    def _start(self, solution: Any, wrt: tuple[str, ...], stored: xr.Dataset | None = None) -> None:
        self._solution, self.wrt, self._stored = solution, wrt, stored

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an earlier release had computed is in other forms, and is computed again."""
        vars(self).update(
            {name: state[name] for name in ("_solution", "wrt", "_stored", "_directions") if name in state}
        )

    @property
    def _solved(self) -> Solved:
        return as_solved(self._solution)

    @property
    def params(self) -> Any:  # type: ignore[override]
        return self._solved.problem.params

    @property
    def error_estimate(self) -> float:  # type: ignore[override]
        """That of the solution. Each derivative has its own, which `errors=True` gives."""
        return self._solved.error_estimate

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(str(self._dataset.attrs["warnings"]).splitlines())

    @cached_property
    def _doubts(self) -> list[str]:
        """Why these may not be the derivatives of the model that was solved, whatever their stated errors."""
        return self._derivatives.doubts(self.wrt)

    @cached_property
    def _directions(self) -> Floats:
        return directions_in(self._solved.problem, self.wrt)

    @cached_property
    def _derivatives(self) -> Linearisation:
        return self._solved.linearised(self._directions)

    @cached_property
    def _other(self) -> Solved:
        return self._solved.better or on_a_coarser_mesh(self._solved)

    @property
    def _accuracy(self) -> Accuracy:
        if (better := self._solved.better) is None:
            return Accuracy(self.error_estimate, self.error_estimate)
        return Accuracy(self.error_estimate, UNSEEN_BY_A_FIT * better.error_estimate, is_direct=True)

    @cached_property
    def _sources(self) -> list[Source]:
        return sources_of(self._derivatives, self._other)

    @cached_property
    def _in_every_parameter(self) -> tuple[tuple[str, ...], list[Source]]:
        """The errors in all parameters bear on each one's, so the tables do not depend on which were asked for."""
        solved = self._solved
        if others := tuple(name for name in solved.problem.parameter_names if name not in self.wrt):
            with suppress(SolveError):
                ours = solved.linearised(np.vstack([self._directions, directions_in(solved.problem, others)]))
                return self.wrt + others, sources_of(ours, self._other)
        return self.wrt, self._sources

    @property
    def _names(self) -> tuple[str, ...]:
        return self._solved.glossary.names

    @cached_property
    def _sizes(self) -> Floats:
        """Each name's usual size over the states."""
        solved = self._solved
        sizes = usual_sizes(np.array(list(solved.read(solved.spread).values()), float))
        return np.where(np.isin(self._names, solved.glossary.indicators), 1.0, sizes)

    def _values_of(self, parameters: Sequence[str]) -> Floats:
        values = self.params.model_dump()
        return np.array([values[name] for name in parameters], float)

    def _at_states(self, readings: Sequence[Reading], sizes: Floats, parameters: Sequence[str] = ()) -> Slopes:
        """From readings of quantities at states, in the `parameters` or else in `wrt`."""
        with quiet_numerics():
            levels = measured_levels(readings, sizes, self._accuracy)
            values = self._values_of(parameters or self.wrt)
            slopes = measured_slopes(readings, levels, sizes, sizes, values, self._accuracy)
        return slopes.part(np.s_[..., : len(self.wrt)])

    def _at(self, points: Floats, elasticities: bool, errors: bool) -> dict[str, Any]:
        return dict(zip(self._names, self._of_points(points).chosen(elasticities, errors), strict=True))

    def _of_points(self, points: Floats) -> Slopes:
        sizes = self._sizes.reshape(-1, *[1] * (points.ndim - 1))
        return self._at_states([source.at(points) for source in self._sources], sizes)

    def _from_file(self, statistics: Sequence[str]) -> Slopes:
        if statistics[0] not in self._dataset["statistic"].values.tolist():
            what = statistics[0].replace("_", " ")
            raise SolveError(f"The model has no {what} to differentiate.", "no_stationary_distribution")
        return stored_slopes(self._dataset, statistics)

    def _of_steady_state(self) -> Slopes:
        if not self._solved.problem.can_solve:
            return self._from_file(["steady_state"])
        parameters, sources = self._in_every_parameter
        slopes = self._at_states([source.steady_state() for source in sources], self._sizes, parameters)
        for message in self._solved.rest_warnings:
            warn(message)
        return slopes

    def _of_moments(self) -> Slopes:
        """With the axes quantity, statistic and parameter."""
        if not self._solved.problem.can_solve:
            return self._from_file(MOMENT_COLUMNS)
        moments = self._solved.moments
        slopes = self._of_levels(Measured._make(each.T for each in moments.measured))
        for message in [*moments.warnings, *self._doubts_of_probabilities(slopes)]:
            warn(message)
        return slopes

    def _doubts_of_probabilities(self, slopes: Slopes) -> list[str]:
        if not self._solved.long_run.moments.layout.has_corners:
            return []
        errors = slopes.derivatives.errors[np.isin(self._names, self._solved.glossary.indicators), 0]
        values = np.nan_to_num(self._values_of(self.wrt), posinf=0.0)
        if not (error := np.fmax.reduce(errors * np.abs(values), axis=None, initial=0.0)) > DOUBTFUL_PROBABILITY:
            return []
        return [f"A probability's derivative in a log parameter may be off by {error:.0e}. Lower the tolerance."]

    def _of_levels(self, levels: Measured) -> Slopes:
        parameters, readings = self._in_every_parameter[0], self._long_run_readings
        sd, ours = levels.values[:, 1], readings[0]
        with quiet_numerics():
            # A moment that had to be rescued from a pole is not the one that was differentiated.
            from_meshes = CAUTION * sum(np.abs(other.levels - ours.levels) for other in readings[1:])
            is_another = (np.abs(ours.levels - levels.values) > levels.errors + from_meshes)[..., None]
            sizes = np.column_stack([self._sizes, np.where(sd == 0, self._sizes, sd)])
            values = self._values_of(parameters)
            accuracy = self._accuracy
            if self._solved.long_run.moments.layout.has_fixed_curves:
                accuracy = accuracy._replace(caution=CAUTION_AT_CORNERS)
            slopes = measured_slopes(readings, levels, np.fmax(sd, 0)[:, None], sizes, values, accuracy)
        slopes = Slopes._make(each.without(is_another, Reason.SWAMPED) for each in slopes)
        return slopes.part(np.s_[..., : len(self.wrt)])

    @cached_property
    def _long_run_readings(self) -> list[Reading]:
        return [source.long_run() for source in self._in_every_parameter[1]]

    def _frame(self, slopes: Slopes, columns: Any, elasticities: bool, errors: bool) -> pd.DataFrame:
        rows = list(self._names)
        table = pd.DataFrame(slopes.chosen(elasticities, errors).reshape(len(rows), -1), rows, columns, copy=True)
        reasons = (slopes.elasticities if elasticities else slopes.derivatives).reasons
        table.attrs = {"reasons": by_label(in_words(reasons).reshape(len(rows), -1), rows, list(columns))}
        return table

    def steady_state(self, elasticities: bool = False, *, errors: bool = False) -> pd.DataFrame:
        """Derivatives of the steady state, and of every quantity there as the steady state moves."""
        return self._frame(self._of_steady_state(), list(self.wrt), elasticities, errors)

    def long_run(self, elasticities: bool = False, *, errors: bool = False) -> pd.DataFrame:
        """Derivatives of the long-run moments: `.loc[quantity, "mean"]` has one for each of `wrt`."""
        columns = pd.MultiIndex.from_product([MOMENT_COLUMNS, self.wrt])
        return self._frame(self._of_moments(), columns, elasticities, errors)

    def free_boundary(self, *, errors: bool = False) -> pd.DataFrame:
        """`solution.free_boundary()`, with a column for each of `wrt`: the curve's move in the first state.

        With two states, that is the move in x at fixed y.
        """
        solved, states = self._solved, self._solved.glossary.states
        field = self._derivatives.solved.discrete.field
        if field.layout.is_open and not field.has_traced_curves and solved.glossary.constraints:
            raise InputError('The boundary has derivatives only where it was fitted, as by method = "fitted".')
        points = boundary_frame(solved)
        readings = [source.boundary(solved) for source in self._sources]
        low, high = solved.region[states[0]]
        moves = self._at_states(readings, np.full(len(points), min(high - low, 1.0))).derivatives
        if len(solved.continuous) > 1 and len(points):  # Two solutions' difference changes sign along a curve.
            moves = moves._replace(errors=np.fmax(moves.errors, maximum_filter1d(np.nan_to_num(moves.errors), NEAR, 0)))
        names = [free_name(name, points.columns) for name in self.wrt]
        table = points.join(pd.DataFrame(moves.errors if errors else moves.values, columns=names))
        table.attrs = {"reasons": by_label(in_words(moves.reasons), range(len(points)), names)}
        return table

    def free_edge(self, elasticities: bool = False, *, errors: bool = False) -> "pd.Series[float]":
        """Derivatives of the place of a `Free` edge."""
        if not self._solved.problem.has_free_edge:
            raise InputError("This model has no free edge.")
        if self._stored is not None and f"{EDGE}derivative" in self._stored:
            name = EDGE + ("elasticity" if elasticities else "derivative") + ("_error" if errors else "")
            return pd.Series(self._stored[name].values, list(self.wrt), copy=True)
        return pd.Series(self._of_free_edge().chosen(elasticities, errors), list(self.wrt))

    def _of_free_edge(self) -> Slopes:
        return self._at_states([source.free_edge() for source in self._sources], self._sizes[0])

    @cached_property
    def _dataset(self) -> xr.Dataset:
        if self._stored is not None:
            return self._stored
        tables: dict[str, Slopes] = {}
        messages, problem, attrs = list(self._solved.warnings), self._solved.problem, {}
        with catch_warnings(record=True) as doubts:
            simplefilter("always", AccuracyWarning)
            with suppress(SolveError):
                tables["steady_state"] = self._of_steady_state()
            try:
                moments = self._of_moments()
                tables |= {statistic: moments.part(np.s_[:, k]) for k, statistic in enumerate(MOMENT_COLUMNS)}
            except SolveError as error:
                if problem.has_a_long_run:
                    messages.append(str(error))
            if not tables:
                attrs["state"] = _middle_of(self._solved)
                tables[AT_STATE] = self._of_points(attrs["state"])
        messages += dict.fromkeys(str(each.message) for each in doubts if each.category is AccuracyWarning)

        derivatives, elasticities = (
            Measured._make(map(np.array, zip(*each, strict=True))) for each in zip(*tables.values(), strict=True)
        )
        variables = _variables(Slopes(derivatives, elasticities), _DIMS)
        if problem.has_free_edge:
            variables |= {EDGE + name: each for name, each in _variables(self._of_free_edge(), ("parameter",)).items()}
        coords = {"statistic": list(tables), "quantity": list(self._names), "parameter": list(self.wrt)}
        task = problem.task({"wrt": list(self.wrt)})
        return xr.Dataset(
            variables, coords, problem.header(self.kind, self.error_estimate, messages + self._doubts, task) | attrs
        )

    def to_xarray(self) -> xr.Dataset:
        """`derivative` and `elasticity`, along `statistic` (steady_state, mean, sd), `quantity` and `parameter`.

        `derivative_error` and `elasticity_error` are absolute. Where either number is NaN, `reason` says why.

        A model with none of those statistics has `at_state`, which is at the attribute `state`. A free edge has the
        same five variables along `parameter`, such as `free_edge_elasticity`.
        """
        return self._dataset.copy(deep=True)

    def _groups(self) -> dict[str, Group]:
        inner = {f"/solution{path}".rstrip("/"): group for path, group in self._solved.groups().items()}
        return {"/": Group.of(self._dataset), **inner}

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        solved = solved_from(
            {path.removeprefix("/solution") or "/": each for path, each in groups.items() if path != "/"}
        )
        stored, wrt = groups["/"], tuple(groups["/"]["parameter"].values.tolist())
        # The tables of an earlier release have no errors, and are computed again if they can be.
        is_kept = "reason" in stored or not solved.problem.can_solve
        return cls.of(solved, wrt, with_unknown_errors(stored) if is_kept else None)

    def plot(self, quantity: str | None = None, statistic: str = "steady_state", *, ax: "Axes | None" = None) -> "Axes":
        """Bars of a quantity's elasticities: at the "steady_state", or of its long-run "mean" or "sd".

        For a model that has none of these, they are at the state that its summary gives.
        """
        if statistic == "steady_state" and AT_STATE in self._dataset["statistic"].values.tolist():
            statistic = AT_STATE
        names = self._dataset["quantity"].values.tolist()
        quantity = quantity or next(iter(self._solved.glossary.headline), names[-1])
        for name, choices in ((quantity, names), (statistic, self._dataset["statistic"].values.tolist())):
            if name not in choices:
                raise InputError(f"There is no {name!r} to plot. {suggestion(str(name), choices)}")
        return above("plot_elasticities")(self._dataset, quantity, statistic, ax)


def _middle_of(solved: Solved) -> Floats:
    """Of the region, in numbers that are round enough to be typed."""
    point = []
    for low, middle, high in solved.axes(3)[: len(solved.continuous)]:
        decimals = 1 - math.floor(math.log10(min(middle - low, high - middle)))
        point.append(round(float(middle), decimals) + 0.0)
    return np.array([*point, *(values[0] for values in solved.chain.values())])


def _variables(slopes: Slopes, dims: tuple[str, ...]) -> dict[str, Any]:
    return {
        "derivative": (dims, slopes.derivatives.values, {"long_name": "Derivative in the parameter"}),
        "elasticity": (dims, slopes.elasticities.values, {"long_name": "Elasticity in the parameter", "units": "1"}),
        **_error_variables(slopes, dims),
    }


def _error_variables(slopes: Slopes, dims: tuple[str, ...] = _DIMS) -> dict[str, Any]:
    derivatives, elasticities = slopes
    return {
        "derivative_error": (dims, derivatives.errors, {"long_name": "Derivative, estimated error"}),
        "elasticity_error": (dims, elasticities.errors, {"long_name": "Elasticity, estimated error", "units": "1"}),
        "reason": (dims, in_words(elasticities.reasons), {"long_name": "Why there is no number"}),
    }


def with_unknown_errors(stored: xr.Dataset) -> xr.Dataset:
    """The tables of a file from before 0.3.0, in today's form."""
    if "reason" in stored:
        return stored
    tables = (Measured.of(stored[name].values, np.nan, Reason.NO_DERIVATIVE) for name in ("derivative", "elasticity"))
    messages = [*str(stored.attrs["warnings"]).splitlines(), NO_ERRORS]
    return stored.assign(_error_variables(Slopes._make(tables))).assign_attrs(warnings="\n".join(messages))


def stored_slopes(stored: xr.Dataset, statistics: Sequence[str]) -> Slopes:
    """With the axes quantity, statistic and parameter."""
    data = stored.sel(statistic=list(statistics)).transpose("quantity", "statistic", "parameter")
    reasons = from_words(data["reason"].values)
    return Slopes._make(
        Measured(data[name].values, data[f"{name}_error"].values, reasons * np.isnan(data[name].values))
        for name in ("derivative", "elasticity")
    )


def usual_sizes(values: Floats) -> Floats:
    """From each quantity's values at states that are spread over the region. A pole has no effect on a quantile."""
    sizes = np.nan_to_num(np.abs(values), posinf=0.0)
    return np.quantile(sizes, 0.9, axis=1).clip(SMALLEST_SIZE)
