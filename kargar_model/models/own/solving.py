"""Solving a user's model: treat its cuts, find where it lives, refine, and then see what the cuts cost.

No one treatment of a cut serves every model. Where an equation's drift points out through it, that unknown gets a
slope of zero. Otherwise the equation itself holds, with two states if that converges, or else without its second
derivatives across the cut.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kargar_model.errors import InputError, KargarError, SolveError
from kargar_model.interface.solved import VARIANT_CAUTION
from kargar_model.models.own import checks
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.residuals import Scan, scan
from kargar_model.models.own.states import Edge, Free
from solvers.adaptive.fitted import solve_fitted
from solvers.adaptive.outcome import Outcome
from solvers.adaptive.problem import ROUGH, Problem
from solvers.backends.backend import Floats, quiet_numerics
from solvers.bases.chebyshev import Axis, Stretch
from solvers.equations.compiled import outputs_at
from solvers.estimates.moments import moments_on
from solvers.estimates.stability import growth_of_errors
from solvers.fields import Field, Layout, whole_square

CUT_CAUTION = VARIANT_CAUTION
UNSETTLED = 0.05
"""A model that depends on its cuts by more than this is refused."""
RETRIED = 100.0
"""A residual that shows over this many times the meshes' error comes from something that they do not see at all."""
DEVIATIONS = 7.0
"""The region of interest reaches this many long-run standard deviations from the mean."""
LONG_TAILS = (4.0, 8.0, 12.0, 16.0)
"""Stretches to try on a state whose cut may be very far from where it lives."""
FURTHER_OUT = "Put the cuts much further out."
_ACROSS = (np.linspace(checks.BESIDE, 1 - checks.BESIDE, 9),) * 2
Progress = Callable[[str], None] | None


class Answer(NamedTuple):
    fitted: Fitted
    outcome: Outcome
    moved: Fitted | None
    """The solution with its cuts moved."""
    moved_outcome: Outcome | None
    cut_error: float
    warnings: list[str]
    residual_error: float = 0.0

    @property
    def estimate(self) -> float:
        return max(self.outcome.estimate, self.cut_error, self.residual_error)


def solve_posed(posed: Posed, tolerance: float, progress: Progress = None) -> Answer:
    with quiet_numerics(), posed.form.differentiating(), _with_callbacks_explained(posed):
        checks.check_at_guess(posed)
        fitted, outcome, scanned = _scanned(*_with_best_treatment(posed, tolerance, progress), tolerance, progress)
        moved, moved_outcome = _with_cuts_moved(fitted, tolerance, progress)
        from_moved_mesh = 0.0 if moved_outcome is None else moved_outcome.estimate
        from_cuts = cut_error(fitted, moved, from_moved_mesh)
        advice = _advice_on_cuts(moved, from_cuts, from_moved_mesh)
        doubts = doubts_about(fitted, outcome.estimate, from_cuts, tolerance, scanned, advice)
        return Answer(fitted, outcome, moved, moved_outcome, from_cuts, doubts, scanned.error)


@contextmanager
def _with_callbacks_explained(posed: Posed) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if posed.form.is_fixed or isinstance(error, KargarError):
            raise
        raise InputError(
            f"A callback of {posed.form.name} failed: {str(error).strip().splitlines()[-1].rstrip('.')}. JAX may run "
            "it in a thread of its own, where numbers are doubles only if you set JAX_ENABLE_X64=1."
        ) from error


def _scanned(fitted: Fitted, outcome: Outcome, tolerance: float, progress: Progress) -> tuple[Fitted, Outcome, Scan]:
    """If the residual shows a little more error than the meshes did, finer ones may still meet the tolerance."""
    scanned = scan(fitted)
    if outcome.estimate <= tolerance < scanned.error < RETRIED * outcome.estimate:
        with suppress(SolveError):
            finer, refined = _refined(fitted, fitted.posed, tolerance * outcome.estimate / scanned.error / 2, progress)
            if max(refined.estimate, (again := scan(finer)).error) < scanned.error:
                return finer, refined, again
    return fitted, outcome, scanned


def _with_best_treatment(posed: Posed, tolerance: float, progress: Progress) -> tuple[Fitted, Outcome]:
    solved: list[tuple[Fitted, Outcome]] = []
    may_leave_cuts_bare = len(posed.form.states) == 2 and bool(posed.form.cut_sides)
    failure = None
    for bare in (True, False) if may_leave_cuts_bare else (False,):
        try:
            rough = _rough(_treated(posed, checks.guessed_field(posed), bare), progress)
            again = _treated(posed, rough.field, bare)  # The drifts may point elsewhere than they did at the guess.
            if not np.array_equal(again.settings.is_flat, rough.posed.settings.is_flat):
                rough = _rough(rough.as_start_of(again), progress)
            solved.append(_refined(rough, rough.posed.with_settings(region=_region(rough)), tolerance, progress))
        except SolveError as error:
            failure = error
        if solved and solved[-1][1].estimate <= tolerance:
            break
    if failure is not None and not solved:
        raise failure
    return min(solved, key=lambda pair: pair[1].estimate)


