"""A solution's dynamics and prices on a grid, for bilinear look-up by the engine."""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.equilibrium import evaluate
from kargar_model.models.kargar.portfolio import Slopes, binding_in, clear_market
from kargar_model.models.kargar.solved import BLOCK
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.stepping.engine import CHANNELS, MOVING, SEEN, WIDTH, look_up
from solvers.backends.backend import Array, quiet_numerics
from solvers.estimates.accuracy import INSET


class Table(NamedTuple):
    values: Array
    odds: tuple[float, float]
    """The grid is uniform in s/(s + odds·(1-s)), for each state s."""
    entry: tuple[float, float]
    offset: Array
    """Taken off each column, so that a small variation about a large level is not lost to rounding."""
    channels: tuple[str, ...] = CHANNELS

    def at(self, x: Array, y: Array) -> dict[str, Array]:
        dynamics, observed = (np.empty((x.size, width), np.float32) for width in (MOVING, SEEN))
        scratch = np.empty(x.size, np.int32), np.empty((2, x.size), np.float32)
        look_up(
            self.values,
            self.odds,
            np.stack([x.ravel(), y.ravel()]).clip(0, 1),
            *scratch,
            dynamics.ravel(),
            observed.ravel(),
        )
        columns = (np.hstack([observed, dynamics]) + self.offset).T
        return dict(zip(self.channels, columns.reshape(WIDTH, *x.shape), strict=True))

    def with_y_held(self) -> "Table":
        """The same economy, but for y, which stays where it starts."""
        values = self.values.copy()
        values[..., [CHANNELS.index("drift_y"), CHANNELS.index("diffusion_y")]] = 0
        return self._replace(values=values, entry=(0.0, self.entry[1]))


def _excess(p: Economy, slopes: Slopes, regime: Array, i: int) -> Array:
    """By how much type i's exposure would break its limits were it free. Smooth across the boundary."""
    binds = binding_in(regime)[i]
    market, _ = clear_market(np, p, slopes, regime % 3 if i else regime - regime % 3)
    excess = -np.minimum(market.slack[i][1], market.slack[i][2] / market.sigma)
    return np.where(((excess > 0) == binds) & np.isfinite(excess), excess, np.where(binds, 1e-9, -1e-9))


def _set_edges(p: Economy, values: Array) -> None:
    """Across an edge only births move the state. The grid's inset would let paths leak off one with none."""
    x_bar = p.share_A + p.share_B
    entry_y = 0.0 if p.exact_entry else p.kappa
    for edge, index in ((0.0, 0), (1.0, -1)):
        values[index, :, CHANNELS.index("drift_x")] = p.kappa * (x_bar - edge)
        values[index, :, CHANNELS.index("diffusion_x")] = 0
        values[:, index, CHANNELS.index("drift_y")] = entry_y * (p.share_A / x_bar - edge)
        values[:, index, CHANNELS.index("diffusion_y")] = 0


def build_table(solution: Solution, cells: int, instead: tuple[str, ...] = ()) -> Table:
    """A table with 3·`cells` cells in x and `cells` in y, finest near the steady state.

    The quantities `instead` take the places of the first columns.
    """
    channels = (*instead, *CHANNELS[len(instead) :])
    p, field = solved_of(solution).economy, solved_of(solution).field
    x_bar = p.share_A + p.share_B
    odds_x, odds_y = (float(np.sqrt(s / (1 - s))) for s in np.clip(solution.steady_state, 0.01, 0.99))
    u, v = np.linspace(0, 1, 3 * cells + 1), np.linspace(0, 1, cells + 1)
    x, y = ((odds * t / (1 - t + odds * t)).clip(INSET, 1 - INSET) for odds, t in ((odds_x, u), (odds_y, v)))
    x, y = np.repeat(x, len(v)), np.tile(y, len(u))
    values = np.empty((len(x), WIDTH))
    with quiet_numerics():
        for start in range(0, len(x), BLOCK):
            part = slice(start, start + BLOCK)
            result = evaluate(p, field.at(x[part], y[part]))
            columns = result.quantities
            for i, name in enumerate("AB"):
                columns[f"excess_{name}"] = _excess(p, result.slopes, result.regime, i)
            if p.exact_entry:
                columns["drift_y"] = columns["drift_y"] - p.kappa * (p.share_A - x_bar * y[part]) / x[part]
            values[part] = np.array([columns[name] for name in channels]).T
    if not np.isfinite(values).all():  # The engine indexes the table by the state, unchecked.
        raise SolveError("The solution is not finite everywhere on the square, so it cannot be simulated.")
    _set_edges(p, values.reshape(len(u), len(v), WIDTH))
    entry = (p.kappa * x_bar * p.exact_entry, p.share_A / x_bar)
    at_rest = solution.at(*solution.steady_state)
    offset = np.array([at_rest.get(name, 0.0) for name in channels[:SEEN]] + [0.0] * MOVING)
    return Table(
        (values - offset).astype(np.float32).reshape(len(u), len(v), WIDTH), (odds_x, odds_y), entry, offset, channels
    )
