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
    from kargar_model.calibration.result import Calibration
    from kargar_model.calibration.search import calibrate
    from kargar_model.comparison import Comparison, compare
    from kargar_model.crises import Crisis, crisis
    from kargar_model.deleveraging import Deleveraging, deleverage
    from kargar_model.derivatives import Sensitivities, sensitivities
    from kargar_model.files import load, plot, save
    from kargar_model.paramfile import load_params
    from kargar_model.params import Params
    from kargar_model.pooling import representative
    from kargar_model.reports import report
    from kargar_model.simulation import simulate
    from kargar_model.solution import Solution
    from kargar_model.solver import solve
    from kargar_model.sweeps.result import Sweep
    from kargar_model.sweeps.run import sweep

_HOMES = {
    "Calibration": "calibration.result",
    "Comparison": "comparison",
    "Crisis": "crises",
    "Deleveraging": "deleveraging",
    "Params": "params",
    "Sensitivities": "derivatives",
    "Solution": "solution",
    "Sweep": "sweeps.result",
    "calibrate": "calibration.search",
    "compare": "comparison",
    "crisis": "crises",
    "deleverage": "deleveraging",
    "load": "files",
    "load_params": "paramfile",
    "plot": "files",
    "report": "reports",
    "representative": "pooling",
    "save": "files",
    "sensitivities": "derivatives",
    "simulate": "simulation",
    "solve": "solver",
    "sweep": "sweeps.run",
}
__all__ = [
    "AccuracyWarning",
    "Calibration",
    "Comparison",
    "Crisis",
    "Deleveraging",
    "InputError",
    "KargarError",
    "Params",
    "Sensitivities",
    "Solution",
    "SolveError",
    "Sweep",
    "__version__",
    "calibrate",
    "compare",
    "crisis",
    "deleverage",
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
]

load_engine()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
