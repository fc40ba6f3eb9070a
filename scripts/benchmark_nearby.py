"""The cases one step from the baseline, against F, the time of one fsolve solve in the same run.

python scripts/benchmark_nearby.py [changes] [neighbours] [grids] [model] [report]
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from timing import fsolve_seconds, row, run_python, seconds

import kargar_model as km
from kargar_model.custom.gallery import kargar

HARD = (
    {"alpha_A": 0, "max_leverage_A": 2.2},
    {"max_leverage_A": 2.5},
    {"alpha_A": 4.8},
    {"alpha_A": 11, "max_leverage_A": 2.45},
    {"gamma_C": 15.6, "psi_B": 1.6},
)
REPEATS = 3


def against_fsolve(*works: Callable[[], float]) -> list[tuple[float, float]]:
    """Each one's median seconds and share of F. A machine's speed drifts, so F is taken again in each repeat."""
    rows = [[fsolve_seconds([{}]), *(work() for work in works)] for _ in range(REPEATS)]
    return [
        (median(each[k] for each in rows), median(each[k] / each[0] for each in rows)) for k in range(1, len(rows[0]))
    ]


def solve_and_long_run(change: dict[str, float]) -> tuple[float, float]:
    solved = []
    spent = seconds(lambda: solved.append(km.solve(km.Params(**change))))
    return spent, seconds(solved[0].long_run)


def changes() -> None:
    solve_and_long_run(HARD[1])
    yardsticks, times = [], []
    for _ in range(REPEATS):
        yardsticks.append(fsolve_seconds([{}]))
        times.append([solve_and_long_run(change) for change in HARD])
    shares = np.median(np.array(times) / np.array(yardsticks)[:, None, None], axis=0)
    for change, (spent, _), (solving, long_run) in zip(HARD, np.median(times, axis=0), shares, strict=True):
        label = ", ".join(f"`{name} = {value}`" for name, value in change.items())
        row(label, spent, versus=f"{solving:.2f} F, and its `long_run` {long_run:.2f} F")


def neighbours() -> None:
    """Each hard change again, with every changed value 2% lower and 2% higher."""
    solve_and_long_run(HARD[1])
    moved = [{name: value * factor for name, value in change.items()} for change in HARD for factor in (0.98, 1.02)]
    before, times, after = fsolve_seconds(), np.array([solve_and_long_run(each) for each in moved]), fsolve_seconds()
    for label, column in zip(("a solve", "`long_run`"), times.T, strict=True):
        shares = 2 * column / (before + after)
        row(
            f"Ten neighbours of those: {label}",
            median(column),
            versus=f"median {median(shares):.2f} F, most {max(shares):.2f} F",
        )


def grids() -> None:
    def sweep(params: Any, grid: Any = None) -> Callable[[], float]:
        return lambda: seconds(km.sweep, params, grid)

    smooth = {"gamma_C": np.linspace(13, 14.5, 15), "kappa": np.linspace(0.014, 0.017, 15)}
    crossing = {"gamma_C": np.linspace(14, 16, 6), "psi_B": np.linspace(1.4, 1.6, 6)}
    shipped = Path(__file__).parents[1] / "params" / "grid.toml"
    solve_and_long_run(HARD[1])
    km.sweep(km.Params(), {"gamma_C": np.linspace(13, 14, 16)})
    first, second, third = against_fsolve(sweep(km.Params(), smooth), sweep(shipped), sweep(km.Params(), crossing))
    row("15 × 15 over γ_C and κ", first[0], versus=f"{225 / first[1]:.0f} times the rate of fsolve")
    row("params/grid.toml, 48 points", second[0], versus=f"{48 / second[1]:.0f} times the rate of fsolve")
    row("6 × 6 across patterns, over γ_C and ψ_B", third[0], versus=f"{third[1]:.1f} F")


def model() -> None:
    kargar.model.solve()
    ((spent, share),) = against_fsolve(lambda: median(seconds(kargar.model.solve) for _ in range(5)))
    row("The gallery's `kargar`, with its trace and every check", spent, versus=f"F/{1 / share:.1f}")


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        km.solve(km.Params()).save(os.path.join(folder, "baseline.h5"))
        command = "-m", "kargar_model", "report", "baseline.h5", "--export", "paper", "--force"
        ((spent, share),) = against_fsolve(lambda: run_python(*command, cwd=folder)[0])
    row("`kargar report baseline.h5 --export paper`", spent, versus=f"{share:.1f} F")


PARTS = {part.__name__: part for part in (changes, neighbours, grids, model, report)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    chosen = parser.parse_args().parts
    for name, part in PARTS.items():
        if name in chosen or not chosen:
            part()
