"""All of `horizons` against a solve, and against simulating its yields to a standard error of 0.01 basis points.

python scripts/benchmark_horizons.py
"""

from statistics import median

import numpy as np
from timing import row, seconds

import kargar_model as km
from kargar_model.interface.stepping import Plan
from kargar_model.models.kargar.table import table_of
from kargar_model.solving.solution import solved_of
from kargar_model.stepping.engine import CHANNELS
from kargar_model.stepping.runner import run

YEARS = (1, 5, 10, 30, 100)
PATHS, WANTED = 20_000, 1e-6
STEPS = (0.25, 0.05)
"""In years. The bias of the first, the simulation's default, is several times the wanted error."""


def simulated_yields(solution: km.Solution, step: float) -> None:
    """The cheapest simulation that we know: under the risk-neutral drift, where only the rate's integral is random."""
    table = solved_of(solution).stepper.kernel
    prices = table_of(solved_of(solution), table.values.shape[1] - 1, instead=("sharpe_ratio",))
    values, eta = table.values.copy(), prices.values[..., 0] + prices.offset[0]
    for state in "xy":
        values[..., CHANNELS.index(f"drift_{state}")] -= eta * values[..., CHANNELS.index(f"diffusion_{state}")]
    neutral, exact, slowest = table._replace(values=values), km.horizons(solution, YEARS)["bond_yield"].values, 0.0
    for years, truth in zip(YEARS, exact, strict=True):
        plan = Plan(solution.steady_state, PATHS, round(years / step), seed=0, period=step)
        taken = median(seconds(run, neutral, plan) for _ in range(3))
        discount = np.exp(-years * run(neutral, plan).mean["interest_rate"])
        error = discount.std() / discount.mean() / years / np.sqrt(PATHS)
        needed = taken * (error / WANTED) ** 2
        slowest = max(slowest, needed)
        gap = -np.log(discount.mean()) / years - truth
        row(
            f"Simulating the {years}-year yield, in steps of {step}",
            needed,
            versus=f"sample off by {gap:.1e}, s.e. {error:.1e}",
        )
    ours = median(seconds(km.horizons, solution) for _ in range(5))
    row("The slowest of those", slowest, versus=f"{slowest / ours:.0f} times `horizons`")


def main() -> None:
    km.horizons(km.solve(km.Params()))
    times = [(seconds(km.solve, km.Params()), seconds(km.horizons, km.solve(km.Params()))) for _ in range(11)]
    solve, horizons = map(median, zip(*times, strict=True))
    row("A default solve", solve)
    row("All of `horizons`, to 100 years", horizons, versus=f"{horizons / solve:.1f} solves")
    for step in STEPS:
        simulated_yields(km.solve(km.Params()), step)


if __name__ == "__main__":
    main()
