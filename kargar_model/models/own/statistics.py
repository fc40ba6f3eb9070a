"""A user's model's steady state and long-run moments, with their errors."""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own.between_nodes import corrected, is_missed
from kargar_model.models.own.cuts import CUT_CAUTION
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.recurrence import check_recurrent
from kargar_model.models.own.rests import other_stable_points
from kargar_model.models.own.rests import rest_on_square as rest_on_square
from kargar_model.models.own.roughness import by_variable, seen_on_lines
from kargar_model.models.own.roughness import named_rows as named_rows
from kargar_model.models.own.solving import Answer
from solvers.adaptive.long_run import MAX_ERROR, long_run
from solvers.backends.backend import Array, Floats, quiet_numerics
from solvers.estimates.accuracy import INSET
from solvers.estimates.moment_errors import measured_moments
from solvers.estimates.moments import UNSETTLED_SD as UNSETTLED_SD
from solvers.estimates.moments import LongRun, Spread, among, spread_of
from solvers.estimates.significance import Measured, Reason, is_swamped

SPREADING = 0.6
"""A standard deviation that grows as this power of the distance between the cuts belongs to no distribution.
With a tail that has a mean, the power is under a half."""
LEAST_ROOM = 0.05
"""A pole whose power is nearer than this to the density's has a moment too large to be told from infinite."""
LEAST_REFINEMENT = 1.05
JUMP_CAUTION = 10.0


class Statistics(NamedTuple):
    """Each array follows the solution's names."""

    mean: Floats
    sd: Floats
    mean_error: Floats
    sd_error: Floats
    error: float
    """The largest of the means', each relative to its quantity's largest size."""
    probability_error: float
    reasons: Array = None
    """For any NaN among the means and then the standard deviations. Releases before 0.3.0 kept none."""

    @property
    def measured(self) -> Measured:
        found = Measured.of(np.array([self.mean, self.sd]), np.array([self.mean_error, self.sd_error]))
        return found if self.reasons is None else found._replace(reasons=np.array(self.reasons))

    def warnings(self, tolerance: float) -> list[str]:
        if (error := max(self.error, self.probability_error / 10)) > tolerance * (1 + 1e-9):
            return [f"The long-run statistics have an estimated error of {error:.1e}, above the tolerance."]
        return []


def steady_state(fitted: Fitted, level: int | None = None) -> list[float]:
    pairs = zip(fitted.intervals, rest_on_square(fitted, level), strict=False)
    return [float(interval.from_unit(unit)) for interval, unit in pairs]


def steady_state_warnings(fitted: Fitted) -> list[str]:
    """Names any stable points but the one that `steady_state` gives. Empty if that refuses."""
    try:
        rest = np.array(rest_on_square(fitted))
    except SolveError:
        return []
    with quiet_numerics():
        others = other_stable_points(fitted, rest)
    if not len(others):
        return []

    def in_words(point: Array) -> str:
        on_edges = np.where(np.minimum(point, 1 - point) <= INSET, point.round(), point)
        states = zip(fitted.region, fitted.intervals, on_edges, strict=False)
        return ", ".join(f"{name} = {interval.from_unit(unit):.4g}" for name, interval, unit in states)

    return [
        f"The drifts have {len(others) + 1} stable points. The steady state given is {in_words(rest)}, but the states "
        f"also rest at {' and at '.join(map(in_words, others))}, and may spend most of their time there."
    ]


def long_run_of(fitted: Fitted, tolerance: float) -> LongRun:
    fitted.posed.check_stationary()
    check_recurrent(fitted)
    with quiet_numerics():
        return long_run(fitted.posed, fitted.field, fitted.posed.goal_for(tolerance))


def statistics_of(answer: Answer, tolerance: float) -> Statistics:
    solutions = [each for each in (answer.fitted, answer.moved) if each is not None]
    with quiet_numerics():
        spreads = [spread_of(each.posed, long_run_of(each, tolerance)) for each in solutions]
    return judged(solutions, answer.estimate, spreads)


