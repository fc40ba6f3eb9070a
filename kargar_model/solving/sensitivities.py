"""`sensitivities`: exact derivatives of a solution in its parameters, as tables."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.analysis.derivative_errors import Accuracy, Reading, Slopes
from kargar_model.analysis.derivative_tables import DerivativeTables, usual_sizes
from kargar_model.analysis.long_run import moment_table
from kargar_model.errors import AccuracyWarning, InputError, SolveError
from kargar_model.models.kargar.derivatives import Derivatives
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.quantities import BINDING, NAMES, QUANTITIES
from kargar_model.models.kargar.solved import Solved
from kargar_model.parameters.params import suggestion
from kargar_model.results.reasons import by_label, in_words
from kargar_model.results.result import from_groups
from kargar_model.results.storage import Groups, header
from kargar_model.solving.solution import Solution, as_states, solved_of
from kargar_model.solving.solver import solution_of, solve_quietly
from solvers.adaptive.coarsening import coarsened, moments_like
from solvers.backends.backend import Array, quiet_numerics
from solvers.cutcell.layout import CutLayout
from solvers.estimates.moments import Moments
from solvers.estimates.significance import Measured

UNSEEN_BY_A_FIT = 100
"""An allowance for the error of a fitted solution's own derivatives, as a multiple of its estimate."""
DOUBTFUL_PROBABILITY = 1e-3
"""A probability's derivative converges slowly where boundaries meet or cut off a corner. A larger error is told."""


def directions_of(names: Sequence[str]) -> Array:
    return np.array([[name == each for each in NUMERIC_PARAMETERS] for name in names], float)


def sensitivities(solution: Solution, wrt: Sequence[str] | str | None = None) -> "Sensitivities":
    """Derivatives of a solution in the model parameters named in `wrt`; by default, in all of them."""
    if hasattr(solution, "sensitivities"):  # That of a user's model.
        return solution.sensitivities(wrt)
    names = checked_names(wrt)
    result = Sensitivities(solution_of(solution), names, directions_of(names))
    result._derivatives  # noqa: B018 (a failure should be raised by this call, and not by a later one)
    return result


def checked_names(wrt: Sequence[str] | str | None) -> tuple[str, ...]:
    names = NUMERIC_PARAMETERS if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
    for name in names:
        if name not in NUMERIC_PARAMETERS:
            raise InputError(f"There is no derivative in {name!r}. {suggestion(str(name), NUMERIC_PARAMETERS)}")
    if not names:
        raise InputError("wrt is empty: name at least one parameter.")
    return names


class _Source(NamedTuple):
    derivatives: Derivatives
    moments: Callable[[], Moments]

    def at(self, x: Array, y: Array) -> Reading:
        levels = self.derivatives.solved.at(x, y, QUANTITIES)
        return Reading(np.array(list(levels.values()), float), self.derivatives.at(x, y))

    def steady_state(self) -> Reading:
        solved = self.derivatives.solved
        rest = np.array(solved.steady_state)
        levels = solved.at(np.array(rest[0]), np.array(rest[1]), QUANTITIES)
        return Reading(np.array([*rest, *levels.values()], float), self.derivatives.steady_state)

    def long_run(self) -> Reading:
        moments = self.moments()
        return Reading(np.column_stack([moments.mean, moments.sd]), self.derivatives.of_moments(moments))


def _own_moments(solved: Solved) -> Moments:
    return solved.long_run.moments


def _coarser_moments(solved: Solved, coarser: Solved) -> Moments:
    with quiet_numerics():
        return moments_like(solved.economy, coarser.field, solved.long_run.coarser)


