"""A user's model's steady state and long-run moments, with their errors."""

from typing import NamedTuple

import numpy as np

from kargar_model.custom.fitted import Fitted
from kargar_model.custom.posed import Posed, internal
from kargar_model.custom.solving import CUT_CAUTION, Answer
from kargar_model.errors import SolveError
from solvers.backend import Array, quiet_numerics
from solvers.deciding.long_run import MAX_ERROR, find_steady_state, long_run
from solvers.measuring.moments import LongRun, Spread, rows_of, spread_of
from solvers.measuring.steady import SteadyState, drift_and_slope, growth_rate

UNSETTLED_SD = 1e-3
"""A standard deviation with a larger relative error may be infinite, and is left out."""


class Statistics(NamedTuple):
    """Each array follows the solution's names."""

    mean: Array
    sd: Array
    mean_error: Array
    sd_error: Array
    error: float
    """The largest of the means', each relative to its quantity's largest size."""
    probability_error: float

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
    with quiet_numerics():
        return long_run(fitted.posed, fitted.field, fitted.posed.goal_for(tolerance))


def statistics_of(answer: Answer, tolerance: float) -> Statistics:
    solutions = [each for each in (answer.fitted, answer.moved) if each is not None]
    spreads = [spread_of(each.posed, long_run_of(each, tolerance)) for each in solutions]
    return with_errors(answer.fitted.posed, answer.estimate, *spreads)


def with_errors(posed: Posed, estimate: float, ours: Spread, moved: Spread | None = None) -> Statistics:
    """An error is the largest of the solution's own, the change between meshes, and the effect of the cuts."""
    rows, is_probability = named_rows(posed), np.isin(posed.names, posed.found.indicators)
    moments, sizes = ours.moments[:, rows], np.where(is_probability, 1.0, ours.sizes[rows])
    errors = np.maximum(ours.changes[:, rows], estimate * sizes)
    if moved is not None:
        errors = np.maximum(errors, CUT_CAUTION * np.abs(moved.moments[:, rows] - moments))
    relative = np.nan_to_num(errors / sizes, nan=np.inf)
    if relative[0, : len(posed.form.states)].max() > MAX_ERROR:
        message = "The long-run distribution depends on where the cuts are, so there may be none."
        raise SolveError(message, "no_stationary_distribution")
    is_unsettled = relative > np.array([[MAX_ERROR], [max(UNSETTLED_SD, 10 * estimate)]])
    mean, sd = np.where(is_unsettled, np.nan, moments)
    error, probability_error = (float(relative[0, which].max(initial=0)) for which in (~is_probability, is_probability))
    return Statistics(mean, sd, errors[0], errors[1], error, probability_error)