def judged(
    solutions: list[Fitted], estimate: float, spreads: list[Spread], is_conditional: bool = False, exists: Array = False
) -> Statistics:
    """From the moments of a solution, and then of any with its cuts moved.

    Moments given an event cannot be found again from more points, so those that the mesh may miss are withheld.
    """
    posed, rough = solutions[0].posed, seen_on_lines(solutions[0])
    is_sharp, is_withheld = by_variable(posed, rough.is_sharp), np.zeros(len(posed.names), bool)
    with quiet_numerics():
        if is_conditional:
            is_withheld = is_missed(solutions[0], is_sharp)[named_rows(posed)]
        else:
            spreads = corrected(solutions, spreads, is_sharp, by_variable(posed, rough.jumps))
    if len(solutions) == 2 and not is_conditional:
        _check_confined(solutions, spreads)
    found = with_errors(posed, estimate, *spreads, is_conditional=is_conditional, exists=exists)
    with quiet_numerics():
        # Beside a pole, the error falls only as the number of terms to the power -2·room.
        remaining = np.maximum(1, 1 / np.expm1(2 * rough.room.clip(LEAST_ROOM) * np.log(LEAST_REFINEMENT)))
        errors = found.measured.errors * np.where(rough.jumps, JUMP_CAUTION, remaining)
        moments = found.measured._replace(errors=errors).without(is_withheld, Reason.UNSETTLED)
        moments = moments.without(rough.room < LEAST_ROOM, Reason.UNSETTLED)
        # An error is negligible beside a quantity's largest size, but not if that is a pole's.
        is_lost = is_swamped(moments.values, errors) & (np.isfinite(rough.room) | rough.jumps)
    (mean, sd), (mean_error, sd_error), reasons = moments.without(is_lost, Reason.SWAMPED)
    return found._replace(mean=mean, sd=sd, mean_error=mean_error, sd_error=sd_error, reasons=reasons)


def _check_confined(solutions: list[Fitted], spreads: list[Spread]) -> None:
    """A random walk between two cuts keeps its mean when both are moved, but spreads out to fill the room."""
    for number, name in enumerate(solutions[0].posed.form.continuous):
        intervals = [each.intervals[number] for each in solutions]
        widths = [np.log(high / low) if log else high - low for low, high, log in intervals]
        ours, theirs = (each.moments[1, number] * width for each, width in zip(spreads, widths, strict=True))
        with quiet_numerics():
            power = np.log(theirs / ours) / np.log(widths[1] / widths[0])
        if widths[1] != widths[0] and ours > 0.05 * widths[0] and power > SPREADING:
            raise SolveError(
                f"There is no stationary distribution between these cuts: {name} spreads out as far as they let it. "
                "If something pulls it back from further out, put the cuts beyond there.",
                "no_stationary_distribution",
            )


def with_errors(
    posed: Posed,
    estimate: float,
    ours: Spread,
    moved: Spread | None = None,
    *,
    is_conditional: bool = False,
    exists: Array = False,
) -> Statistics:
    """`moved` is the same with the cuts moved, whose effect counts as error. `exists` marks moments known to."""
    rows, is_probability = named_rows(posed), np.isin(posed.names, posed.found.indicators)
    with quiet_numerics():
        from_cuts = 0.0 if moved is None else CUT_CAUTION * np.abs(moved.moments - ours.moments)
        sizes = np.where(among(posed, posed.indicators), 1.0, ours.sizes)
        # A moment that grows as the cuts move outward may be infinite.
        limits = np.array([[MAX_ERROR], [max(UNSETTLED_SD, 10 * estimate)]]) * sizes
        settled = ours._replace(moments=np.where(from_cuts <= np.where(exists, np.inf, limits), ours.moments, np.nan))
        found = measured_moments(posed, settled, estimate, np.nan_to_num(from_cuts)).part(np.s_[:, rows])

    # The tolerance applies to each part of the error, and not to their sum.
    relative = np.fmax(np.fmax(ours.changes, from_cuts)[0] / sizes, estimate)[rows]
    relative = np.where(np.isnan(found.values[0]), estimate, relative)  # What is withheld has its own reason.
    if not is_conditional and np.isnan(found.values[0, : len(posed.form.states)]).any():
        cause = "does not settle as the mesh is refined" if moved is None else "depends on where the cuts are"
        message = f"The long-run distribution {cause}, so there may be none."
        message += " If there is one, put the cuts further out." * (moved is not None)
        raise SolveError(message, "no_stationary_distribution")
    error, probability_error = (float(relative[which].max(initial=0)) for which in (~is_probability, is_probability))
    (mean, sd), (mean_error, sd_error) = found.values, found.errors
    return Statistics(mean, sd, mean_error, sd_error, error, probability_error, found.reasons)
