"""Reading a quantity that is 0/0 at an end of a state, by Richardson extrapolation from inside.

Just inside the end such a quantity has lost most of its digits to cancellation, and further inside it has changed.
"""

from collections.abc import Callable

import numpy as np

from solvers.backend import Array

NEAR = 1e-7
"""Nearer than this to an end at which a quantity is undefined, cancellation would cost it more than 1e-9."""
_DISTANCES = 2e-3 / 3.0 ** np.arange(20)
_SETTLED = 1e-4
_WINDOW = 3
"""Each extrapolation is the parabola through this many neighbouring readings."""


def with_limits(read: Callable[[Array, Array], Array], x: Array, y: Array) -> Array:
    """`read(x, y)`, which has points as its last axis, with its limit at any side of the square where it is undefined.

    Where it has a pole, it is infinite.
    """
    values, places = read(x, y), np.array([x, y])
    inward = (places < NEAR) * 1.0 - (places > 1 - NEAR)
    if not (near := np.flatnonzero(inward.any(axis=0))).size:
        return values
    ends = np.where(inward == 0, places, places.round())[:, near]
    is_undefined = ~np.isfinite(read(*ends))
    if not (needed := is_undefined.reshape(-1, len(near)).any(axis=0)).any():
        return values

    near, ends, is_undefined = near[needed], ends[:, needed], is_undefined[..., needed]
    inside = ends[..., None] + inward[:, near, None] * _DISTANCES
    readings = read(*inside.reshape(2, -1)).reshape(*is_undefined.shape, len(_DISTANCES))
    with np.errstate(all="ignore"):
        limit, is_settled = _extrapolated(readings, np.abs(places[:, near] - ends).max(axis=0))
        pole = np.where(np.isfinite(values[..., near]), values[..., near], np.inf * _direction(readings))
    values[..., near] = np.where(is_undefined, np.where(is_settled, limit, pole), values[..., near])
    return values


def _extrapolated(readings: Array, distance: Array) -> tuple[Array, Array]:
    """To each point's `distance` from the end. As in Ridders's method, the best is the last before they worsen."""
    estimates = []
    for first in range(len(_DISTANCES) - _WINDOW + 1):
        nodes = _DISTANCES[first : first + _WINDOW]
        lagrange = [np.prod([(distance - b) / (a - b) for b in nodes if b != a], axis=0) for a in nodes]
        estimates.append(sum(weight * readings[..., first + k] for k, weight in enumerate(lagrange)))
    steps = np.nan_to_num(np.abs(np.diff(estimates, axis=0)), nan=np.inf, posinf=np.inf)
    changes = np.maximum(steps[:-1], steps[1:])
    has_worsened = np.logical_or.accumulate(changes > 10 * np.minimum.accumulate(changes), axis=0)
    best = np.where(has_worsened, np.inf, changes).argmin(axis=0)[None]
    limit, change = (np.take_along_axis(np.array(each), best, axis=0)[0] for each in (estimates[1:], changes))
    return limit, change <= _SETTLED * np.abs(readings[..., 0])


def _direction(readings: Array) -> Array:
    """1 if they rise all the way toward the end, -1 if they fall, and otherwise NaN. The last few may be noise."""
    steps = np.diff(readings[..., : len(_DISTANCES) // 2], axis=-1)
    return np.where((steps > 0).all(axis=-1), 1.0, np.where((steps < 0).all(axis=-1), -1.0, np.nan))
