"""The model's value of each target, with its exact gradient in the free parameters."""

from functools import cached_property

import numpy as np

from kargar_model.analysis.derivatives import Sensitivities, sensitivities
from kargar_model.analysis.tangent import STEP, nudged
from kargar_model.calibration.spec import Target
from kargar_model.errors import SolveError
from kargar_model.experiments.deleveraging import deleveraged
from kargar_model.experiments.pooling import for_both, pooled_values, representative
from kargar_model.model.economy import NUMERIC_PARAMETERS
from kargar_model.model.quantities import QUANTITIES
from kargar_model.parameters.params import Params
from kargar_model.solving import longrun
from kargar_model.solving.methods import Outcome
from kargar_model.solving.solution import Solution
from kargar_model.solving.solver import as_solution, find_outcome
from solvers.backend import Array

Dual = tuple[float, Array]
"""A value and its gradient."""


def _ratio(top: Dual, bottom: Dual) -> Dual:
    if bottom[0] == 0:
        raise SolveError("A target is a ratio whose denominator is zero in this economy.", "target_out_of_reach")
    return top[0] / bottom[0], (top[1] - top[0] / bottom[0] * bottom[1]) / bottom[0]


def _long_run(derivatives: Sensitivities, quantity: str, statistic: str) -> Dual:
    row, moments = longrun.NAMES.index(quantity), derivatives._solution._long_run.moments
    return getattr(moments, statistic)[row], derivatives._moments[row, ("mean", "sd").index(statistic)]


class Trial:
    """One economy, solved from the solution of an `earlier` one."""

    def __init__(self, params: Params, free: list[str], earlier: "Trial | None" = None) -> None:
        self.outcome: Outcome = find_outcome(params, near=earlier.outcome if earlier else None)
        self.solution = as_solution(params, self.outcome)
        self.pooled_outcome: Outcome | None = earlier.pooled_outcome if earlier else None
        self.pooled: Solution | None = None
        self._deleveraged: dict[float, Sensitivities] = {}
        self._derivatives = sensitivities(self.solution, free)

    @cached_property
    def _pooled_sd(self) -> Dual:
        """The representative economy's s.d. of the risk premium. Its parameters move with y*."""
        solution, ours = self.solution, self._derivatives
        params = representative(solution)
        self.pooled_outcome = find_outcome(params, near=self.pooled_outcome)
        self.pooled = as_solution(params, self.pooled_outcome)
        moved = nudged(solution._economy, ours._directions)
        moved = moved._replace(
            **for_both(pooled_values(solution.params, moved, solution.steady_state.y + 1j * STEP * ours._steady[1]))
        )
        directions = np.column_stack(
            [np.broadcast_to(np.imag(getattr(moved, name)) / STEP, len(ours.wrt)) for name in NUMERIC_PARAMETERS]
        )
        return _long_run(Sensitivities(self.pooled, ours.wrt, directions), "risk_premium", "sd")

    def _at(self, quantity: str, x: float | None, y: float | None, derivatives: Sensitivities | None = None) -> Dual:
        """A quantity at a state, of which a part left out follows this economy's steady state.

        With `derivatives` it is another economy's quantity; their first directions must be ours.
        """
        if quantity == "leverage_ratio":
            return _ratio(self._at("leverage_A", x, y, derivatives), self._at("leverage_B", x, y, derivatives))
        derivatives = derivatives or self._derivatives
        if x is not None and y is not None:
            return derivatives._solution.at(x, y)[quantity], derivatives.at(x, y)[quantity]
        rest, moves = self.solution.steady_state, self._derivatives._steady[:2]
        if quantity in ("x", "y"):
            return getattr(rest, quantity), moves["xy".index(quantity)]
        state = rest.x if x is None else x, rest.y if y is None else y
        value, gradient = self._at(quantity, *state, derivatives)
        slope = derivatives._gradient(*state)[list(QUANTITIES).index(quantity)] * [x is None, y is None]
        gradient[: moves.shape[1]] += slope @ moves
        return value, gradient

    def _deleveraging(self, quantity: str, share: float) -> Dual:
        """The relative change in a quantity. gamma_A moves so as to keep the fall in leverage at `share`."""
        if share not in self._deleveraged:
            after = deleveraged(self.solution, self.solution.steady_state, share, "gamma_A")
            own = np.array([name == "gamma_A" for name in NUMERIC_PARAMETERS], float)
            directions = np.vstack([self._derivatives._directions * (1 - own), own])
            self._deleveraged[share] = Sensitivities(after, (*self._derivatives.wrt, "gamma_A"), directions)
        leverage = self._at("leverage_A", None, None, self._deleveraged[share])[1]
        gamma = ((1 - share) * self._at("leverage_A", None, None)[1] - leverage[:-1]) / leverage[-1]
        value, gradient = self._at(quantity, None, None, self._deleveraged[share])
        ratio, gradient = _ratio((value, gradient[:-1] + gradient[-1] * gamma), self._at(quantity, None, None))
        return ratio - 1, gradient

    def warnings(self) -> list[str]:
        messages = list(self.solution.warnings)
        if "_long_run" in vars(self.solution):
            messages += self.solution._long_run_warnings()
        others = [("Representative model", self.pooled)] + [
            ("After deleveraging", each._solution) for each in self._deleveraged.values()
        ]
        return messages + [f"{name}: {message}" for name, other in others if other for message in other.warnings]

    def measure(self, target: Target) -> Dual:
        if target.statistic in ("mean", "sd"):
            return _long_run(self._derivatives, target.quantity, target.statistic)
        if target.quantity == "heterogeneity":
            ratio, gradient = _ratio(self._pooled_sd, _long_run(self._derivatives, "risk_premium", "sd"))
            power = 2 if target.statistic == "share_of_variance" else 1
            return 1 - ratio**power, -power * ratio ** (power - 1) * gradient
        if target.share is not None:
            return self._deleveraging(target.quantity, target.share)
        return self._at(target.quantity, target.x, target.y)
