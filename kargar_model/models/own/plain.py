"""Solving a user's model with one polynomial in each regime, which is the quickest way when it works."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own import checks
from kargar_model.models.own.attempt import Attempt, Progress
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.regions import region_of
from kargar_model.models.own.treatments import treated
from solvers.adaptive.fitted import solve_fitted
from solvers.adaptive.problem import ROUGH, Problem
from solvers.backends.backend import Floats
from solvers.bases.chebyshev import Axis, Stretch
from solvers.fields import Field, Layout, whole_square

LONG_TAILS = (4.0, 8.0, 12.0, 16.0)
"""Stretches to try on a state whose cut may be very far from where it lives."""
AS_GOOD = 2.0
"""A stronger stretch must gain more than this factor, since it narrows the region of a model with no dynamics."""


def plainly(posed: Posed, tolerance: float, progress: Progress, persist: bool) -> Attempt | None:
    """None if Newton's method finds no first solution. If it is to `persist`, pseudo-time steps then follow."""
    solved: list[Attempt] = []
    may_leave_cuts_bare = len(posed.form.states) == 2 and bool(posed.form.cut_sides)
    failure = None
    for bare in (True, False) if may_leave_cuts_bare else (False,):
        try:
            if (rough := _well_treated(posed, bare, progress, persist)) is not None:
                solved.append(refined(rough, rough.posed.with_settings(region=region_of(rough)), tolerance, progress))
        except SolveError as error:
            failure = error
        if solved and solved[-1].estimate <= tolerance:
            break
    if failure is not None and not solved:
        raise failure
    return min(solved, key=lambda each: each.estimate, default=None)


def _well_treated(posed: Posed, bare: bool, progress: Progress, persist: bool) -> Fitted | None:
    rough = _rough(treated(posed, checks.guessed_field(posed), bare), progress, persist)
    if rough is None:
        return None
    again = treated(posed, rough.field, bare)  # The drifts may point elsewhere than they did at the guess.
    if np.array_equal(again.settings.is_flat, rough.posed.settings.is_flat):
        return rough
    return _rough(rough.as_start_of(again), progress, persist)


def _first_layouts(posed: Posed) -> Iterator[Layout]:
    form = posed.form
    plain = [Axis(24), Axis(1)] if len(form.states) == 1 else [Axis(10), Axis(10)]
    choices = [plain]
    for number, state in enumerate(form.states.values()):
        cuts = [side % 2 for side in form.cut_sides if side // 2 == number]
        for strength in LONG_TAILS if len(cuts) == 1 and not state.log else ():
            axes = list(plain)
            axes[number] = Axis(24, Stretch(strength, 0.0) if cuts == [1] else Stretch(0.0, strength))
            choices.append(axes)
    for x, y in choices:
        yield replace(whole_square(x, y), edges=posed.edges_with_nodes)


def _rough(posed: Posed, progress: Progress, persist: bool) -> Fitted | None:
    """A solution on the first layout that resolves it best."""
    found = []
    for layout in _first_layouts(posed):
        on_layout = replace(posed, layout=layout)
        guess: Field | None = Field.interpolate(layout, np.zeros(0), posed.guess)
        if guess is not None and posed.form.free_sides and posed.start is None:
            guess = Problem(on_layout.with_settings(holds_edge=1), progress).solve(guess, ROUGH)
        if guess is not None and (field := Problem(on_layout, progress).solve(guess, ROUGH, persist=False)) is not None:
            if not (fitted := Fitted(on_layout, field)).is_in_order:
                continue
            found.append(fitted)
            if tail_of(field) < 1e-6:
                break
    if found or not persist:
        least = min((tail_of(each.field) for each in found), default=0.0)
        return next((each for each in found if not tail_of(each.field) > AS_GOOD * least), None)
    stubborn = replace(posed, layout=next(_first_layouts(posed)))
    field = solve_fitted(Problem(stubborn, progress), _order(posed), 1e-2).field
    return Fitted(stubborn, field)


def tail_of(field: Field) -> float:
    """The last coefficients, relative to the largest."""
    return max(_tail_of_patch(series) for _, series in field.series())


def _tail_of_patch(series: Floats) -> float:
    tails = np.abs(series[:, -3:]).max(axis=(1, 2))
    if series.shape[2] > 1:
        tails = np.maximum(tails, np.abs(series[:, :, -3:]).max(axis=(1, 2)))
    return float((tails / np.abs(series).max(axis=(1, 2)).clip(1e-7)).max())


def _order(posed: Posed) -> int:
    return 32 if len(posed.form.states) == 1 else 20


def refined(start: Fitted, posed: Posed, tolerance: float, progress: Progress) -> Attempt:
    outcome = solve_fitted(Problem(start.as_start_of(posed), progress), _order(posed), posed.goal_for(tolerance))
    return Attempt.of(posed, outcome)
