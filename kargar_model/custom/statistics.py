"""A user's model's steady state and long-run moments, with their errors."""

from typing import NamedTuple

import numpy as np

from kargar_model.custom.fitted import Fitted
from kargar_model.custom.posed import Posed, internal
from kargar_model.custom.recurrence import check_recurrent
from kargar_model.custom.solving import CUT_CAUTION, Answer
from kargar_model.errors import SolveError
from solvers.backend import Array, quiet_numerics
from solvers.deciding.long_run import MAX_ERROR, find_steady_state, long_run
from solvers.measuring.moment_errors import measured_moments
from solvers.measuring.moments import UNSETTLED_SD as UNSETTLED_SD
from solvers.measuring.moments import LongRun, Spread, among, rows_of, spread_of
from solvers.measuring.significance import Measured
from solvers.measuring.steady import SteadyState, drift_and_slope, growth_rate


class Statistics(NamedTuple):
    """Each array follows the solution's names."""

    mean: Array
    sd: Array
    mean_error: Array
    sd_error: Array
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


def named_rows(posed: Posed) -> Array:
    return rows_of(posed, tuple(map(internal, posed.names)))


def rest_on_square(fitted: Fitted) -> SteadyState:
    fitted.posed.check_stationary()
    with quiet_numerics():
        rest = find_steady_state(fitted.posed, fitted.field)
        slope = drift_and_slope(fitted.posed, fitted.field, np.array([rest]))[1]
    if not growth_rate(slope)[0] < -1e-9:
        raise SolveError("The drifts pull the states toward no one point.", "no_stationary_distribution")
    return rest


def steady_state(fitted: Fitted) -> list[float]:
    pairs = zip(fitted.intervals, rest_on_square(fitted), strict=False)
    return [float(interval.from_unit(unit)) for interval, unit in pairs]


def long_run_of(fitted: Fitted, tolerance: float) -> LongRun:
    fitted.posed.check_stationary()
    check_recurrent(fitted)
    with quiet_numerics():
        return long_run(fitted.posed, fitted.field, fitted.posed.goal_for(tolerance))


def statistics_of(answer: Answer, tolerance: float) -> Statistics:
    solutions = [each for each in (answer.fitted, answer.moved) if each is not None]
    with quiet_numerics():
        spreads = [spread_of(each.posed, long_run_of(each, tolerance)) for each in solutions]
    return with_errors(answer.fitted.posed, answer.estimate, *spreads)


def with_errors(posed: Posed, estimate: float, ours: Spread, moved: Spread | None = None) -> Statistics:
    """`moved` is the same with the cuts moved, whose effect counts as error."""
    rows, is_probability = named_rows(posed), np.isin(posed.names, posed.found.indicators)
    with quiet_numerics():
        from_cuts = 0.0 if moved is None else CUT_CAUTION * np.abs(moved.moments - ours.moments)
        sizes = np.where(among(posed, posed.indicators), 1.0, ours.sizes)
        # A moment that grows as the cuts move outward may be infinite.
        limits = np.array([[MAX_ERROR], [max(UNSETTLED_SD, 10 * estimate)]]) * sizes
        settled = ours._replace(moments=np.where(from_cuts <= limits, ours.moments, np.nan))
        found = measured_moments(posed, settled, estimate, np.nan_to_num(from_cuts)).part(np.s_[:, rows])

    # The tolerance applies to each part of the error, and not to their sum.
    relative = np.fmax(np.fmax(ours.changes, from_cuts)[0] / sizes, estimate)[rows]
    relative = np.where(np.isnan(ours.changes[0, rows]), np.inf, relative)
    if np.isnan(found.values[0, : len(posed.form.states)]).any():
        message = "The long-run distribution depends on where the cuts are, so there may be none."
        raise SolveError(message, "no_stationary_distribution")
    error, probability_error = (float(relative[which].max(initial=0)) for which in (~is_probability, is_probability))
    (mean, sd), (mean_error, sd_error) = found.values, found.errors
    return Statistics(mean, sd, mean_error, sd_error, error, probability_error, found.reasons)
