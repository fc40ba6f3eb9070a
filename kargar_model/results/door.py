"""The registry of the kinds of result, and of how they are shown.

A file can hold any kind, and a result can plot and print itself. Both are looked up here by name, and imported when
they are first asked for. Nothing is computed through it.
"""

from pkgutil import resolve_name
from typing import Any

RESULT_CLASSES = {
    "solution": "solving.solution:Solution",
    "simulation": "experiments.simulation:Simulation",
    "comparison": "studies.comparison:Comparison",
    "crisis": "experiments.crises:Crisis",
    "deleveraging": "studies.deleveraging:Deleveraging",
    "sweep": "sweeps.result:Sweep",
    "calibration": "calibration.result:Calibration",
    "horizons": "analysis.horizons:Horizons",
    "sensitivities": "analysis.sensitivities:Sensitivities",
    "path": "experiments.following:Path",
    "model_sensitivities": "analysis.sensitivities:ModelSensitivities",
    "bank_cycles": "related.banks.result:BankCycles",
    "liquidity_policy": "related.liquidity.result:LiquidityPolicy",
    "model_solution": "solving.model_solution:ModelSolution",
    "model_simulation": "experiments.simulation:ModelSimulation",
}
"""By the `kind` that their files record."""
_SERVICES = {
    "summary_of": "presentation.views:summary_of",
    "view_of": "presentation.views:view_of",
    "tables_html": "presentation.pages:tables_html",
    "plot_solution": "presentation.figures.states:plot_solution",
    "plot_statistic": "presentation.figures.paths:plot_statistic",
    "plot_response": "presentation.figures.experiments:plot_response",
    "plot_changes": "presentation.figures.experiments:plot_changes",
    "plot_misses": "presentation.figures.fits:plot_misses",
    "plot_horizons": "presentation.figures.horizons:plot_horizons",
    "plot_elasticities": "presentation.figures.experiments:plot_elasticities",
    "plot_path": "presentation.figures.paths:plot_path",
    "plot_sweep": "presentation.figures.sweeps:plot_sweep",
    "plot_bank_response": "related.figures:plot_bank_response",
    "plot_policy_response": "related.figures:plot_policy_response",
    "figure_class": "presentation.figures.style:TrueTypeFigure",
    "empirical_figures": "presentation.figures.empirics",
}


def above(name: str) -> Any:
    """A result's class by its kind, or a service by its name."""
    return resolve_name(f"kargar_model.{(RESULT_CLASSES | _SERVICES)[name]}")
