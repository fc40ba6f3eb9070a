"""Feller's test: whether a user's states drift into a true edge for ever, and so have no stationary distribution.

At a distance d from an edge, let the drift away from it be μ and the variance v ∝ dᵏ. The stationary density is then
∝ dᵃ with a + 1 = 2μd/v - k + 1, and it has a finite integral only if a + 1 > 0. So the test is that
μ/d - (k - 1)·v/(2d²) is positive; with k = 2 that is the drift of log d. With two states it is averaged over the
long-run distribution of the other state along the edge.
"""

import numpy as np

from kargar_model.custom.fitted import Fitted
from kargar_model.errors import SolveError
from solvers import chebyshev
from solvers.backend import Array, quiet_numerics
from solvers.compiled import outputs_at

DISTANCES = (1e-5, 1e-8)
"""An edge must fail at both. The first may miss a small inflow, and the second may see the solution's error."""
POINTS_ALONG = 400
NO_VARIANCE = 1e-30


def check_recurrent(fitted: Fitted) -> None:
    form = fitted.posed.form
    for side in sorted(set(range(len(form.ends))) - set(form.artificial_sides)):
        with quiet_numerics():
            is_trap = all(_fails(fitted, side, distance) for distance in DISTANCES)
        if is_trap:
            raise SolveError(
                f"There is no stationary distribution: by Feller's test, the state spends ever more of its time at "
                f"{form.side_name(side)}. Give it an inflow there, such as births, or simulate a finite horizon.",
                "no_stationary_distribution",
            )


def _fails(fitted: Fitted, side: int, distance: float) -> bool:
    across, inward = side // 2, 1 - 2 * (side % 2)
    along = chebyshev.gauss(POINTS_ALONG if len(fitted.intervals) == 2 else 1)
    drifts, variances = _dynamics(fitted, side, distance, along)
    drift, variance = inward * drifts[across], variances[across]
    further = _dynamics(fitted, side, 2 * distance, along)[1][across]
    power = np.log2((further + NO_VARIANCE) / (variance + NO_VARIANCE))

    weights = _stationary_weights(along, drifts[1 - across], variances[1 - across])
    pull, spread = drift / distance, variance / (2 * distance**2)
    growth, size = weights @ (pull - (power - 1) * spread), weights @ (np.abs(pull) + spread)
    # The limit at the edge is known to about the distance. A growth of exactly zero fails too.
    return bool(size > 0 and growth <= np.sqrt(distance) * size)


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
