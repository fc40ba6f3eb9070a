"""The compiled inner loops: Euler steps of (x, y) through a table, with running statistics.

One path is a chain of dependent look-ups, so a block of paths advances together. A block is always
full and a path always has the same place in it, which makes its bits independent of the run's size.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kargar_model.stepping.compiled import inlined, kernel
from kargar_model.stepping.normals import fill_normals
from solvers.backends.backend import Array

BLOCK = 128
DYNAMICS = ("drift_x", "drift_y", "diffusion_x", "diffusion_y")
OBSERVED = (
    "risk_premium",
    "volatility",
    "interest_rate",
    "leverage_A",
    "leverage_B",
    "leverage_C",
    "excess_A",
    "excess_B",
)
"""`excess_i` is positive where that margin binds, and is tallied as 0 or 1."""
CHANNELS = OBSERVED + DYNAMICS
"""The table's columns, in single precision: its rounding is far below the interpolation's error."""
MOVING, SEEN, WIDTH = len(DYNAMICS), len(OBSERVED), len(CHANNELS)
_IS_EXCESS = np.tile([name.startswith("excess") for name in OBSERVED], BLOCK).astype(np.int32)


@intrinsic
def _blend(_: Any, table: Any, corner: Any, stride: Any, a: Any, b: Any, k: Any, dynamics: Any, observed: Any) -> Any:
    """Bilinear interpolation of a table's row into place k of two flat arrays, as vector instructions.

    numba leaves so short a loop scalar, which doubles the time of a step.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        _, corner, stride, a, b, k, *_ = arguments
        row = ir.VectorType(ir.FloatType(), WIDTH)

        def address(argument: int, offset: Any, vector: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, arguments[argument]).data
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        def lanes(vector: Any, which: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(which)), which))

        def between(low: Any, high: Any, share: Any) -> Any:
            shares = lanes(builder.insert_element(ir.Constant(row, None), share, ir.IntType(32)(0)), [0] * WIDTH)
            return builder.fadd(
                low, builder.fmul(shares, builder.fsub(high, low), flags=["contract"]), flags=["contract"]
            )

        def along_y(offset: Any) -> Any:
            low, high = (
                builder.load(address(0, at, row), align=4) for at in (offset, builder.add(offset, k.type(WIDTH)))
            )
            return between(low, high, b)

        result = between(along_y(corner), along_y(builder.add(corner, stride)), a)
        for argument, which in ((6, list(range(SEEN, WIDTH))), (7, list(range(SEEN)))):
            part = lanes(result, which)
            builder.store(part, address(argument, builder.mul(k, k.type(len(which))), part.type), align=4)

    index, share = types.int64, types.float32
    return types.void(table, index, index, share, share, index, dynamics, observed), generate


@inlined
def _position(state: float, odds: float, cells: int) -> float:
    return (cells - 1e-9) * state / (state + odds * (1 - state))


@kernel
def look_up(
    table: Array,
    odds: tuple[float, float],
    state: Array,
    corners: Array,
    shares: Array,
    dynamics: Array,
    observed: Array,
) -> None:
    """Interpolate at states (2, n) in the square. `corners` (n) and `shares` (2, n) are scratch space."""
    cells_x, cells_y = table.shape[0] - 1, table.shape[1] - 1
    stride = (cells_y + 1) * WIDTH
    for k in range(len(corners)):
        u, v = _position(state[0, k], odds[0], cells_x), _position(state[1, k], odds[1], cells_y)
        i, j = np.int32(u), np.int32(v)
        corners[k], shares[0, k], shares[1, k] = np.int32(np.float64(i) * stride + np.float64(j) * WIDTH), u - i, v - j
    for k in range(len(corners)):
        _blend(table, corners[k], stride, shares[0, k], shares[1, k], k, dynamics, observed)  # type: ignore[call-arg]


