"""Running the engine over many paths: threads, progress, interruption, and the table's accuracy."""

import threading
from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numba
import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.kargar.table import Table, build_table
from kargar_model.parameters.params import Params
from kargar_model.solving.solution import Solution
from kargar_model.stepping.engine import BLOCK, OBSERVED, SEEN, advance
from solvers.backends.backend import Array
from solvers.backends.waiting import Check, run_blocks

TALLIED = (*OBSERVED[:-2], "binding_A", "binding_B", "x", "y")
SEGMENT = 16_384
"""Steps between two looks at whether the run was interrupted."""
TABLE_TOLERANCE = 2e-3
MAX_THREADS = 1024
Progress = Callable[[int, int], None]
"""Called with how much is done, and of how much."""


class Plan(NamedTuple):
    start: tuple[float, float]
    paths: int
    periods: int
    seed: int
    period: float = 0.25
    substeps: int = 1
    burn_in: int = 0
    keep: int = 0
    first_path: int = 0
    """A multiple of BLOCK."""


def plan_of(start: tuple[float, float], p: Params) -> Plan:
    return Plan(start, p.paths, p.quarters, p.seed, 0.25, p.steps_per_quarter, p.burn_in, p.keep_paths)


class Run(NamedTuple):
    mean: dict[str, Array]
    sd: dict[str, Array]
    pulled_back: Array
    trace: Array
    """x, y and the standardised shock that follows, of the kept paths: shape (3, kept, periods + 1)."""


def run(table: Table, plan: Plan, threads: int | None = None, progress: Progress | None = None) -> Run:
    if threads is not None and not (isinstance(threads, int | np.integer) and 1 <= threads <= MAX_THREADS):
        raise InputError(f"threads = {threads!r}: it must be a whole number from 1 to {MAX_THREADS}.")
    blocks = -(-plan.paths // BLOCK)
    moments = np.empty((2, len(TALLIED), blocks * BLOCK))
    pulled_back = np.zeros(blocks * BLOCK, np.int64)
    trace = np.zeros((3, plan.keep, plan.periods + 1))
    lock, done = threading.Lock(), [0]
    total, segment = blocks * (plan.burn_in + plan.periods), max(1, SEGMENT // plan.substeps)
    origin = float(plan.start[0]), float(plan.start[1])
    levels = np.array([*table.offset[:SEEN], *plan.start])[:, None]

    def run_block(block: int, stop_if_asked: Check) -> None:
        paths = slice(block * BLOCK, (block + 1) * BLOCK)
        state = np.repeat(np.array(plan.start, float)[:, None], BLOCK, axis=1)
        nothing = np.empty((3, 0, plan.burn_in))
        for begin, length, kept in ((0, plan.burn_in, nothing), (plan.burn_in, plan.periods, trace[:, paths])):
            sums = np.zeros((2, BLOCK * len(TALLIED)))
            for offset in range(0, length, segment):
                stop_if_asked()
                count = min(segment, length - offset)
                piece = np.empty((count, 3, kept.shape[1]))
                clock = ((begin + offset) * plan.substeps, count, plan.substeps, plan.period / plan.substeps)
                advance(
                    *table[:3],
                    plan.seed,
                    plan.first_path + paths.start,
                    *clock,
                    state,
                    origin,
                    sums,
                    pulled_back[paths],
                    piece,
                )
                kept[:, :, offset : offset + count] = piece.transpose(1, 2, 0)
                with lock:
                    done[0] += count
        kept[:2, :, -1] = state[:, : kept.shape[1]]
        by_path, states = np.split(sums / plan.periods, [BLOCK * SEEN], axis=1)
        shift, squares = np.hstack([by_path.reshape(2, BLOCK, SEEN).swapaxes(1, 2), states.reshape(2, 2, BLOCK)])
        moments[:, :, paths] = levels + shift, np.sqrt((squares - shift**2).clip(0))

    def report() -> None:
        if progress is not None:
            progress(done[0], total)

    run_blocks(run_block, range(blocks), threads or numba.config.NUMBA_NUM_THREADS, report)  # type: ignore[attr-defined]
    trace[2] /= np.sqrt(plan.substeps)
    mean, sd = (dict(zip(TALLIED, rows[:, : plan.paths], strict=True)) for rows in moments)
    return Run(mean, sd, pulled_back[: plan.paths], trace)


_tables: WeakKeyDictionary[Solution, tuple[Table, float]] = WeakKeyDictionary()


def table_for(solution: Solution) -> tuple[Table, float]:
    """A table fine enough where the economy lives, and its error there.

    The error is the root-mean-square gap to the exact risk premium at the states that a pilot run
    visits, as a share of the premium's standard deviation over them.
    """
    if solution not in _tables:
        for cells in (96, 192, 384):
            table = build_table(solution, cells)
            pilot = run(
                table, Plan(solution.steady_state, BLOCK, 16, seed=0, period=25.0, substeps=100, keep=BLOCK), threads=1
            )
            x, y = pilot.trace[:2, :, 1:]
            exact = solution.at(x, y)["risk_premium"]
            gap = np.sqrt(np.mean((table.at(x, y)["risk_premium"] - exact) ** 2))
            error = float(gap / max(exact.std(), 1e-4 * np.abs(exact).max()))
            if error <= TABLE_TOLERANCE:
                break
        _tables[solution] = table, error
    return _tables[solution]
