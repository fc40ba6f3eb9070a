"""The calibration targets that only Kargar's model has: the share due to heterogeneity, and a deleveraging."""

from functools import cached_property

import numpy as np

from kargar_model.analysis.gradients import Dual, level_at, long_run_gradient, moment_of, ratio_of, state_gradient
from kargar_model.interface.derivatives import Linearisation
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.models.kargar.quantities import DERIVED
from kargar_model.models.kargar.solved import SolvedEconomy
from kargar_model.solving.solution import solved_of
from kargar_model.studies.deleveraging import deleveraged
from kargar_model.studies.economy import solution_of
from kargar_model.studies.pooling import for_both, pooled_values, representative
from solvers.backends.backend import Floats

STEP = 1e-30
"""For an analytic f, Im f(z + i·STEP·dz)/STEP is the derivative to rounding error, since nothing is subtracted."""
POWERS = {"share_of_variance": 2, "share_of_sd": 1}


def nudged(economy: Economy, directions: Floats) -> Economy:
    """Parameters as complex arrays, one entry for each row of `directions` (k, numeric parameters)."""
    return economy._replace(
        **{
            name: getattr(economy, name) + 1j * STEP * column
            for name, column in zip(NUMERIC_PARAMETERS, directions.T, strict=True)
        }
    )


class EconomyTargets:
    """Of the economy that has these `derivatives`. Its representative economy starts from that of an `earlier` one."""

    def __init__(self, derivatives: Linearisation, earlier: "EconomyTargets | None") -> None:
        self._derivatives, self._solution = derivatives, solution_of(derivatives.solved)
        self._earlier_pooled: SolvedEconomy | None = earlier.pooled if earlier else None
        self.pooled: SolvedEconomy | None = None
        self._deleveraged: dict[float, Linearisation] = {}

    @cached_property
    def _pooled_sd(self) -> Dual:
        """The representative economy's s.d. of the risk premium. Its parameters move with y*."""
        solution, ours = self._solution, self._derivatives
        self.pooled = EconomyProblem(representative(solution)).solve(self._earlier_pooled)
        moved = nudged(solved_of(solution).economy, ours.directions)
        y = solution.steady_state.y + 1j * STEP * ours.steady_state[1]
        moved = moved._replace(**for_both(pooled_values(solution.params, moved, y)))
        directions = np.column_stack(
            [np.broadcast_to(np.imag(getattr(moved, name)) / STEP, len(ours.directions)) for name in NUMERIC_PARAMETERS]
        )
        return long_run_gradient(self.pooled.linearised(directions), "risk_premium", "sd")

    def heterogeneity(self, statistic: str) -> Dual:
        ratio, gradient = ratio_of(self._pooled_sd, long_run_gradient(self._derivatives, "risk_premium", "sd"))
        power = POWERS[statistic]
        return 1 - ratio**power, -power * ratio ** (power - 1) * gradient

    def heterogeneity_error(self, statistic: str) -> float:
        value = self.heterogeneity(statistic)[0]
        sds = [moment_of(each, "risk_premium", "sd") for each in (self._derivatives.solved, self.pooled) if each]
        return float(POWERS[statistic] * abs(1 - value) * sum(each.errors / each.values for each in sds if each.values))

    def deleveraging(self, quantity: str, share: float) -> Dual:
        """The relative change in a quantity. gamma_A moves so as to keep the fall in leverage at `share`."""
        ours = self._derivatives
        if share not in self._deleveraged:
            after = deleveraged(self._solution, self._solution.steady_state, share, "gamma_A")
            own = np.array([name == "gamma_A" for name in NUMERIC_PARAMETERS], float)
            self._deleveraged[share] = solved_of(after).linearised(np.vstack([ours.directions * (1 - own), own]))
        theirs = self._deleveraged[share]
        leverage = state_gradient(ours, "leverage_A", {}, theirs)[1]
        gamma = ((1 - share) * state_gradient(ours, "leverage_A", {})[1] - leverage[:-1]) / leverage[-1]
        value, gradient = state_gradient(ours, quantity, {}, theirs)
        later, earlier = (value, gradient[:-1] + gradient[-1] * gamma), state_gradient(ours, quantity, {})
        error = 0.0 if quantity in DERIVED else ours.solved.errors_of([quantity])[quantity]  # A ratio may have a pole.
        ratio, gradient = ratio_of(later, earlier, error)
        return ratio - 1, gradient

    def deleveraging_error(self, quantity: str, share: float) -> float:
        """The economy after the change has an error like this one's, in proportion to its own estimate."""
        solved, value = self._derivatives.solved, self.deleveraging(quantity, share)[0]
        level, error = level_at(solved, quantity, {})
        later = max(self._deleveraged[share].solved.error_estimate / solved.error_estimate, 1.0)
        return (later + abs(1 + value)) * error / abs(level)

    def warnings(self) -> list[str]:
        messages = [f"Representative model: {message}" for message in (self.pooled.warnings if self.pooled else ())]
        for after in self._deleveraged.values():
            messages += [f"After deleveraging: {message}" for message in after.solved.warnings]
        return messages
