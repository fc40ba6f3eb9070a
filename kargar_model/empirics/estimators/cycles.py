"""Leverage-cycle facts, after Nuño and Thomas (2013)."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.filters.bk_filter import bkfilter
from statsmodels.tsa.filters.hp_filter import hpfilter

from kargar_model.empirics.estimators.balance import sheet_of
from kargar_model.empirics.estimators.estimates import Drawing, Estimates
from kargar_model.readers.series import align, one_of, require_positive, require_quarterly, single, span

FILTERS = {"bk": "Baxter-King, 6 to 32 quarters, 12 leads and lags", "hp": "Hodrick-Prescott, smoothing 1,600"}
TRIMMED = {"bk": 12, "hp": 0}
NAMES = ("assets", "leverage", "equity", "gdp")
PAIRS = (("leverage", "assets"), ("leverage", "equity"), ("leverage", "gdp"), ("assets", "gdp"))


def cycle_of(values: np.ndarray, filter: str) -> np.ndarray:
    """The cyclical part of each column. Baxter and King's filter loses twelve rows at each end."""
    if filter == "bk":
        return np.asarray(bkfilter(values, 6, 32, TRIMMED["bk"]))
    return np.column_stack([hpfilter(column, 1600)[0] for column in values.T])


def cycles_of(assets: np.ndarray, equity: np.ndarray, gdp: np.ndarray, filter: str) -> dict[str, np.ndarray]:
    """Cycles of the logarithms of real series (quarters, samples)."""
    levels = zip(NAMES, (assets, assets / equity, equity, gdp), strict=True)
    return {name: cycle_of(np.log(level), filter) for name, level in levels}


def correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Column by column; NaN where a cycle is only rounding error."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spreads = np.array([first.std(axis=0), second.std(axis=0)])
    return ((first * second).mean(axis=0) / np.where(spreads > 1e-10, spreads, np.nan).prod(axis=0)).clip(-1, 1)


def leverage_cycles(
    assets: pd.Series, liabilities: pd.Series, gdp: pd.Series, deflator: pd.Series | None = None, *, filter: str = "bk"
) -> Estimates:
    """The volatility and co-movement of a sector's assets, leverage and equity at business-cycle frequencies.

    Parameters
    ----------
    assets, liabilities
        Quarterly, and divided by `deflator` if that is given.
    gdp
        Real.
    filter
        "bk" (Baxter-King) or "hp" (Hodrick-Prescott).

    Returns
    -------
    Estimates
        `sd` in percent, `correlations` and their `p_values` (matrices), and the `cycles` in logs.
    """
    filter = one_of("filter", filter, FILTERS)
    given = {"assets": assets, "liabilities": liabilities, "GDP": gdp, "deflator": deflator}
    checked = {role: single(series, role) for role, series in given.items() if series is not None or role != "deflator"}
    parts, facts = align(checked, 2 * TRIMMED[filter] + 8)
    sheet = sheet_of(parts["assets"], parts["liabilities"])
    require_quarterly(sheet.index, "The filter")
    require_positive(parts["GDP"], "GDP", "Give its level, not its growth.")
    if deflator is not None:
        require_positive(parts["deflator"], "The deflator", "Give its level, not inflation.")
    prices = parts.get("deflator", 1)
    real = (series.to_numpy()[:, None] for series in (sheet["assets"] / prices, sheet["equity"] / prices, parts["GDP"]))
    found = cycles_of(*real, filter=filter)  # type: ignore[misc]
    index = sheet.index[TRIMMED[filter] : len(sheet) - TRIMMED[filter]]
    cycles = pd.DataFrame({name: values[:, 0] for name, values in found.items()}, index)

    r = pd.DataFrame({a: {b: correlation(found[a], found[b])[0] for b in NAMES} for a in NAMES})
    freedom = len(cycles) - 2
    t = r.abs() * np.sqrt(freedom / (1 - r**2).clip(lower=1e-300))
    p_values = pd.DataFrame(2 * stats.t.sf(t, freedom), r.index, r.columns)
    sd = 100 * cycles.std()
    pairs = {f"{a} with {b}": {"correlation": r[a][b], "p-value": p_values[a][b]} for a, b in PAIRS}
    facts |= {
        "Filter": FILTERS[filter],
        "Cycles": span(index),
        "Deflator": "none: assets and equity are taken as real" if deflator is None else str(parts["deflator"].name),
    }
    tables = {
        "Standard deviations (%)": sd.to_frame("sd"),
        "Correlations (p-values ignore serial correlation)": pd.DataFrame(pairs).T,
    }
    values = {"sd": sd, "correlations": r, "p_values": p_values, "cycles": cycles}
    draw = Drawing("time_series", 100 * cycles, "Cycle (% from trend)")
    return Estimates("Leverage cycles", facts, tables, values, series=cycles, draw=draw)
