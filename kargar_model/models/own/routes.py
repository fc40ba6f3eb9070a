"""Which way a user's model is solved, with its cuts in one place: by one polynomial if that will do, or graded."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own import graded, plain
from kargar_model.models.own.attempt import Attempt, Progress, better
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.regions import region_of
from solvers.adaptive.outcome import compare
from solvers.bases.chebyshev import Axis, Stretch
from solvers.fields import whole_square

RETRIED = 100.0
"""A residual that shows over this many times the meshes' error comes from something that they do not see at all."""
PLAIN_REACH = {1: np.inf, 2: 1}
"""With two states and a constraint, one polynomial is slow to fail once the cuts are further out than this."""
RESOLVED = 1e-6
FAIR_START = 0.05
"""Graded pieces start from a solution with this error, and otherwise from the guide."""


def from_the_guess(posed: Posed, tolerance: float, progress: Progress) -> Attempt | None:
    best = None
    if posed.chain is None and not posed.settings.reach.any():
        with suppress(SolveError):
            best = plain.plainly(posed, tolerance, progress, persist=False)
    if best is not None and _has_a_chance_region(best):
        best = _in_a_fair_region(best, tolerance)
    if best is not None:
        best = _with_residual_met(best, tolerance, progress)
        if _is_final(best, tolerance):
            return best
        if best.error < FAIR_START and (
            again := graded.from_nearby(best.fitted, best.fitted.posed, tolerance, progress)
        ):
            return better(best, again)
    return better(best, graded.from_the_guess(posed, tolerance, progress))


def from_nearby(start: Fitted, posed: Posed, tolerance: float, progress: Progress) -> Attempt | None:
    """From a solution whose cuts are elsewhere."""
    best = None
    is_far = posed.settings.reach.max() > PLAIN_REACH[posed.form.continuous_states]
    if not (start.field.layout.is_graded or (is_far and posed.found.constraints)):
        with suppress(SolveError):
            best = plain.refined(start, posed, tolerance, progress)
    if best is not None and not best.sees_its_region:
        best = None
    if best is not None and (best.estimate <= tolerance or best.fitted.field.has_fixed_curves):
        return best
    return better(best, graded.from_nearby(start, posed, tolerance, progress))


def _is_final(attempt: Attempt, tolerance: float) -> bool:
    """No mesh mends a check of the model's own, and cut layouts follow curves better than graded pieces do."""
    is_the_models = attempt.scanned.is_a_check and attempt.estimate <= tolerance
    return attempt.error <= tolerance or is_the_models or attempt.fitted.field.has_fixed_curves


def _has_a_chance_region(attempt: Attempt) -> bool:
    """With no dynamics, the region is where a stretched mesh is dense, which need not be where the state lives."""
    layout, fitted = attempt.fitted.posed.layout, attempt.fitted
    is_stretched = layout is not None and any(axis.stretch != Stretch() for axis in layout.axes)
    return is_stretched and not (fitted.posed.found.has_dynamics or fitted.field.has_fixed_curves)


def _in_a_fair_region(attempt: Attempt, tolerance: float) -> Attempt:
    """That of a plain mesh, unless the solution is resolved and still has a far larger error there."""
    posed, outcome = attempt.fitted.posed, attempt.outcome
    unstretched = Fitted(replace(posed, layout=whole_square(Axis(1), Axis(1))), outcome.field)
    posed = posed.with_settings(region=region_of(unstretched))
    wider = Attempt.of(posed, compare(posed, outcome.field, outcome.coarser))
    return wider if wider.estimate <= RETRIED * tolerance or plain.tail_of(outcome.field) > RESOLVED else attempt


def _with_residual_met(attempt: Attempt, tolerance: float, progress: Progress) -> Attempt:
    """If the residual shows a little more error than the meshes did, finer ones may still meet the tolerance."""
    if attempt.estimate <= tolerance < attempt.scanned.error < RETRIED * attempt.estimate:
        with suppress(SolveError):
            goal = tolerance * attempt.estimate / attempt.scanned.error / 2
            finer = plain.refined(attempt.fitted, attempt.fitted.posed, goal, progress)
            return finer if finer.error < attempt.error else attempt
    return attempt
