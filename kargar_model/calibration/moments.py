"""The model's value of each target, with its exact gradient in the free parameters."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from kargar_model.analysis.long_run import moment_table
from kargar_model.calibration.spec import Target
from kargar_model.errors import SolveError
from kargar_model.models.kargar.derivatives import Derivatives
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.quantities import DERIVED, NAMES, QUANTITIES
from kargar_model.models.kargar.solved import Solved
from kargar_model.parameters.params import Params
from kargar_model.results.reasons import WORDS
from kargar_model.solving.sensitivities import directions_of
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.solving.solver import as_solution, find_outcome
from kargar_model.studies.deleveraging import deleveraged
from kargar_model.studies.pooling import for_both, pooled_values, representative
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Array
from solvers.estimates.significance import Measured, Reason, is_swamped

STEP = 1e-30
"""For an analytic f, Im f(z + i·STEP·dz)/STEP is the derivative to rounding error, since nothing is subtracted."""
Dual = tuple[float, Array]
"""A value and its gradient."""


def _ratio(top: Dual, bottom: Dual, error: float = 0.0) -> Dual:
    """`error` is the denominator's."""
    if bottom[0] == 0 or is_swamped(bottom[0], error):
        raise SolveError("A target is a ratio whose denominator is zero in this economy.", "target_out_of_reach")
    return top[0] / bottom[0], (top[1] - top[0] / bottom[0] * bottom[1]) / bottom[0]


def nudged(economy: Economy, directions: Array) -> Economy:
    """Parameters as complex arrays, one entry for each row of `directions` (k, numeric parameters)."""
    return economy._replace(
        **{
            name: getattr(economy, name) + 1j * STEP * column
            for name, column in zip(NUMERIC_PARAMETERS, directions.T, strict=True)
        }
    )


def _moment(solved: Solved, quantity: str, statistic: str) -> Measured:
    return moment_table(solved).measured.part((("mean", "sd").index(statistic), NAMES.index(quantity)))


def _long_run(derivatives: Derivatives, quantity: str, statistic: str) -> Dual:
    row, kind = NAMES.index(quantity), ("mean", "sd").index(statistic)
    value, _, reason = _moment(derivatives.solved, quantity, statistic)
    if reason:
        message = f"This economy gives no long-run {statistic} of {quantity}: {WORDS[Reason(reason)]}."
        raise SolveError(message, "target_out_of_reach")
    return value, derivatives.long_run[row, kind]


