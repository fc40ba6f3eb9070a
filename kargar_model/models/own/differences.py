"""A check of a user's function's derivatives against finite differences.

Automatic differentiation gives zero for what is found by comparisons alone, as in a bisection, and trusts any rule of
the user's own. Neither harms a solve, but both make its sensitivities wrong, and on every mesh alike.
"""

import numpy as np

from kargar_model.models.own.fitted import Fitted, on_square, spread_over
from solvers.backends.backend import Array, Flags, Floats, quiet_numerics
from solvers.equations.compiled import outputs_at
from solvers.estimates.derivatives import Linearised, tangent

STEP = 1e-5
"""Relative to the parameter."""
APART = 1e-3
"""Of an output's largest change."""
ROUNDING = 1e-7
SHARE = 0.2
"""Of the points, at which the two must differ. A kink spoils a difference at a few."""


def mismatched(fitted: Fitted, linearised: Linearised) -> Flags:
    """For each direction, whether the function changes along it otherwise than its derivatives say."""
    posed, directions = fitted.posed, linearised.directions
    states = spread_over(fitted.region, fitted.intervals, 21 if fitted.continuous == 1 else 6)
    with quiet_numerics():
        sample = fitted.field.at(*on_square(fitted.intervals, states, 1e-3))
        sample = sample._replace(label=outputs_at(posed, sample).regime)
        jets = (
            linearised.change.at(sample.x, sample.y).jets.reshape(6, len(directions), posed.fields, -1).swapaxes(0, 1)
        )
        # The parameters and the unknowns move apart, since together they leave the residuals at zero.
        moves = [(directions, 0 * jets), (0 * directions, jets)]
        units = np.abs(directions @ posed.parameters)
        units = np.where(units > 0, units, 1.0)

        def outputs(parameters: Array, change: Array) -> Floats:
            moved = sample._replace(jets=sample.jets + change)
            found = outputs_at(posed.with_parameters(posed.parameters + parameters), moved, sample.label)
            return np.array([*found.rates, *found.quantities.values()], float)

        is_apart = np.zeros(len(directions), bool)
        levels = np.abs(outputs(0.0, 0.0)).max(axis=1, keepdims=True)
        for rows, changes in moves:
            automatic = tangent(posed, sample, rows, changes)
            slopes = np.concatenate([automatic.equations[:-1], automatic.quantities]).swapaxes(0, 1)
            for k, unit in enumerate(units):
                up, down = (outputs(h * rows[k], h * changes[k]) for h in (STEP * unit, -STEP * unit))
                by_difference, by_rule = (up - down) / (2 * STEP), slopes[k] * unit
                size = np.fmax(np.abs(by_difference), np.abs(by_rule)).max(axis=1, keepdims=True)
                differs = np.abs(by_difference - by_rule) > APART * size + ROUNDING * (1 + levels)
                is_apart[k] |= (differs.mean(axis=1) > SHARE).any()
    return is_apart
