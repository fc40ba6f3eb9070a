"""Reading a quantity that is 0/0 at an end of a state, by Richardson extrapolation from inside.

Just inside the end such a quantity has lost most of its digits to cancellation, and further inside it has changed.
"""

from collections.abc import Callable

import numpy as np

from solvers.backends.backend import Array, Floats

NEAR = 1e-7
"""Nearer than this to an end at which a quantity is undefined, cancellation would cost it more than 1e-9."""
_DISTANCES = 2e-3 / 3.0 ** np.arange(20)
_SETTLED = 1e-6
_WINDOW = 3
"""Each extrapolation is the parabola through this many neighbouring readings."""


def with_limits(read: Callable[[Array, Array], Array], x: Floats, y: Floats) -> Floats:
    """`read(x, y)`, which has points as its last axis, with its limit at any side of the square where it is undefined.

    Where it has a pole it is infinite, and where its limit cannot be found it is NaN.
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
    distance = np.abs(places[:, near] - ends).max(axis=0)
    with np.errstate(all="ignore"):
        smooth, rough = _best_of(_by_parabolas(readings, distance)), _best_of(_by_ratios(readings))
        is_rough = (rough[1] < smooth[1]) & (distance == 0) & np.isnan(_direction(readings))
        limit, change = np.where(is_rough, rough, smooth)
        unsettled = np.where(np.isfinite(values[..., near]), values[..., near], np.inf * _direction(readings))
        is_settled = change <= _SETTLED * np.abs(readings[..., 0])
    values[..., near] = np.where(is_undefined, np.where(is_settled, limit, unsettled), values[..., near])
    return values


def _by_parabolas(readings: Array, distance: Array) -> Array:
    """Extrapolations to each point's `distance` from the end, for a quantity that is smooth there."""
    estimates = []
    for first in range(len(_DISTANCES) - _WINDOW + 1):
        nodes = _DISTANCES[first : first + _WINDOW]
        lagrange = [np.prod([(distance - b) / (a - b) for b in nodes if b != a], axis=0) for a in nodes]
        estimates.append(sum(weight * readings[..., first + k] for k, weight in enumerate(lagrange)))
    return np.array(estimates)


def _by_ratios(readings: Array) -> Array:
    """Aitken's extrapolations, for a quantity that nears its limit as a fractional power of the distance."""
    rows = np.moveaxis(readings, -1, 0)
    steps = np.diff(rows, axis=0)
    return rows[2:] - steps[1:] ** 2 / np.diff(steps, axis=0)


def _best_of(estimates: Array) -> Array:
    """The limit and its uncertainty. As in Ridders's method, the best estimate is the last before they worsen."""
    steps = np.nan_to_num(np.abs(np.diff(estimates, axis=0)), nan=np.inf, posinf=np.inf)
    changes = np.maximum(steps[:-1], steps[1:])
    has_worsened = np.logical_or.accumulate(changes > 10 * np.minimum.accumulate(changes), axis=0)
    best = np.where(has_worsened, np.inf, changes).argmin(axis=0)[None]
    return np.array([np.take_along_axis(each, best, axis=0)[0] for each in (estimates[1:], changes)])


def _direction(readings: Array) -> Array:
    """1 if they rise toward the end by steps that do not shrink, -1 if they fall so, and otherwise NaN."""
    steps = np.diff(readings[..., : len(_DISTANCES) // 2], axis=-1)  # The last readings may be noise.
    keeps_going = (steps[..., 1:] / steps[..., :-1] > 0.999)[..., -4:].all(axis=-1)
    return np.where(keeps_going, np.sign(steps[..., -1]), np.nan)
