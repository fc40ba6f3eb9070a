"""The stochastic steady state: where both drifts vanish, so the economy rests if no shock comes."""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.model.economy import Economy
from kargar_model.solving.accuracy import INSET, evaluate
from solvers import chebyshev
from solvers.backend import Array
from solvers.field import Field

PULL = 0.05
"""Per year: near the rate at which x reverts, so that neither direction makes a layer."""


class SteadyState(NamedTuple):
    x: float
    y: float


def confined(economy: Economy, y: Array, quantities: dict[str, Array]) -> tuple[list[Array], list[Array]]:
    """Drifts and diffusions with the same long run as the economy's, from wherever they start.

    An economy with one kind of intermediary stays on an edge, although the other kind might thrive
    if it existed. Pulling y to that edge leaves the edge's own dynamics as they are.
    """
    drift = [quantities["drift_x"], quantities["drift_y"]]
    diffusion = [quantities["diffusion_x"], quantities["diffusion_y"]]
    if economy.only_y is not None:
        drift[1], diffusion[1] = PULL * (economy.only_y - y), 0 * y
    return drift, diffusion


def drift_and_slope(economy: Economy, field: Field, points: Array) -> tuple[Array, Array]:
    """The drift (n, 2) at points (n, 2), and its Jacobian (n, 2, 2) by differences."""
    step = 1e-5 * np.minimum(points, 1 - points).clip(1e-3)
    shifts = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])[:, None] * step
    stencil = (points + shifts).clip(1e-3 * INSET, 1)
    quantities = evaluate(economy, field.at(*stencil.reshape(-1, 2).T)).quantities
    drift = np.stack(confined(economy, stencil[..., 1].ravel(), quantities)[0], axis=-1).reshape(stencil.shape)
    slopes = [(drift[1 + k] - drift[3 + k]) / (stencil[1 + k] - stencil[3 + k])[:, k, None] for k in range(2)]
    return drift[0], np.stack(slopes, axis=-1)


def _newton_step(drift: Array, slope: Array) -> Array:
    return -(np.linalg.pinv(np.nan_to_num(slope), rcond=1e-10) @ drift[..., None])[..., 0]


def _polish(economy: Economy, field: Field, points: Array) -> Array:
    """The stable zeros of the drift that Newton's method reaches from `points`."""
    for _ in range(25):
        drift, slope = drift_and_slope(economy, field, points)
        step = _newton_step(drift, slope)
        points = np.clip(points + step, points / 10, 1)
        if np.abs(step).max() < 1e-7:
            break
    stable = np.linalg.eigvals(np.nan_to_num(slope)).real.max(axis=-1) < 1e-9
    return points[stable & (np.abs(step).max(axis=-1) < 1e-7) & (np.abs(drift).max(axis=-1) < 1e-6)]


def find_steady_state(economy: Economy, field: Field, near: SteadyState | None = None) -> SteadyState:
    """The stable steady state; of several, the nearest to the population shares. `near` is a guess."""
    x_bar = economy.share_A + economy.share_B
    shares = np.array([x_bar, economy.share_A / x_bar])
    found = np.zeros((0, 2)) if near is None else _polish(economy, field, np.array([near]))
    for size in (13, 49):
        if len(found):
            break
        axis = chebyshev.lobatto(size).clip(INSET, 1)
        x, y = np.meshgrid(axis, axis, indexing="ij")
        quantities = evaluate(economy, field.at(x.ravel(), y.ravel())).quantities
        drift = np.stack(confined(economy, y.ravel(), quantities)[0]).reshape(2, size, size)
        corners = np.stack([drift[:, 1:, 1:], drift[:, 1:, :-1], drift[:, :-1, 1:], drift[:, :-1, :-1]])
        i, j = np.nonzero(((corners.min(axis=0) <= 1e-9) & (corners.max(axis=0) >= -1e-9)).all(axis=0))
        middles = (axis[1:] + axis[:-1]) / 2
        starts = np.column_stack([middles[i], middles[j]])
        # Without entry the drift can vanish everywhere, and then the shares themselves are at rest.
        found = _polish(economy, field, np.vstack([starts, shares]) if economy.kappa == 0 or not len(i) else starts)
    if not len(found):
        raise SolveError("The drifts of x and y have no stable common zero.", "no_stationary_distribution")
    rest = SteadyState(*found[np.abs(found - shares).sum(axis=1).argmin()].tolist())
    return rest if economy.only_y is None else rest._replace(y=economy.only_y)
