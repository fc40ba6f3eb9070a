"""Solving a user's model: find a solution, see what its cuts cost, and say what is in doubt."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from kargar_model.errors import InputError, KargarError, SolveError
from kargar_model.models.own import checks, cuts, plain, routes, zero
from kargar_model.models.own.attempt import Progress
from kargar_model.models.own.cuts import FURTHER_OUT
from kargar_model.models.own.diagnosis import crossed_edge, not_solved, worst_by_product
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.jumps import check_conditions, check_jumps
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.residuals import Scan
from kargar_model.models.own.treatments import prepared, with_cuts_at
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import quiet_numerics
from solvers.estimates.stability import growth_of_errors

WIDER_STARTS = (2, 4)
"""If there is no solution between the given cuts, or none beyond them, one is sought after so many outward moves."""


class Answer(NamedTuple):
    fitted: Fitted
    outcome: Outcome
    moved: Fitted | None
    """The solution with its cuts moved."""
    moved_outcome: Outcome | None
    cut_error: float
    warnings: list[str]
    residual_error: float = 0.0

    @property
    def estimate(self) -> float:
        return max(self.outcome.estimate, self.cut_error, self.residual_error)


def solve_posed(posed: Posed, tolerance: float, progress: Progress = None) -> Answer:
    with quiet_numerics(), posed.form.differentiating(), _with_callbacks_explained(posed):
        guess = checks.guessed_field(posed)
        checks.check_at_guess(posed, guess)
        posed, walls = cuts.free_to_pass_zero(prepared(posed, guess))
        check_jumps(posed, guess)
        check_conditions(posed, guess)
        pair = _best_pair(posed, tolerance, progress)
        check_jumps(pair.near.fitted.posed, pair.near.fitted.field)
        near, moved, from_cuts = pair.near, pair.moved, cuts.checked_error(pair)
        culprit = worst_by_product(near, tolerance) if near.estimate > tolerance else ""
        doubts = doubts_about(
            near.fitted, near.estimate, from_cuts, tolerance, near.scanned, cuts.advice_on(pair), culprit
        )
        doubts += [zero.wall_warning(posed, side) for side in walls if cuts.feels_zero(near.fitted, side)]
        answer = Answer(near.fitted, near.outcome, None, None, from_cuts, doubts, near.scanned.error)
        return answer if moved is None else answer._replace(moved=moved.fitted, moved_outcome=moved.outcome)


def _best_pair(posed: Posed, tolerance: float, progress: Progress) -> cuts.Pair:
    best = None
    for reach in (0, *WIDER_STARTS) if posed.form.cut_sides else (0,):
        start = with_cuts_at(posed, reach) if reach else posed
        if reach and not cuts.can_reach(start):
            break
        if (found := routes.from_the_guess(start, tolerance, progress)) is not None:
            pair = cuts.settled(found, tolerance, progress)
            best = pair if best is None or pair.error < best.error else best
            if best.error <= cuts.UNSETTLED or cuts.reach_of(pair.near) > reach:
                break
    if best is None and posed.chain is None:
        with suppress(SolveError):
            found = plain.plainly(posed, tolerance, progress, persist=True)
            best = None if found is None else cuts.settled(found, tolerance, progress)
    if best is None:
        raise not_solved(posed)
    return best


@contextmanager
def _with_callbacks_explained(posed: Posed) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if posed.form.is_fixed or isinstance(error, KargarError):
            raise
        raise InputError(
            f"A callback of {posed.form.name} failed: {str(error).strip().splitlines()[-1].rstrip('.')}. JAX may run "
            "it in a thread of its own, where numbers are doubles only if you set JAX_ENABLE_X64=1."
        ) from error


def doubts_about(
    fitted: Fitted,
    from_mesh: float,
    from_cuts: float,
    tolerance: float,
    scanned: Scan | None = None,
    on_cuts: str = FURTHER_OUT,
    culprit: str = "",
) -> list[str]:
    posed, field, scanned = fitted.posed, fitted.field, scanned or Scan()
    if not fitted.is_in_order:
        raise SolveError(crossed_edge(posed))
    messages, estimate = checks.edge_warnings(posed, field), max(from_mesh, from_cuts, scanned.error)
    if estimate > tolerance:
        if scanned.error > max(from_mesh, from_cuts):
            advice = scanned.finding
        elif from_cuts > from_mesh:
            advice = f"Most of it comes from the cuts. {on_cuts}"
        elif field.layout.is_open and posed.found.constraints:
            advice = f"The constraints' boundaries could not be fitted. {culprit}".strip()
        elif culprit:
            advice = f"{culprit} If it has a pole, or divides by something that vanishes, return its parts instead."
        else:
            advice = (
                "Refinement stopped gaining. If the equations have a kink, from maximum, minimum or where, "
                "declare it with s.binds; if they are singular at an edge, use a Cut and log=True."
            )
        messages.append(f"The estimated error, {estimate:.1e}, is above the tolerance of {tolerance:g}. {advice}")
    growth = 0.0 if field.has_fixed_curves else _growth_of_errors(fitted)
    if growth > 1e-6 and checks.is_linear(posed, field):
        raise SolveError(
            f"The model has no solution at these parameters: as the horizon lengthens, its value grows at the rate "
            f"{growth:.3g} without limit. Try more discounting, or check the sign of each residual."
        )
    if growth > 1e-6:
        messages.append(
            f"This root of the equations is unstable: a departure from it grows at the rate {growth:.3g} as the "
            "horizon lengthens, so it is probably not the model's solution. Try another guess; if that ends here "
            "too, the model may have no solution at these parameters."
        )
    return messages


def _growth_of_errors(fitted: Fitted) -> float:
    """With any free edge held. It is chosen at once, as a control is, and does not evolve as the horizon lengthens."""
    return growth_of_errors(fitted.posed.with_settings(holds_edge=1), fitted.field)
