"""Kargar's economies in batches."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import TYPE_CHECKING

from kargar_model.errors import SolveError
from kargar_model.interface.batching import Batching, Findings, Points
from kargar_model.interface.solved import MomentTable, Solved
from kargar_model.models.kargar.economy import Economy, economy_of
from kargar_model.models.kargar.solved import SolvedEconomy, sweep_record
from kargar_model.models.kargar.solving import accuracy_warnings, find_outcome
from kargar_model.parameters.params import Params
from solvers.adaptive.methods import can_guide
from solvers.backends.backend import Floats
from solvers.batches.anchor import Anchor, Candidate
from solvers.batches.survey import Site, survey
from solvers.fields import Field
from solvers.fields.storing import layout_to_json

if TYPE_CHECKING:
    from kargar_model.models.kargar.problem import EconomyProblem
    from solvers.batches.program import Finished

_layout_text = lru_cache(maxsize=64)(layout_to_json)


def economies_of(points: Sequence[Params]) -> list[Economy]:
    if not isinstance(points, Points):
        return [economy_of(params) for params in points]
    base, economies = economy_of(points.base), []
    for change in points.changes:
        numbers = {name: value for name, value in change.items() if name != "entry"}
        if "entry" in change:
            numbers["exact_entry"] = float(change["entry"] == "exact")
        economies.append(base._replace(**numbers))
    return economies


def _has_a_long_run(economy: Economy) -> bool:
    try:
        economy.check_possible()
        economy.check_stationary()
    except SolveError:
        return False
    return True


class EconomyBatching(Batching):
    def __init__(self, problem: "EconomyProblem") -> None:
        self._problem = problem

    def survey(self, points: Sequence[Params], positions: Floats, total: int, worthwhile: int) -> list[Site]:
        def candidate_at(index: int) -> Candidate | None:
            params = points[index]
            try:
                economy_of(params).check_stationary()
                outcome = find_outcome(params)
            except SolveError:
                return None
            return Candidate(economy_of(params), outcome, params) if can_guide(outcome, params) else None

        return survey(positions, total, candidate_at, worthwhile, SolveError)

    def anchor_of(self, solved: Solved) -> Anchor | None:
        assert isinstance(solved, SolvedEconomy)
        if solved.outcome is None or not can_guide(solved.outcome, solved.problem.params):
            return None
        try:
            return Anchor.of(solved.economy, solved.outcome, solved.long_run, solved.steady_state)
        except SolveError:
            return None

    def vectors(self, points: Sequence[Params]) -> list[Sequence[float] | None]:
        return [economy if _has_a_long_run(economy) else None for economy in economies_of(points)]

    def findings(self, point: Callable[[], Params], anchor: Anchor, results: "Sequence[Finished]") -> Findings:
        (result,), layout, settings = results, anchor.fine.layout, self._problem.params
        estimate, residual, unstable = float(result.estimate), float(result.residual), bool(result.unstable)
        messages = accuracy_warnings(settings, layout.is_open, estimate)

        @cache
        def solved() -> Solved:
            field = Field.from_vector(layout, result.vector)
            return self._problem.with_params(point()).solved(field, estimate, residual, messages, unstable)

        record = sweep_record(_layout_text(layout), result.vector, residual, unstable, messages)
        found = Findings(solved, estimate, messages, estimate <= settings.tolerance, record)
        if not (result.has_steady_state and result.has_moments):
            return found
        attrs = {
            "error_estimate": max(float(result.error), estimate),
            "probability_error": max(float(result.probability_error), estimate),
        }
        values, errors, reasons = result.moments
        return found._replace(at_rest=result.at_rest.tolist(), moments=MomentTable(values, errors, attrs, [], reasons))
