"""What holds at each cut, and how the equations are signed. No one treatment of a cut serves every model.

Where an equation's drift points out through a cut, that unknown gets a slope of zero. Otherwise the equation itself
holds, with two states if that converges, or else without its second derivatives across the cut.

Neither suits a *control* cut, where a slope of zero would make consumption infinite, or a second derivative of zero
the portfolio. There the equation holds with the guess's ratio of second derivative to slope. If it has no second
derivative and its drift points outward, the slope is the guess's.
"""

import numpy as np

from kargar_model.models.own import checks
from kargar_model.models.own.posed import Posed
from solvers.backends.backend import Flags, Floats
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.fields import Field

LOOKED_AT = (checks.BESIDE, 0.01, 0.1)
"""The distances from a cut at which a drift is looked at. A condition on the slope there can hide it."""


def treated(posed: Posed, field: Field, bare: bool = False) -> Posed:
    """By the drifts at `field`. A `bare` cut has no nodes, if it can do without."""
    is_flat, has_nodes = np.zeros_like(posed.settings.is_flat), np.zeros_like(posed.settings.has_nodes)
    for side in posed.form.cut_sides:
        is_flat[side] = (checks.outflow(posed, field, side).mean(axis=1) > 0) & (side not in posed.control_sides)
        is_flat[side, list(posed.algebraic)] = False
        drift = outputs_at(posed, checks.beside(field, side)).rest_drift or []
        reflects = posed.found.has_dynamics and drift[side // 2].mean() * (1 if side % 2 else -1) > 0
        has_nodes[side] = is_flat[side].any() or reflects or side in posed.control_sides or not bare
    return posed.with_settings(is_flat=is_flat, has_nodes=has_nodes)


def reflecting(posed: Posed, field: Field) -> Posed:
    """Flat at every cut that can be, which is crude but always has a solution."""
    is_flat = np.zeros_like(posed.settings.is_flat)
    for side in set(posed.form.cut_sides) - set(posed.control_sides):
        is_flat[side] = True
        is_flat[side, list(posed.algebraic)] = _algebraic_outflow(posed, field, side)
    return posed.with_settings(is_flat=is_flat, has_nodes=np.isin(range(len(is_flat)), posed.form.cut_sides))


def treated_for_pieces(posed: Posed, field: Field) -> Posed:
    """One polynomial finds the smooth solution with no condition at all, but a narrow piece needs the right one."""
    is_flat, slopes = np.zeros_like(posed.settings.is_flat), posed.settings.slopes.copy()
    for side in posed.form.cut_sides:
        at_it, near, further = (checks.outflow(posed, field, side, each).mean(axis=1) > 0 for each in LOOKED_AT)
        if side in posed.control_sides:
            is_flat[side] = near & ~_diffuses(posed, field, side)
            own = np.median(posed.jets_in_states(checks.beside(field, side))[:, 1 + side // 2], axis=1)
            slopes[side] = np.where(is_flat[side], own, slopes[side])
        else:
            is_flat[side] = at_it | further
            is_flat[side, list(posed.algebraic)] = _algebraic_outflow(posed, field, side)
    has_nodes = np.isin(range(len(is_flat)), posed.form.cut_sides)
    return posed.with_settings(is_flat=is_flat, has_nodes=has_nodes, slopes=slopes)


def _algebraic_outflow(posed: Posed, field: Field, side: int) -> Flags:
    """Such an unknown may still obey an equation of first order."""
    return np.asarray((checks.outflow(posed, field, side)[list(posed.algebraic)] > 0).all(axis=1))


def _diffuses(posed: Posed, field: Field, side: int) -> Flags:
    return (checks.own_coefficient(posed, checks.beside(field, side), 3 + 2 * (side // 2)) != 0).any(axis=1)


def _is_a_control_cut(posed: Posed, field: Field, side: int) -> bool:
    sample, axis = checks.beside(field, side), side // 2
    for entries in ([1 + axis], [1 + axis, 3 + 2 * axis]):
        jets = sample.jets.copy()
        jets[entries] = 0
        if not np.isfinite(outputs_at(posed, sample._replace(jets=jets)).rates).all():
            return True
    return not np.isfinite(posed.rates_without_bending(sample, axis)).all()


def shaped_like_the_guess(posed: Posed, sides: list[int]) -> Posed:
    """With the guess's slope at these cuts, and its second derivative over its slope."""
    if not sides:
        return posed
    slopes, bends = np.zeros((2, *posed.settings.is_flat.shape))
    guess = checks.graded_guess(posed)
    for side in sides:
        jets, axis = posed.jets_in_states(checks.beside(guess, side)), side // 2
        slopes[side] = np.median(jets[:, 1 + axis], axis=1)
        bends[side] = np.median(np.nan_to_num(jets[:, 3 + 2 * axis] / jets[:, 1 + axis], posinf=0, neginf=0), axis=1)
    return posed.with_settings(slopes=slopes, bends=bends)


def with_cuts_at(posed: Posed, reach: float) -> Posed:
    """The shapes at the control cuts are those of the model's guess in the new places."""
    moved = posed.with_settings(reach=np.full(len(posed.form.ends), reach))
    return shaped_like_the_guess(moved, posed.control_sides)


def prepared(posed: Posed, field: Field) -> Posed:
    """With its control cuts and its signs, as the guessed `field` shows them."""
    controls = [side for side in posed.form.cut_sides if _is_a_control_cut(posed, field, side)]
    return _signed(shaped_like_the_guess(posed, controls), field)


def _signed(posed: Posed, field: Field) -> Posed:
    """An equation that is no rate may have been written with either sign, but upwinding needs the right one."""
    sample = field.sample(chebyshev.gauss)
    sample.jets[1:3, list(posed.algebraic)] = 0  # The guess's slope may lie beyond a pole.
    weights = np.nan_to_num(checks.own_weights(posed, sample))
    signs, evolves = np.ones((2, len(posed.form.guesses)))
    for k, name in enumerate(posed.form.guesses):
        given = [side for side, each in posed.form.conditions.items() if name in each.unknowns]
        on_value, bends = weights[0, k], weights[3:, k].any()
        is_an_integral = posed.form.continuous_states == 1 and len(given) == 1 and not (bends or on_value.any())
        if is_an_integral or (k in posed.algebraic and len(given) == 1 and not bends):
            toward_it = weights[1 + given[0] // 2, k] * (1 if given[0] % 2 else -1)
            signs[k] = _usual_sign(toward_it) or _usual_sign(-on_value) or 1
        elif k in posed.algebraic:
            signs[k] = _usual_sign(-on_value) or 1
        evolves[k] = not is_an_integral
    return posed.with_settings(signs=signs, evolves=evolves, **kinds_of_condition(posed, field))


def _usual_sign(values: Floats) -> float:
    return float(np.sign(np.sign(values).sum()))


def kinds_of_condition(posed: Posed, field: Field) -> dict[str, Floats]:
    """A condition is a rate if it discounts its unknown as the equation beside it does, as at a borrowing limit."""
    is_a_rate, is_indirect = np.zeros_like(posed.settings.is_a_rate), np.zeros_like(posed.settings.is_indirect)
    for side, conditions in posed.form.conditions.items():
        there, beside = (checks.own_weights(posed, checks.beside(field, side, each)) for each in (0.0, checks.BESIDE))
        for k in map(list(posed.form.guesses).index, conditions.unknowns):
            is_alike = (np.abs(there[0, k] / beside[0, k] - 1) < 0.5) & (np.abs(there[0, k]) != 1)
            is_a_rate[side, k] = is_alike.any() if posed.form.chain is None else is_alike
            is_indirect[side, k] = not there[:, k].any()
    return {"is_a_rate": is_a_rate, "is_indirect": is_indirect}
