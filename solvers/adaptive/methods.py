"""The engine's front door: a model and a goal in, a solution with its estimate out."""

from solvers.adaptive.fitted import solve_fitted
from solvers.adaptive.one_basis import solve_global
from solvers.adaptive.outcome import Goal, Outcome, compare
from solvers.adaptive.problem import Problem, comparison_tolerance, negligible
from solvers.cutcell.field import CutField
from solvers.estimates.accuracy import passes


def solve(problem: Problem, goal: Goal, near: Outcome | None = None) -> Outcome:
    """Solve by the goal's method or, if they serve, on the meshes of a `near`by model's solution."""
    if near is not None:
        outcome = solve_near(problem, near, goal)
        if outcome is not None:
            return outcome
    if goal.method == "global":
        return solve_global(problem, goal.order, goal.tolerance)
    return solve_fitted(problem, goal.order, goal.tolerance, None if near is None else near.field)


def solve_near(problem: Problem, near: Outcome, goal: Goal) -> Outcome | None:
    """Solve on the meshes of a nearby model and from its solution. None if they do not serve."""
    problem.model.check_possible()
    if not can_guide(near, goal):
        return None
    coarser = problem.solve(near.coarser, comparison_tolerance(goal.tolerance), persist=False)
    if coarser is None or not coarser.layout.is_proper(coarser.shape):
        return None
    loosest = 0.0 if goal.method == "global" else negligible(goal.tolerance)
    field = problem.solve(coarser.resampled(near.field.layout), persist=False, loosest=loosest)
    if field is None:
        return None
    outcome = compare(problem.model, field, coarser)
    return outcome if is_acceptable(outcome, goal) else None


def is_acceptable(outcome: Outcome, goal: Goal) -> bool:
    """Whether a solution found from a neighbour's is as good as the method itself would return."""
    if outcome.field.layout.is_open and goal.method != "global":
        return bool(outcome.inspection.has_unique_regimes and outcome.estimate <= goal.tolerance)
    return bool(passes(outcome.field, outcome.inspection, outcome.change, goal.tolerance))


def can_guide(outcome: Outcome, goal: Goal) -> bool:
    """Whether the two meshes of an outcome would serve nearby parameters."""
    if isinstance(outcome.field, CutField):  # Its curves are fixed, and so suit no other parameters.
        return False
    layout = outcome.field.layout
    is_one_kind = outcome.coarser.layout.topology == layout.topology
    suits_the_method = layout.is_open == (goal.method == "global")
    return is_one_kind and suits_the_method and is_acceptable(outcome, goal)
