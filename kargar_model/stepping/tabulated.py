"""Euler steps for any one or two states whose drifts and diffusions are in a table, under any number of shocks."""

import math

import numpy as np
from numpy.typing import NDArray

from kargar_model.stepping.compiled import inlined, kernel
from kargar_model.stepping.normals import fill_normals

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]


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
) -> None:
    """Take a block of paths through `len(trace)` quarters.

    `dynamics` has each state's drift and then its diffusions. States reflect at the axes' ends, which `hits` (paths, 4)
    counts, but a path stops at the side `stops_at`. At the start of a quarter `sums` (paths, 3, observed) gains the
    count, the values and their squares, and `trace` (quarters, 2, paths) the state.
    """
    paths, width, dt = len(state), dynamics.shape[2] // 2, 0.25 / steps
    pairs, cells = width // 2, np.zeros((paths, 2), np.int64)
    draws, axes = np.empty((2 * pairs, paths)), (first_axis, second_axis)
    for step in range(len(trace) * steps):
        for pair in range(pairs):
            counter = (first_quarter * steps + step) * pairs + pair
            fill_normals(seed, first_path, counter, draws[2 * pair], draws[2 * pair + 1])
        for path in range(paths):
            if not alive[path]:
                continue
            i, s = _locate(first_axis, state[path, 0], cells[path, 0])
            j, t = _locate(second_axis, state[path, 1], cells[path, 1])
            cells[path, 0], cells[path, 1] = i, j
            if step % steps == 0:
                trace[step // steps, 0, path], trace[step // steps, 1, path] = state[path, 0], state[path, 1]
                for k in range(observed.shape[2]):
                    value = _read(observed, i, s, j, t, k)
                    sums[path, 0, k] += 1
                    sums[path, 1, k] += value
                    sums[path, 2, k] += value * value
            for n in range(2):
                moved = state[path, n] + dt * _read(dynamics, i, s, j, t, n * width)
                for shock in range(1, width):
                    moved += math.sqrt(dt) * draws[shock - 1, path] * _read(dynamics, i, s, j, t, n * width + shock)
                low, high = axes[n][0], axes[n][-1]
                if not low <= moved <= high:
                    side = 2 * n + int(moved > high)
                    hits[path, side] += 1
                    alive[path] &= side != stops_at
                    moved = min(max(2 * (high if moved > high else low) - moved, low), high)
                state[path, n] = moved