def _treated(posed: Posed, field: Field, bare: bool) -> Posed:
    is_flat, has_nodes = np.zeros_like(posed.settings.is_flat), np.zeros_like(posed.settings.has_nodes)
    for side in posed.form.cut_sides:
        is_flat[side] = checks.outflow(posed, field, side).mean(axis=1) > 0
        is_flat[side, list(posed.algebraic)] = False
        drift = outputs_at(posed, checks.beside(field, side)).rest_drift or []
        reflects = posed.found.has_dynamics and drift[side // 2].mean() * (1 if side % 2 else -1) > 0
        has_nodes[side] = is_flat[side].any() or reflects or not bare
    return posed.with_settings(is_flat=is_flat, has_nodes=has_nodes)


def _first_layouts(posed: Posed) -> Iterator[Layout]:
    form = posed.form
    edges = [
        isinstance(end, Edge | Free) or nodes > 0
        for end, nodes in zip(form.ends, posed.settings.has_nodes, strict=True)
    ]
    plain = [Axis(24), Axis(1)] if len(form.states) == 1 else [Axis(10), Axis(10)]
    choices = [plain]
    for number, state in enumerate(form.states.values()):
        cuts = [side % 2 for side in form.cut_sides if side // 2 == number]
        for strength in LONG_TAILS if len(cuts) == 1 and not state.log else ():
            axes = list(plain)
            axes[number] = Axis(24, Stretch(strength, 0.0) if cuts == [1] else Stretch(0.0, strength))
            choices.append(axes)
    for x, y in choices:
        yield replace(whole_square(x, y), edges=tuple(map(bool, [*edges, False, False][:4])))


def _rough(posed: Posed, progress: Progress) -> Fitted:
    """A solution on the first layout that resolves it best."""
    found = []
    for layout in _first_layouts(posed):
        on_layout = replace(posed, layout=layout)
        guess: Field | None = Field.interpolate(layout, np.zeros(0), posed.guess)
        if guess is not None and posed.form.free_sides and posed.start is None:
            guess = Problem(on_layout.with_settings(holds_edge=1), progress).solve(guess, ROUGH)
        if guess is not None and (field := Problem(on_layout, progress).solve(guess, ROUGH, persist=False)) is not None:
            found.append(Fitted(on_layout, field))
            if _tail(field) < 1e-6:
                break
    if found:
        return min(found, key=lambda each: _tail(each.field))
    stubborn = replace(posed, layout=next(_first_layouts(posed)))
    field = solve_fitted(Problem(stubborn, progress), _order(posed), 1e-2).field
    return Fitted(stubborn, field)


def _tail(field: Field) -> float:
    """The last coefficients, relative to the largest."""
    ((_, series),) = field.series()
    tails = np.abs(series[:, -3:]).max(axis=(1, 2))
    if series.shape[2] > 1:
        tails = np.maximum(tails, np.abs(series[:, :, -3:]).max(axis=(1, 2)))
    return float((tails / np.abs(series).max(axis=(1, 2)).clip(1e-7)).max())


def _order(posed: Posed) -> int:
    return 32 if len(posed.form.states) == 1 else 20


def _refined(start: Fitted, posed: Posed, tolerance: float, progress: Progress) -> tuple[Fitted, Outcome]:
    outcome = solve_fitted(Problem(start.as_start_of(posed), progress), _order(posed), posed.goal_for(tolerance))
    return Fitted(replace(posed, start=None, start_edge=None), outcome.field), outcome


def _region(rough: Fitted) -> Floats:
    """The error beside a cut is never small, so it is measured away from them, where the states spend their time."""
    posed, form = rough.posed, rough.posed.form
    region = posed.settings.region.copy()
    lives = _where_it_lives(rough) if form.cut_sides else None
    for side in form.cut_sides:
        number, is_high = divmod(side, 2)
        interval, state = rough.intervals[number], list(form.states.values())[number]
        if state.interest is not None:
            region[side] = state.interest[is_high]
            continue
        margin = 0.2 if lives is not None or side ^ 1 in form.cut_sides else 0.5
        unit = 1 - margin if is_high else margin
        if lives is not None and (lives[number, 0] - unit) * (1 - 2 * is_high) > 0:
            mean, deviation = lives[number]
            unit = min(unit, mean + DEVIATIONS * deviation) if is_high else max(unit, mean - DEVIATIONS * deviation)
        region[side] = interval.from_unit(_stretches(posed)[number](np.array(unit)))
    return region


def _stretches(posed: Posed) -> list[Stretch]:
    assert posed.layout is not None
    return [axis.stretch for axis in reversed(posed.layout.axes)]


def _where_it_lives(rough: Fitted) -> Floats | None:
    """Each state's long-run mean and standard deviation in its first mesh's coordinate, if they can be had."""
    if not rough.posed.found.has_dynamics or rough.posed.form.free_sides or rough.field.has_fixed_curves:
        return None
    moments = moments_on(rough.posed, rough.field)
    places = np.array([each.inverse(row) for each, row in zip(_stretches(rough.posed), moments.values, strict=False)])
    mean = moments.poisson.mean(places)
    deviation = np.sqrt(moments.poisson.mean((places - mean[:, None]) ** 2))
    lives = np.column_stack([mean, deviation])[: len(rough.intervals)]
    return lives if ((lives > 0) & (lives < 1)).all() else None


def _with_cuts_moved(fitted: Fitted, tolerance: float, progress: Progress) -> tuple[Fitted | None, Outcome | None]:
    """Outward; or inward, if the equations do not hold further out. That overstates the effect."""
    form = fitted.posed.form
    if not form.cut_sides:
        return None, None
    found = _moved_by(1, fitted, tolerance, progress)
    # Moving both cuts triples an interval, which the mesh may not resolve. Half as far still doubles it.
    are_paired = all(side ^ 1 in form.cut_sides and not fitted.intervals[side // 2].log for side in form.cut_sides)
    if are_paired and (found is None or found[1].estimate > tolerance):
        nearer = _moved_by(0.5, fitted, tolerance, progress)
        if nearer is not None and (found is None or nearer[1].estimate < found[1].estimate / 10):
            found = nearer
    return found or _moved_by(-1, fitted, tolerance, progress) or (None, None)


def _moved_by(reach: float, fitted: Fitted, tolerance: float, progress: Progress) -> tuple[Fitted, Outcome] | None:
    with suppress(SolveError):
        moved = fitted.posed.with_settings(reach=np.full(len(fitted.posed.form.ends), reach))
        guess = checks.guessed_field(fitted.as_start_of(moved))
        if np.isfinite(outputs_at(moved, guess.on_grid(*_ACROSS)).rates).all():
            return _refined(fitted, moved, tolerance, progress)
    return None


def _advice_on_cuts(moved: Fitted | None, from_cuts: float, from_moved_mesh: float) -> str:
    """The change on moving the cuts is their effect only if the model could be solved well with them further out."""
    if moved is None or (moved.posed.settings.reach < 0).any():
        return (
            "No solution was found with the cuts further out. If they are already far from where the states spend "
            "their time, the mesh may not reach so far: bring them nearer. Otherwise put the cuts much further out."
        )
    if CUT_CAUTION * from_moved_mesh >= from_cuts:
        return (
            "With the cuts further out, the mesh cannot resolve the solution. If they are already far from where the "
            "states spend their time, bring them nearer."
        )
    return FURTHER_OUT


def cut_error(fitted: Fitted, moved: Fitted | None, from_moved_mesh: float = 0.0) -> float:
    if not fitted.posed.form.cut_sides:
        return 0.0
    error = np.inf if moved is None else CUT_CAUTION * fitted.distance_to(moved)
    if error > UNSETTLED:
        change = "there is none" if moved is None else f"it changes by {error / CUT_CAUTION:.0%}"
        raise SolveError(
            f"The solution does not settle: with the cuts moved, {change}. "
            f"{_advice_on_cuts(moved, error, from_moved_mesh)} "
            "If that does not help, the model may have no solution at these parameters."
        )
    return error


def doubts_about(
    fitted: Fitted,
    from_mesh: float,
    from_cuts: float,
    tolerance: float,
    scanned: Scan | None = None,
    on_cuts: str = FURTHER_OUT,
) -> list[str]:
    posed, field, scanned = fitted.posed, fitted.field, scanned or Scan()
    messages, estimate = checks.edge_warnings(posed, field), max(from_mesh, from_cuts, scanned.error)
    if estimate > tolerance:
        if scanned.error > max(from_mesh, from_cuts):
            advice = scanned.finding
        elif from_cuts > from_mesh:
            advice = f"Most of it comes from the cuts. {on_cuts}"
        elif field.layout.is_open and posed.found.constraints:
            advice = "The constraints' boundaries could not be fitted."
        else:
            advice = (
                "Refinement stopped gaining. If the equations have a kink, from maximum, minimum or where, "
                "declare it with s.binds; if they are singular at an edge, use a Cut and log=True."
            )
        messages.append(f"The estimated error, {estimate:.1e}, is above the tolerance of {tolerance:g}. {advice}")
    growth = 0.0 if field.has_fixed_curves else _growth_of_errors(fitted)
    if growth > 1e-6:
        messages.append(
            f"This root of the equations is unstable: a departure from it grows at the rate {growth:.3g} as the "
            "horizon lengthens, so it is probably not the model's solution. Try another guess."
        )
    return messages


def _growth_of_errors(fitted: Fitted) -> float:
    """With any free edge held. It is chosen at once, as a control is, and does not evolve as the horizon lengthens."""
    return growth_of_errors(fitted.posed.with_settings(holds_edge=1), fitted.field)
