"""Exact derivatives of a user's model's solution in its parameters."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.analysis.derivative_errors import Reading, Slopes
from kargar_model.analysis.derivative_tables import DerivativeTables, stored_slopes, usual_sizes, with_unknown_errors
from kargar_model.errors import AccuracyWarning, InputError, SolveError
from kargar_model.models.own.differences import mismatched
from kargar_model.models.own.fitted import Fitted, on_square, spread_over
from kargar_model.models.own.limits import with_limits
from kargar_model.models.own.roughness import roughness_of
from kargar_model.models.own.statistics import long_run_of, named_rows, rest_on_square
from kargar_model.parameters.values import as_spelt_in, tolerance_of
from kargar_model.results.reasons import MOMENT_COLUMNS
from kargar_model.results.result import from_groups
from kargar_model.results.storage import Groups
from kargar_model.solving.model_solution import ModelSolution, checked_states, live_answer, model_header, warned_moments
from solvers.adaptive.coarsening import coarsened, moments_like
from solvers.backends.backend import Array, quiet_numerics
from solvers.estimates.derivatives import Linearised
from solvers.estimates.moments import LongRun, Moments
from solvers.estimates.significance import Measured, Reason
from solvers.fields.derivatives import derivatives_of_moments, linearise


class _Source:
    def __init__(self, fitted: Fitted, linearised: Linearised, moments: Callable[[], Moments]) -> None:
        self._fitted, self._linearised, self._moments = fitted, linearised, moments
        self._rows = named_rows(fitted.posed)

    def at(self, states: list[Array]) -> Reading:
        """At flat arrays of states."""
        with quiet_numerics():
            partials = with_limits(self._at_fixed_states, *on_square(self._fitted.intervals, states))
        levels = np.array(list(self._fitted.at(*states).values()), float)
        return Reading(levels, partials[: len(levels)].swapaxes(1, 2))

    def _at_fixed_states(self, x: Array, y: Array) -> Array:
        partials, slopes = self._linearised.at(x, y), self._linearised.along_states(x, y).quantities
        # Those are at fixed places on the square, whose states move if an end does.
        for state in range(len(self._fitted.intervals)):
            shift = slopes[:, [state]] / slopes[state, state] * partials[state]
            partials = partials - np.where(partials[state] == 0, 0.0, shift)  # A slope may be infinite at an end.
        return partials

    def free_edge(self) -> Reading:
        with quiet_numerics():
            moves = self._linearised.at(np.array([0.5]), np.array([0.5]))[-1, :, 0]
        return Reading(np.array(self._fitted.intervals[0][self._fitted.posed.form.free_sides[0]]), moves)

    def steady_state(self) -> Reading:
        rest = rest_on_square(self._fitted)
        states = [each.from_unit(np.array([unit])) for each, unit in zip(self._fitted.intervals, rest, strict=False)]
        levels = np.array(list(self._fitted.at(*states).values()), float)[:, 0]
        with quiet_numerics():
            return Reading(levels, self._linearised.steady_state(*rest)[self._rows])

    def long_run(self) -> Reading:
        with quiet_numerics():
            moments = self._moments()
            derivatives = derivatives_of_moments(self._linearised, moments)
        return Reading(np.column_stack([moments.mean, moments.sd])[self._rows], derivatives[self._rows])


class ModelSensitivities(DerivativeTables):
    """Derivatives in the parameters `wrt`. With `elasticities=True` each method returns (∂q/∂p)·p/q for ∂q/∂p.

    With `errors=True` it returns the absolute errors of those numbers, which count the effect of any cuts. A number
    that does not exist, or that its error swamps, is NaN, and a table's `.attrs["reasons"]` says why.
    One that was loaded from a file has its tables, but not `at` and `free_edge`, which need the model's code.
    """

    kind = "model_sensitivities"
    view = "kargar_model.presentation.views.sensitivities"

    def __init__(self, solution: ModelSolution, fitted: Fitted | None, wrt: Any, stored: Any = None) -> None:
        self.wrt, self._solution, self._live = checked_names(solution.params, wrt), solution, fitted
        if fitted is None:
            self._stored = with_unknown_errors(stored)
        else:
            self._linearised = self._linearise(fitted, self.wrt)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self._live is None and self._stored is None:  # Release 0.2.0 pickled a file's tables under this name.
            self._stored = with_unknown_errors(state["_data"])

    @property
    def _fitted(self) -> Fitted:
        return live_answer(self._solution, "These derivatives").fitted

    @property
    def _names(self) -> tuple[str, ...]:
        return self._solution.names

    @property
    def _parameters(self) -> tuple[str, ...]:
        return tuple(self.params)

    @cached_property
    def _sizes(self) -> Array:
        fitted = self._fitted
        values = fitted.at(*spread_over(fitted.region, fitted.intervals, 65 if len(fitted.intervals) == 1 else 11))
        sizes = usual_sizes(np.array(list(values.values()), float))
        return np.where(np.isin(self._names, fitted.posed.found.indicators), 1.0, sizes)

    def _linearise(self, fitted: Fitted, parameters: tuple[str, ...]) -> Linearised:
        places = [self._parameters.index(name) for name in parameters]
        with quiet_numerics(), fitted.posed.form.differentiating():
            return linearise(fitted.posed, fitted.field, np.eye(len(fitted.posed.parameters))[places])

    @cached_property
    def _doubts(self) -> list[str]:
        """Why these may not be the derivatives of the model that was solved, whatever their stated errors."""
        if self._live is None:
            return []
        names = [
            name for name, is_apart in zip(self.wrt, mismatched(self._live, self._linearised), strict=True) if is_apart
        ]
        message = (
            f"The derivatives in {', '.join(names)} are not to be trusted: the function changes otherwise than its "
            "operations' derivatives say. It may jump, or have a bisection that no Newton step follows."
        )
        return [message] if names else []

    @cached_property
    def _coarser(self) -> Fitted:
        fitted = self._fitted
        with quiet_numerics():
            return Fitted(fitted.posed, coarsened(fitted.posed, fitted.field, self.error_estimate))

    @cached_property
    def _long_run(self) -> LongRun:
        return long_run_of(self._fitted, tolerance_of(self.params))

    def _own_moments(self) -> Moments:
        return self._long_run.moments

    def _coarser_moments(self) -> Moments:
        return moments_like(self._coarser.posed, self._coarser.field, self._long_run.coarser)

    def _moments_with_cuts_moved(self, moved: Fitted) -> Moments:
        return long_run_of(moved, tolerance_of(self.params)).moments

    def _linearised_in(self, others: tuple[str, ...]) -> list[_Source]:
        parameters, fitted = self.wrt + others, self._fitted
        sources = [
            _Source(fitted, self._linearise(fitted, parameters) if others else self._linearised, self._own_moments),
            _Source(self._coarser, self._linearise(self._coarser, parameters), self._coarser_moments),
        ]
        if (moved := live_answer(self._solution, "These derivatives").moved) is not None:
            moments = partial(self._moments_with_cuts_moved, moved)
            sources.append(_Source(moved, self._linearise(moved, parameters), moments))
        return sources

    def _moments(self) -> Measured:
        return warned_moments(self._solution, depth=2)

    def _header(self, messages: list[str]) -> dict[str, Any]:
        return model_header(self._solution, self.kind, [*messages, *self._doubts], {"wrt": list(self.wrt)})

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        solution, stored = from_groups(ModelSolution, cls._solution_groups(groups)), groups["/"]
        return cls(solution, None, stored["parameter"].values.tolist(), stored)

    def _from_file(self, statistics: tuple[str, ...]) -> Slopes:
        if statistics[0] not in self._dataset["statistic"].values.tolist():
            raise SolveError(
                f"The model has no {statistics[0].replace('_', ' ')} to differentiate.", "no_stationary_distribution"
            )
        return stored_slopes(self._dataset, statistics)

    def _of_steady_state(self) -> Slopes:
        return self._from_file(("steady_state",)) if self._live is None else super()._of_steady_state()

    def _of_moments(self) -> Slopes:
        return self._from_file(MOMENT_COLUMNS) if self._live is None else self._without_jumps(super()._of_moments())

    @cached_property
    def _jumps(self) -> Array:
        return roughness_of(self._fitted).jumps

    def _without_jumps(self, slopes: Slopes) -> Slopes:
        """A mean changes as a jump moves, which the derivatives show only if `s.binds` has declared it."""
        jumps = self._jumps[:, None, None]
        return Slopes._make(each.without(jumps, Reason.NO_DERIVATIVE) for each in slopes)

    def at(
        self, /, *in_order: ArrayLike, elasticities: bool = False, errors: bool = False, **states: ArrayLike
    ) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        arrays = checked_states(self._solution, in_order, states)
        readings = [source.at([each.ravel() for each in arrays]) for source in self._sources]
        found = self._at_states(readings, self._sizes[:, None]).chosen(elasticities, errors)
        return dict(zip(self._names, found.reshape(len(found), *arrays[0].shape, len(self.wrt)), strict=True))

    def free_edge(self, elasticities: bool = False, *, errors: bool = False) -> "pd.Series[float]":
        """Derivatives of the free edge's place."""
        if not self._fitted.posed.form.free_sides:
            raise InputError("This model has no free edge.")
        slopes = self._at_states([source.free_edge() for source in self._sources], self._sizes[0])
        return pd.Series(slopes.chosen(elasticities, errors), list(self.wrt))


def model_sensitivities(solution: ModelSolution, wrt: Any) -> ModelSensitivities:
    result = ModelSensitivities(solution, live_answer(solution, "Derivatives").fitted, wrt)
    for message in result._doubts:
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    return result


def checked_names(values: Any, wrt: Any) -> tuple[str, ...]:
    names = tuple(values) if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
    names = tuple(as_spelt_in(values, name) for name in names)
    if problems := [values.not_found(name) for name in names if name not in values]:
        raise InputError("\n".join(problems))
    if not names:
        raise InputError("wrt is empty: name at least one parameter.")
    return names
