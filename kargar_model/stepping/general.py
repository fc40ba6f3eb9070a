"""The general kernel's tables and blocks of paths, for one state or two under any number of shocks."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from kargar_model.interface.stepping import Plan, Tally
from kargar_model.stepping.tabulated import advance_tabulated, follow_tabulated, read_tabulated
from solvers.backends.backend import Flags, Floats

BLOCK = 64
_STILL = 0.5
"""The kernel has two states. A model with one gets a second, which stays here."""


class Tables(NamedTuple):
    axes: list[Floats]
    dynamics: Floats
    """Along the axes, each state's drift and then its diffusions."""
    observed: Floats
    tallied: tuple[str, ...]
    """The names of the columns of `observed`."""
    states: int
    is_cut: Flags
    """By side. Reflections there count as strays."""
    stops: int
    """It has a bit for each side at which a path ends."""
    generator: Floats | None = None
    """If the second state is a Markov chain."""

    @classmethod
    def of(
        cls,
        axes: list[Floats],
        values: Mapping[str, Floats],
        moving: list[str],
        is_cut: list[bool],
        stopping_sides: Sequence[int],
        generator: Floats | None = None,
    ) -> Self:
        """`values` are flat arrays over the grid of the `axes`. Those named in `moving` are the dynamics."""
        states, dynamics = len(axes), np.column_stack([values[name] for name in moving])
        if states == 1 or generator is not None:
            axes, dynamics = [*axes, np.array([0.0, 1.0])][:2], np.hstack([dynamics, 0 * dynamics])
        observed = np.column_stack(list(values.values())).astype(float)
        tables = (_along(axes, each) for each in (dynamics, observed))
        cuts, stops = np.pad(is_cut, (0, 4 - len(is_cut))), sum(2**side for side in stopping_sides)
        return cls(axes, next(tables), next(tables), tuple(values), states, cuts, stops, generator)

    def thresholds(self, dt: float) -> Floats | None:
        """From each value of the chain: a normal draw below the k-th of these leads to one of the first k + 1."""
        if self.generator is None:
            return None
        from scipy.linalg import expm
        from scipy.special import ndtri

        return np.ascontiguousarray(ndtri(expm(dt * self.generator).cumsum(axis=1).clip(0, 1))[:, :-1])

    @property
    def block(self) -> int:
        return BLOCK

    @property
    def shocks(self) -> int:
        return int(self.dynamics.shape[2] // 2 - 1)

    def begin(self, plan: Plan, first_path: int, count: int) -> "Paths":
        return Paths(self, plan, first_path, count)

    def interpolated(self, table: Floats, columns: Sequence[int], points: Floats) -> Floats:
        """Those columns of a table over the grid, at points (states, ...): shape (columns, ...)."""
        flat = _padded(points.reshape(len(points), -1))
        found = np.empty((len(columns), flat.shape[1]))
        read_tabulated(*self.axes, _along(self.axes, table), np.array(columns, np.int64), flat, found)
        return found.reshape(len(columns), *points.shape[1:])

    def read(self, points: Floats, names: Sequence[str]) -> dict[str, Floats]:
        rows = self.interpolated(self.observed, [self.tallied.index(name) for name in names], points)
        return dict(zip(names, rows, strict=True))

    def follow(self, start: Floats, draws: Floats) -> tuple[Floats, int]:
        """The path is NaN once it has stopped. A chain keeps its value."""
        path, hits = np.full((draws.shape[1] + 1, 2), np.nan), np.zeros((1, 4), np.int64)
        path[0] = _padded(start[:, None])[:, 0]
        follow_tabulated(*self.axes, self.dynamics, -1, np.ascontiguousarray(draws), hits, path, self.stops)
        return path.T[: self.states], int(hits[0, self.is_cut].sum())


def _along(axes: list[Floats], table: Floats) -> Floats:
    """With the grid as two axes. A table over one state is the same along the other."""
    if table.ndim == 3:
        return table
    is_one_state = len(table) == len(axes[0])
    return (table.repeat(2, axis=0) if is_one_state else table).reshape(len(axes[0]), len(axes[1]), -1)


def _padded(points: Floats) -> Floats:
    return np.vstack([points, np.full((2 - len(points), points.shape[1]), _STILL)])


class Paths:
    def __init__(self, tables: Tables, plan: Plan, first_path: int, count: int) -> None:
        self._tables, self._plan, self._first_path = tables, plan, first_path
        start = np.array(plan.start, float)[:, None]
        self._state = np.repeat(_padded(start).T, count, axis=0)
        self._alive, self._hits = np.ones(count, bool), np.zeros((count, 4), np.int64)
        # Values are summed less those at the start, so that the sums of squares keep their digits.
        self._levels = np.nan_to_num(tables.interpolated(tables.observed, range(len(tables.tallied)), start)[:, 0])
        self._thresholds = tables.thresholds(plan.period / plan.substeps)
        self.forget()

    def forget(self) -> None:
        self._sums = np.zeros((len(self._state), 3, len(self._levels)))

    def advance(self, first_period: int, trace: Floats) -> None:
        tables, plan = self._tables, self._plan
        piece = np.full((len(trace), 2 + tables.shocks, trace.shape[2]), np.nan)
        clock = plan.seed, self._first_path, first_period, plan.substeps
        moving = self._state, self._alive, self._hits, self._sums, piece
        advance_tabulated(
            *tables.axes,
            tables.dynamics,
            tables.observed,
            -1,
            *clock,
            *moving,
            plan.period,
            self._levels,
            tables.stops,
            self._thresholds,
        )
        trace[:, : tables.states], trace[:, tables.states :] = piece[:, : tables.states], piece[:, 2:]

    def tally(self) -> Tally:
        count, total, squares = self._sums.transpose(1, 2, 0)
        shift = total / np.maximum(count, 1)
        variance = squares / np.maximum(count, 1) - shift**2
        moments = np.where(count > 0, [self._levels[:, None] + shift, np.sqrt(variance.clip(0))], np.nan)
        states = np.where(self._alive, self._state.T[: self._tables.states], np.nan)
        return Tally(moments, self._hits[:, self._tables.is_cut].sum(axis=1), ~self._alive, states)
