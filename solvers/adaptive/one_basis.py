"""Global Chebyshev collocation: one tensor basis of a given order, whose error is measured but not reduced."""

import numpy as np

from solvers.adaptive.fitted import COARSE_ORDER, solve_fitted, with_unique_regimes
from solvers.adaptive.outcome import HOPELESS, Outcome, compare
from solvers.adaptive.problem import Problem, comparison_tolerance, square
from solvers.equations.failure import Failure, Stage
from solvers.estimates.accuracy import can_judge_itself, inspect
from solvers.patches.field import Field

LOWEST_SELF_JUDGED = 14
"""Below this order, a still coarser solution says too little about the error."""


def solve_global(problem: Problem, order: int, tolerance: float) -> Outcome:
    problem.model.check_possible()
    if order >= LOWEST_SELF_JUDGED:
        outcome = _against_coarser(problem, order, tolerance)
        if outcome is not None and is_plainly_converging(outcome) and outcome.inspection.has_unique_regimes:
            return outcome
    return _against_fitted(problem, order)


def is_plainly_converging(outcome: Outcome) -> bool:
    return bool(can_judge_itself(outcome.estimate, outcome.inspection.residual_error))


def _against_coarser(problem: Problem, order: int, tolerance: float) -> Outcome | None:
    coarse = next(problem.first_solutions(square(min(round(0.4 * order), COARSE_ORDER))), None)
    if coarse is None:
        return None
    middle = problem.solve(coarse.resampled(square(round(0.7 * order))), comparison_tolerance(tolerance))
    if middle is None:
        return None
    field = problem.solve(middle.resampled(square(order)))
    if field is None:
        return None
    return compare(problem.model, field, middle)


def _against_fitted(problem: Problem, order: int) -> Outcome:
    model, best = problem.model, solve_fitted(problem, order=20, tolerance=1e-3)
    field = problem.solve(Field.interpolate(square(order), np.zeros(0), best.field.values_at))
    distance = np.inf if field is None else float(best.inspection.distance(model, field))
    if field is None or distance > HOPELESS:
        detail = f"The global method at order {order} is not converging to the solution."
        raise model.explain(Failure(Stage.GLOBAL_ORDER, detail))
    return with_unique_regimes(model, Outcome(field, best.field, inspect(model, field), distance + best.estimate))
