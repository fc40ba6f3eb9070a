"""Running a kernel over many paths: threads, progress and interruption."""

import threading
from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.stepping import Kernel, Plan
from solvers.backends.backend import Flags, Floats, Integers
from solvers.backends.waiting import Check, run_blocks

SEGMENT = 16_384
"""Steps between two looks at whether the run was interrupted."""
MAX_THREADS = 1024
Progress = Callable[[int, int], None]
"""Called with how much is done, and of how much."""


class Run(NamedTuple):
    mean: dict[str, Floats]
    sd: dict[str, Floats]
    pulled_back: Integers
    """For each path, the steps that strayed from the states' range."""
    trace: Floats
    """The kept paths' states, and the standardised shocks that follow: shape (states + shocks, kept, periods + 1)."""
    stopped: Flags | None = None


def run(table: Kernel, plan: Plan, threads: int | None = None, progress: Progress | None = None) -> Run:
    if threads is not None and not (isinstance(threads, int | np.integer) and 1 <= threads <= MAX_THREADS):
        raise InputError(f"threads = {threads!r}: it must be a whole number from 1 to {MAX_THREADS}.")
    firsts, states = range(0, plan.paths, table.block), len(plan.start)
    moments = np.empty((2, len(table.tallied), plan.paths))
    strays, stopped = np.zeros(plan.paths, np.int64), np.zeros(plan.paths, bool)
    trace = np.zeros((states + table.shocks, plan.keep, plan.periods + 1))
    lock, done = threading.Lock(), 0
    total, segment = len(firsts) * (plan.burn_in + plan.periods), max(1, SEGMENT // plan.substeps)

    def run_block(first: int, stop_if_asked: Check) -> None:
        nonlocal done
        paths = slice(first, min(first + table.block, plan.paths))
        block = table.begin(plan, plan.first_path + first, paths.stop - first)
        nothing = np.empty((len(trace), 0, plan.burn_in))
        for begin, length, kept in ((0, plan.burn_in, nothing), (plan.burn_in, plan.periods, trace[:, paths])):
            block.forget()
            for offset in range(0, length, segment):
                stop_if_asked()
                piece = np.empty((min(segment, length - offset), len(trace), kept.shape[1]))
                block.advance(begin + offset, piece)
                kept[:, :, offset : offset + len(piece)] = piece.transpose(1, 2, 0)
                with lock:
                    done += len(piece)
        tally = block.tally()
        kept[:states, :, -1] = tally.states[:, : kept.shape[1]]
        moments[:, :, paths], strays[paths], stopped[paths] = tally.moments, tally.strays, tally.stopped

    def report() -> None:
        if progress is not None:
            progress(done, total)

    run_blocks(run_block, firsts, threads or numba.config.NUMBA_NUM_THREADS, report)  # type: ignore[attr-defined]
    trace[states:] /= np.sqrt(plan.substeps)
    mean, sd = (dict(zip(table.tallied, rows, strict=True)) for rows in moments)
    return Run(mean, sd, strays, trace, stopped)
