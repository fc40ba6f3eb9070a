"""The one way by which a layer reaches those above it.

Results can plot and show themselves, and a file can hold any kind of result. All that this needs from
higher layers is listed here, and is imported when it is first asked for.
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
    "sensitivities": "solving.sensitivities:Sensitivities",
    "path": "experiments.following:Path",
    "model_sensitivities": "solving.model_sensitivities:ModelSensitivities",
    "bank_cycles": "related.banks.result:BankCycles",
    "liquidity_policy": "related.liquidity.result:LiquidityPolicy",
    "model_solution": "solving.model_solution:ModelSolution",
    "model_simulation": "custom.simulation:ModelSimulation",
}
"""By the `kind` that their files record."""
_SERVICES = {
    "stationary_density": "experiments.density:stationary_density",
    "long_run_quantiles": "experiments.density:long_run_quantiles",
    "summary_of": "presentation.views:summary_of",
    "tables_html": "presentation.pages:tables_html",
    "plot_quantity": "presentation.figures.states:plot_quantity",
    "plot_statistic": "presentation.figures.paths:plot_statistic",
    "plot_response": "presentation.figures.experiments:plot_response",
    "plot_changes": "presentation.figures.experiments:plot_changes",
    "plot_misses": "presentation.figures.fits:plot_misses",
    "plot_horizons": "presentation.figures.horizons:plot_horizons",
    "plot_elasticities": "presentation.figures.experiments:plot_elasticities",
    "plot_path": "presentation.figures.paths:plot_path",
    "plot_sweep": "presentation.figures.sweeps:plot_sweep",
    "simulate_model": "custom.simulation:simulate_model",
    "differentiate_model": "solving.model_sensitivities:model_sensitivities",
    "model_horizons": "custom.horizons:model_horizons",
    "sweep_model": "custom.sweeping:sweep_model",
    "plot_model": "presentation.figures.models:plot_model",
    "plot_bank_response": "related.figures:plot_bank_response",
    "plot_policy_response": "related.figures:plot_policy_response",
    "figure_class": "presentation.figures.style:TrueTypeFigure",
    "empirical_figures": "presentation.figures.empirics",
}


def above(name: str) -> Any:
    """A result's class by its kind, or a service by its name."""
    return resolve_name(f"kargar_model.{(RESULT_CLASSES | _SERVICES)[name]}")
