"""Checking that it is clear where a chain's jumps belong. They are added to whole residuals that are rates."""

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.own import checks
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.treatments import kinds_of_condition
from solvers.backends.backend import Flags
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.fields import Field

TRIAL_SLOPES = (1.0, 1e-3, 0.1, 10.0, 1e3)
"""Multiples of an unknown's slope at an edge, at some of which a limit on a choice should be slack."""


def check_jumps(posed: Posed, field: Field) -> None:
    if posed.form.chain is None:
        return
    state, sample = list(posed.form.states)[-1], field.sample(chebyshev.gauss)
    if posed.form.chain.own_jumps:
        if not checks.coefficients(posed, sample)[:, :, 2].any():
            raise InputError(
                f"{state} has own_jumps=True, but no residual reads them. "
                f"Add u.{next(iter(posed.form.guesses))}_{state}, or leave own_jumps out."
            )
        return
    weights = checks.own_weights(posed, sample)
    has_changed = (kinds_of_condition(posed, field)["is_a_rate"] != posed.settings.is_a_rate).any(axis=(0, 2))
    for k, name in enumerate(posed.form.guesses):
        is_a_value = (weights[1, k] == 0) & (weights[3, k] == 0) & (np.abs(weights[0, k]) == 1)
        if k not in posed.algebraic and (has_changed[k] or is_a_value.any()):
            raise InputError(
                f"The residual of {name}, or its condition, is a rate of change only in part, as that of an obstacle "
                f"is. Give the Chain own_jumps=True, and add u.{name}_{state} to each part that is a rate."
            )


def check_conditions(posed: Posed, field: Field) -> None:
    """Any condition could be multiplied by a number, so its form alone seldom tells whether it is a rate."""
    if posed.form.chain is None or posed.form.chain.own_jumps:
        return
    for side, conditions in posed.form.conditions.items():
        for name in conditions.unknowns:
            k = list(posed.form.guesses).index(name)
            if k not in posed.algebraic and _is_unclear(posed, field, side, k).any():
                raise InputError(
                    f"It is not clear whether the chain's jumps belong in the condition on {name} at "
                    f"{posed.form.side_name(side)}: it neither fixes a value or a slope alone, nor is the equation "
                    "again, with its sign. Give the Chain own_jumps=True, and add "
                    f"u.{name}_{list(posed.form.states)[-1]} to the equation, and to the condition if it is a rate."
                )


def _is_unclear(posed: Posed, field: Field, side: int, k: int) -> Flags:
    """For each value of the chain."""
    on_value, on_slope, _, on_bend = checks.own_weights(posed, checks.beside(field, side, 0.0))[:4, k]
    discount = checks.own_weights(posed, checks.beside(field, side))[0, k]
    is_like_a_rate = (np.abs(np.abs(on_value / discount) - 1) < 0.5) & (np.abs(on_value) != 1)
    is_plain = (on_value == 0) | ((on_slope == 0) & (on_bend == 0) & ~is_like_a_rate)
    return np.asarray(~is_plain & ~(_is_the_equation(posed, field, side, k) & (posed.settings.is_a_rate[side, k] > 0)))


def _is_the_equation(posed: Posed, field: Field, side: int, k: int) -> Flags:
    """Whether the condition is the equation, with no second derivative, at some slope."""
    sample, found = checks.beside(field, side, 0.0), np.array(False)
    value, slope = sample.jets[:2, k]
    slope = np.where(np.abs(slope) > 1e-6 * np.abs(value), slope, 1 + np.abs(value))
    for factor in TRIAL_SLOPES:
        jets = sample.jets.copy()
        jets[1, k], jets[2] = factor * slope, 0.0
        trial = sample._replace(jets=jets)
        condition, equation = outputs_at(posed, trial).rates[k], posed.rates_without_bending(trial, 0)[k]
        found = found | np.isclose(condition, equation, rtol=1e-12, atol=0)
    return found
