"""Exact derivatives of a user's model's solution in its parameters."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.custom.fitted import INSIDE, Fitted, on_square
from kargar_model.custom.solution import ModelSolution, checked_states
from kargar_model.custom.statistics import long_run_of, named_rows, rest_on_square
from kargar_model.errors import InputError
from kargar_model.parameters.values import Values
from solvers.backend import Array, quiet_numerics
from solvers.cut.derivatives import derivatives_of_moments, linearise


class ModelSensitivities:
    """Derivatives in the parameters `wrt`. With `elasticities=True` each method returns (∂q/∂p)·p/q for ∂q/∂p."""

    def __init__(self, solution: ModelSolution, fitted: Fitted, wrt: Any) -> None:
        values: Any = solution.params
        self._values: Values = values
        self.wrt = tuple(values) if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
        if problems := [values.not_found(name) for name in self.wrt if name not in values]:
            raise InputError("\n".join(problems))
        if not self.wrt:
            raise InputError("wrt is empty: name at least one parameter.")
        self._solution, self._fitted = solution, fitted
        directions = np.eye(len(fitted.posed.parameters))[[list(values).index(name) for name in self.wrt]]
        with quiet_numerics():
            self._linearised = linearise(fitted.posed, fitted.field, directions)

    def __repr__(self) -> str:
        return f"Sensitivities in {', '.join(self.wrt)}"

    def _scaled(self, derivatives: Array, levels: Array, elasticities: bool) -> Array:
        if not elasticities:
            return derivatives
        values = np.array([self._values[name] for name in self.wrt])
        return derivatives * values / np.where(levels == 0, np.nan, levels)[..., None]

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
        levels = np.array(list(self._solution.at(**self._solution.steady_state).values()), float)
        with quiet_numerics():
            moves = self._linearised.steady_state(*rest_on_square(self._fitted))[named_rows(self._fitted.posed)]
        return pd.DataFrame(self._scaled(moves, levels, elasticities), list(self._solution.names), list(self.wrt))

    def long_run(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the long-run moments: `.loc[name, "mean"]` has one for each of `wrt`."""
        levels = self._solution.long_run()[["mean", "sd"]].to_numpy()
        moments = long_run_of(self._fitted, self._values.goal).moments
        with quiet_numerics():
            moves = derivatives_of_moments(self._linearised, moments)[named_rows(self._fitted.posed)]
        moves = self._scaled(np.where(np.isnan(levels)[..., None], np.nan, moves), levels, elasticities)
        columns = pd.MultiIndex.from_product([["mean", "sd"], self.wrt])
        return pd.DataFrame(moves.reshape(len(levels), -1), list(self._solution.names), columns)
