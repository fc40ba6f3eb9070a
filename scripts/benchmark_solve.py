"""Single solves and the whole `solve` command, against the paper's method with fsolve.

python scripts/benchmark_solve.py [--figure FILE.png]
"""

import argparse
import os
import tempfile
import warnings
from pathlib import Path
from statistics import median

import numpy as np
from fsolve_baseline import solve_with_fsolve
from matplotlib.axes import Axes
from robustness import error_against
from timing import row, run_python, seconds

import kargar_model as km
from kargar_model.presentation.figures.rendering import render
from kargar_model.presentation.figures.style import COLOURS, axes_for, single
from solvers.bases.chebyshev import Axis
from solvers.patches.field import Field
from solvers.patches.layout import whole_square


def whole_commands() -> None:
    script = str(Path(__file__).with_name("fsolve_baseline.py"))
    yardstick = median(run_python(script, f"gamma_A={gamma}")[0] for gamma in (2.45, 2.5, 2.55))
    row("The fsolve script, whole", yardstick)
    for method in ("global", "fitted"):
        with tempfile.TemporaryDirectory() as folder:
            command = ("-m", "kargar_model", "solve", "--params", "baseline", "--method", method, "--force", "--set")
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
            first, *later = (
                run_python(*command, f"gamma_A={2.45 + 0.02 * k}", cwd=folder, env=environment) for k in range(6)
            )
            program = f"import kargar_model as km; km.solve(km.Params(method={method!r}, gamma_A=%s))"
            process = median(run_python("-c", program % (2.4 + 0.02 * k), env=environment)[0] for k in range(5))
        usual = median(time for time, _ in later)
        row(f"`solve`, {method}, very first run", first[0], versus=f"{first[0] / yardstick:.2f} of the script")
        row(f"`solve`, {method}, later runs", usual, versus=f"{usual / yardstick:.2f} of the script")
        row(f"A new Python process, {method}", process, versus=f"{process / yardstick:.2f} of the script")
        row(f"`solve`, {method}, peak memory", first[1], "GB")


def compiled_solves() -> None:
    """The yardstick and the solves take turns, so that a change in the machine's speed touches all alike."""
    times: dict[str, list[float]] = {"fsolve": [], "global": [], "fitted": []}
    km.solve(km.Params())
    for gammas in np.linspace(2.4, 2.6, 70).reshape(7, 10):
        times["fsolve"].append(seconds(solve_with_fsolve, {"gamma_A": gammas[0]}))
        for method in ("global", "fitted"):
            times[method] += [seconds(km.solve, km.Params(gamma_A=gamma, method=method)) for gamma in gammas]
    yardstick = median(times.pop("fsolve"))
    row("fsolve, order 20", yardstick)
    for method, each in times.items():
        versus = f"{yardstick / median(each):.0f} times faster"
        row(f"Compiled solve with its estimate, {method}", median(each), versus=versus)


def error_and_time(ax: Axes) -> None:
    truth = km.solve(km.Params(), tolerance=1e-8, order=32)

    def ours(**options: object) -> tuple[float, float, float]:
        params = km.Params(**options)
        solution = km.solve(params)
        return (
            median(seconds(km.solve, params) for _ in range(5)),
            error_against(solution, truth),
            solution.error_estimate,
        )

    def theirs(order: int) -> tuple[float, float]:
        found = []
        time = seconds(lambda: found.append(solve_with_fsolve({}, order)))
        field = Field(whole_square(Axis(order + 1), Axis(order + 1)), found[0].reshape(3, -1), np.zeros(0))
        return time, error_against(km.Solution(truth.params, field, 0, 0, ()), truth)

    fitted = [ours(order=order, tolerance=1e-2) for order in (10, 14, 20, 26, 32)]
    series = {
        "Fitted, orders 10 to 32": fitted,
        "Global, orders 20 to 48": [ours(method="global", order=order) for order in (20, 28, 38, 48)],
        "fsolve, orders 10 to 24": [theirs(order) for order in (10, 14, 20, 24)],
    }
    for (label, points), colour, marker in zip(series.items(), COLOURS, "os^", strict=False):
        time, error, *estimate = np.transpose(points)  # type: ignore[call-overload]
        axes_for(ax).loglog(time, error, marker=marker, color=colour, label=label)
        if estimate:
            ax.loglog(time, estimate[0], ":", marker=marker, mfc="none", color=colour)
    ax.plot([], [], ":o", mfc="none", color="0.3", label="The solver's own estimate")
    ax.set(xlabel="Seconds for one solve of the baseline", ylabel="Largest relative error")
    ax.legend(frameon=False, loc="lower right")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, help="also draw error against time")
    figure = parser.parse_args().figure
    warnings.simplefilter("ignore", km.AccuracyWarning)
    whole_commands()
    compiled_solves()
    if figure:
        figure.write_bytes(render(lambda: single(error_and_time), ["png"], dpi=150)["png"])
