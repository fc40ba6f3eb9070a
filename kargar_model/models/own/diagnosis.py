"""Why a user's model was not solved, or not well: the likeliest cause, and something to try."""

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own import checks
from kargar_model.models.own.attempt import Attempt
from kargar_model.models.own.fitted import Fitted, relative_errors
from kargar_model.models.own.free_edges import placed
from kargar_model.models.own.graded import differenced, guide_for
from kargar_model.models.own.posed import Posed

RUNAWAY = 1e4
"""An unknown that has grown to this many times its guess's size, and has not settled, is taken to have no limit."""


def not_solved(posed: Posed) -> SolveError:
    return SolveError(f"The solution is not converging. {checks.kinked_unknown(posed) or _from_the_guide(posed)}")


def crossed_edge(posed: Posed) -> str:
    side = posed.form.side_name(posed.form.free_sides[0])
    return (
        f"No place was found that meets the conditions of the free edge at {side}. It may be best to stop at once, or "
        "never, at these parameters. If not, guess the edge's place more nearly."
    )


def _from_the_guide(posed: Posed) -> str:
    guide, unknowns = guide_for(posed), list(posed.form.guesses)
    if guide is None:
        return (
            "The equations are not finite at the guess, very near an end. Try a guess that has the solution's shape "
            "there, or a Cut just short of that end, with log=True."
        )
    if guide.converged and posed.form.free_sides and placed(differenced(posed), guide) is None:
        return crossed_edge(posed)
    if guide.converged:
        return (
            "Finite differences find a solution, but polynomials cannot follow it, so it may have a kink or a jump. "
            "Declare a constraint with s.binds, and check that each state's ends have the conditions that they need."
        )
    x, y = (each.ravel() for each in np.meshgrid(*guide.places, indexing="ij"))
    guess, reached = posed.guess(x, y)[: len(unknowns)], guide.values.reshape(posed.fields, -1)[: len(unknowns)]
    growth = np.abs(reached).max(axis=1) / np.abs(guess).max(axis=1).clip(1.0)
    if growth.max() > RUNAWAY:
        return (
            f"As the horizon lengthens, {unknowns[growth.argmax()]} grows without limit, so the model may have no "
            "solution at these parameters. Try more discounting, or check the sign of that residual."
        )
    return (
        "Steps in time from the guess do not settle, so the model may have no solution at these parameters. If it has "
        "one, try a guess with its slope and curvature, or start from a solution at easier parameters."
    )


def worst_by_product(attempt: Attempt, tolerance: float) -> str:
    """Where the meshes differ most, if that is in a by-product while the unknowns are far better. Otherwise empty."""
    fitted, sample = attempt.fitted, attempt.outcome.inspection.sample
    is_measured = fitted.posed.is_measured(np, sample.x, sample.y)
    states = [each.from_unit(unit[is_measured]) for each, unit in zip(fitted.intervals, sample[:2], strict=False)]
    ours, theirs = fitted.at(*states), Fitted(fitted.posed, attempt.outcome.coarser).at(*states)
    errors = relative_errors(ours, theirs)
    errors |= {name: np.inf for name in errors if np.isnan(ours[name]).any()}
    in_unknowns, name = max(errors[each] for each in fitted.posed.form.guesses), max(errors, key=errors.__getitem__)
    if errors[name] <= max(tolerance, 10 * in_unknowns):
        return ""
    point = int(np.nan_to_num(np.abs(ours[name] - theirs[name]), nan=np.inf).argmax())
    where = ", ".join(f"{state} = {ours[state][point]:.4g}" for state in fitted.region)
    fault = "is not a number at" if np.isnan(ours[name][point]) else "is the least accurate, near"
    return f"The by-product {name} {fault} {where}, while the unknowns change by only {in_unknowns:.0e} between meshes."
