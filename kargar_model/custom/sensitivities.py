"""Exact derivatives of a user's model's solution in its parameters."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.analysis.derivative_tables import DerivativeTables
from kargar_model.custom.fitted import INSIDE, Fitted, on_square
from kargar_model.custom.solution import ModelSolution, checked_states, live_answer, model_header
from kargar_model.custom.statistics import long_run_of, named_rows, rest_on_square
from kargar_model.errors import InputError, SolveError
from kargar_model.results.storage import Groups
from solvers.backend import quiet_numerics
from solvers.cut.derivatives import derivatives_of_moments, linearise


class ModelSensitivities(DerivativeTables):
    """Derivatives in the parameters `wrt`. With `elasticities=True` each method returns (∂q/∂p)·p/q for ∂q/∂p.

    One that was loaded from a file has its tables, but not `at` and `free_edge`, which need the model's code.
    """

    kind = "model_sensitivities"
    view = "kargar_model.presentation.views.sensitivities"

    def __init__(self, solution: ModelSolution, fitted: Fitted | None, wrt: Any, stored: Any = None) -> None:
        self.wrt, self._solution, self._live = checked_names(solution.params, wrt), solution, fitted
        if fitted is None:
            self._data = stored
        else:
            places = [list(self.params).index(name) for name in self.wrt]
            with quiet_numerics():
                self._linearised = linearise(fitted.posed, fitted.field, np.eye(len(fitted.posed.parameters))[places])

    @property
    def _fitted(self) -> Fitted:
        return live_answer(self._solution, "These derivatives").fitted

    def _header(self, messages: list[str]) -> dict[str, Any]:
        return model_header(self._solution, self.kind, messages, {"wrt": list(self.wrt)})

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        solution, stored = ModelSolution._from_groups(cls._solution_groups(groups)), groups["/"]
        return cls(solution, None, stored["parameter"].values.tolist(), stored)

    def _stored(self, statistic: str, elasticities: bool) -> pd.DataFrame:
        if statistic not in self._data["statistic"].values.tolist():
            raise SolveError(
                f"The model has no {statistic.replace('_', ' ')} to differentiate.", "no_stationary_distribution"
            )
        values = self._data["elasticity" if elasticities else "derivative"].sel(statistic=statistic).values
        return pd.DataFrame(values, list(self._solution.names), list(self.wrt), copy=True)

    def at(self, /, *in_order: ArrayLike, elasticities: bool = False, **states: ArrayLike) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        arrays, fitted = checked_states(self._solution, in_order, states), self._fitted
        flat = [each.ravel() for each in arrays]
        x, y = on_square(fitted.intervals, flat, INSIDE)
        with quiet_numerics():
            partials, slopes = self._linearised.at(x, y), self._linearised.along_states(x, y).quantities
        # Those are at fixed places on the square, whose states move if an end does.
        for state in range(len(arrays)):
            partials = partials - slopes[:, [state]] / slopes[state, state] * partials[state]
        levels, shape = fitted.at(*flat), (*arrays[0].shape, len(self.wrt))
        return {
            name: self._scaled(rows.T, levels[name], elasticities).reshape(shape)
            for name, rows in zip(self._solution.names, partials, strict=False)
        }

    def free_edge(self, elasticities: bool = False) -> "pd.Series[float]":
        """Derivatives of the free edge's place."""
        if not (sides := self._fitted.posed.form.free_sides):
            raise InputError("This model has no free edge.")
        with quiet_numerics():
            moves = self._linearised.at(np.array([0.5]), np.array([0.5]))[-1, :, 0]
        return pd.Series(
            self._scaled(moves, np.array(self._fitted.intervals[0][sides[0]]), elasticities), list(self.wrt)
        )

    def steady_state(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the steady state, and of every quantity there as the steady state moves."""
        if self._live is None:
            return self._stored("steady_state", elasticities)
        levels = np.array(list(self._solution.at(**self._solution.steady_state).values()), float)
        with quiet_numerics():
            moves = self._linearised.steady_state(*rest_on_square(self._fitted))[named_rows(self._fitted.posed)]
        return pd.DataFrame(self._scaled(moves, levels, elasticities), list(self._solution.names), list(self.wrt))

    def long_run(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the long-run moments: `.loc[name, "mean"]` has one for each of `wrt`."""
        if self._live is None:
            return pd.concat({each: self._stored(each, elasticities) for each in ("mean", "sd")}, axis=1)
        levels, moments = self._solution.long_run(), long_run_of(self._fitted, self.params.goal).moments
        with quiet_numerics():
            moves = derivatives_of_moments(self._linearised, moments)[named_rows(self._fitted.posed)]
        return self._long_run_table(moves, levels, elasticities)


def checked_names(values: Any, wrt: Any) -> tuple[str, ...]:
    names = tuple(values) if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
    if problems := [values.not_found(name) for name in names if name not in values]:
        raise InputError("\n".join(problems))
    if not names:
        raise InputError("wrt is empty: name at least one parameter.")
    return names
