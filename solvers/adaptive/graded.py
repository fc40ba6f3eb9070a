"""hp-refinement: piecewise polynomials that grade themselves toward steep ends, layers and kinks.

1. Split the pieces whose last terms matter, and solve again, until the series promise the tolerance.
2. Check that against a solution with more terms, and with every piece split whose series decays slowly. At a
   singularity more terms alone gain so little that the change would hide most of the error.
3. With one state, the boundaries between regimes are fitted as walls. Otherwise the pieces close in on them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solvers.adaptive.outcome import Outcome, compare
from solvers.adaptive.problem import FINAL, Problem
from solvers.backends.backend import Flags, Floats
from solvers.bases.chebyshev import Axis
from solvers.bases.graded import GradedAxis
from solvers.equations.model import Model
from solvers.estimates.crossings import crossings
from solvers.estimates.pieces import at_measured_ends, carried_errors, local_errors, seen_errors
from solvers.patches import grading
from solvers.patches.field import Field
from solvers.patches.grading import ByPiece, graded_states
from solvers.patches.layout import Layout

TERMS = {1: 10, 2: 6}
"""In a piece, by the number of graded states."""
FIRST_TERMS, MORE_TERMS = 6, 2
MAX_UNKNOWNS = {1: 6000, 2: 10_000}
"""Before the check, which has up to three times as many."""
CHECK_ROOM = 1.4
UNCHECKED_ROOM = {1: 1.0, 2: 0.55}
"""The share of the room that the series' own tails may fill. The rest is kept for what a check shows."""
POOR = 5e-4
"""With a larger error, two states get twice the room."""
MAX_NODES_ALONG = 700
MAX_ROUNDS, PATIENCE = 40, 6
"""Refinement also stops after so many rounds that have not halved the error."""
MAX_CHECKS = {1: 14, 2: 5}
MAX_SETBACKS, WORSE = 3, 1.5
"""Of two checks the later is kept, unless its estimate is so many times the earlier's."""
FIRST_GOAL, AIM = {1: 0.0, 2: 5e-5}, 30.0
"""Two states have little room, so they start modestly. After a check, the aim is this many times less error."""
WORST_SHARE = {1: 0.03, 2: 0.15}
"""A piece is split only if its error is this share of the largest."""
SLOW_DECAY = 0.1
START_ROUGHNESS, FEWEST_POINTS = 3e-3, 10
"""A start's pieces are split until its slopes are about this precise, while they hold so many of its grid's points."""
PRECISE = 1e-9
Function = Callable[[Floats, Floats], Floats]


