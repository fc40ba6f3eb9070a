"""A solution's long-run moments as a table: over all time, or while a margin binds or is slack."""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import InputError, SolveError
from kargar_model.model.quantities import BINDING, MEASURED, NAMES
from kargar_model.parameters.params import suggestion
from kargar_model.solving.solved import Solved
from solvers.backend import Array, quiet_numerics
from solvers.deciding.long_run import MAX_ERROR, on_pieces
from solvers.measuring.moments import Moments, moments_given, sizes_of, where_settled

EVENTS = ("binding_A", "slack_A", "binding_B", "slack_B")
FINEST_FOR_GLOBAL = 1e-4


class MomentTable(NamedTuple):
    moments: Array
    """Means and standard deviations: shape (2, variables)."""
    errors: Array
    """Absolute, and of the same shape."""
    attrs: dict[str, float]
    warnings: list[str]


def moment_table(solved: Solved, given: str | None = None) -> MomentTable:
    if given is not None:
        return _given(solved, given)
    result = solved.long_run
    fine, coarse = (np.array([each.mean, each.sd]) for each in (result.moments, result.coarser))
    attrs = dict(zip(("error_estimate", "probability_error"), solved.long_run_errors, strict=True))
    return _finished(solved, fine, coarse, attrs, solved.long_run_warnings)


def _event(moments: Moments, given: str) -> Array:
    binds = moments.values[NAMES.index(f"binding_{given[-1]}")]
    return binds if given.startswith("binding") else 1 - binds


def _given(solved: Solved, given: str) -> MomentTable:
    if given not in EVENTS:
        raise InputError(f"given = {given!r} is not known. {suggestion(str(given), EVENTS)}")
    result = solved.long_run
    if not _event(result.moments, given).any():
        state = "never binds" if given.startswith("binding") else "is never slack"
        raise InputError(f"given = {given!r}: that margin {state} in this economy.")

    with quiet_numerics():
        if result.moments.layout.is_open and solved.curves[given[-1]]:  # One basis cannot follow the event's edge.
            result = on_pieces(solved.economy, solved.field, FINEST_FOR_GLOBAL)
        fine, coarse = (moments_given(each, _event(each, given)) for each in (result.moments, result.coarser))
    probability = float(result.moments.poisson.mean(_event(result.moments, given)))
    changes, checked = np.abs(fine - coarse), [NAMES.index(name) for name in ("x", "y", *MEASURED)]
    error = float((changes / sizes_of(solved.economy, result.moments))[:, checked].max())
    if not (error < MAX_ERROR and probability > 10 * result.probability_error):
        raise SolveError(
            f"{given} is too rare in the long run, with a probability under "
            f"{max(probability, 0) + result.probability_error:.0e}, for moments to be had. A lower tolerance may help."
        )

    messages = list(solved.long_run_warnings)
    if error > 100 * solved.long_run_tolerance:  # As the errors are divided by the probability.
        messages.append(f"The moments given {given} have an estimated error of {error:.1e}, as that is rare.")
    attrs = {
        "error_estimate": max(error, solved.error_estimate),
        "probability_error": float(changes[0, [NAMES.index(name) for name in BINDING]].max() + solved.error_estimate),
        "probability": min(probability, 1.0),
    }
    rows = [NAMES.index(name) for name in BINDING]
    fine[0, rows] = fine[0, rows].clip(0, 1)
    return _finished(solved, fine, coarse, attrs, messages)


def _finished(solved: Solved, fine: Array, coarse: Array, attrs: dict[str, float], messages: list[str]) -> MomentTable:
    """A ratio may have no moments, if the leverage that it divides by passes through zero."""
    moments = where_settled(solved.economy, fine, np.abs(fine - coarse))
    errors = np.maximum(np.abs(moments - coarse), solved.error_estimate * np.abs(moments).max(axis=0))
    return MomentTable(moments, errors, attrs, messages)
