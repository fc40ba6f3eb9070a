"""One economy that a search tries: the model's value of each target, with its exact gradient and its error."""

from functools import cached_property
from typing import TYPE_CHECKING

from kargar_model.analysis.derivative_sources import directions_in
from kargar_model.analysis.gradients import Dual, doubts_at, level_at, long_run_gradient, moment_of, state_gradient
from kargar_model.calibration.spec import Target
from kargar_model.interface.problem import Problem
from kargar_model.interface.solved import Solved
from kargar_model.results.reasons import MOMENT_COLUMNS

if TYPE_CHECKING:
    from kargar_model.studies.targets import EconomyTargets


class Attempt:
    """It is solved from the solution of an `earlier` one."""

    def __init__(self, problem: Problem, free: list[str], earlier: "Attempt | None" = None) -> None:
        self.solved: Solved = problem.solve(earlier.solved if earlier else None)
        self._free, self._derivatives = tuple(free), self.solved.linearised(directions_in(problem, free))
        self._earlier_studies = vars(earlier).get("_studies") if earlier else None
        self._measured: dict[Target, Dual] = {}

    @cached_property
    def _studies(self) -> "EconomyTargets":
        from kargar_model.studies.targets import EconomyTargets

        return EconomyTargets(self._derivatives, self._earlier_studies)

    def measure(self, target: Target) -> Dual:
        if target not in self._measured:
            self._measured[target] = self._measure(target)
        return self._measured[target]

    def _measure(self, target: Target) -> Dual:
        if target.statistic in MOMENT_COLUMNS:
            return long_run_gradient(self._derivatives, target.quantity, target.statistic)
        if target.is_a_share:
            return self._studies.heterogeneity(target.statistic)
        if target.share is not None:
            return self._studies.deleveraging(target.quantity, target.share)
        return state_gradient(self._derivatives, target.quantity, target.states)

    def error_of(self, target: Target) -> float:
        """Absolute, of what `measure` gives."""
        if target.statistic in MOMENT_COLUMNS:
            return float(moment_of(self.solved, target.quantity, target.statistic).errors)
        if target.is_a_share:
            return self._studies.heterogeneity_error(target.statistic)
        if target.share is not None:
            return self._studies.deleveraging_error(target.quantity, target.share)
        return level_at(self.solved, target.quantity, target.states)[1]

    def warnings(self) -> list[str]:
        """About all that has been measured."""
        messages = [*self.solved.warnings, *self._derivatives.doubts(self._free)]
        for target in self._measured:
            if target.statistic in MOMENT_COLUMNS or target.is_a_share:
                messages += self.solved.moments.warnings
            else:
                messages += doubts_at(self.solved, target.states)
        if "_studies" in vars(self):
            messages += self._studies.warnings()
        return list(dict.fromkeys(messages))
