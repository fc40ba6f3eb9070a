"""The literature's tests of intermediary asset pricing, for data and for simulated paths alike.

The names in `__all__` are the supported interface. Series are pandas objects indexed by dates, by
periods, or by whole numbers that count quarters. docs/empirics.md is the guide.
"""

from importlib.util import find_spec
from types import ModuleType

if find_spec("statsmodels") is None:
    raise ModuleNotFoundError(
        'The empirical methods need the extra `empirics`. In the project\'s folder, run: pip install ".[empirics]"',
        name="statsmodels",
    )

from kargar_model._moved import old_module
from kargar_model.empirics.estimators.balance import (
    aem_factor,
    balance_sheet,
    dealer_share,
    leverage,
    scaled_innovation,
)
from kargar_model.empirics.estimators.cycles import leverage_cycles
from kargar_model.empirics.estimators.dealers import dealer_model
from kargar_model.empirics.estimators.effects import real_effects
from kargar_model.empirics.estimators.estimates import Estimates
from kargar_model.empirics.estimators.funding import funding_index, leverage_shocks
from kargar_model.empirics.estimators.liquidity import liquidity_shocks
from kargar_model.empirics.estimators.noise import noise
from kargar_model.empirics.estimators.portfolios import beta_sorts, mimicking_portfolio
from kargar_model.empirics.estimators.prediction import predict
from kargar_model.empirics.estimators.pricing import two_pass
from kargar_model.empirics.estimators.supply import leverage_sensitivities
from kargar_model.empirics.estimators.versus import model_against_data
from kargar_model.errors import DataWarning
from kargar_model.readers.conversion import convert
from kargar_model.readers.files import read, read_bonds
from kargar_model.readers.simulated import simulated_series
from kargar_model.readers.units import excess_returns

__all__ = [
    "DataWarning",
    "Estimates",
    "aem_factor",
    "balance_sheet",
    "beta_sorts",
    "convert",
    "dealer_model",
    "dealer_share",
    "excess_returns",
    "funding_index",
    "leverage",
    "leverage_cycles",
    "leverage_sensitivities",
    "leverage_shocks",
    "liquidity_shocks",
    "mimicking_portfolio",
    "model_against_data",
    "noise",
    "predict",
    "read",
    "read_bonds",
    "real_effects",
    "scaled_innovation",
    "simulated_series",
    "two_pass",
]


def __getattr__(name: str) -> ModuleType:
    if module := old_module(f"empirics.{name}"):
        return module
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
