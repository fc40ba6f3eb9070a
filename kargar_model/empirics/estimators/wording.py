"""The words under which the estimators' tables are shown. Their DataFrames keep the names that programs use."""

from typing import Any

import pandas as pd

from kargar_model.results.labels import PERCENT, Label
from kargar_model.results.table import Table

_P_VALUE = {"p-value": Label("p-value", style="p-value")}
SERIES = {
    "aem_factor": "Adrian-Etula-Muir factor",
    "hkm_factor": "He-Kelly-Manela factor",
    "hifac": "Heterogeneity factor",
    "gdp": "GDP",
    "vix": "VIX",
    "high-low": "High less low",
}
_SHOCKS = {
    "a_d": "Rise in funding tightness with demand, a_d",
    "a_s": "Fall in funding tightness with supply, a_s",
    "b_d": "Rise in leverage with demand, b_d",
    "b_s": "Rise in leverage with supply, b_s",
}
_ESTIMATE = {
    "s.e.": "Standard error",
    "t": Label("t-statistic", decimals=2),
    "robust s.e.": "Robust standard error",
    "robust t": Label("Robust t-statistic", decimals=2),
    "OLS s.e.": "OLS standard error",
    "Newey-West s.e.": "Newey-West standard error",
}
_WORDS: dict[str, dict[str, Any]] = {
    "Series": {"columns": {"sd": "Standard deviation", "values": "Observations"}, "least_digits": 3},
    "Standard deviations": {"columns": {"sd": "Standard deviation (%)"}, "decimals": 2},
    "Correlations": {"columns": _P_VALUE, "decimals": 2},
    "Prices of risk": {"columns": _ESTIMATE},
    "Coefficients": {"columns": _ESTIMATE | _P_VALUE},
    "Portfolios": {
        "columns": {
            "mean_se": "Standard error",
            "sorting_beta": "Beta when sorted",
            "beta": "Beta when held",
            "capm_alpha": "CAPM alpha",
            "capm_se": "Standard error",
            "three_factor_alpha": "Three-factor alpha",
            "three_factor_se": "Standard error",
        },
        "stub": ["Group"],
    },
    "Estimates": {
        "rows": _SHOCKS
        | {
            "annual_price_demand": "Annual price of demand shocks",
            "annual_price_supply": "Annual price of supply shocks",
        }
        | {"SK": "Sensitivity to the return on capital, S_K", "SB": "Sensitivity to the liquid rate, S_B"}
        | {"gamma": "Weight on each further quarter, gamma"},
        "columns": {"low": "2.5%", "high": "97.5%", "95% low": "2.5%", "95% high": "97.5%"},
        "by_column": False,
    },
    "Other values of kappa": {
        "columns": {"price_demand": "Price of demand shocks", "price_supply": "Price of supply shocks"},
        "decimals": 3,
    },
    "Noise": {
        "rows": {"std": "Standard deviation", "min": "Lowest", "max": "Highest", "50%": "Median"}
        | {"25%": "First quartile", "75%": "Third quartile"},
        "columns": {"noise": Label("Noise (basis points)", decimals=2), "bonds": Label("Bonds", decimals=1)},
    },
    "Mean response": {"by_column": False},
    "Variance shares": {
        "columns": {name: Label(f"{name.capitalize()} (%)", PERCENT) for name in ("supply", "demand", "other")},
        "decimals": 1,
    },
    "Cumulated response": {"columns": {"low": "16%", "high": "84%"}, "by_column": False, "stub": ["Lag"]},
    "Weights": {"decimals": 3},
    "Statistics": {"columns": {"percentile": Label("Percentile of the data", decimals=0)}, "decimals": 2},
}
"""By the start of a table's title."""


def statistic_in_words(name: str) -> str:
    """Such as "dealer: corr(leverage, gdp)" or "leverage with gdp"."""
    if "corr(" in name:
        name = name.replace("corr(", "correlation of ").replace(", ", " with ").removesuffix(")")
    name = name.replace("gdp", "GDP")
    return name[:1].upper() + name[1:]


def worded(title: str, frame: pd.DataFrame) -> Table:
    choices = next((each for start, each in _WORDS.items() if title.startswith(start)), {})
    if title.startswith(("Statistics", "Correlations")):
        choices = choices | {"rows": {name: statistic_in_words(str(name)) for name in frame.index}}
    defaults: dict[str, Any] = {"by_column": True, "rows": SERIES, "least_digits": 2}
    return Table(frame, **defaults | choices)
