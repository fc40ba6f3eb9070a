"""Euler steps for any one or two states whose drifts and diffusions are in a table, under any number of shocks."""

import math

import numpy as np
from numpy.typing import NDArray

from kargar_model.stepping.compiled import inlined, kernel
from kargar_model.stepping.normals import fill_normals

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]

OVERSHOOT = 0.5826
"""A path can touch an edge and come back between two steps. Stopping it this many of a step's standard deviations short
of the edge removes the leading bias from that (Broadie, Glasserman and Kou, 1997). The number is -ζ(1/2)/√(2π)."""


@inlined
def _locate(axis: Floats, value: float, cell: int) -> tuple[int, float]:
    """The cell and the share of the way across it. `cell` is where the state last was."""
    if not axis[cell] <= value <= axis[cell + 1]:
        cell = min(max(int(np.searchsorted(axis, value)) - 1, 0), len(axis) - 2)
    return cell, (value - axis[cell]) / (axis[cell + 1] - axis[cell])


@inlined
def _read(table: Floats, i: int, s: float, j: int, t: float, k: int) -> float:
    low = (1 - t) * table[i, j, k] + t * table[i, j + 1, k]
    high = (1 - t) * table[i + 1, j, k] + t * table[i + 1, j + 1, k]
    return float((1 - s) * low + s * high)


@inlined
def _step(
    axes: tuple[Floats, Floats],
    dynamics: Floats,
    place: tuple[int, float, int, float],
    dt: float,
    draws: Floats,
    stops: int,
    path: int,
    state: Floats,
    hits: Counts,
) -> bool:
    """One Euler step of a path, from its `place` in the table. Returns whether it goes on."""
    i, s, j, t = place
    width, goes_on = dynamics.shape[2] // 2, True
    for n in range(2):
        moved = state[path, n] + dt * _read(dynamics, i, s, j, t, n * width)
        variance = 0.0
        for shock in range(1, width):
            diffusion = _read(dynamics, i, s, j, t, n * width + shock)
            moved += math.sqrt(dt) * draws[shock - 1, path] * diffusion
            variance += dt * diffusion**2
        low, high = axes[n][0], axes[n][-1]
        if stops >> 2 * n & 1:
            goes_on = goes_on and moved - low >= OVERSHOOT * math.sqrt(variance)
        if stops >> 2 * n & 2:
            goes_on = goes_on and high - moved >= OVERSHOOT * math.sqrt(variance)
        if not low <= moved <= high:
            side = 2 * n + int(moved > high)
            hits[path, side] += 1
            moved = min(max(2 * (high if moved > high else low) - moved, low), high)
        state[path, n] = moved
    return goes_on


@kernel
def advance_tabulated(
    first_axis: Floats,
    second_axis: Floats,
    dynamics: Floats,
    observed: Floats,
    stops_at: int,
    seed: int,
    first_path: int,
    first_quarter: int,
    steps: int,
    state: Floats,
    alive: NDArray[np.bool_],
    hits: Counts,
    sums: Floats,
    trace: Floats,
    period: float = 0.25,
    levels: Floats | None = None,
    stops: int = 0,
    thresholds: Floats | None = None,
) -> None:
    """Take a block of paths through `len(trace)` periods, each of so many `steps`.

    `dynamics` has each state's drift and then its diffusions. States reflect at the axes' ends, which `hits` (paths, 4)
    counts, but a path stops at the side `stops_at`, and at each that has a bit in `stops`. With `thresholds` the second
    state is a chain, which takes a draw of its own.

    At the start of a period `sums` (paths, 3, observed) gains the
    count, the values less their `levels`, and the squares of those. `trace` (periods, rows, kept paths) gets the two
    states then and, in any further rows, the sum of each shock's draws.
    """
    paths, dt = len(state), period / steps
    pairs, cells = dynamics.shape[2] // 4, np.zeros((paths, 2), np.int64)
    if thresholds is not None:
        pairs += 1
    stops |= 1 << stops_at if stops_at >= 0 else 0
    draws, axes = np.empty((2 * pairs, paths)), (first_axis, second_axis)
    for step in range(len(trace) * steps):
        now = step // steps
        for pair in range(pairs):
            counter = (first_quarter * steps + step) * pairs + pair
            fill_normals(seed, first_path, counter, draws[2 * pair], draws[2 * pair + 1])
        for path in range(paths):
            if not alive[path]:
                continue
            i, s = _locate(first_axis, state[path, 0], cells[path, 0])
            j, t = _locate(second_axis, state[path, 1], cells[path, 1])
            cells[path, 0], cells[path, 1] = i, j
            is_first = step == now * steps
            if is_first:
                for k in range(observed.shape[2]):
                    value = _read(observed, i, s, j, t, k)
                    if levels is not None:
                        value -= levels[k]
                    sums[path, 0, k] += 1
                    sums[path, 1, k] += value
                    sums[path, 2, k] += value * value
            if path < trace.shape[2]:
                if is_first:
                    trace[now, 0, path], trace[now, 1, path] = state[path, 0], state[path, 1]
                for row in range(2, trace.shape[1]):
                    trace[now, row, path] = draws[row - 2, path] + (0.0 if is_first else trace[now, row, path])
            alive[path] = _step(axes, dynamics, (i, s, j, t), dt, draws, stops, path, state, hits)
            if thresholds is not None:
                state[path, 1] = second_axis[np.searchsorted(thresholds[j + round(t)], draws[-1, path])]


@kernel
def follow_tabulated(
    first_axis: Floats,
    second_axis: Floats,
    dynamics: Floats,
    stops_at: int,
    draws: Floats,
    hits: Counts,
    path: Floats,
    stops: int = 0,
) -> None:
    """The same steps under given `draws` (shocks, quarters, steps). `path` (quarters + 1, 2) has its start."""
    state, given, axes = path[:1].copy(), np.empty((len(draws), 1)), (first_axis, second_axis)
    stops |= 1 << stops_at if stops_at >= 0 else 0
    i = j = 0
    for quarter in range(draws.shape[1]):
        for step in range(draws.shape[2]):
            for shock in range(len(draws)):
                given[shock, 0] = draws[shock, quarter, step]
            i, s = _locate(first_axis, state[0, 0], i)
            j, t = _locate(second_axis, state[0, 1], j)
            if not _step(axes, dynamics, (i, s, j, t), 0.25 / draws.shape[2], given, stops, 0, state, hits):
                return
        path[quarter + 1, 0], path[quarter + 1, 1] = state[0, 0], state[0, 1]


@kernel
def read_tabulated(
    first_axis: Floats, second_axis: Floats, table: Floats, columns: Counts, points: Floats, found: Floats
) -> None:
    """Interpolate those columns at `points` (2, n), into `found` (columns, n). Beyond an end, that end is read."""
    i = j = 0
    for point in range(points.shape[1]):
        i, s = _locate(first_axis, min(max(points[0, point], first_axis[0]), first_axis[-1]), i)
        j, t = _locate(second_axis, min(max(points[1, point], second_axis[0]), second_axis[-1]), j)
        for row in range(len(columns)):
            found[row, point] = _read(table, i, s, j, t, columns[row])
