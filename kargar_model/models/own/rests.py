"""Where a user's states rest: at a stable zero of the drifts, or at a reflecting edge that they are pushed against."""

from dataclasses import replace

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own.chains import long_run_shares
from kargar_model.models.own.classes import grid_lines
from kargar_model.models.own.fitted import Fitted
from solvers.adaptive.long_run import find_steady_state
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.accuracy import INSET
from solvers.estimates.steady import SteadyState, drift_and_slope, growth_rate, rest_drift, settle

STABLE = -1e-9
"""A departure from a stable point grows at a rate below this."""
BESIDE_AN_EDGE = 1e-6
"""A drift may vanish at an edge that it leads to, as saving does at a borrowing limit."""
MAX_STARTS = 64
SAME = 1e-5
"""Points of the square that are nearer than this are one."""


def _held_at(fitted: Fitted, place: float) -> Fitted:
    return fitted if fitted.field.chain is None else replace(fitted, posed=fitted.posed.with_settings(resting=place))


def rest_on_square(fitted: Fitted, level: int | None = None) -> SteadyState:
    """With a chain, at that `level` of it; by default at the likeliest of those that have a steady state."""
    fitted.posed.check_stationary()
    if (chain := fitted.field.chain) is None:
        return _rest(fitted)
    likeliest = np.argsort(-np.nan_to_num(long_run_shares(chain.generator)).round(9), kind="stable")
    *first, last = chain.places[likeliest if level is None else [level]].tolist()
    for place in first:
        try:
            return _rest(_held_at(fitted, place))
        except SolveError:
            continue
    return _rest(_held_at(fitted, last))


def _rest(fitted: Fitted) -> SteadyState:
    with quiet_numerics():
        at_an_edge = _rest_at_an_edge(fitted)
        try:
            rest = find_steady_state(fitted.posed, fitted.field)
        except SolveError:
            if at_an_edge is None:
                raise
            return at_an_edge
        slope = drift_and_slope(fitted.posed, fitted.field, np.array([rest]))[1]
    if at_an_edge is not None and np.abs(np.subtract(rest, at_an_edge)).max() < SAME:
        return at_an_edge
    if growth_rate(slope)[0] < STABLE:
        return rest
    if at_an_edge is None:
        raise SolveError("The drifts pull the states toward no one point.", "no_stationary_distribution")
    return at_an_edge


def _rest_at_an_edge(fitted: Fitted) -> SteadyState | None:
    from scipy.optimize import brentq

    for side in fitted.posed.form.conditions:
        across, outward = side // 2, 1 if side % 2 else -1

        def drifts(along: Floats, side: int = side, outward: int = outward) -> Floats:
            places = [np.full(len(along), side % 2 - outward * BESIDE_AN_EDGE), along][:: 1 if side < 2 else -1]
            return np.array(np.broadcast_arrays(*rest_drift(fitted.posed, fitted.field.at(*places))))

        line = np.linspace(INSET, 1 - INSET, 66)
        along = drifts(line)[1 - across]
        for k in np.flatnonzero((along[:-1] > 0) & (along[1:] <= 0)):
            zero = brentq(lambda place, n=1 - across, of=drifts: of(np.array([place]))[n, 0], line[k], line[k + 1])
            if outward * drifts(np.array([zero]))[across, 0] > 0:
                return SteadyState(*[float(side % 2), zero][:: 1 if side < 2 else -1])
    return None


def is_on_an_edge(fitted: Fitted, place: Floats) -> list[bool]:
    """For each continuous state, whether it is at an end that has conditions."""
    sides = fitted.posed.form.conditions
    return [any(place[k] == side % 2 for side in sides if side // 2 == k) for k in range(fitted.continuous)]


def other_stable_points(fitted: Fitted, rest: Floats) -> Floats:
    """On the square: shape (points, 2). Newton's method starts in each cell of a grid where both drifts change sign."""
    posed, field, lines = _held_at(fitted, rest[1]).posed, fitted.field, grid_lines(fitted)
    if field.chain:
        lines[1] = rest[1:]
    x, y = (np.resize(axis, max(len(axis), 2)).clip(INSET, 1 - INSET) for axis in lines)
    drift = np.reshape(rest_drift(posed, field.at(np.repeat(x, len(y)), np.tile(y, len(x)))), (2, len(x), len(y)))
    corners = np.stack([drift[:, 1:, 1:], drift[:, 1:, :-1], drift[:, :-1, 1:], drift[:, :-1, :-1]])
    # A zero on an edge is just off the grid.
    rounding = 10 * INSET * np.abs(corners).max(axis=0) / np.diff(x).min().clip(1e-6)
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
