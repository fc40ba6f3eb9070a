"""A solution's long-run moments as a table: over all time, or while a constraint binds or is slack."""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import InputError, SolveError
from kargar_model.interface.glossary import Glossary
from kargar_model.interface.solved import VARIANT_CAUTION, MomentTable, Solved
from kargar_model.parameters.params import suggestion
from solvers.adaptive.cutting import can_be_cut
from solvers.adaptive.long_run import MAX_ERROR, long_run_given, on_pieces
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.moments import LongRun, Moments, common_error

FINEST_FOR_GLOBAL = 1e-4


class Event(NamedTuple):
    constraint: str
    binds: bool

    @property
    def indicator(self) -> str:
        return f"binding_{self.constraint}"

    def __str__(self) -> str:
        return self.indicator if self.binds else f"slack_{self.constraint}"


def events_of(glossary: Glossary) -> dict[str, Event]:
    events = (Event(name, binds) for name in glossary.constraints for binds in (True, False))
    return {str(event): event for event in events}


def checked_event(glossary: Glossary, given: str) -> Event:
    events = events_of(glossary)
    if not isinstance(given, str) or given not in events:
        hint = suggestion(str(given), events) if events else "The model declares no constraint with s.binds."
        raise InputError(f"given = {given!r} is not known. {hint}")
    return events[given]


def moment_table(solved: Solved, given: str | None = None) -> MomentTable:
    if given is None:
        return solved.moments
    event, messages = checked_event(solved.glossary, given), list(solved.moments.warnings)
    (result, probability), *others = (_given(each, event) for each in (solved, *solved.variants))
    found = solved.judged([result, *(other for other, _ in others)])

    error = float(common_error(solved.discrete.equations, result))
    if error > 100 * solved.long_run_tolerance:  # As the errors are divided by the probability.
        messages.append(f"The moments given {given} have an estimated error of {error:.1e}, as that is rare.")
    from_variants = VARIANT_CAUTION * sum(abs(other - probability) for _, other in others)
    attrs = {
        "error_estimate": max(error, solved.error_estimate),
        "probability_error": float(result.probability_error + solved.error_estimate + from_variants),
        "probability": min(probability, 1.0),
    }
    return MomentTable(found.values, found.errors, attrs, messages, found.reasons)


def _given(solved: Solved, event: Event) -> tuple[LongRun, float]:
    """The engine's moments over the times of the event, and its probability."""
    (equations, field, rows), whole = solved.discrete, solved.long_run
    row = rows[solved.glossary.names.index(event.indicator)]

    def holds(moments: Moments) -> Floats:
        return np.asarray(moments.values[row] if event.binds else 1 - moments.values[row])

    if not holds(whole.moments).any():
        state = "never binds" if event.binds else "is never slack"
        raise InputError(f"given = {str(event)!r}: that margin {state} in this economy.")

    with quiet_numerics():
        if (
            whole.moments.layout.is_open and not field.layout.is_graded and solved.curves[event.constraint]
        ):  # One basis cannot follow the event's edge.
            if not can_be_cut(field.layout):
                raise SolveError(f"The moments given {event} need its boundary, which could not be fitted.")
            whole = on_pieces(equations, field, FINEST_FOR_GLOBAL)
        probability = float(whole.moments.poisson.mean(holds(whole.moments)))
        if probability > 10 * whole.probability_error:
            result = long_run_given(equations, field, whole, holds, solved.long_run_tolerance)
            if common_error(equations, result) < MAX_ERROR:
                return result, probability
    raise SolveError(
        f"{event} is too rare in the long run, with a probability under "
        f"{max(probability, 0) + whole.probability_error:.0e}, for moments to be had. A lower tolerance may help."
    )
