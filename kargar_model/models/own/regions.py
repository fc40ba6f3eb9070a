"""The region that the estimate covers. The error beside a cut is never small, so it is where the states live."""

import numpy as np

from kargar_model.models.own import checks
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from solvers.backends.backend import Floats
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.equations.compiled import outputs_at
from solvers.estimates.moments import Moments, moments_on

DEVIATIONS = 7.0
"""The region of interest reaches this many long-run standard deviations from the mean."""
LEAST_SHARE = 0.55
"""Graded pieces can follow a solution anywhere, so with one cut they cover this much of the interval at least."""
MARGIN = 0.2
NO_SPREAD = 1e-5


def region_of(rough: Fitted, least_share: float = LEAST_SHARE) -> Floats:
    """The states' values, by side. Once the cuts have been moved, it may reach to where they were given."""
    posed, form = rough.posed, rough.posed.form
    region = posed.settings.region.copy()
    if not form.cut_sides:
        return region
    stretches, lives = _where_it_lives(rough)
    for side in form.cut_sides:
        number, is_high = divmod(side, 2)
        interval, state = rough.intervals[number], list(form.states.values())[number]
        if state.interest is not None:
            region[side] = state.interest[is_high]
            continue
        is_known = bool(np.isfinite(lives[number]).all())
        is_generous = rough.field.layout.is_graded and not interval.log
        margin = MARGIN if is_known or side ^ 1 in form.cut_sides or is_generous else 0.5
        if not is_known and _has_no_effect(rough, side):
            margin = 0.0
        unit = 1 - margin if is_high else margin
        if is_known:
            mean, deviation = lives[number]
            reach = DEVIATIONS * deviation
            if rough.field.layout.is_graded and side ^ 1 not in form.cut_sides:
                reach = max(reach, least_share - (mean if is_high else 1 - mean))
            unit = min(unit, mean + reach) if is_high else max(unit, mean - reach)
        given = float(posed.given_ends()[side])
        region[side] = (min if is_high else max)(interval.from_unit(stretches[number](np.array(unit))), given)
    return region


def _has_no_effect(rough: Fitted, side: int) -> bool:
    """Whether the equations are of first order across a cut, and take nothing from beyond it."""
    bending = checks.own_coefficient(rough.posed, checks.beside(rough.field, side), 3 + 2 * (side // 2))
    return not bending.any() and bool((checks.outflow(rough.posed, rough.field, side) <= 0).all())


def _where_it_lives(rough: Fitted) -> tuple[list[Stretch], Floats]:
    """A coordinate for each state, and the long-run mean and standard deviation of that, or NaN."""
    posed, states = rough.posed, len(rough.intervals)
    assert posed.layout is not None
    stretches, unknown = [axis.stretch for axis in reversed(posed.layout.axes)], np.full((states, 2), np.nan)
    if not posed.found.has_dynamics or posed.form.stopping_sides or rough.field.has_fixed_curves:
        return stretches, unknown
    if posed.chain is None and not np.any(outputs_at(posed, rough.field.sample(chebyshev.gauss)).diffusions):
        return [Stretch()] * 2, unknown
    moments = moments_on(posed, rough.field)
    tailed = [_for_a_long_tail(rough, number, float(moments.mean[number])) for number in range(2)]
    for choice in [tailed] if rough.field.layout.is_graded else [stretches, tailed]:
        if np.isfinite(lives := _lives_in(choice, posed, moments)).any():
            return choice, lives
    return [Stretch()] * 2 if rough.field.layout.is_graded else stretches, unknown


def _lives_in(stretches: list[Stretch], posed: Posed, moments: Moments) -> Floats:
    places = np.array([each.inverse(row) for each, row in zip(stretches, moments.values, strict=False)])
    mean = moments.poisson.mean(places)
    deviation = np.sqrt(moments.poisson.mean((places - mean[:, None]) ** 2))
    lives = np.column_stack([mean, deviation])[: len(posed.form.states)]
    is_known = ((lives > 0) & (lives < 1)).all(axis=1) & (lives[:, 1] > NO_SPREAD)
    for number, is_high in (divmod(side, 2) for side in posed.form.cut_sides):
        is_known[number] &= abs(lives[number, 0] - is_high) > MARGIN  # Otherwise the cut is what holds the state back.
    return np.where(is_known[:, None], lives, np.nan)


def _for_a_long_tail(rough: Fitted, number: int, mean: float) -> Stretch:
    """Toward a single cut: the logarithm of the distance from the other end, once that is beyond its mean."""
    cuts = [side % 2 for side in rough.posed.form.cut_sides if side // 2 == number]
    if len(cuts) != 1 or rough.intervals[number].log or not 0 < mean < 1:
        return Stretch()
    return Stretch(float(np.log1p(1 / mean)), 0.0) if cuts == [1] else Stretch(0.0, float(np.log1p(1 / (1 - mean))))
