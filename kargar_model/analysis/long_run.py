"""A solution's long-run moments as a table: over all time, or while a margin binds or is slack."""

from functools import partial
from typing import NamedTuple

import numpy as np

from kargar_model.errors import InputError, SolveError
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.quantities import NAMES
from kargar_model.models.kargar.solved import Solved
from kargar_model.parameters.params import suggestion
from solvers.adaptive.long_run import MAX_ERROR, long_run_given, on_pieces
from solvers.backends.backend import Array, quiet_numerics
from solvers.estimates.moment_errors import measured_moments
from solvers.estimates.moments import LongRun, Moments, spread_of
from solvers.estimates.significance import Measured

EVENTS = ("binding_A", "slack_A", "binding_B", "slack_B")
FINEST_FOR_GLOBAL = 1e-4
TAPERS = (1 / 30, 1 / 15, 1 / 60)
"""Shares of the mean of x below which a pole at x = 0 is tapered away: the one in use, and two that test it."""


class MomentTable(NamedTuple):
    moments: Array
    """Means and standard deviations: shape (2, variables)."""
    errors: Array
    """Absolute, and of the same shape."""
    attrs: dict[str, float]
    warnings: list[str]
    reasons: Array = 0

    @property
    def measured(self) -> Measured:
        return Measured(self.moments, self.errors, self.reasons)


def moment_table(solved: Solved, given: str | None = None) -> MomentTable:
    if given is not None:
        return _given(solved, given)
    attrs = dict(zip(("error_estimate", "probability_error"), solved.long_run_errors, strict=True))
    return _finished(solved, solved.long_run, attrs, solved.long_run_warnings)


def _event(given: str, moments: Moments) -> Array:
    binds = moments.values[NAMES.index(f"binding_{given[-1]}")]
    return binds if given.startswith("binding") else 1 - binds


def _given(solved: Solved, given: str) -> MomentTable:
    if given not in EVENTS:
        raise InputError(f"given = {given!r} is not known. {suggestion(str(given), EVENTS)}")
    whole, event = solved.long_run, partial(_event, given)
    if not event(whole.moments).any():
        state = "never binds" if given.startswith("binding") else "is never slack"
        raise InputError(f"given = {given!r}: that margin {state} in this economy.")

    with quiet_numerics():
        if whole.moments.layout.is_open and solved.curves[given[-1]]:  # One basis cannot follow the event's edge.
            whole = on_pieces(solved.economy, solved.field, FINEST_FOR_GLOBAL)
        probability = float(whole.moments.poisson.mean(event(whole.moments)))
        result = None
        if probability > 10 * whole.probability_error:
            result = long_run_given(solved.economy, solved.field, whole, event, solved.long_run_tolerance)
    if result is None or not result.error < MAX_ERROR:
        raise SolveError(
            f"{given} is too rare in the long run, with a probability under "
            f"{max(probability, 0) + whole.probability_error:.0e}, for moments to be had. A lower tolerance may help."
        )

    messages = list(solved.long_run_warnings)
    if result.error > 100 * solved.long_run_tolerance:  # As the errors are divided by the probability.
        messages.append(f"The moments given {given} have an estimated error of {result.error:.1e}, as that is rare.")
    attrs = {
        "error_estimate": max(float(result.error), solved.error_estimate),
        "probability_error": float(result.probability_error + solved.error_estimate),
        "probability": min(probability, 1.0),
    }
    return _finished(solved, result, attrs, messages)


def _finished(solved: Solved, result: LongRun, attrs: dict[str, float], messages: list[str]) -> MomentTable:
    economy = solved.economy
    with quiet_numerics():
        if economy.exact_entry:
            result = _without_pole(economy, result)
        found = measured_moments(economy, spread_of(economy, result), solved.error_estimate)
    return MomentTable(found.values, found.errors, attrs, messages, found.reasons)


def _without_pole(economy: Economy, result: LongRun) -> LongRun:
    """Under exact entry the drift of y grows like 1/x. Its variance exists, since the density falls like exp(-c/x).

    But its square would magnify the errors in the weights of nodes near x = 0, where the economy never is. So it is
    tapered there, and compared with the furthest result that either mesh gives with any of the tapers.
    """
    row = NAMES.index("drift_y")

    def variance(moments: Moments, share: float) -> float:
        taper = -np.expm1(-((moments.values[0] / (share * moments.mean[0])) ** 2))
        return float(moments.poisson.mean((taper * moments.values[row] - moments.mean[row]) ** 2))

    def with_variance(moments: Moments, value: float) -> Moments:
        sd, clipped = moments.sd.copy(), moments.clipped.copy()
        sd[row], clipped[row] = np.sqrt(max(value, 0)), np.sqrt(max(-value, 0))
        return moments._replace(sd=sd, clipped=clipped)

    if not np.isnan(economy.constants(np)["drift_y"]):
        return result
    ours, *others = (variance(moments, share) for moments in (result.moments, result.coarser) for share in TAPERS)
    furthest = max(others, key=lambda other: abs(other - ours))
    return result._replace(moments=with_variance(result.moments, ours), coarser=with_variance(result.coarser, furthest))
