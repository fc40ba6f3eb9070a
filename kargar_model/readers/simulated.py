"""The model's counterparts of the data series."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.readers.series import whole_number

FIRST_QUARTER = "2000Q1"
"""Simulated quarters need some date, so that they can be saved and read like data."""
_DURING = re.compile(r"(dividend_growth|total_return|excess_return|shock(_\d+)?)_*")
"""What a simulation computes over each quarter. It has underscores after it if the model uses its name."""
_OF_BALANCE_SHEETS = {"x", "y", "leverage_A", "leverage_B", "dividend_yield"}
"""A model that has these under the built-in model's names, and an endowment, has dealers and banks."""


def _quantities_of(simulation: Any) -> set[str]:
    """The model's own names. A file with no glossary has a mean of each that could be mistaken for another."""
    if "glossary" in simulation.attrs:
        return set(json.loads(simulation.attrs["glossary"])["names"])
    return {str(name).removesuffix("_mean") for name in simulation.data_vars if str(name).endswith("_mean")}


def simulated_arrays(simulation: Any) -> dict[str, np.ndarray]:
    """Series (quarters, paths), dated as data are: levels at the quarter's end, returns earned during it."""
    if getattr(simulation, "attrs", {}).get("kind") not in ("simulation", "model_simulation"):
        raise InputError("Only a simulation, from `kargar simulate` or `km.simulate`, can be read as data.")
    kept = [str(name) for name, values in simulation.data_vars.items() if "kept_path" in values.dims]
    if not kept or simulation.sizes["quarter"] < 2:
        raise InputError("This simulation kept no whole paths. Run it with --keep-paths, and two quarters or more.")

    quantities = _quantities_of(simulation)

    def dated(name: str) -> np.ndarray:
        values = np.array(simulation[name].to_numpy().T, float)
        return values[:-1] if name not in quantities and _DURING.fullmatch(name) else values[1:]

    own = {name: dated(name) for name in kept}
    computed = {name.rstrip("_"): name for name in kept if name not in quantities}
    if not (own.keys() >= _OF_BALANCE_SHEETS and {"log_dividend", "total_return", "excess_return"} <= computed.keys()):
        return own
    series = {}
    for name, values in _balance_sheets(own, np.exp(own[computed["log_dividend"]])).items():
        series[f"{name}_" if name in own else name] = values
    returns = {computed[name]: own[computed[name]] for name in ("total_return", "excess_return")}
    return series | returns | own


def _balance_sheets(own: dict[str, np.ndarray], dividend: np.ndarray) -> dict[str, np.ndarray]:
    x, y = own["x"], own["y"]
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
    return series | {"dealer_share": y, "intermediary_share": x, "gdp": dividend, "price_dividend": price / dividend}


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
