"""A user's model in batches.

A solved point is the anchor of two: one with the cuts where they are, and one with them moved. The host
then judges each point as it would a single solve, and solves those that fall short.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from kargar_model.errors import KargarError, SolveError
from kargar_model.interface.batching import Batching, Findings
from kargar_model.interface.solved import Solved
from kargar_model.models.own.cuts import cut_error
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.recurrence import check_recurrent
from kargar_model.models.own.residuals import scan
from kargar_model.models.own.solved import SolvedModel, facts_for, moment_table_of
from kargar_model.models.own.solving import doubts_about
from kargar_model.models.own.statistics import judged, named_rows, rest_on_square
from kargar_model.parameters.values import Values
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
        problem = self._problem.with_params(points[middle])
        try:
            anchor = _with_its_variant(problem.with_options(tolerance=ANCHOR_MARGIN * problem.tolerance).solve())
        except KargarError:
            return []
        return [] if anchor is None else [Site(positions[middle], anchor.fine.layout.topology, anchor)]

    def anchor_of(self, solved: Solved) -> Anchor | None:
        assert isinstance(solved, SolvedModel)
        return None if solved.warnings else _with_its_variant(solved)

    def vectors(self, points: Sequence[Values]) -> list[Sequence[float] | None]:
        return [list(values.values()) for values in points]

    def findings(self, point: Callable[[], Values], anchor: Anchor, results: "Sequence[Finished]") -> Findings | None:
        if all(result.estimate <= self._problem.tolerance for result in results):
            with suppress(KargarError):
                return _if_beyond_doubt(self._problem.with_params(point()), anchor, results)
        return None


def _with_its_variant(solved: SolvedModel) -> Anchor | None:
    assert solved.answer is not None
    outcomes = solved.answer.outcome, solved.answer.moved_outcome
    ours, *moved = (_anchor(*pair) for pair in zip((solved, *solved.variants), outcomes, strict=False))
    if ours is None or None in moved:
        return None
    return replace(ours, variant=moved[0]) if moved else ours


def _anchor(solved: SolvedModel, outcome: Outcome | None) -> Anchor | None:
    rest, long_run = SteadyState(0.5, 0.5), None
    with suppress(SolveError):
        rest, long_run = rest_on_square(solved.fitted), solved.long_run
    return None if outcome is None else Anchor.of(solved.fitted.posed, outcome, long_run, rest)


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
