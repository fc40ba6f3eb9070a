"""Feller's test: whether a user's states drift into a true edge for ever, and so have no stationary distribution.

At a distance d from an edge, let the drift away from it be μ and the variance v ∝ dᵏ. The stationary density is then
∝ dᵃ with a + 1 = 2μd/v - k + 1, and it has a finite integral only if a + 1 > 0. So the test is that
μ/d - (k - 1)·v/(2d²) is positive; with k = 2 that is the drift of log d. With two states it is averaged over the
long-run distribution of the other state along the edge.
"""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import Array, quiet_numerics
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at

DISTANCES = (1e-5, 1e-8)
"""An edge must fail at both. The first may miss a small inflow, and the second may see the solution's error."""
BESIDE_A_CUT = 1e-4
POINTS_ALONG = 400
NO_VARIANCE = 1e-30


def check_recurrent(fitted: Fitted) -> None:
    form = fitted.posed.form
    for side in form.true_sides:
        with quiet_numerics():
            is_trap = all(_fails(fitted, side, distance) for distance in DISTANCES)
        if is_trap:
            raise SolveError(
                f"There is no stationary distribution: by Feller's test, the state spends ever more of its time at "
                f"{form.side_name(side)}. Give it an inflow there, such as births, or simulate a finite horizon.",
                "no_stationary_distribution",
            )
    for number, name in enumerate(form.states):
        sides = 2 * number, 2 * number + 1
        if all(side in form.cut_sides and _is_not_held_back(fitted, side) for side in sides):
            raise SolveError(
                f"There is no stationary distribution: nothing pulls {name} back from either of its cuts.",
                "no_stationary_distribution",
            )


def _is_not_held_back(fitted: Fitted, side: int) -> bool:
    """Whether the density would nowhere fall toward a cut. The slope of its logarithm is (2μ - v')/v."""
    across, inward, along = side // 2, 1 - 2 * (side % 2), chebyshev.gauss(7 if len(fitted.intervals) == 2 else 1)
    with quiet_numerics():
        (drifts, variances), (_, further) = (_dynamics(fitted, side, k * BESIDE_A_CUT, along) for k in (1, 2))
        slope = 2 * inward * drifts[across] - (further - variances)[across] / BESIDE_A_CUT
    return bool((slope <= 1e-6 * variances[across]).all() and variances[across].any())


class Beside(NamedTuple):
    """What the states do on a line beside an edge."""

    along: Array
    weights: Array
    """The long-run distribution over those places."""
    growth: float
    """Positive if the state leaves the edge."""
    size: float
    """Of the terms in `growth`."""
    exponent: float
    """The probability of being within d of the edge is proportional to this power of d."""


def _fails(fitted: Fitted, side: int, distance: float) -> bool:
    edge = beside_edge(fitted, side, distance)
    # The limit at the edge is known to about the distance. A growth of exactly zero fails too.
    return bool(edge.size > 0 and edge.growth <= np.sqrt(distance) * edge.size)


def beside_edge(fitted: Fitted, side: int, distance: float) -> Beside:
    across, inward = side // 2, 1 - 2 * (side % 2)
    along = chebyshev.gauss(POINTS_ALONG if len(fitted.intervals) == 2 else 1)
    drifts, variances = _dynamics(fitted, side, distance, along)
    drift, variance = inward * drifts[across], variances[across]
    further = _dynamics(fitted, side, 2 * distance, along)[1][across]
    power = np.log2((further + NO_VARIANCE) / (variance + NO_VARIANCE))

    weights = _stationary_weights(along, drifts[1 - across], variances[1 - across])
    pull, spread = drift / distance, variance / (2 * distance**2)
    growth, size = weights @ (pull - (power - 1) * spread), weights @ (np.abs(pull) + spread)
    return Beside(along, weights, growth, size, growth / (weights @ spread + NO_VARIANCE))


def _dynamics(fitted: Fitted, side: int, distance: float, along: Array) -> tuple[Array, Array]:
    """The drift and the variance of each coordinate of the square, on a line beside an edge."""
    across = np.full(len(along), 1 - distance if side % 2 else distance)
    outputs = outputs_at(fitted.posed, fitted.field.at(across, along) if side < 2 else fitted.field.at(along, across))
    return np.array(outputs.drift), np.square(outputs.diffusions).sum(axis=0)


def _stationary_weights(places: Array, drift: Array, variance: Array) -> Array:
    """Of a diffusion on a line: its density is exp(∫2μ/v)/v. With no variance, all is on its point of rest."""
    if len(places) == 1:
        return np.ones(1)
    variance = np.maximum(variance, 1e-12 * np.abs(drift).max() + NO_VARIANCE)
    slope = 2 * drift / variance
    logarithm = np.append(0, np.cumsum(np.diff(places) * (slope[1:] + slope[:-1]) / 2)) - np.log(variance)
    weights = np.exp(logarithm - logarithm.max()) * np.gradient(places)
    return weights / weights.sum()
