"""Solving a user's model where one polynomial cannot: a monotone guide, and then graded pieces."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kargar_model.models.own import checks
from kargar_model.models.own.attempt import Attempt, Progress
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.free_edges import placed
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.regions import region_of
from kargar_model.models.own.states import Interval
from kargar_model.models.own.treatments import reflecting, treated_for_pieces
from solvers.adaptive.graded import FIRST_TERMS, PRECISE, room_for, solve_graded, solved_on, solved_roughly, start_from
from solvers.adaptive.guide import Differenced, Guide, Line, graded_line, guide_on
from solvers.adaptive.problem import Problem
from solvers.backends.backend import Floats
from solvers.bases.graded import GradedAxis
from solvers.fields import Field, Layout, whole_square

WIDEST = {1: 1 / 200, 2: 1 / 36}
GROWTH = {1: 1.12, 2: 1.3}
NARROWEST = {1: 1e-6, 2: 1e-4}
AT_A_CUT = {1: 1e-3, 2: 1 / 36}
"""Of the guide's steps, by the number of continuous states."""
SMALL_REGION = 0.3
STAGE = 30.0
SETTLED_UNKNOWNS = 1e-5
ROOM_WITH_CUTS, MOVED_ROOM = 0.65, 1.25


def lines_for(posed: Posed) -> list[Line]:
    count, lines = posed.form.continuous_states, []
    for sides in [(0, 1), (2, 3)][:count]:
        low, high = ((AT_A_CUT if side in posed.form.cut_sides else NARROWEST)[count] for side in sides)
        has_ends = [side in posed.form.artificial_sides for side in sides]
        lines.append(graded_line(WIDEST[count], (low, high), GROWTH[count], has_ends))
    return [*lines, posed.chain or np.array([0.5])][:2]


def differenced(posed: Posed) -> Differenced:
    """With any free edge held, and with the states reflected at the cuts."""
    return Differenced(reflecting(posed, checks.guessed_field(posed)).with_edge_held(), lines_for(posed))


def guide_for(posed: Posed) -> Guide | None:
    return guide_on(differenced(posed), posed.guess)


def _by_the_guide(posed: Posed, progress: Progress) -> Fitted | None:
    if progress is not None:
        progress("Finding a first solution by finite differences")
    equations = differenced(posed)
    if (guide := guide_on(equations, posed.guess)) is None:
        return None
    if posed.form.free_sides and guide.converged and (held := placed(equations, guide)) is not None:
        posed, guide = replace(posed, start_edge=held.posed.start_edge), held.guide
    return _rough(posed, guide.interpolant(), guide.places, progress)


def from_the_guess(posed: Posed, tolerance: float, progress: Progress) -> Attempt | None:
    if (rough := _by_the_guide(posed, progress)) is None:
        return None
    return _refined(rough.posed.with_settings(region=region_of(rough)), rough.field, tolerance, progress)


def from_nearby(start: Fitted, posed: Posed, tolerance: float, progress: Progress) -> Attempt | None:
    """From the solution of a problem that differs in its cuts, or from a poor one of this. It keeps its region."""
    started = start.as_start_of(posed)
    if (rough := _on_the_same_walls(start, started, progress)) is not None:
        return _refined(rough.posed, rough.field, tolerance, progress)
    rough = _rough(started, started.guess, (), progress) or _by_the_guide(started, progress)
    if rough is None:
        return None
    field = rough.field
    if field.layout.is_open and start.field.layout.is_graded:
        for layout in _inherited(start, rough):
            if (finer := solved_on(Problem(rough.posed, progress), field, layout)) is None:
                break
            field = finer
    return _refined(rough.posed, field, tolerance, progress)


def _ends_of(start: Fitted, intervals: list[Interval], number: int) -> Floats:
    """Where the pieces of the `start` end, on the square of other intervals."""
    return np.unique(intervals[number].to_unit(start.intervals[number].from_unit(start.field.piece_ends[number])))


def _inside(ends: Floats) -> Floats:
    return ends[(ends > 1e-14) & (ends < 1 - 1e-12)]