@kernel
def _move(
    dynamics: Array, draws: Array, dt: float, entry: tuple[float, float], state: Array, pulled_back: Array
) -> None:
    """An Euler step, then exact entry's implicit pull on y, then the return of any state that left the square."""
    root, pull = np.sqrt(dt), entry[0] * dt
    for k in range(BLOCK):
        at, shock = k * MOVING, root * draws[k]
        x = state[0, k] + dynamics[at] * dt + dynamics[at + 2] * shock
        y = state[1, k] + dynamics[at + 1] * dt + dynamics[at + 3] * shock
        if pull > 0:
            y += (entry[1] - y) * pull / (state[0, k] + pull)
        inside_x, inside_y = min(max(x, 0.0), 1.0), min(max(y, 0.0), 1.0)
        state[0, k], state[1, k] = inside_x, inside_y
        pulled_back[k] += abs(x - inside_x) + abs(y - inside_y) > 1e-8  # Less is rounding, along an edge.


@kernel
def _tally(observed: Array, state: Array, origin: tuple[float, float], sums: Array) -> None:
    for k in range(BLOCK * SEEN):
        value = np.float64(np.float32(observed[k] > 0) if _IS_EXCESS[k] else observed[k])
        sums[0, k] += value
        sums[1, k] += value * value
    for axis in range(2):
        offset = BLOCK * (SEEN + axis)
        for k in range(BLOCK):
            deviation = state[axis, k] - origin[axis]
            sums[0, offset + k] += deviation
            sums[1, offset + k] += deviation * deviation


@kernel
def advance(
    table: Array,
    odds: tuple[float, float],
    entry: tuple[float, float],
    seed: int,
    first_path: int,
    first_step: int,
    periods: int,
    substeps: int,
    dt: float,
    state: Array,
    origin: tuple[float, float],
    sums: Array,
    pulled_back: Array,
    trace: Array,
) -> None:
    """Advance one block's `state` (2, BLOCK) by `periods` of `substeps` steps, in place.

    At the start of each period, `sums` gains the values and their squares: OBSERVED path by path,
    then every x and every y less the `origin`. `trace` (periods, 3, kept) receives x, y and the sum
    of the period's draws. `entry` is (κ·x̄, ȳ) under exact entry, whose pull on y is too stiff near
    x = 0 for a table or an explicit step; otherwise its first element is zero.
    """
    dynamics, observed = np.empty(BLOCK * MOVING, np.float32), np.empty(BLOCK * SEEN, np.float32)
    corners, shares = np.empty(BLOCK, np.int32), np.empty((2, BLOCK), np.float32)
    even, odd = np.empty(BLOCK), np.empty(BLOCK)
    step = first_step
    for period in range(periods):
        for k in range(trace.shape[2]):
            trace[period, 0, k], trace[period, 1, k], trace[period, 2, k] = state[0, k], state[1, k], 0.0
        for substep in range(substeps):
            if step % 2 == 0 or step == first_step:
                fill_normals(seed, first_path, step // 2, even, odd)
            draws = odd if step % 2 else even
            step += 1
            look_up(table, odds, state, corners, shares, dynamics, observed)
            if substep == 0:
                _tally(observed, state, origin, sums)
            _move(dynamics, draws, dt, entry, state, pulled_back)
            for k in range(trace.shape[2]):
                trace[period, 2, k] += draws[k]


@kernel
def follow_draws(
    table: Array, odds: tuple[float, float], entry: tuple[float, float], dt: float, draws: Array, path: Array
) -> int:
    """The same steps under given `draws` (periods, substeps). `path` (2, periods + 1) has its start, and gets the rest.

    Returns how many steps were pulled back into the square.
    """
    dynamics, observed = np.zeros(BLOCK * MOVING, np.float32), np.empty(BLOCK * SEEN, np.float32)
    corners, shares = np.empty(1, np.int32), np.empty((2, 1), np.float32)
    state, shocks, pulled_back = np.full((2, BLOCK), 0.5), np.zeros(BLOCK), np.zeros(BLOCK, np.int64)
    state[0, 0], state[1, 0] = path[0, 0], path[1, 0]
    for period in range(draws.shape[0]):
        for substep in range(draws.shape[1]):
            shocks[0] = draws[period, substep]
            look_up(table, odds, state, corners, shares, dynamics, observed)
            _move(dynamics, shocks, dt, entry, state, pulled_back)
        path[0, period + 1], path[1, period + 1] = state[0, 0], state[1, 0]
    return int(pulled_back[0])
