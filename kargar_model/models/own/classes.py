"""Closed classes: parts of the state space that the states never leave. Two of them make two stationary distributions.

The square is divided into cells, as for an upwind chain. The states can cross a face if, at either of its corners,
the variance across it is positive or the drift points through it. That allows more moves than the diffusion makes, so
a set of cells that the chain never leaves is one that the diffusion never leaves. A line on which a state's variance
vanishes is searched for and made a face, since no grid would hit it by chance.
"""

from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.own.edges import NO_VARIANCE, dynamics_on, is_trap, places_along
from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import Array, Floats

LINES = {1: 1022, 2: 32}
"""Along each state. Each is a prime plus one, so that no line falls on a round number, where a state may rest."""
DIP = 0.6
"""Beside a zero, the variance on a line is at most a third of that on one of the next lines."""
MAX_DIPS = 8
ZOOMS, PARTS = 10, 32
VANISHES = 1e-8
"""A variance that is this share of that on the next lines, after zooming, is zero."""
AT_REST = 1e-3
"""The same for a drift, which may carry the solution's error."""
CONSERVED = 1e-10


class _Grid(NamedTuple):
    axes: list[Floats]
    drifts: Floats
    """Shape (2, x, y)."""
    shocks: Floats
    """Shape (shocks, 2, x, y)."""

    @classmethod
    def on(cls, fitted: Fitted, axes: list[Floats]) -> "_Grid":
        return cls(axes, *dynamics_on(fitted, *np.meshgrid(*axes, indexing="ij")))

    def across(self, number: int) -> tuple[Floats, Floats]:
        """A state's drift and variance, with that state as the first axis."""
        variance = np.square(self.shocks[:, number]).sum(axis=0)
        return self.drifts[number].swapaxes(0, number), variance.swapaxes(0, number)


def grid_lines(fitted: Fitted) -> list[Floats]:
    """Values of x and of y, from end to end. With one state y has its constant value, or a chain's places."""
    axes = fitted.field.mesh_axes(LINES[fitted.continuous])
    return axes if fitted.continuous == 2 else [axes[0], places_along(fitted, 1)]


def check_one_class(fitted: Fitted) -> None:
    lines = grid_lines(fitted)
    grid = _Grid.on(fitted, [axis[1:-1] if number < fitted.continuous else axis for number, axis in enumerate(lines)])
    if cause := _what_is_conserved(fitted, grid) or _what_is_apart(fitted, grid):
        raise SolveError(
            f"There is no stationary distribution that holds from every start: {cause}. So the long run depends on "
            "the start. Simulate from the one that you mean.",
            "no_stationary_distribution",
        )


def _what_is_conserved(fitted: Fitted, grid: _Grid) -> str | None:
    names = list(fitted.posed.form.continuous)
    moves = np.concatenate([grid.drifts[None], grid.shocks]).swapaxes(0, 1).reshape(2, -1)[: len(names)]
    moves = moves[:, np.isfinite(moves).all(axis=0)]
    sizes = np.abs(moves).max(axis=1, initial=0)
    if not sizes.all():
        return f"{names[sizes.argmin()]} has no drift and no diffusion, and stays where it starts"
    if len(names) == 2 and np.linalg.matrix_rank(moves / sizes[:, None], rtol=CONSERVED) == 1:
        return f"{names[0]} and {names[1]} move in step, so that a combination of them stays as it starts"
    return None


def _what_is_apart(fitted: Fitted, grid: _Grid) -> str | None:
    states = range(fitted.continuous)
    walls = [_walls(fitted, grid, number) for number in states]
    if not any(map(len, walls)) and all((grid.across(number)[1] > NO_VARIANCE).all() for number in states):
        return None

    axes = list(grid.axes)
    for number in states:
        axes[number] = np.union1d(axes[number], walls[number])
    grid = _Grid.on(fitted, axes) if any(map(len, walls)) else grid
    classes = _closed_classes([_passages(fitted, grid, number, walls[number]) for number in states])
    if len(classes) < 2:
        return None
    first, last = (_in_words(fitted, axes, cells) for cells in (classes[0], classes[-1]))
    return f"a path that starts {first} never meets one that starts {last}"


