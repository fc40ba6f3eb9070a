"""All the stable zeros of a user's drifts. The steady state is one of them."""

import numpy as np

from kargar_model.models.own.classes import grid_lines
from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import Floats
from solvers.estimates.accuracy import INSET
from solvers.estimates.steady import drift_and_slope, growth_rate, rest_drift, settle

STABLE = -1e-9
"""A departure from a stable point grows at a rate below this."""
MAX_STARTS = 64
SAME = 1e-5
"""Points of the square that are nearer than this are one."""


def other_stable_points(fitted: Fitted, rest: Floats) -> Floats:
    """On the square: shape (points, 2). Newton's method starts in each cell of a grid where both drifts change sign."""
    posed, field = fitted.posed, fitted.field
    x, y = (np.resize(axis, max(len(axis), 2)).clip(INSET, 1 - INSET) for axis in grid_lines(fitted))
    drift = np.reshape(rest_drift(posed, field.at(np.repeat(x, len(y)), np.tile(y, len(x)))), (2, len(x), len(y)))
    corners = np.stack([drift[:, 1:, 1:], drift[:, 1:, :-1], drift[:, :-1, 1:], drift[:, :-1, :-1]])
    rounding = 10 * INSET * np.abs(corners).max(axis=0) / np.diff(x).min()  # A zero on an edge is just off the grid.
    i, j = np.nonzero(((corners.min(axis=0) <= rounding) & (corners.max(axis=0) >= -rounding)).all(axis=0))
    starts = np.column_stack([x[i] + x[i + 1], y[j] + y[j + 1]])[:: 1 + len(i) // MAX_STARTS] / 2
    if not len(starts):
        return starts

    points, at_rest = settle(posed, field, starts)
    is_stable = at_rest & (growth_rate(drift_and_slope(posed, field, points)[1]) < STABLE)
    found = [rest]
    for point in points[is_stable]:
        if np.abs(point - found).max(axis=1).min() > SAME:
            found.append(point)
    return np.array(found)[1:]
