"""The model's counterparts of the data series."""

from typing import Any

import numpy as np
import pandas as pd

from kargar_model.errors import InputError
from kargar_model.readers.series import whole_number

FIRST_QUARTER = "2000Q1"
"""Simulated quarters need some date, so that they can be saved and read like data."""


def simulated_arrays(simulation: Any) -> dict[str, np.ndarray]:
    """Series (quarters, paths), dated as data are: levels at the quarter's end, returns earned during it."""
    if getattr(simulation, "attrs", {}).get("kind") != "simulation":
        raise InputError("Only a simulation, from `kargar simulate` or `km.simulate`, can be read as data.")
    if "log_dividend" not in simulation or simulation.sizes["quarter"] < 2:
        raise InputError("This simulation kept no whole paths. Run it with --keep-paths, and two quarters or more.")

    def ending(name: str) -> np.ndarray:
        return np.array(simulation[name].to_numpy().T[1:])

    x, y, dividend = ending("x"), ending("y"), np.exp(ending("log_dividend"))
    price = dividend / ending("dividend_yield")
    series: dict[str, np.ndarray] = {}
    for sector, share, leverage in (
        ("dealer", x * y, ending("leverage_A")),
        ("bank", x * (1 - y), ending("leverage_B")),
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
    return series | {name: np.array(simulation[name].to_numpy().T[:-1]) for name in ("total_return", "excess_return")}


def simulated_series(simulation: Any, path: int = 0) -> pd.DataFrame:
    """One kept path of `km.simulate` as quarterly data, for any of the estimators.

    For `dealer` and `bank` the columns are `_assets` (holdings of the risky claim), `_liabilities`, `_equity`
    and `_leverage`. Then come `dealer_share` (y), `intermediary_share` (x), `gdp` (the dividend),
    `price_dividend`, `total_return` and `excess_return`. Levels are those at the end of the quarter.
    """
    kept = getattr(simulation, "sizes", {}).get("kept_path")
    if kept:
        simulation = simulation.isel(kept_path=[whole_number("path", path, 0, kept - 1)])
    series = {name: values[:, 0] for name, values in simulated_arrays(simulation).items()}
    return pd.DataFrame(series, pd.period_range(FIRST_QUARTER, periods=len(series["gdp"]), freq="Q", name="date"))
