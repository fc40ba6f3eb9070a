"""`sensitivities`: exact derivatives of a solution in its parameters, as tables."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kargar_model.analysis.derivative_tables import DerivativeTables
from kargar_model.analysis.derivatives import Derivatives
from kargar_model.errors import AccuracyWarning, InputError
from kargar_model.model.primitives import NUMERIC_PARAMETERS
from kargar_model.model.quantities import BINDING, NAMES, QUANTITIES
from kargar_model.parameters.params import suggestion
from kargar_model.results.result import from_groups
from kargar_model.results.storage import Groups, header
from kargar_model.solving.solution import Solution, as_states, solved_of
from kargar_model.solving.solver import solution_of
from solvers.backend import Array
from solvers.cut.layout import CutLayout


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


class Sensitivities(DerivativeTables):
    """Derivatives in the parameters `wrt`. Get one from `sensitivities`.

    With `elasticities=True` each method returns (∂q/∂p)·p/q in place of ∂q/∂p. A derivative that does
    not exist, such as that of a standard deviation of zero, is NaN.
    """

    kind = "sensitivities"

    def __init__(self, solution: Solution, wrt: tuple[str, ...], directions: Array) -> None:
        self.wrt = wrt
        self._solution, self._directions = solution, directions

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(solved_of(self._solution), self._directions)

    def _header(self, messages: list[str]) -> dict[str, Any]:
        return header(self.kind, self.params.to_toml(), self.error_estimate, messages, {"wrt": list(self.wrt)})

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        wrt = tuple(groups["/"]["parameter"].values.tolist())
        restored = cls(from_groups(Solution, cls._solution_groups(groups)), wrt, directions_of(wrt))
        restored._data = groups["/"]
        return restored

    def at(self, x: ArrayLike, y: ArrayLike, elasticities: bool = False) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        x, y = as_states(x, y)
        partials = self._derivatives.at(x, y)
        levels = self._solution.at(x, y) if elasticities else {}
        return {
            name: self._scaled(values, levels.get(name), elasticities)
            for name, values in zip(QUANTITIES, partials, strict=True)
        }

    def steady_state(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the steady state, and of every quantity there as the steady state moves."""
        rest = self._solution.steady_state
        levels = np.array([*rest, *self._solution.at(*rest).values()], float)
        return pd.DataFrame(
            self._scaled(self._derivatives.steady_state, levels, elasticities), list(NAMES), list(self.wrt), copy=True
        )

    def long_run(self, elasticities: bool = False) -> pd.DataFrame:
        """Derivatives of the long-run moments: `.loc["risk_premium", "mean"]` has one for each of `wrt`.

        A probability's derivative converges slowly where boundaries meet or cut off a corner. It is
        then compared with a coarser mesh's, with a warning if they differ by over 1e-3 a log parameter.
        """
        levels = self._solution.long_run()
        solved, derivatives = solved_of(self._solution), self._derivatives.long_run
        layout = solved.long_run.moments.layout
        if isinstance(layout, CutLayout) or layout.corner is not None:
            coarser = self._derivatives.of_moments(solved.long_run.coarser)
            changes = (derivatives - coarser)[[NAMES.index(name) for name in BINDING], 0]
            error = np.fmax.reduce(np.abs(self._scaled(changes, np.ones(2), elasticities=True)), axis=None)
            if error > 1e-3:
                message = (
                    f"A probability's derivative in a log parameter may be off by {error:.0e}. Lower the tolerance."
                )
                warnings.warn(message, AccuracyWarning, stacklevel=2)
        return self._long_run_table(derivatives, levels, elasticities)

    def free_boundary(self) -> pd.DataFrame:
        """`solution.free_boundary()`, with a column for each of `wrt`: the curve's move in x at fixed y."""
        if self._solution.method != "fitted":
            raise InputError('The boundary has derivatives only in a solution by method = "fitted".')
        moves = pd.DataFrame(self._derivatives.of_boundaries(), columns=list(self.wrt))
        return self._solution.free_boundary().join(moves)