class Trial:
    """One economy, solved from the solution of an `earlier` one."""

    def __init__(self, params: Params, free: list[str], earlier: "Trial | None" = None) -> None:
        self.outcome: Outcome = find_outcome(params, near=earlier.outcome if earlier else None)
        self.solution = as_solution(params, self.outcome)
        self.pooled_outcome: Outcome | None = earlier.pooled_outcome if earlier else None
        self.pooled: Solution | None = None
        self._deleveraged: dict[float, tuple[Solution, Derivatives]] = {}
        self._uses_moments = False
        self._derivatives = Derivatives(solved_of(self.solution), directions_of(free))

    @cached_property
    def _pooled_sd(self) -> Dual:
        """The representative economy's s.d. of the risk premium. Its parameters move with y*."""
        solution, ours = self.solution, self._derivatives
        params = representative(solution)
        self.pooled_outcome = find_outcome(params, near=self.pooled_outcome)
        self.pooled = as_solution(params, self.pooled_outcome)
        moved = nudged(ours.solved.economy, ours.directions)
        moved = moved._replace(
            **for_both(
                pooled_values(solution.params, moved, solution.steady_state.y + 1j * STEP * ours.steady_state[1])
            )
        )
        directions = np.column_stack(
            [np.broadcast_to(np.imag(getattr(moved, name)) / STEP, len(ours.directions)) for name in NUMERIC_PARAMETERS]
        )
        return _long_run(Derivatives(solved_of(self.pooled), directions), "risk_premium", "sd")

    def _at(self, quantity: str, x: float | None, y: float | None, derivatives: Derivatives | None = None) -> Dual:
        """A quantity at a state, of which a part left out follows this economy's steady state.

        With `derivatives` it is another economy's quantity; their first directions must be ours.
        """
        derivatives = derivatives or self._derivatives
        if x is not None and y is not None:
            value = derivatives.solved.at(np.array(x), np.array(y), [quantity])[quantity]
            return value, derivatives.at(x, y)[list(QUANTITIES).index(quantity)]
        rest, moves = self.solution.steady_state, self._derivatives.steady_state[:2]
        if quantity in ("x", "y"):
            return getattr(rest, quantity), moves["xy".index(quantity)]
        state = rest.x if x is None else x, rest.y if y is None else y
        value, gradient = self._at(quantity, *state, derivatives)
        slope = derivatives.gradient(*state)[list(QUANTITIES).index(quantity)] * [x is None, y is None]
        gradient[: moves.shape[1]] += slope @ moves
        return value, gradient

    def _deleveraging(self, quantity: str, share: float) -> Dual:
        """The relative change in a quantity. gamma_A moves so as to keep the fall in leverage at `share`."""
        if share not in self._deleveraged:
            after = deleveraged(self.solution, self.solution.steady_state, share, "gamma_A")
            own = np.array([name == "gamma_A" for name in NUMERIC_PARAMETERS], float)
            directions = np.vstack([self._derivatives.directions * (1 - own), own])
            self._deleveraged[share] = after, Derivatives(solved_of(after), directions)
        _, theirs = self._deleveraged[share]
        leverage = self._at("leverage_A", None, None, theirs)[1]
        gamma = ((1 - share) * self._at("leverage_A", None, None)[1] - leverage[:-1]) / leverage[-1]
        value, gradient = self._at(quantity, None, None, theirs)
        later, earlier = (value, gradient[:-1] + gradient[-1] * gamma), self._at(quantity, None, None)
        error = 0.0 if quantity in DERIVED else self._error_at_a_state(quantity)  # A ratio's size may be a pole's.
        ratio, gradient = _ratio(later, earlier, error)
        return ratio - 1, gradient

    def _error_at_a_state(self, quantity: str) -> float:
        if quantity in ("x", "y"):
            return self.solution.error_estimate
        return solved_of(self.solution).errors_of([quantity])[quantity]

    def warnings(self) -> list[str]:
        messages = list(self.solution.warnings)
        if self._uses_moments:
            messages += solved_of(self.solution).long_run_warnings
        others = [("Representative model", self.pooled)] + [
            ("After deleveraging", after) for after, _ in self._deleveraged.values()
        ]
        return messages + [f"{name}: {message}" for name, other in others if other for message in other.warnings]

    def error_of(self, target: Target) -> float:
        """Absolute, of what `measure` has given."""
        solved, value = solved_of(self.solution), self.measure(target)[0]
        if target.statistic in ("mean", "sd"):
            return _moment(solved, target.quantity, target.statistic).errors
        if target.quantity == "heterogeneity":
            assert self.pooled is not None
            sds = [_moment(solved_of(each), "risk_premium", "sd") for each in (self.solution, self.pooled)]
            power = 2 if target.statistic == "share_of_variance" else 1
            return power * abs(1 - value) * sum(each.errors / each.values for each in sds if each.values)
        level, error = self._level(target)
        if target.share is None:
            return error
        # The economy after the change has an error like this one's, in proportion to its own estimate.
        later = max(self._deleveraged[target.share][0].error_estimate / solved.error_estimate, 1.0)
        return (later + abs(1 + value)) * error / abs(level)

    def _level(self, target: Target) -> tuple[float, float]:
        """The quantity at the target's state and its error, of which the coarser solution shows a part."""
        solved, levels = solved_of(self.solution), []
        for each in (solved, replace(solved, field=self.outcome.coarser)):
            x = each.steady_state.x if target.x is None else target.x
            y = each.steady_state.y if target.y is None else target.y
            levels.append(float(({"x": x, "y": y} | each.at(np.array(x), np.array(y), QUANTITIES))[target.quantity]))
        return levels[0], abs(levels[0] - levels[1]) + solved.error_estimate * abs(levels[0])

    def measure(self, target: Target) -> Dual:
        if target.statistic in ("mean", "sd") or target.quantity == "heterogeneity":
            self._uses_moments = True
        if target.statistic in ("mean", "sd"):
            return _long_run(self._derivatives, target.quantity, target.statistic)
        if target.quantity == "heterogeneity":
            ratio, gradient = _ratio(self._pooled_sd, _long_run(self._derivatives, "risk_premium", "sd"))
            power = 2 if target.statistic == "share_of_variance" else 1
            return 1 - ratio**power, -power * ratio ** (power - 1) * gradient
        if target.share is not None:
            return self._deleveraging(target.quantity, target.share)
        return self._at(target.quantity, target.x, target.y)
