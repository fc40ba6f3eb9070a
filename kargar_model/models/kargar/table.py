"""A solution's dynamics and prices on a grid, for bilinear look-up by the engine."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.stepping import Plan, Tally
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.equilibrium import evaluate
from kargar_model.models.kargar.portfolio import Slopes, binding_in, clear_market
from kargar_model.stepping.engine import BLOCK, CHANNELS, MOVING, OBSERVED, SEEN, WIDTH, advance, look_up
from solvers.backends.backend import Floats, Integers, quiet_numerics
from solvers.estimates.accuracy import INSET

if TYPE_CHECKING:
    from kargar_model.models.kargar.solved import SolvedEconomy

TALLIED = (*OBSERVED[:-2], "binding_A", "binding_B", "x", "y")
_AT_ONCE = 4096


class Table(NamedTuple):
    values: Floats
    odds: tuple[float, float]
    """The grid is uniform in s/(s + odds·(1-s)), for each state s."""
    entry: tuple[float, float]
    offset: Floats
    """Taken off each column, so that a small variation about a large level is not lost to rounding."""
    channels: tuple[str, ...] = CHANNELS

    def at(self, x: Floats, y: Floats) -> dict[str, Floats]:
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

    @property
    def block(self) -> int:
        return BLOCK

    @property
    def shocks(self) -> int:
        return 1

    @property
    def tallied(self) -> tuple[str, ...]:
        return TALLIED

    def begin(self, plan: Plan, first_path: int, count: int) -> "_Paths":
        return _Paths(self, plan, first_path, count)

    def with_y_held(self) -> "Table":
        """The same economy, but for y, which stays where it starts."""
        values = self.values.copy()
        values[..., [CHANNELS.index("drift_y"), CHANNELS.index("diffusion_y")]] = 0
        return self._replace(values=values, entry=(0.0, self.entry[1]))


class _Paths:
    """The kernel always takes a full block, of which `count` paths are wanted."""

    def __init__(self, table: Table, plan: Plan, first_path: int, count: int) -> None:
        self._table, self._plan, self._first_path, self._count = table, plan, first_path, count
        self._origin = float(plan.start[0]), float(plan.start[1])
        self._state = np.repeat(np.array(self._origin)[:, None], BLOCK, axis=1)
        self._pulled_back = np.zeros(BLOCK, np.int64)
        self.forget()

    def forget(self) -> None:
        self._sums = np.zeros((2, BLOCK * len(TALLIED)))

    def advance(self, first_period: int, trace: Floats) -> None:
        table, plan = self._table, self._plan
        clock = first_period * plan.substeps, len(trace), plan.substeps, plan.period / plan.substeps
        moving = self._state, self._origin, self._sums, self._pulled_back, trace
        advance(table.values, table.odds, table.entry, plan.seed, self._first_path, *clock, *moving)

    def tally(self) -> Tally:
        by_path, states = np.split(self._sums / self._plan.periods, [BLOCK * SEEN], axis=1)
        shift, squares = np.hstack([by_path.reshape(2, BLOCK, SEEN).swapaxes(1, 2), states.reshape(2, 2, BLOCK)])
        levels = np.array([*self._table.offset[:SEEN], *self._origin])[:, None]
        moments, wanted = np.array([levels + shift, np.sqrt((squares - shift**2).clip(0))]), slice(self._count)
        return Tally(
            moments[..., wanted], self._pulled_back[wanted], np.zeros(self._count, bool), self._state[:, wanted]
        )


def _excess(p: Economy, slopes: Slopes, regime: Integers, i: int) -> Floats:
    """By how much type i's exposure would break its limits were it free. Smooth across the boundary."""
    binds = binding_in(regime)[i]
    market, _ = clear_market(np, p, slopes, regime % 3 if i else regime - regime % 3)
    excess = -np.minimum(market.slack[i][1], market.slack[i][2] / market.sigma)
    return np.where(((excess > 0) == binds) & np.isfinite(excess), excess, np.where(binds, 1e-9, -1e-9))


def _set_edges(p: Economy, values: Floats) -> None:
    """Across an edge only births move the state. The grid's inset would let paths leak off one with none."""
    x_bar = p.share_A + p.share_B
    entry_y = 0.0 if p.exact_entry else p.kappa
    for edge, index in ((0.0, 0), (1.0, -1)):
        values[index, :, CHANNELS.index("drift_x")] = p.kappa * (x_bar - edge)
        values[index, :, CHANNELS.index("diffusion_x")] = 0
        values[:, index, CHANNELS.index("drift_y")] = entry_y * (p.share_A / x_bar - edge)
        values[:, index, CHANNELS.index("diffusion_y")] = 0


def table_of(solved: "SolvedEconomy", cells: int, instead: tuple[str, ...] = ()) -> Table:
    """A table with 3·`cells` cells in x and `cells` in y, finest near the steady state.

    The quantities `instead` take the places of the first columns.
    """
    channels = (*instead, *CHANNELS[len(instead) :])
    p, field = solved.economy, solved.field
    x_bar = p.share_A + p.share_B
    odds_x, odds_y = (float(np.sqrt(s / (1 - s))) for s in np.clip(solved.rest, 0.01, 0.99))
    u, v = np.linspace(0, 1, 3 * cells + 1), np.linspace(0, 1, cells + 1)
    x, y = ((odds * t / (1 - t + odds * t)).clip(INSET, 1 - INSET) for odds, t in ((odds_x, u), (odds_y, v)))
    x, y = np.repeat(x, len(v)), np.tile(y, len(u))
    values = np.empty((len(x), WIDTH))
    with quiet_numerics():
        for start in range(0, len(x), _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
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
    at_rest = solved.read(solved.rest)
    offset = np.array([at_rest.get(name, 0.0) for name in channels[:SEEN]] + [0.0] * MOVING)
    return Table(
        (values - offset).astype(np.float32).reshape(len(u), len(v), WIDTH), (odds_x, odds_y), entry, offset, channels
    )
