"""Moving a user's cuts outward until the answer settles. What the last move changes counts as error."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.solved import VARIANT_CAUTION
from kargar_model.models.own import checks, routes, zero
from kargar_model.models.own.attempt import Attempt, Progress, better
from kargar_model.models.own.edges import places_along
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.regions import region_of
from kargar_model.models.own.treatments import with_cuts_at
from solvers.adaptive.outcome import compare
from solvers.equations.compiled import outputs_at

CUT_CAUTION = VARIANT_CAUTION
UNSETTLED = 0.05
"""A model that depends on its cuts by more than this is refused."""
MOST_MOVES = {1: 12, 2: 6}
"""By the number of continuous states. Each doubles an interval."""
PATIENCE = 3
"""The cuts stop after so many moves that have not lessened their effect."""
STEPS = 32
FAINT = 1e-3
"""What lies beyond a cut is looked at if more than this share of an error there would reach the region."""
FURTHER_OUT = "Put the cuts much further out."
_ACROSS = (np.linspace(checks.BESIDE, 1 - checks.BESIDE, 9),) * 2


@dataclass(frozen=True)
class Pair:
    near: Attempt
    moved: Attempt | None
    """The same with the cuts moved once more."""
    caution: float = CUT_CAUTION

    @cached_property
    def changes(self) -> dict[str, float]:
        """By quantity. It is empty if the cuts could not be moved."""
        return {} if self.moved is None else self.near.fitted.distances_to(self.moved.fitted)

    @property
    def change(self) -> float:
        return max(self.changes.values(), default=np.inf)

    @property
    def error(self) -> float:
        if not self.near.fitted.posed.form.cut_sides:
            return 0.0
        return self.caution * self.change

    @property
    def is_outward(self) -> bool:
        return self.moved is not None and reach_of(self.moved) > reach_of(self.near)


def reach_of(attempt: Attempt) -> float:
    return float(attempt.fitted.posed.settings.reach[0])


def can_reach(posed: Posed) -> bool:
    """Whether the equations are defined, at the guess, out to where the cuts are."""
    if checks.plain_guess(posed) is not None:
        return True
    return bool(np.isfinite(outputs_at(posed, checks.graded_guess(posed).on_grid(*_ACROSS)).rates).all())


def free_to_pass_zero(posed: Posed) -> tuple[Posed, list[int]]:
    """With the cuts that must pass zero allowed to; and those that must, but cannot."""
    walls = []
    for side in zero.sides_that_cross(posed):
        passing = posed.with_settings(passes_zero=posed.settings.passes_zero + np.eye(len(posed.form.ends))[side])
        if not posed.intervals()[side // 2].log and can_reach(with_cuts_at(passing, zero.moves_to_cross(posed, side))):
            posed = passing
        else:
            walls.append(side)
    return posed, walls


def settled(first: Attempt, tolerance: float, progress: Progress) -> Pair:
    """The pair whose error is least, of those that were tried."""
    if not first.fitted.posed.form.cut_sides:
        return Pair(first, None)
    pairs = [_first_pair(first, tolerance, progress)]
    errors = [pairs[0].error]
    while pairs[-1].is_outward and not _is_settled(pairs[-1], errors, tolerance):
        near = pairs[-1].moved
        assert near is not None
        if progress is not None:
            progress("Moving the cuts outward")
        near = _in_its_own_region(near, tolerance, progress)
        if (moved := _moved_to(np.floor(reach_of(near)) + 1, near, tolerance, progress)) is None:
            break
        pairs.append(_with_caution(Pair(near, moved), pairs[-1]))
        errors.append(pairs[-1].error)
    best = min(pairs, key=lambda pair: max(pair.error, pair.near.estimate))
    far = _changed_from_afar(best, tolerance, progress)
    return best if far is None else settled(far, tolerance, progress)


def _changed_from_afar(pair: Pair, tolerance: float, progress: Progress) -> Attempt | None:
    """A solution with the cuts much further out, if it differs.

    One move changes nothing where a cut's treatment happens to be exact, though the equations may change further out.
    """
    far = pair.moved
    if not (pair.is_outward and pair.error <= tolerance and pair.near.fitted.continuous == 1):
        return None
    while far is not None and reach_of(far) < MOST_MOVES[1]:
        if max(_influence(far.fitted, side) for side in far.fitted.posed.form.cut_sides) < FAINT:
            break
        far = _moved_to(np.floor(reach_of(far)) + 2, far, tolerance, progress)
        if far is None or far.estimate > 100 * tolerance:
            break
        if pair.near.fitted.distance_to(far.fitted) > 10 * max(tolerance, far.estimate):
            return far
    return None


def _influence(fitted: Fitted, side: int) -> float:
    """The largest share of an error at a cut that reaches the region: exp(-∫λ), where aλ² + bλ + c = 0."""
    number, is_high = divmod(side, 2)
    ends = np.linspace(fitted.region_on_square[number, is_high], is_high, STEPS + 1)
    across, along = (each.ravel() for each in np.meshgrid((ends[1:] + ends[:-1]) / 2, places_along(fitted, 7)))
    weights = checks.own_weights(fitted.posed, fitted.field.at(*((along, across) if number else (across, along))))
    weights = np.delete(weights, list(fitted.posed.algebraic), axis=1)
    discount, outward = np.maximum(-weights[0], 1e-300), weights[1 + number] * (1 if is_high else -1)
    bending = np.abs(weights[3 + 2 * number])
    root = np.sqrt(outward**2 + 4 * bending * discount)
    decay = np.where(outward > 0, 2 * discount / (outward + root), (root - outward) / (2 * bending))
    totals = np.nan_to_num(decay, nan=np.inf).reshape(-1, STEPS).sum(axis=1) * abs(ends[1] - ends[0])
    return float(np.exp(-np.nan_to_num(totals).min(initial=np.inf)))


def feels_zero(fitted: Fitted, side: int) -> bool:
    """An influence is taken to fade beyond the cut as it does before it."""
    number, is_high = divmod(side, 2)
    end, cut = list(fitted.region.values())[number][is_high], fitted.intervals[number][is_high]
    return bool(end == cut or _influence(fitted, side) ** (end / (end - cut)) > FAINT)


def _is_settled(pair: Pair, errors: list[float], tolerance: float) -> bool:
    """Or no further move would help."""
    assert pair.moved is not None
    from_meshes = min(pair.near.estimate, 10 * pair.moved.estimate)  # A near cut can itself make the solution rough.
    if max(errors[-1], pair.near.estimate) <= tolerance or errors[-1] <= max(
        from_meshes, CUT_CAUTION * pair.moved.estimate
    ):
        return True
    is_stuck = min(errors[-PATIENCE:]) >= min(errors[:-PATIENCE], default=np.inf)
    return is_stuck or reach_of(pair.moved) >= MOST_MOVES[pair.near.fitted.posed.form.continuous_states]


def _with_caution(pair: Pair, before: Pair) -> Pair:
    """Changes that shrink slowly add up to many times the last."""
    ratio = pair.change / max(before.change, 1e-300)
    return replace(pair, caution=max(CUT_CAUTION, 1 / (1 - ratio))) if ratio < 0.95 else replace(pair, caution=20.0)


def _in_its_own_region(attempt: Attempt, tolerance: float, progress: Progress) -> Attempt:
    """Wider cuts may show that the states live in more of the interval that was given."""
    posed = attempt.fitted.posed
    ours, theirs = posed.settings.region.reshape(-1, 2), region_of(attempt.fitted, 0.0).reshape(-1, 2)
    region = np.column_stack([np.minimum(ours, theirs)[:, 0], np.maximum(ours, theirs)[:, 1]])
    if (np.abs(region - ours) <= 0.05 * np.diff(ours.clip(-1e150, 1e150))).all():
        return attempt
    wider = posed.with_settings(region=region.ravel())
    judged = Attempt.of(wider, compare(wider, attempt.outcome.field, attempt.outcome.coarser))
    goal = max(tolerance, attempt.estimate)
    if judged.estimate <= max(tolerance, 2 * attempt.estimate):
        return judged
    return better(judged, routes.from_nearby(attempt.start, wider, goal, progress)) or judged


def _first_pair(near: Attempt, tolerance: float, progress: Progress) -> Pair:
    """Outward; or inward, if the equations do not hold further out. That overstates the effect."""
    found = _moved_to(reach_of(near) + 1, near, tolerance, progress)
    if found is None and reach_of(near) == 0:
        found = _moved_to(0.5, near, tolerance, progress) or _moved_to(-1, near, tolerance, progress)
    return Pair(near, found)


def _moved_to(reach: float, near: Attempt, tolerance: float, progress: Progress) -> Attempt | None:
    moved = with_cuts_at(near.fitted.posed, reach)
    if not can_reach(near.fitted.as_start_of(moved)):
        return None
    return routes.from_nearby(near.start, moved, max(tolerance, near.estimate), progress)


def advice_on(pair: Pair) -> str:
    """The change on moving the cuts is their effect only if the model could be solved well with them further out."""
    if pair.moved is None or not pair.is_outward:
        return (
            "No solution was found with the cuts further out. If they are already far from where the states spend "
            "their time, the mesh may not reach so far: bring them nearer. Otherwise put the cuts much further out."
        )
    if CUT_CAUTION * pair.moved.estimate >= pair.error:
        return (
            "With the cuts further out, the mesh cannot resolve the solution. If they are already far from where the "
            "states spend their time, bring them nearer."
        )
    return FURTHER_OUT


def cut_error(fitted: Fitted, moved: Fitted | None) -> float:
    return _checked(fitted, {} if moved is None else fitted.distances_to(moved), CUT_CAUTION, FURTHER_OUT)


def checked_error(pair: Pair) -> float:
    return _checked(pair.near.fitted, pair.changes, pair.caution, advice_on(pair))


def _checked(fitted: Fitted, changes: dict[str, float], caution: float, advice: str) -> float:
    if not fitted.posed.form.cut_sides:
        return 0.0
    found = "there is none"
    if changes:
        name = max(changes, key=changes.__getitem__)
        if (error := caution * changes[name]) <= UNSETTLED:
            return error
        what = "the solution" if name in fitted.posed.form.states else name
        found = f"{what} changes by {changes[name]:.1%}"
    ends = (
        f"{name} from {low:.4g} to {high:.4g}"
        for name, (low, high, _) in zip(fitted.posed.form.continuous, fitted.intervals, strict=False)
    )
    tried = f" even beyond {' and '.join(ends)}," if fitted.posed.settings.reach.any() else ""
    raise SolveError(
        f"The solution does not settle: with the cuts moved,{tried} {found}. {advice} "
        "If that does not help, the model may have no solution at these parameters."
    )
