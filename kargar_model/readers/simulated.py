"""The model's counterparts of the data series."""

import re
from typing import Any

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.readers.series import whole_number

FIRST_QUARTER = "2000Q1"
"""Simulated quarters need some date, so that they can be saved and read like data."""
_DURING = ("dividend_growth", "total_return", "excess_return")
_OF_BALANCE_SHEETS = {"x", "y", "leverage_A", "leverage_B", "dividend_yield", "log_dividend", *_DURING}
"""A model that has these, under the built-in model's names, has dealers and banks."""


def simulated_arrays(simulation: Any) -> dict[str, np.ndarray]:
    """Series (quarters, paths), dated as data are: levels at the quarter's end, returns earned during it."""
    if getattr(simulation, "attrs", {}).get("kind") not in ("simulation", "model_simulation"):
        raise InputError("Only a simulation, from `kargar simulate` or `km.simulate`, can be read as data.")
    kept = [str(name) for name, values in simulation.data_vars.items() if "kept_path" in values.dims]
    if not kept or simulation.sizes["quarter"] < 2:
        raise InputError("This simulation kept no whole paths. Run it with --keep-paths, and two quarters or more.")

    def dated(name: str) -> np.ndarray:
        values = np.array(simulation[name].to_numpy().T, float)
        return values[:-1] if name in _DURING or re.fullmatch(r"shock(_\d+)?", name) else values[1:]

    own = {name: dated(name) for name in kept}
    series = _balance_sheets(own) if own.keys() >= _OF_BALANCE_SHEETS else {}
    return series | {name: values for name, values in own.items() if name not in series}


def _balance_sheets(own: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    x, y, dividend = own["x"], own["y"], np.exp(own["log_dividend"])
    price = dividend / own["dividend_yield"]
    series: dict[str, np.ndarray] = {}
    for sector, share, leverage in (
        ("dealer", x * y, own["leverage_A"]),
        ("bank", x * (1 - y), own["leverage_B"]),
    ):
        equity = share * price
        lines = {
            "assets": leverage * equity,
            "liabilities": (leverage - 1) * equity,
            "equity": equity,
            "leverage": leverage,
        }
        series |= {f"{sector}_{line}": values for line, values in lines.items()}
    series |= {"dealer_share": y, "intermediary_share": x, "gdp": dividend, "price_dividend": price / dividend}
    return series | {name: own[name] for name in ("total_return", "excess_return")}


def simulated_series(simulation: Any, path: int = 0) -> pd.DataFrame:
    """One kept path of `km.simulate` as quarterly data, for any of the estimators.

    For `dealer` and `bank` the columns are `_assets` (holdings of the risky claim), `_liabilities`, `_equity`
    and `_leverage`. Then come `dealer_share` (y), `intermediary_share` (x), `gdp` (the dividend),
    `price_dividend`, `total_return` and `excess_return`. A model of your own has these if it has the built-in
    model's names. Last comes every other kept quantity, under its own name. Levels are those at the end of the quarter.
    """
    kept = getattr(simulation, "sizes", {}).get("kept_path")
    if kept:
        simulation = simulation.isel(kept_path=[whole_number("path", path, 0, kept - 1)])
    series = {name: values[:, 0] for name, values in simulated_arrays(simulation).items()}
    return pd.DataFrame(
        series, pd.period_range(FIRST_QUARTER, periods=simulation.sizes["quarter"] - 1, freq="Q", name="date")
    )
