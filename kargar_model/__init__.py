"""A solver for Kargar's (2021) model of heterogeneous financial intermediaries.

The names in `__all__` are the supported interface; the modules behind them may change.
They are imported on first use, so that importing the package is quick and loads no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kargar_model._engine_check import load_engine
from kargar_model._version import __version__
from kargar_model.errors import AccuracyWarning, InputError, KargarError, SolveError

if TYPE_CHECKING:
    from kargar_model.analysis.horizons import Horizons, horizons
    from kargar_model.analysis.sensitivities import Sensitivities, sensitivities
    from kargar_model.calibration.result import Calibration
    from kargar_model.calibration.search import calibrate
    from kargar_model.custom.model import Model
    from kargar_model.experiments.crises import Crisis, crisis
    from kargar_model.experiments.following import follow
    from kargar_model.experiments.simulation import simulate
    from kargar_model.models.own.arrays import xp
    from kargar_model.models.own.states import Chain, Cut, Edge, Free, State
    from kargar_model.parameters.paramfile import load_params
    from kargar_model.parameters.params import Params
    from kargar_model.presentation.figures.looks import figure_style
    from kargar_model.presentation.reports import report
    from kargar_model.results.files import load, plot, save
    from kargar_model.solving.solution import Solution
    from kargar_model.solving.solver import solve
    from kargar_model.studies.comparison import Comparison, compare
    from kargar_model.studies.deleveraging import Deleveraging, deleverage
    from kargar_model.studies.pooling import representative
    from kargar_model.sweeps.result import Sweep
    from kargar_model.sweeps.run import sweep

_HOMES = {
    "Calibration": "calibration.result",
    "Comparison": "studies.comparison",
    "Crisis": "experiments.crises",
    "Chain": "models.own.states",
    "Cut": "models.own.states",
    "Deleveraging": "studies.deleveraging",
    "Edge": "models.own.states",
    "Free": "models.own.states",
    "Horizons": "analysis.horizons",
    "Model": "custom.model",
    "Params": "parameters.params",
    "Sensitivities": "analysis.sensitivities",
    "Solution": "solving.solution",
    "State": "models.own.states",
    "Sweep": "sweeps.result",
    "calibrate": "calibration.search",
    "compare": "studies.comparison",
    "crisis": "experiments.crises",
    "deleverage": "studies.deleveraging",
    "figure_style": "presentation.figures.looks",
    "follow": "experiments.following",
    "horizons": "analysis.horizons",
    "load": "results.files",
    "load_params": "parameters.paramfile",
    "plot": "results.files",
    "report": "presentation.reports",
    "representative": "studies.pooling",
    "save": "results.files",
    "sensitivities": "analysis.sensitivities",
    "simulate": "experiments.simulation",
    "solve": "solving.solver",
    "sweep": "sweeps.run",
    "xp": "models.own.arrays",
}
__all__ = [
    "AccuracyWarning",
    "Calibration",
    "Chain",
    "Comparison",
    "Crisis",
    "Cut",
    "Deleveraging",
    "Edge",
    "Free",
    "Horizons",
    "InputError",
    "KargarError",
    "Model",
    "Params",
    "Sensitivities",
    "Solution",
    "SolveError",
    "State",
    "Sweep",
    "__version__",
    "calibrate",
    "compare",
    "crisis",
    "deleverage",
    "figure_style",
    "follow",
    "horizons",
    "load",
    "load_params",
    "plot",
    "report",
    "representative",
    "save",
    "sensitivities",
    "simulate",
    "solve",
    "sweep",
    "xp",
]

load_engine()  # It must be known to be ours before anything is imported from it.
_moved = import_module(f"{__name__}._moved")
_moved.keep_old_paths()


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if module := _moved.old_module(name):
        return module
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