class Sensitivities(DerivativeTables):
    """Derivatives in the parameters `wrt`. Get one from `sensitivities`.

    With `elasticities=True` each method returns (∂q/∂p)·p/q in place of ∂q/∂p, and with `errors=True` the absolute
    errors of those numbers. One that does not exist, such as the elasticity of a level of zero, or that its error
    swamps, is NaN. A table's `.attrs["reasons"]` says why, by row and then by column.
    """

    kind = "sensitivities"
    _names = NAMES
    _parameters = NUMERIC_PARAMETERS

    def __init__(self, solution: Solution, wrt: tuple[str, ...], directions: Array) -> None:
        self.wrt = wrt
        self._solution, self._directions = solution, directions

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(solved_of(self._solution), self._directions)

    @cached_property
    def _coarser(self) -> Solved:
        solved = solved_of(self._solution)
        with quiet_numerics():
            return replace(solved, field=coarsened(solved.economy, solved.field, solved.error_estimate))

    @cached_property
    def _fitted(self) -> Solved | None:
        """Across a kink, two global solutions differ erratically. One is better judged by a fitted solution."""
        if self.params.method == "global":
            with suppress(SolveError):
                fitted = solve_quietly(self.params.replace(method="fitted"))
                if fitted.error_estimate < self.error_estimate / 100:
                    return solved_of(fitted)
        return None

    @property
    def _accuracy(self) -> Accuracy:
        if self._fitted is None:
            return super()._accuracy
        return Accuracy(self.error_estimate, UNSEEN_BY_A_FIT * self._fitted.error_estimate, is_direct=True)

    def _linearised_in(self, others: tuple[str, ...]) -> list[_Source]:
        solved, ours = solved_of(self._solution), self._derivatives
        if others:
            ours = Derivatives(solved, np.vstack([self._directions, directions_of(others)]))
        if self._fitted is None:
            other, moments = self._coarser, partial(_coarser_moments, solved, self._coarser)
        else:
            other, moments = self._fitted, partial(_own_moments, self._fitted)
        return [_Source(ours, partial(_own_moments, solved)), _Source(Derivatives(other, ours.directions), moments)]

    @cached_property
    def _sizes(self) -> Array:
        x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(0.05, 0.95, 10)] * 2))
        sizes = usual_sizes(np.array([x, y, *self._solution.at(x, y).values()], float))
        return np.where(np.isin(NAMES, BINDING), 1.0, sizes)

    def _moments(self) -> Measured:
        found = moment_table(solved_of(self._solution))
        for message in found.warnings:
            warnings.warn(message, AccuracyWarning, stacklevel=4)
        return found.measured

    def _of_moments(self) -> Slopes:
        slopes, layout = super()._of_moments(), solved_of(self._solution).long_run.moments.layout
        if isinstance(layout, CutLayout) or layout.corner is not None:
            errors = slopes.derivatives.errors[np.isin(NAMES, BINDING), 0]
            values = np.nan_to_num(self._values_of(self.wrt), posinf=0.0)
            if (error := np.fmax.reduce(errors * np.abs(values), axis=None)) > DOUBTFUL_PROBABILITY:
                message = (
                    f"A probability's derivative in a log parameter may be off by {error:.0e}. Lower the tolerance."
                )
                warnings.warn(message, AccuracyWarning, stacklevel=3)
        return slopes

    def _header(self, messages: list[str]) -> dict[str, Any]:
        return header(self.kind, self.params.to_toml(), self.error_estimate, messages, {"wrt": list(self.wrt)})

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        wrt = tuple(groups["/"]["parameter"].values.tolist())
        restored = cls(from_groups(Solution, cls._solution_groups(groups)), wrt, directions_of(wrt))
        if "reason" in groups["/"]:  # The tables of an earlier release have no errors, and are computed again.
            restored._stored = groups["/"]
        return restored

    def at(self, x: ArrayLike, y: ArrayLike, elasticities: bool = False, *, errors: bool = False) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        x, y = as_states(x, y)
        sizes = self._sizes[2:].reshape(-1, *[1] * x.ndim)
        slopes = self._at_states([source.at(x, y) for source in self._sources], sizes)
        return dict(zip(QUANTITIES, slopes.chosen(elasticities, errors), strict=True))

    def free_boundary(self, *, errors: bool = False) -> pd.DataFrame:
        """`solution.free_boundary()`, with a column for each of `wrt`: the curve's move in x at fixed y."""
        if self._solution.method != "fitted":
            raise InputError('The boundary has derivatives only in a solution by method = "fitted".')
        points, field = self._solution.free_boundary(), solved_of(self._solution).field
        readings = [Reading(points["x"].to_numpy(), each.derivatives.of_boundaries(field)) for each in self._sources]
        moves = self._at_states(readings, np.ones(len(points))).derivatives
        table = points.join(pd.DataFrame(moves.errors if errors else moves.values, columns=list(self.wrt)))
        table.attrs = {"reasons": by_label(in_words(moves.reasons), range(len(points)), self.wrt)}
        return table