def room_for(model: Model, layout: Layout) -> int:
    states = graded_states(layout)
    along = MAX_NODES_ALONG * layout.axes[0].size if states == 1 else MAX_UNKNOWNS[2]
    return min(along, MAX_UNKNOWNS[states] // model.fields if states == 1 else round(along / model.fields**0.75))


def start_from(model: Model, function: Function, whole: Layout, shape: Floats, places: Sequence[Floats] = ()) -> Field:
    """A function on pieces that hold it roughly. If it is known only at some `places`, they are not split further."""

    def can_split(field: Field) -> dict[int, Flags]:
        found = {}
        for patch in field.layout.patches:
            ends = patch.grid_map(shape, patch.u.ends, patch.v.ends)[:, 0].reshape(2, patch.u.pieces + 1, -1)
            for number, along in enumerate((ends[0, :, 0], ends[1, 0])[: graded_states(whole)]):
                found[patch.axes[number]] = np.diff(np.searchsorted(places[number], along)) >= FEWEST_POINTS
        return found

    room = whole.size + room_for(model, whole) // 3
    return grading.graded_to(function, whole, shape, START_ROUGHNESS, room, can_split if places else None)


def with_walls(model: Model, field: Field, places: Sequence[Floats] = ()) -> Field | None:
    """With one state, the field on bands that each have one regime. Otherwise None."""
    if field.layout.axes[0].size > 1:
        return None
    regimes, walls = crossings(model, field, 0.5)
    bands = Layout(regimes, (Axis(1), *[GradedAxis.of(FIRST_TERMS)] * len(regimes)), edges=field.layout.edges)
    return start_from(model, field.values_at, bands, walls, places)


def solved_roughly(problem: Problem, start: Field, places: Sequence[Floats] = ()) -> Field | None:
    """From a start on an open layout. The regimes of one state get walls, if need be after a solve without them."""

    def on_walls(guide: Field) -> Field | None:
        walled = with_walls(problem.model, guide, places)
        solved = None if walled is None else problem.solve(walled, PRECISE)
        return solved if solved is not None and solved.layout.is_proper(solved.shape) else None

    if (walled := on_walls(start)) is not None:
        return walled
    solved = problem.solve(start, PRECISE)
    return solved and (on_walls(solved) or solved)


def solve_graded(problem: Problem, field: Field, tolerance: float, room: int | None = None) -> Outcome | None:
    """From a rough solution, and with `room` for so many nodes. Wrong walls are placed again, and then given up."""
    refinement = _Refinement(
        problem, tolerance, room or room_for(problem.model, field.layout), graded_states(field.layout)
    )
    best = refinement.best_from(field)
    for has_walls in (True, False):
        if field.layout.is_open or (best is not None and (best.estimate <= tolerance or not best.misfitted)):
            break
        latest = field if best is None else best.field
        whole = replace(field.layout, bands=(-1,), axes=(Axis(1), GradedAxis.of(FIRST_TERMS)))
        start = start_from(problem.model, latest.values_at, whole, np.zeros(0))
        rough = solved_roughly(problem, start) if has_walls else problem.solve(start, PRECISE)
        again = None if rough is None else refinement.best_from(rough)
        if best is None or (again is not None and again.estimate < best.estimate):
            best = again
    return best


def solved_on(problem: Problem, field: Field, layout: Layout, tolerance: float = PRECISE) -> Field | None:
    solved = problem.solve(field.resampled(layout), tolerance)
    return solved if solved is not None and layout.is_proper(solved.shape) else None


def _largest(errors: ByPiece) -> float:
    return max(float(each.max()) for each in errors.values())


class _Refinement(NamedTuple):
    problem: Problem
    tolerance: float
    room: int
    states: int

    def best_from(self, field: Field) -> Outcome | None:
        field, goal = self._with_all_terms(field), max(self.tolerance, FIRST_GOAL[self.states])
        best, previous, setbacks = None, None, 0
        for _ in range(MAX_CHECKS[self.states]):
            field, errors = self._split_until(field, goal)
            if field is previous or (outcome := self._checked(field, errors)) is None:
                break
            setbacks += best is not None and outcome.estimate > 0.7 * best.estimate
            best = self._better(best, outcome)
            if best.estimate <= self.tolerance or best.misfitted or setbacks == MAX_SETBACKS:
                break
            goal = min(goal, max(outcome.estimate / AIM, self.tolerance / 3))
            previous, field = field, self._split_at_sources(outcome, goal)
            if field is previous or self.states == 1:
                goal = min(goal, _largest(errors) / (10 if field is previous else 2))
        return best

    def _with_all_terms(self, field: Field) -> Field:
        while (lacking := TERMS[self.states] - field.layout.axes[-1].terms) > 0:
            richer = solved_on(self.problem, field, grading.with_more_terms(field.layout, min(lacking, MORE_TERMS)))
            if richer is None:
                break
            field = richer
        return field

    def _better(self, best: Outcome | None, later: Outcome) -> Outcome:
        if best is None or later.estimate < WORSE * best.estimate:
            return later
        # A finer solution that disagrees shows that the kept estimate was too hopeful.
        disagreement = float(best.inspection.distance(self.problem.model, later.field)) / 2
        return replace(best, change=max(best.change, disagreement))

    def _split_until(self, field: Field, goal: float) -> tuple[Field, ByPiece]:
        errors, history = local_errors(self.problem.model, field), []
        room = round(UNCHECKED_ROOM[self.states] * self.room)
        for _ in range(MAX_ROUNDS):
            history.append(_largest(errors))
            if min(history[-PATIENCE:]) > min(history[:-PATIENCE], default=np.inf) / 2:
                break
            threshold = max(goal, min(WORST_SHARE[self.states] * history[-1], 1e-2))
            layout = grading.split_worst(field.layout, errors, threshold, room)
            if layout == field.layout:  # The worst pieces may be as narrow as can be.
                layout = grading.split_worst(field.layout, errors, goal, room)
            if layout == field.layout or (finer := solved_on(self.problem, field, layout)) is None:
                break
            field, errors = finer, local_errors(self.problem.model, finer)
        return field, errors

    def _checked(self, field: Field, errors: ByPiece) -> Outcome | None:
        model, slow = self.problem.model, {}
        at_ends = at_measured_ends(model, field)
        for number in range(self.states):
            for index, decay in grading.decay(field, number).items():
                slow[index] = np.where(at_ends[index], np.inf, errors[index] * (decay > SLOW_DECAY))
        room = round(CHECK_ROOM * max(self.room, field.layout.size))
        halved = grading.split_worst(field.layout, slow, WORST_SHARE[1] * _largest(errors), room)
        for more in (MORE_TERMS, 1):
            if (finer := solved_on(self.problem, field, grading.with_more_terms(halved, more), FINAL)) is not None:
                return compare(model, finer, field)
        return None

    def _split_at_sources(self, outcome: Outcome, goal: float) -> Field:
        """The coarser solution again, with the pieces split from which its error came, if they are found."""
        field, room = outcome.coarser, self.room * (2 if outcome.estimate > POOR and self.states == 2 else 1)
        if field.layout.size > 0.95 * room:
            return field
        carried, seen = (find(self.problem.model, field, outcome.field) for find in (carried_errors, seen_errors))
        # The pieces' effects may cancel, so only their proportions count.
        scale = min(1.0, outcome.estimate / max(_largest(carried), 1e-300))
        errors = {k: np.maximum(scale * each, seen[k] * (seen[k] > _largest(seen) / 2)) for k, each in carried.items()}
        threshold = max(min(goal, _largest(errors) / 2), WORST_SHARE[self.states] * _largest(errors))
        finer = grading.split_worst(field.layout, errors, threshold, room)
        return field if finer == field.layout else solved_on(self.problem, outcome.field, finer) or field
