"""Two models of the gallery against upwind finite differences, and each model's whole first run.

python scripts/benchmark_models.py [--figure docs/figures/models-error-against-time.png]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from timing import row, run_python
from upwind_baseline import solve_upwind

from kargar_model.custom.files import gallery
from kargar_model.custom.gallery import habit, uncertainty
from kargar_model.presentation.figures.rendering import render
from kargar_model.presentation.figures.style import COLOURS, panels, shared_legend

TARGET = 1e-4
Curve = list[tuple[float, float]]
"""Seconds and errors."""


def first_runs() -> None:
    for name, path in gallery().items():
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
            spent, peak = run_python("-m", "kargar_model", "solve", "--model", str(path), cwd=folder, env=environment)
        row(f"`solve --model {name}.py`, first run", spent, versus=f"peak {peak:.2f} GB")


def timed(solve: Callable[[], Any], states: list[Any], exact: dict[str, Any]) -> tuple[float, float]:
    """The quickest of a few runs, and the largest error relative to each quantity's largest size."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 2:
        start = time.perf_counter()
        at = solve()
        times.append(time.perf_counter() - start)
    found = at(*states)
    return min(times), max(np.abs(found[name] - values).max() / np.abs(values).max() for name, values in exact.items())


def curves(
    model: Any, upwind: Callable[[int], Any], sizes: list[int], states: list[Any], names: list[str]
) -> list[Curve]:
    best = model.solve().at(*states)  # The tests hold it to a table from other routes.
    exact = {name: best[name] for name in names}

    def solved_to(goal: float) -> Any:
        return model.solve(goal).at

    ours = [timed(partial(solved_to, goal), states, exact) for goal in (1e-1, 1e-2, 1e-3, TARGET)]
    return [ours, [timed(partial(upwind, size), states, exact) for size in sizes]]


def habit_curves() -> list[Curve]:
    values = habit.model.parameters
    top = habit.highest(argparse.Namespace(**values))

    def upwind(size: int) -> Any:
        axis = top + 0.05 - np.geomspace(top + 0.05 + 10_000, 0.05, size)
        return solve_upwind(habit.habit, {"s": axis}, {"p": 20.0}, values)

    states = [top - np.array([3.5, 1.5, 0.5, 0.01])]
    return curves(habit.model, upwind, [1000 * 2**k for k in range(9)], states, ["p", "premium"])


def uncertainty_curves() -> list[Curve]:
    def upwind(size: int) -> Any:
        axes = {"x": np.geomspace(0.01, 0.6, size), "nu": np.geomspace(0.04, 1, size)}
        return solve_upwind(uncertainty.uncertainty, axes, dict.fromkeys("abk", 0.0), uncertainty.model.parameters)

    states = [np.array([0.05, 0.1, 0.1, 0.1, 0.2]), np.array([0.25, 0.15, 0.25, 0.4, 0.25])]
    return curves(uncertainty.model, upwind, [20, 40, 80, 160], states, ["price", "sharpe_ratio", "interest_rate"])


def compare(name: str, ours: Curve, theirs: Curve) -> None:
    """Ours is the solve that also certifies the target. Theirs is interpolated to it, or is the finest that was run."""
    spent, error = ours[-1]
    row(f"{name}: `solve({TARGET:g})`", spent, versus=f"error {error:.0e}")
    times, errors = np.log(theirs[::-1]).T
    needed = float(np.exp(np.interp(np.log(TARGET), errors, times)))
    reached = max(TARGET, theirs[-1][1])
    row(f"{name}: upwind differences to {reached:.0e}", needed, versus=f"{needed / spent:.1f} times as long")


def figure(results: dict[str, list[Curve]]) -> Any:
    canvas, axes = panels(2, 2, height=2.8)
    for ax, (name, (ours, theirs)) in zip(axes, results.items(), strict=True):
        ax.loglog(*np.transpose(theirs), "s--", color=COLOURS[1], ms=3, label="Upwind finite differences")
        ax.loglog(*np.transpose(ours), "o", color=COLOURS[0], ms=4, label="Model.solve, tolerances 0.1 to 1e-4")
        ax.axhline(TARGET, color="0.7", lw=0.6)
        ax.set(title=name, xlabel="Seconds", ylabel="Relative error")
    shared_legend(canvas, axes[0])
    return canvas


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path)
    options = parser.parse_args()
    first_runs()  # While this process is small: a child's peak starts from its parent's.
    results = {"Habit": habit_curves(), "Uncertainty shocks": uncertainty_curves()}
    for label, pair in results.items():
        compare(label, *pair)
    if options.figure:
        options.figure.write_bytes(render(partial(figure, results), ["png"], 130)["png"])
