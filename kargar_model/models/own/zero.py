"""Whether a cut may move past zero. Many states are positive by nature, so by default it only goes halfway there.

If the state would cross zero, a cut that closes in on it acts as a wall, and its moves soon change nothing.
"""

from itertools import product

import numpy as np

from kargar_model.models.own.posed import Posed
from kargar_model.models.own.states import Levels
from kargar_model.models.own.trace import Point
from solvers.backends.backend import Floats

NEAR = 1e-3
"""The equations are looked at this share of the way from zero to the cut, and at twice that."""
ALIKE = 1.1


def sides_that_cross(posed: Posed) -> list[int]:
    """The cuts that lie toward zero, where the equations are regular and have a diffusion or an outward drift."""
    ends = posed.given_ends()
    toward_zero = [side for side in posed.form.cut_sides if 0 < ends[side] * ends[side ^ 1] < ends[side ^ 1] ** 2]
    return [side for side in toward_zero if _crosses(posed, side)]


def moves_to_cross(posed: Posed, side: int) -> int:
    cut, other = posed.given_ends()[side], posed.given_ends()[side ^ 1]
    return int(np.log2(other / (other - cut))) + 1


def wall_warning(posed: Posed, side: int) -> str:
    return (
        f"The state can cross zero at {posed.form.side_name(side)}, where the cut cannot follow it, so zero acts as a "
        "wall and the estimate leaves that out. Put the cut beyond zero, without log=True, or make that end an Edge."
    )


def _crosses(posed: Posed, side: int) -> bool:
    near, further = np.moveaxis(_own_weights(posed, side), 2, 0)
    is_regular = (np.abs(near) <= ALIKE * np.abs(further)).all(axis=0)
    _, on_slope, on_bend = np.where(ALIKE * np.abs(near) >= np.abs(further), near, 0.0)
    leaves = is_regular & ((on_bend > 0) | (on_slope * (1 if side % 2 else -1) > 0))
    return bool(np.delete(leaves, list(posed.algebraic), axis=0).any())


def _own_weights(posed: Posed, side: int) -> Floats:
    """At the guess, on each unknown's value, slope and second derivative: shape (3, unknowns, 2 places, any chain)."""
    number, intervals = side // 2, posed.intervals()
    states = [np.array(each.values if isinstance(each, Levels) else [each.from_unit(0.5)]) for each in intervals]
    states[number] = NEAR * posed.given_ends()[side] * np.array([[1], [2]])
    states = [each.ravel() for each in np.broadcast_arrays(*states)]
    jets = _guessed_jets(posed, states)

    # Central differences, all in one call. The last two axes are its trials and the points.
    entries, count = (0, 1 + number, 3 + 2 * number), len(jets)
    steps = 1e-3 * np.where(jets == 0, 1.0, np.abs(jets))
    trials = list(product(entries, range(count), (1, -1)))
    changed = jets[:, :, None].repeat(len(trials), axis=2)
    for k, (entry, unknown, sign) in enumerate(trials):
        changed[unknown, entry, k] += sign * steps[unknown, entry]
    tiled = [np.tile(each, len(trials)) for each in states]
    point = Point(list(posed.values), tiled, [list(jet) for jet in changed.reshape(count, 6, -1)])
    rates = np.array([np.broadcast_to(each, tiled[0].shape) for each in posed.form.evaluate(point).returned.rates])
    above, below = np.einsum("ieisn->sein", rates.reshape(count, 3, count, 2, -1))
    return ((above - below) / (2 * steps[:, entries].swapaxes(0, 1))).reshape(3, count, 2, -1)


def _guessed_jets(posed: Posed, states: list[Floats]) -> Floats:
    """By central differences. Shape (unknowns, 6, points)."""
    values = posed.guessed(states)
    jets = np.zeros((len(values), 6, len(states[0])))
    jets[:, 0] = values
    for number, (low, high, _) in enumerate(posed.intervals()[: posed.form.continuous_states]):
        step = 0.1 * np.minimum(np.where(states[number] == 0, np.inf, np.abs(states[number])), high - low)
        above, below = (
            posed.guessed([state + each * (k == number) for k, state in enumerate(states)]) for each in (step, -step)
        )
        bend = np.where(np.abs(above - 2 * values + below) > 1e-14 * np.abs(values), above - 2 * values + below, 0.0)
        jets[:, 1 + number], jets[:, 3 + 2 * number] = (above - below) / (2 * step), bend / step**2
    return jets
