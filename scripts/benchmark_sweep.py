"""Sweeps against an fsolve loop and single solves, the host's share of their time, their memory, and two workers.

python scripts/benchmark_sweep.py [--device gpu] [rate] [share] [memory] [crossing] [workers]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from timing import fsolve_seconds, row, run_python, seconds

import kargar_model as km
from kargar_model.sweeps.batches import CPU_BATCH, GPU_BATCH

MARGINS = {"alpha_A": (9.0, 11.0), "gamma_A": (2.3, 2.7), "gamma_B": (5.4, 6.0)}
ENDOWMENT = {"kappa": (0.013, 0.018), "mu_D": (0.02, 0.024), "psi_C": (1.3, 1.7)}
CROSSING = {"alpha_A": (2.0, 20.0), "gamma_B": (1.5, 8.0)}
ONE_BY_ONE = """
import contextlib, itertools, kargar_model as km
axes = {axes!r}
for values in itertools.product(*axes.values()):
    with contextlib.suppress(km.SolveError):
        solution = km.solve(km.Params(**dict(zip(axes, values))))
        solution.steady_state, solution.long_run()
"""


def axes(ranges: dict[str, tuple[float, float]], *sizes: int) -> dict[str, list[float]]:
    return {name: np.linspace(*ranges[name], size).tolist() for name, size in zip(ranges, sizes, strict=True)}


def command(grid: dict[str, list[float]], *flags: str, **options: Any) -> tuple[float, float]:
    """The seconds and peak gigabytes of `kargar sweep`."""
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{name} = {values}\n" for name, values in grid.items())
        Path(folder, "grid.toml").write_text("[sweep]\n" + "".join(lines))
        return run_python("-m", "kargar_model", "sweep", "--params", "grid.toml", *flags, cwd=folder, **options)


def in_process(grid: dict[str, list[float]], device: str, **options: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return seconds(km.sweep, km.Params(), grid, device=device, out=Path(folder, "grid.h5"), **options)


def memory(device: str) -> None:
    small, large = axes(MARGINS, 10, 10, 10), axes(MARGINS, 25, 20, 20)
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        first, later, larger = (command(grid, "--device", device, env=environment) for grid in (small, small, large))
    versus = f"{1000 * fsolve_seconds() / first[0]:.0f} times the rate of fsolve; peak {first[1]:.2f} GB"
    row("`kargar sweep`, 1,000 points, empty cache", first[0], versus=versus)
    row("`kargar sweep`, 1,000 points", later[0], versus=f"peak {later[1]:.2f} GB")
    row("`kargar sweep`, 10,000 points", larger[0], versus=f"peak {larger[1]:.2f} GB, {larger[1] / later[1]:.2f} times")


def rate(device: str) -> None:
    for ranges in (MARGINS, ENDOWMENT):
        grid, rng = axes(ranges, 10, 10, 10), np.random.default_rng(0)
        in_process(grid, device)
        each = in_process(grid, device) / 1000
        yardstick = fsolve_seconds([{name: rng.choice(values) for name, values in grid.items()} for _ in range(3)])
        versus = f"{yardstick / each:.0f} times the rate of fsolve, which takes {yardstick:.2f} s"
        row(f"A point of 1,000 over {', '.join(ranges)}", each, versus=versus)


def share(device: str) -> None:
    """The host's time is that of Python's threads, but for their calls of the device's program.

    With no GPU, the CPU is made to run that program.
    """
    from kargar_model.sweeps import resources, threads
    from solvers.batches import running

    spent: list[float] = []

    def counted(function: Callable[..., Any], sign: int) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.thread_time()
            result = function(*arguments)
            spent.append(sign * (time.thread_time() - start))
            return result

        return run

    size = CPU_BATCH if device == "cpu" else GPU_BATCH
    with (
        patch.object(resources, "_has_one_cpu_device", lambda _: False),
        patch.object(threads, "solve_together", counted(threads.solve_together, 1)),
        patch.object(running, "run_program", counted(running.run_program, -1)),
    ):
        in_process(axes(MARGINS, 10, 10, 10), device, batch_size=size)
        spent.clear()
        start = time.process_time()
        elapsed = counted(partial(in_process, batch_size=size), 1)(axes(MARGINS, 25, 20, 20), device)
        total = time.process_time() - start
    row("A point of 10,000, by the compiled program", elapsed / 10_000)
    outside = sum(spent) / total
    row(
        "CPU time outside the device's programs",
        100 * outside,
        "%",
        f"a faster device can gain {1 / outside:.0f} times",
    )


def crossing(device: str) -> None:
    grid = axes(CROSSING, 10, 10)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        swept = command(grid, "--device", device, env=os.environ | {"JAX_COMPILATION_CACHE_DIR": first})[0]
        single = run_python("-c", ONE_BY_ONE.format(axes=grid), env=os.environ | {"JAX_COMPILATION_CACHE_DIR": second})
    row("10 × 10 across regimes, empty cache", swept, versus=f"{swept / single[0]:.2f} of solving them one by one")


def workers(device: str) -> None:
    """Linux only."""
    cores, grid = sorted(os.sched_getaffinity(0)), axes(MARGINS, 25, 20, 20)
    command(axes(MARGINS, 10, 10, 10), "--device", device)
    one = command(grid, "--device", device, preexec_fn=lambda: os.sched_setaffinity(0, cores[:1]))[0]
    two = command(grid, "--device", device, "--workers", "2", preexec_fn=lambda: os.sched_setaffinity(0, cores[:2]))[0]
    row("10,000 points on one core", one)
    row("With `--workers 2`, one core each", two, versus=f"{one / two:.2f} times as fast")


# Memory comes first, while this process is small: a child's peak starts from its parent's.
PARTS = {part.__name__: part for part in (memory, crossing, workers, rate, share)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", choices=["cpu", "gpu"], default="cpu")
    parser.add_argument("parts", nargs="*", help="by default, all")
    chosen = parser.parse_args()
    for name, part in PARTS.items():
        if name in chosen.parts or not chosen.parts:
            part(chosen.device)