def _walls(fitted: Fitted, grid: _Grid, number: int) -> Floats:
    """The isolated values of a state at which its variance vanishes, whatever the other state is."""
    axis, variance = grid.axes[number], grid.across(number)[1].max(axis=1)
    before, here, after = variance[:-2], variance[1:-1], variance[2:]
    dips = np.flatnonzero((here < before) & (here <= after) & (here < DIP * np.maximum(before, after)))

    walls, axes = [], list(grid.axes)
    for dip in dips[:MAX_DIPS]:
        low, high = axis[dip], axis[dip + 2]
        for _ in range(ZOOMS):
            places = axes[number] = np.linspace(low, high, PARTS + 1)
            variances = _Grid.on(fitted, axes).across(number)[1].max(axis=1)
            least = variances.argmin()
            if not variances[least] < DIP * variances.max():
                break
            low, high = places[max(least - 1, 0)], places[min(least + 1, PARTS)]
        if variances[least] <= VANISHES * max(before[dip], after[dip]):
            walls.append(places[least])
    return np.array(walls)


def _passages(fitted: Fitted, grid: _Grid, number: int, walls: Array) -> tuple[Array, Array]:
    """Whether a state can rise, and whether it can fall, through each face: shape (lines, cells along them)."""
    drift, variance = grid.across(number)
    is_noisy = ~(variance <= NO_VARIANCE)
    rises, falls = is_noisy | ~(drift <= 0), is_noisy | ~(drift >= 0)
    for wall in walls:
        line = int(np.searchsorted(grid.axes[number], wall))
        rounding = AT_REST * np.abs(drift[max(line - 2, 0) : line + 3]).max(axis=0)
        rises[line], falls[line] = drift[line] > rounding, drift[line] < -rounding
        is_sealed = not (rises[line] | falls[line]).any()
        if is_sealed and all(is_trap(fitted, side, wall) for side in (2 * number, 2 * number + 1)):
            rises[line] = falls[line] = True  # Paths from both sides end on the wall, and so have one long run.

    if fitted.continuous == 1:  # A chain can be at any of its values.
        return rises.any(axis=1, keepdims=True), falls.any(axis=1, keepdims=True)
    rises, falls = (np.pad(each, ((0, 0), (1, 1)), mode="edge") for each in (rises, falls))
    return rises[:, 1:] | rises[:, :-1], falls[:, 1:] | falls[:, :-1]


def _closed_classes(passages: list[tuple[Array, Array]]) -> list[Array]:
    """Each as a mask of the cells, in the order of their first cells."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    lines, along = passages[0][0].shape
    cells, moves = np.arange((lines + 1) * along).reshape(-1, along), []
    for number, (rises, falls) in enumerate(passages):
        below, above = cells.swapaxes(0, number)[:-1], cells.swapaxes(0, number)[1:]
        moves += [[below[rises], above[rises]], [above[falls], below[falls]]]
    start, end = np.hstack(moves)
    chain = coo_array((np.ones(len(start)), (start, end)), shape=(cells.size, cells.size))
    labels = connected_components(chain, connection="strong")[1]
    closed = np.setdiff1d(labels, labels[start[labels[start] != labels[end]]])
    return sorted((labels[cells] == label for label in closed), key=np.argmax)


def _in_words(fitted: Fitted, axes: list[Array], cells: Array) -> str:
    parts = []
    for name, interval, axis, indices in zip(
        fitted.posed.form.continuous, fitted.intervals, axes, cells.nonzero(), strict=False
    ):
        low, high = interval.from_unit(np.concatenate([[0], axis, [1]])[[indices.min(), indices.max() + 1]])
        parts.append(f"{name} between {low:.4g} and {high:.4g}")
    return f"with {', '.join(parts)}"
