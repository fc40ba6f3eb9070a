"""The figures that Kargar's Internet Appendix reports, and ours for each preset that aims at them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from kargar_model.experiments.simulation import standard_error
from kargar_model.parameters.paramfile import load_params, presets
from kargar_model.solving.solution import Solution
from kargar_model.studies.comparison import Comparison, run_comparison
from kargar_model.studies.deleveraging import run_deleveraging
from kargar_model.studies.economy import solve_quietly, with_options
from solvers.backends.backend import Array

PRESETS = ("baseline", "tight_margin", "appendix_fit", "opposite_cycles")
PATHS = 20_000
X = np.linspace(0, 1, 401)
DELEVERAGING = 0.47
PUBLISHED = {
    "S.d. of the risk premium": 0.01 / 5.5,
    "Share of its variance due to y": 0.2,
    "Highest ratio of dealer to bank leverage": 2.3,
    "Lowest ratio of dealer to bank leverage": 0.69,
    "Deleveraging: change in the risk premium": 0.55,
    "Deleveraging: change in volatility": 0.05,
}
CLOSE = 0.1
"""The published figures are round numbers; a computed one further than this share away is a miss."""


class Replication(NamedTuple):
    solutions: dict[str, Solution]
    without_margins: Solution
    comparison: Comparison
    """Of the baseline."""
    table: pd.DataFrame
    """The `published` figures, and for each preset ours and a verdict."""
    errors: pd.DataFrame
    """For each preset: a simulated figure's standard error, and another's estimated error."""
    warnings: tuple[str, ...]


def leverage_ratio(solution: Solution) -> Array:
    return np.asarray(solution.at(X, solution.steady_state.y)["leverage_ratio"])


def _computed(solution: Solution, comparison: Comparison) -> tuple[list[float], list[float], list[str]]:
    deleveraging = run_deleveraging(solution, solution.params, DELEVERAGING, "gamma_A")
    change, ratio = deleveraging.to_pandas()["change"], leverage_ratio(solution)
    spread, share = comparison["risk_premium_sd"].sel(model="heterogeneous").values, comparison.shares.loc["variance"]
    values = [spread.mean(), share["share"], ratio.max(), ratio.min(), change["risk_premium"], change["volatility"]]
    errors = [standard_error(spread), share["standard_error"], *[4 * deleveraging.error_estimate] * 4]
    return values, errors, list(dict.fromkeys([*comparison.warnings, *deleveraging.warnings]))


def replicate(paths: int = PATHS, progress: Callable[[str], None] = lambda _: None) -> Replication:
    """The shipped presets are used, whatever files of their names lie in the current folder."""
    chosen = {name: with_options(load_params(presets()[name]), paths=paths) for name in PRESETS}
    table, errors = pd.DataFrame({"published": PUBLISHED}), pd.DataFrame(index=list(PUBLISHED))
    solutions, comparisons, messages = {}, {}, []
    for name, params in chosen.items():
        progress(f"Solving and simulating {name}")
        solutions[name] = solve_quietly(params)
        comparisons[name] = run_comparison(solutions[name], params, hold_y=False)
        table[name], errors[name], doubts = _computed(solutions[name], comparisons[name])
        table[f"{name} verdict"] = np.where((table[name] / table["published"] - 1).abs() <= CLOSE, "close", "MISS")
        messages += [f"In the {name.replace('_', ' ')} preset: {message}" for message in doubts]
    without_margins = solve_quietly(load_params(presets()["no_margin"]))
    return Replication(solutions, without_margins, comparisons["baseline"], table, errors, tuple(messages))
