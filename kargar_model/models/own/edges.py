"""Feller's test: whether a user's states drift into an edge for ever.

At a distance d from an edge, let the drift away from it be μ and the variance v ∝ dᵏ. The stationary density is then
∝ dᵃ with a + 1 = 2μd/v - k + 1, and it has a finite integral only if a + 1 > 0. So the test is that
μ/d - (k - 1)·v/(2d²) is positive; with k = 2 that is the drift of log d. With two states it is averaged over the
long-run distribution of the other state along the edge.
"""

from typing import NamedTuple

import numpy as np

from kargar_model.models.own.chains import long_run_shares
from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import Floats
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at

DISTANCES = (1e-5, 1e-8)
"""An edge must fail at both. The first may miss a small inflow, and the second may see the solution's error."""
POINTS_ALONG = 400
NO_VARIANCE = 1e-30


class Beside(NamedTuple):
    """What the states do on a line beside an edge."""

    along: Floats
    weights: Floats
    """The long-run distribution over those places."""
    growth: float
    """Positive if the state leaves the edge."""
    size: float
    """Of the terms in `growth`."""
    exponent: float
    """The probability of being within d of the edge is proportional to this power of d."""


def is_trap(fitted: Fitted, side: int, wall: float | None = None) -> bool:
    """A `wall` is a place inside the square that stands for that side: for a low side, it is looked at from above."""
    return all(_fails(beside_edge(fitted, side, distance, wall), distance) for distance in DISTANCES)


def _fails(edge: Beside, distance: float) -> bool:
    # The limit at the edge is known to about the distance. A growth of exactly zero fails too.
    return bool(edge.size > 0 and edge.growth <= np.sqrt(distance) * edge.size)


def beside_edge(fitted: Fitted, side: int, distance: float, wall: float | None = None) -> Beside:
    across, inward = side // 2, 1 - 2 * (side % 2)
    along = places_along(fitted, POINTS_ALONG)
    drifts, variances = dynamics_beside(fitted, side, distance, along, wall)
    drift, variance = inward * drifts[across], variances[across]
    further = dynamics_beside(fitted, side, 2 * distance, along, wall)[1][across]
    power = np.log2((further + NO_VARIANCE) / (variance + NO_VARIANCE))

    chain = fitted.field.chain
    weights = (
        long_run_shares(chain.generator)
        if chain
        else _stationary_weights(along, drifts[1 - across], variances[1 - across])
    )
    pull, spread = drift / distance, variance / (2 * distance**2)
    growth, size = weights @ (pull - (power - 1) * spread), weights @ (np.abs(pull) + spread)
    return Beside(along, weights, growth, size, growth / (weights @ spread + NO_VARIANCE))


def places_along(fitted: Fitted, count: int) -> Floats:
    """Along a side of the square."""
    chain = fitted.field.chain
    if chain is not None:
        return chain.places
    return chebyshev.gauss(count) if len(fitted.intervals) == 2 else np.array([0.5])


def dynamics_beside(
    fitted: Fitted, side: int, distance: float, along: Floats, wall: float | None = None
) -> tuple[Floats, Floats]:
    """The drift and the variance of each coordinate of the square, on a line beside an edge."""
    edge = side % 2 if wall is None else wall
    across = np.full(len(along), edge - distance if side % 2 else edge + distance)
    drifts, shocks = dynamics_on(fitted, across, along) if side < 2 else dynamics_on(fitted, along, across)
    return drifts, np.square(shocks).sum(axis=0)


def dynamics_on(fitted: Fitted, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The drifts (2, ...) and the diffusions (shocks, 2, ...) of the square's coordinates."""
    outputs = outputs_at(fitted.posed, fitted.field.at(x.ravel(), y.ravel()))
    return np.reshape(outputs.drift, (2, *x.shape)), np.reshape(outputs.diffusions, (-1, 2, *x.shape))


def _stationary_weights(places: Floats, drift: Floats, variance: Floats) -> Floats:
    """Of a diffusion on a line: its density is exp(∫2μ/v)/v. With no variance, all is on its point of rest."""
    if len(places) == 1:
        return np.ones(1)
    variance = np.maximum(variance, 1e-12 * np.abs(drift).max() + NO_VARIANCE)
    slope = 2 * drift / variance
    logarithm = np.append(0, np.cumsum(np.diff(places) * (slope[1:] + slope[:-1]) / 2)) - np.log(variance)
    weights = np.exp(logarithm - logarithm.max()) * np.gradient(places)
    return weights / weights.sum()
