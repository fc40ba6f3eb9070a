"""A user's model in batches.

The point nearest the middle is the anchor of two: one with the cuts where they are, and one with them moved. The host
then judges each point as it would a single solve, and solves those that fall short.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kargar_model.errors import KargarError, SolveError
from kargar_model.interface.batching import Batching, Findings
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.recurrence import check_recurrent
from kargar_model.models.own.residuals import scan
from kargar_model.models.own.solved import SolvedModel, facts_for, moment_table_of
from kargar_model.models.own.solving import cut_error, doubts_about, solve_posed
from kargar_model.models.own.statistics import judged, long_run_of, named_rows, rest_on_square
from kargar_model.parameters.values import Values
from solvers.adaptive.long_run import coarser_for_moments
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Floats
from solvers.batches.anchor import Anchor
from solvers.batches.survey import Site
from solvers.estimates.steady import SteadyState
from solvers.fields import Field

if TYPE_CHECKING:
    from kargar_model.models.own.problem import OwnProblem
    from solvers.batches.program import Finished

ANCHOR_MARGIN = 0.3
"""An anchor keeps to this share of the tolerance, so that its meshes serve its neighbours too."""


class OwnBatching(Batching):
    def __init__(self, problem: "OwnProblem") -> None:
        self._problem = problem

    def survey(self, points: Sequence[Values], positions: Floats, total: int, worthwhile: int) -> list[Site]:
        middle = int(np.abs(positions - positions.mean(axis=0)).sum(axis=1).argmin())
        tolerance = ANCHOR_MARGIN * self._problem.tolerance
        try:
            answer = solve_posed(self._problem.with_params(points[middle]).posed, tolerance)
        except KargarError:
            return []
        if any(each is not None and each.field.has_fixed_curves for each in (answer.fitted, answer.moved)):
            return []
        anchor = _anchor(answer.fitted, answer.outcome, tolerance)
        if answer.moved is not None and answer.moved_outcome is not None:
            anchor = replace(anchor, variant=_anchor(answer.moved, answer.moved_outcome, tolerance))
        return [Site(positions[middle], anchor.fine.layout.topology, anchor)]

    def vectors(self, points: Sequence[Values]) -> list[Sequence[float] | None]:
        return [list(values.values()) for values in points]

    def findings(self, point: Callable[[], Values], anchor: Anchor, results: "Sequence[Finished]") -> Findings | None:
        if all(result.estimate <= self._problem.tolerance for result in results):
            with suppress(KargarError):
                return _if_beyond_doubt(self._problem.with_params(point()), anchor, results)
        return None


def _anchor(fitted: Fitted, outcome: Outcome, tolerance: float) -> Anchor:
    layout, rest = fitted.field.layout, SteadyState(0.5, 0.5)
    layouts = coarser_for_moments(layout), layout
    with suppress(SolveError):
        rest, found = rest_on_square(fitted), long_run_of(fitted, tolerance)
        if isinstance(found.moments.layout, type(layout)):
            layouts = found.coarser.layout, found.moments.layout
    return Anchor(fitted.posed, outcome.coarser, outcome.field, layouts, rest)


def _beside(anchor: Anchor, posed: Posed, vector: Floats) -> Fitted:
    """With the anchor's treatment of the cuts, and its region."""
    assert isinstance(anchor.model, Posed)
    return Fitted(replace(anchor.model, values=posed.values), Field.from_vector(anchor.fine.layout, vector))


def _if_beyond_doubt(problem: "OwnProblem", anchor: Anchor, results: "Sequence[Finished]") -> Findings | None:
    posed, tolerance, ours = problem.posed, problem.tolerance, results[0]
    fitted = _beside(anchor, posed, ours.vector)
    moved = None if anchor.variant is None else _beside(anchor.variant, posed, results[1].vector)
    from_cuts, scanned = cut_error(fitted, moved), scan(fitted)
    if doubts_about(fitted, float(ours.estimate), from_cuts, tolerance, scanned):
        return None
    estimate = float(max(ours.estimate, from_cuts, scanned.error))
    solved = SolvedModel(problem, fitted, facts_for(fitted, from_cuts, problem), estimate, ())
    if not problem.has_a_long_run:
        return Findings.of(solved)

    check_recurrent(fitted)
    solutions = [fitted] if moved is None else [fitted, moved]
    moments = moment_table_of(judged(solutions, estimate, [result.spread for result in results]), tolerance)
    is_covered = ours.has_steady_state and fitted.posed.is_measured(np, *ours.at_rest[:2, None]).all()
    if moments.warnings or not is_covered or solved.rest_warnings:
        return None
    return Findings.of(solved)._replace(at_rest=ours.at_rest[named_rows(posed)].tolist(), moments=moments)