def _on_the_same_walls(start: Fitted, posed: Posed, progress: Progress) -> Fitted | None:
    """A field may have a kink at a wall, which no open layout would hold well enough to start from."""
    old = start.field.layout
    if not old.is_graded or old.shape_size == 0 or posed.settings.is_flat[posed.control_sides].any():
        return None
    intervals = posed.intervals(
        np, start.field.values_at(*np.full((2, 1), 0.5))[-1, 0] if posed.form.free_sides else None
    )
    walls, ends = intervals[0].to_unit(start.intervals[0].from_unit(start.field.shape)), _ends_of(start, intervals, 0)
    bands = list(pairwise([0, *walls, 1]))
    if not all(low < high for low, high in bands):
        return None
    across = [GradedAxis.of(old.axes[-1].terms, _inside((ends - low) / (high - low))) for low, high in bands]
    layout = old.with_axes([old.axes[0], *across])
    posed = replace(posed, layout=layout)
    field = Problem(posed, progress).solve(Field.interpolate(layout, walls, posed.guess), PRECISE)
    return Fitted(posed, field) if field is not None and layout.is_proper(field.shape) else None


def _inherited(start: Fitted, rough: Fitted) -> Iterator[Layout]:
    """The pieces of the `start` between its cuts, and those of the `rough` solution beyond them.

    They come by stages, since Newton's method is slow on pieces that are far narrower than its start's.
    """
    layout, by_state = rough.field.layout, []
    for number in range(rough.posed.form.continuous_states):
        theirs, ours = _ends_of(start, rough.intervals, number), rough.field.piece_ends[number]
        is_beyond = (ours < 0.9 * theirs[0]) | (1 - ours < 0.9 * (1 - theirs[-1]))
        by_state.append(_inside(np.union1d(theirs, ours[is_beyond])))
    nearest = min(np.diff(ends).min() for ends in rough.field.piece_ends)
    while True:
        nearest /= STAGE
        kept = [ends[np.minimum(ends, 1 - ends) > nearest] for ends in by_state]
        axes = [GradedAxis.of(layout.axes[-1].terms, each) for each in kept]
        yield layout.with_axes([*axes, layout.axes[0]][1::-1])
        if sum(map(len, kept)) == sum(map(len, by_state)):
            return


def _first_pieces(posed: Posed) -> Layout:
    """A region that is a small part of the square has pieces of its own, or nothing might be measured."""
    axes = list(reversed(checks.graded_square(posed, FIRST_TERMS).axes))
    for number in range(posed.form.continuous_states):
        ends = posed.intervals()[number].to_unit(posed.settings.region[2 * number : 2 * number + 2])
        if ends[1] - ends[0] < SMALL_REGION:
            axes[number] = GradedAxis.of(FIRST_TERMS, ends[(ends > 1e-9) & (ends < 1 - 1e-9)])
    return whole_square(axes[0], axes[1])


def _rough(
    posed: Posed, function: Callable[[Floats, Floats], Floats], places: Sequence[Floats], progress: Progress
) -> Fitted | None:
    start = start_from(posed, function, _first_pieces(posed), np.zeros(0), places)
    posed = treated_for_pieces(posed, start)
    if not places and posed.settings.is_flat[posed.control_sides].any():
        return None  # Only the guide can tell the slope that holds the state at such a cut.
    layout = replace(start.layout, edges=posed.edges_with_nodes)
    posed, start = replace(posed, layout=layout), replace(start, layout=layout)
    if posed.form.free_sides and places:
        start = Problem(posed.with_edge_held(), progress).solve(start, 1e-6) or start
    field = solved_roughly(Problem(posed, progress), start, places)
    return None if field is None else Fitted(posed, field)


def _refined(posed: Posed, field: Field, tolerance: float, progress: Progress) -> Attempt | None:
    room = room_for(posed, field.layout)
    if posed.form.continuous_states == 2 and posed.form.cut_sides:  # It is solved again for each move of its cuts.
        room = int(np.clip(MOVED_ROOM * field.layout.size, ROOM_WITH_CUTS * room, room))
    outcome = solve_graded(Problem(posed, progress), field, posed.goal_for(tolerance), room)
    if outcome is None:
        return None
    if outcome.converging:
        return Attempt.of(posed, outcome)
    # A by-product that is 0/0 or has a pole spoils the estimate, and is named, but it does not veto the solve.
    x, y, (ours, *_), _ = outcome.inspection.sample
    changes = np.abs(outcome.coarser.values_at(x, y) - ours).max(axis=1) / np.abs(ours).max(axis=1).clip(1e-7)
    if not changes.max() < SETTLED_UNKNOWNS:
        return None
    inspection = outcome.inspection._replace(residual_error=0.0, regime_error=0.0)
    return Attempt.of(posed, replace(outcome, inspection=inspection, change=min(outcome.estimate, 1.0)))
