"""20,000 paths of 3,000 quarters on two threads, against two yardsticks; and the engine's own errors.

python scripts/benchmark_simulation.py
"""

import tempfile
from statistics import median

import numba
import numpy as np
from timing import row, run_python, seconds

import kargar_model as km
from kargar_model.solving.solution import solved_of

PATHS, QUARTERS = 20_000, 3_000


@numba.njit(parallel=True)
def plain_loop(table: np.ndarray, start: tuple[float, float], paths: int) -> np.ndarray:
    """One path at a time through a bilinear table, with numba's own normals and the same statistics."""
    cells = table.shape[0] - 1
    sums = np.zeros((paths, 2, 10))
    for path in numba.prange(paths):
        x, y = start
        values = np.empty(12)
        for _ in range(QUARTERS):
            i, j = min(int(x * cells), cells - 1), min(int(y * cells), cells - 1)
            a, b = x * cells - i, y * cells - j
            for k in range(12):
                low = (1 - b) * table[i, j, k] + b * table[i, j + 1, k]
                values[k] = (1 - a) * low + a * ((1 - b) * table[i + 1, j, k] + b * table[i + 1, j + 1, k])
            for k in range(10):
                value = values[k] if k < 8 else x if k == 8 else y
                sums[path, 0, k] += value
                sums[path, 1, k] += value * value
            shock = 0.5 * np.random.standard_normal()
            x = min(max(x + values[8] / 4 + values[10] * shock, 0.0), 1.0)
            y = min(max(y + values[9] / 4 + values[11] * shock, 0.0), 1.0)
    return sums


def plain(solution: km.Solution, paths: int) -> np.ndarray:
    names = "risk_premium volatility interest_rate leverage_A leverage_B leverage_C binding_A binding_B"
    axis = np.linspace(0, 1, 169)  # As many nodes as the engine's table has.
    values = solution.at(axis[:, None], axis)
    table = np.stack(
        [values[name] for name in [*names.split(), "drift_x", "drift_y", "diffusion_x", "diffusion_y"]], axis=-1
    )
    return plain_loop(table, tuple(solution.steady_state), paths)  # type: ignore[arg-type]


def speed() -> None:
    numba.set_num_threads(2)
    solutions = [km.solve(km.Params()) for _ in range(8)]
    km.simulate(solutions[0], paths=2), plain(solutions[0], 2)
    buffer, times = np.ones(PATHS * QUARTERS), []
    for solution in solutions[1:]:  # Interleaved, and each with its table still to build.
        draw = seconds(np.random.default_rng(0).standard_normal, out=buffer)
        times.append((draw, seconds(km.simulate, solution, threads=2), seconds(plain, solution, PATHS)))
    draw, ours, loop = map(median, zip(*times, strict=True))
    row("NumPy drawing 60 million normals into an existing array", draw)
    row("A plain numba loop over paths", loop)
    row("`simulate`", ours, versus=f"{ours / draw:.2f} of NumPy's time; {loop / ours:.1f} times faster than the loop")
    longer = seconds(km.simulate, km.solve(km.Params()), paths=10 * PATHS, threads=2)
    row("Ten times the paths", longer, versus=f"{longer / ours:.1f} times as long")


def errors() -> None:
    solution = km.solve(km.Params())
    paths = km.simulate(solution, paths=500, keep_paths=500)
    looked_up = solved_of(solution).stepper.kernel.at(paths["x"].values, paths["y"].values)["risk_premium"]
    exact = paths["risk_premium"].values
    row(
        "Table: root-mean-square error of the premium",
        100 * np.sqrt(((looked_up - exact) ** 2).mean()) / exact.std(),
        "% of its s.d.",
    )
    row("Table: effect on the mean s.d. along a path", 100 * (looked_up.std(1).mean() / exact.std(1).mean() - 1), "%")
    one, eight = (
        km.simulate(solution, paths=200_000, steps_per_quarter=k, seed=k)["risk_premium_sd"].values for k in (1, 8)
    )
    error = np.sqrt((one.var() + eight.var()) / len(one)) / eight.mean()
    row(
        "Time step: one a quarter against eight",
        100 * (one.mean() / eight.mean() - 1),
        "%",
        f"standard error {100 * error:.2f}%",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        row(
            "`kargar simulate`, peak memory",
            run_python("-m", "kargar_model", "simulate", "--params", "baseline", cwd=folder)[1],
            "GB",
        )
    speed()
    errors()
