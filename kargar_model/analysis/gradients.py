"""Single statistics of a solution, each with its exact gradient in some parameters and with its error."""

from collections.abc import Mapping

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.derivatives import Linearisation
from kargar_model.interface.solved import Solved
from kargar_model.interface.states import checked_points, uncovered
from kargar_model.results.reasons import MOMENT_COLUMNS, WORDS
from solvers.backends.backend import Floats
from solvers.estimates.significance import Measured, Reason, is_swamped

Dual = tuple[float, Floats]
"""A value and its gradient."""


def ratio_of(top: Dual, bottom: Dual, error: float = 0.0) -> Dual:
    """`error` is the denominator's."""
    if bottom[0] == 0 or is_swamped(bottom[0], error):
        raise SolveError("A target is a ratio whose denominator is zero in this economy.", "target_out_of_reach")
    return top[0] / bottom[0], (top[1] - top[0] / bottom[0] * bottom[1]) / bottom[0]


def moment_of(solved: Solved, quantity: str, statistic: str) -> Measured:
    return solved.moments.measured.part((MOMENT_COLUMNS.index(statistic), solved.glossary.names.index(quantity)))


def long_run_gradient(derivatives: Linearisation, quantity: str, statistic: str) -> Dual:
    value, _, reason = moment_of(derivatives.solved, quantity, statistic)
    if reason:
        message = f"This economy gives no long-run {statistic} of {quantity}: {WORDS[Reason(reason)]}."
        raise SolveError(message, "target_out_of_reach")
    row = derivatives.solved.glossary.names.index(quantity)
    return float(value), derivatives.long_run[row, MOMENT_COLUMNS.index(statistic)]


def _point(solved: Solved, given: Mapping[str, float]) -> Floats:
    states = solved.glossary.states
    at_rest = {} if len(given) == len(states) else dict(zip(states, solved.rest, strict=True))
    return checked_points(solved.edges, (), at_rest | dict(given))


def state_gradient(
    derivatives: Linearisation, quantity: str, given: Mapping[str, float], of: Linearisation | None = None
) -> Dual:
    """A quantity at a state, of which the parts that are not `given` follow the steady state.

    With `of` it is another economy's quantity at that state. Its first directions must be those of `derivatives`.
    """
    of, glossary = of or derivatives, derivatives.solved.glossary
    point, row = _point(derivatives.solved, given), glossary.names.index(quantity)
    gradient = of.at_points(point)[row].copy()
    if following := [k for k, name in enumerate(glossary.states) if name not in given]:
        moves = derivatives.steady_state[following]
        gradient[: moves.shape[1]] += of.slopes_at(point)[row, following] @ moves
    return float(of.solved.read(point, [quantity])[quantity]), gradient


def level_at(solved: Solved, quantity: str, given: Mapping[str, float]) -> tuple[float, float]:
    """That quantity and its error, of which the coarser solution and any variants show a part."""
    solutions = [solved, *filter(None, [solved.coarser]), *solved.variants]
    ours, *others = (float(each.read(_point(each, given), [quantity])[quantity]) for each in solutions)
    return ours, float(np.abs(np.subtract(others, ours)).sum() + solved.error_estimate * abs(ours))


def doubts_at(solved: Solved, given: Mapping[str, float]) -> list[str]:
    doubts = uncovered(solved.region, _point(solved, given))
    return doubts if len(given) == len(solved.glossary.states) else doubts + solved.rest_warnings
