"""Derivatives in all parameters against a solve, and a four-parameter calibration against fsolve.

python scripts/benchmark_calibration.py
"""

from statistics import median
from typing import Any

from timing import fsolve_seconds, row, seconds

import kargar_model as km

TRUTH = {"gamma_A": 2.5, "gamma_C": 15.0, "alpha_A": 10.0, "kappa": 0.0154}
START = {"gamma_A": 3.0, "gamma_C": 12.0, "alpha_A": 12.0, "kappa": 0.01848}
FREE = {"gamma_A": (1.5, 4.5), "gamma_C": (8.0, 25.0), "alpha_A": (6.0, 16.0), "kappa": (0.012, 0.03)}


def targets_of(solution: km.Solution) -> list[dict[str, Any]]:
    table = solution.long_run()
    moments = [
        ("risk_premium", "mean"),
        ("risk_premium", "sd"),
        ("interest_rate", "mean"),
        ("leverage_A", "mean"),
        ("x", "mean"),
    ]
    return [{"quantity": name, "statistic": kind, "value": table.loc[name, kind]} for name, kind in moments]


def everything(solution: km.Solution) -> None:
    derivatives = km.sensitivities(solution)
    derivatives.at(0.25, 0.6), derivatives.steady_state(), derivatives.long_run()


def main() -> None:
    targets = targets_of(km.solve(km.Params()))
    times = [
        (
            seconds(km.solve, km.Params()),
            seconds(km.sensitivities, km.solve(km.Params())),
            seconds(everything, km.solve(km.Params())),
        )
        for _ in range(11)
    ]
    solve, derivatives, moments = map(median, zip(*times, strict=True))
    row("A default solve", solve)
    row("Derivatives in all 16 parameters", derivatives, versus=f"{derivatives / solve:.2f} solves")
    row(
        "The same, with the steady state, the long run and their derivatives",
        moments,
        versus=f"{moments / solve:.2f} solves",
    )

    yardstick, results = fsolve_seconds(), []
    search = seconds(lambda: results.append(km.calibrate(km.Params(**START), FREE, targets)))
    worst = max(abs(getattr(results[0].params, name) / value - 1) for name, value in TRUTH.items())
    row("fsolve, order 20", yardstick)
    row(
        "Four parameters from 20% away",
        search,
        versus=f"{search / yardstick:.2f} fsolve solves; recovered to {worst:.0e}",
    )


if __name__ == "__main__":
    main()
