"""Series from balance sheets: leverage, the dealers' share, and the factors built on them."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from kargar_model.errors import DataWarning, InputError
from kargar_model.readers.series import (
    align,
    dated,
    require_independent,
    require_positive,
    require_quarterly,
    single,
)

LINES = {"assets": "4090005", "liabilities": "4190005", "miscellaneous": "3190005"}
"""Z.1 codes, after the sector's two digits: total financial assets, and total and miscellaneous liabilities."""
_THOUSANDFOLD = 0.002
"""A ratio below this is likelier to come from millions beside billions than from a balance sheet."""
_NEGATIVE_EQUITY = (
    "Leverage is undefined there. Choose other dates with --start and --end; for Z.1 data, "
    "--add-miscellaneous counts miscellaneous liabilities as equity."
)


def is_z1(name: Any) -> bool:
    return re.search(r"F[LU]\d{9}", str(name), re.IGNORECASE) is not None


def z1_columns(names: Any, sector: int, line: str, prefix: str = "FL") -> list[str]:
    """The names of a Z.1 series among `names`, as the Board or FRED writes them."""
    pattern = re.compile(rf"(?:.*[:/])?(?:BOGZ1)?{prefix}{sector:0>2}{LINES[line]}\.?Q?", re.IGNORECASE)
    return list(dict.fromkeys(name for name in names if pattern.fullmatch(str(name))))


def _z1_series(z1: pd.DataFrame, sector: int, line: str, prefix: str) -> pd.Series:
    """The series, which several tables may repeat."""
    code, names = f"{prefix}{sector}{LINES[line]}", z1_columns(z1.columns, sector, line, prefix)
    if not names:
        raise InputError(f"The data have no series {code} (sector {sector}, {line}).")
    first, *others = (single(series, "the Z.1 data") for _, series in z1[names].items())
    if not all(first.equals(other) for other in others):
        raise InputError(f"The data have different versions of {code}: {', '.join(names)}. Keep one vintage.")
    return first


def balance_sheet(
    z1: pd.DataFrame, sector: int = 66, *, add_miscellaneous: bool = False, remove_breaks: bool = False
) -> pd.DataFrame:
    """A sector's `assets`, `liabilities`, `equity` and `leverage`, from Z.1 series named by their codes.

    Parameters
    ----------
    z1
        From `read`, cut to the dates wanted; several files may be joined.
    sector
        66 brokers and dealers, 70 private depositories, 76 US-chartered depositories, 61 finance companies.
    add_miscellaneous
        Count miscellaneous liabilities as equity.
    remove_breaks
        Rebuild each level from its first value and the unadjusted flows, whose codes begin with FU.
    """
    frame, found = z1 if isinstance(z1, pd.DataFrame) else dated(z1, "the Z.1 data"), {}
    for line in list(LINES)[: 2 + bool(add_miscellaneous)]:
        for prefix in ("FL", "FU")[: 1 + bool(remove_breaks)]:
            found[f"{line} flow" if prefix == "FU" else line] = _z1_series(frame, sector, line, prefix)
    if len({"BOGZ1" in str(series.name).upper() for series in found.values()}) > 1:
        message = f"Sector {sector} mixes FRED's series and the Board's. Its equity is wrong if their vintages differ."
        warnings.warn(message, DataWarning, stacklevel=2)
    parts = align(found, 1).parts
    if remove_breaks:
        flows = {line: parts[f"{line} flow"] for line in LINES if line in parts}
        parts = {line: parts[line].iloc[0] + flow.cumsum() - flow.iloc[0] for line, flow in flows.items()}
    return sheet_of(parts["assets"], parts["liabilities"] - parts.get("miscellaneous", 0), f"Sector {sector}'s equity")


def sheet_of(assets: Any, liabilities: Any, whose: str = "Equity") -> pd.DataFrame:
    sheet = pd.DataFrame(
        align({"assets": single(assets, "assets"), "liabilities": single(liabilities, "liabilities")}, 1).parts
    )
    sheet["equity"] = sheet["assets"] - sheet["liabilities"]
    require_positive(sheet["equity"], f"{whose} (assets less liabilities)", _NEGATIVE_EQUITY)
    require_positive(sheet["assets"], "The level of assets")
    if (sheet["liabilities"] / sheet["assets"]).between(0, _THOUSANDFOLD, inclusive="right").all():
        message = f"Liabilities are under {_THOUSANDFOLD:.1%} of assets. Are they in billions, and assets in millions?"
        warnings.warn(message, DataWarning, stacklevel=3)
    return sheet.assign(leverage=sheet["assets"] / sheet["equity"])


def leverage(assets: pd.Series, liabilities: pd.Series) -> pd.Series:
    """Assets over equity. Equity that is not positive is an error, which names the dates."""
    return sheet_of(assets, liabilities)["leverage"]


def dealer_share(dealer_equity: pd.Series, bank_equity: pd.Series) -> pd.Series:
    """The model's y: dealers' equity over dealers' and banks'. For Z.1 data, add miscellaneous liabilities to both."""
    given = {"dealer equity": dealer_equity, "bank equity": bank_equity}
    parts = align({role: single(series, role) for role, series in given.items()}, 1).parts
    for role, series in parts.items():
        require_positive(series, role.capitalize(), "The share would leave [0, 1].")
    share = parts["dealer equity"] / sum(parts.values())
    # Dealers have about a tenth of the banks' equity, so a thousand times too much is a share of 0.99.
    if share.max() < _THOUSANDFOLD or share.min() > 1 - 10 * _THOUSANDFOLD:
        message = f"The dealer share is about {share.median():.3g} throughout. Are both equities in the same units?"
        warnings.warn(message, DataWarning, stacklevel=2)
    return share.rename("dealer_share")


def scaled_innovation(series: pd.Series) -> pd.Series:
    """The residual of an AR(1), over the previous level.

    Of the capital ratio it is He, Kelly and Manela's factor; of the dealer share, Kargar's HIFac. The AR(1)
    is fitted to the whole series, so the result depends on the dates passed in.
    """
    level = align({"the series": single(series, "the series")}, 4).parts["the series"]
    require_positive(level, str(level.name), "The innovation is divided by it.")
    before = level.shift().iloc[1:]
    require_independent(before.to_frame(), "regressors")
    fit = OLS(level.iloc[1:], np.column_stack([np.ones(len(before)), before])).fit()
    return (fit.resid / before).rename(f"{level.name}_innovation")


def aem_factor(leverage: pd.Series) -> pd.Series:
    """Adrian, Etula and Muir's factor: the change in log leverage, less its mean for that quarter of the year."""
    level = align({"leverage": single(leverage, "leverage")}, 9).parts["leverage"]
    require_quarterly(level.index, "The seasonal adjustment")
    require_positive(level, "Leverage")
    change = np.log(level).diff().iloc[1:]
    return (change - change.groupby(np.arange(len(change)) % 4).transform("mean")).rename("aem_factor")
