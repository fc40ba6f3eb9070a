"""Whether returns are possible, and in one unit.

Returns may be in decimals, percent or basis points, and nothing states which. Their size shows it: few assets have
a volatility above 150% a year, and few below 1.5%. So what is beyond doubt is refused, and the rest is warned of.
"""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from kargar_model.errors import DataWarning, InputError
from kargar_model.readers.cells import ALWAYS_MISSING, CRSP_CODES
from kargar_model.readers.dates import name_dates
from kargar_model.readers.series import dated, per_year, require_no_codes, same_frequency, single

UNIT_NAMES = {1: "decimals", 100: "percent", 10_000: "basis points"}
"""By the number that stands for 100%."""
NAMED_AS_EXCESS = re.compile(r"[-_]rf$|^mktrf$|excess", re.IGNORECASE)
PERCENT_ADVICE = "Divide what is in percent by 100, or name it in --percent."
MAX_VOLATILITY = 1.5
MIN_COUNT = 12
"""Fewer returns than this say too little about their units."""
_MEDIAN_SIZE = 0.6745
"""The median absolute value of a standard normal variable."""
_HIGHEST_BILL_RATE = 0.2
"""A year. By this much an excess return can fall below -100%."""
_CERTAIN_LOSS, _DOUBTFUL_GAIN = 5, 50
"""As multiples of the sum invested. Long-short positions and leverage can lose more than that sum, but not so much."""
_UNIT_GAP = 10
"""Between the calmest series that seems to be in percent and the wildest that seems not to be."""
_POSSIBLE_CODES = np.array([*CRSP_CODES, -99.0, ALWAYS_MISSING])


def volatility_of(returns: pd.DataFrame | pd.Series) -> float:
    """The yearly volatility that the median size of all the returns implies. Missing codes hardly move it."""
    values = returns.to_numpy().ravel()
    sizes = np.abs(values[~np.isnan(values) & (values != 0)])
    return float(np.median(sizes) / _MEDIAN_SIZE * np.sqrt(per_year(returns.index))) if len(sizes) else 0.0


def _volatilities(returns: pd.DataFrame) -> pd.Series:
    """As `volatility_of`, for each column; NaN for one that is too short to tell."""
    sizes = returns.abs().where(returns != 0)
    typical = sizes.median().where(sizes.count().to_numpy() >= MIN_COUNT)
    return typical / _MEDIAN_SIZE * np.sqrt(per_year(returns.index))


def _often_loses_more_than_one(values: np.ndarray) -> np.ndarray:
    """Along the first axis. A calm asset, such as a short bond or a credit swap, shows percent only in its crises."""
    losses = ((values < -1 - _HIGHEST_BILL_RATE) & (values > -_CERTAIN_LOSS)).sum(axis=0)
    return np.asarray((losses >= 2) & (losses >= 0.002 * (~np.isnan(values)).sum(axis=0)))


def unit_of(returns: pd.DataFrame | pd.Series) -> int:
    """The number that seems to stand for 100%."""
    volatility = volatility_of(returns)
    if volatility < MAX_VOLATILITY and _often_loses_more_than_one(returns.to_numpy().ravel()):
        return 100
    return next((unit for unit in UNIT_NAMES if volatility < MAX_VOLATILITY * unit), max(UNIT_NAMES))


def _first_of(returns: pd.DataFrame, marked: np.ndarray) -> str:
    """Names the first column that has marked values, and their dates."""
    columns = np.flatnonzero(marked.any(axis=0))
    rows = marked[:, columns[0]]
    value = returns.iloc[rows.argmax(), columns[0]]
    others = f", and {len(columns) - 1} more series have the like" if len(columns) > 1 else ""
    return f"{returns.columns[columns[0]]} is {value:.4g} in {name_dates(returns.index[rows], 3)}{others}"


def _range_doubts(returns: pd.DataFrame) -> list[str]:
    values, unit = returns.to_numpy(), unit_of(returns)
    reading = f"The returns look like {UNIT_NAMES[unit]}, in which"
    advice = "If it means no value, give it to --missing, or make it NaN."
    largest = np.abs(values[np.abs(values) <= _CERTAIN_LOSS * unit]).max(initial=0)
    if (impossible := values < -max(_CERTAIN_LOSS * unit, 3 * largest)).any():
        raise InputError(f"{_first_of(returns, impossible)}. {reading} that is impossible. {advice} {PERCENT_ADVICE}")
    doubts = []
    if (beyond := values < -unit * (1 + _HIGHEST_BILL_RATE / per_year(returns.index))).any():
        doubts.append(f"{_first_of(returns, beyond)}. {reading} that is a loss of more than everything. {advice}")
    if (vast := values > _DOUBTFUL_GAIN * unit).any():
        doubts.append(f"{_first_of(returns, vast)}. {reading} that is a gain of over {_DOUBTFUL_GAIN:,.0%}. {advice}")
    if (coded := np.isin(np.round(values * (100 / unit), 6), _POSSIBLE_CODES)).any():
        # A real loss can equal a code, but seldom where all the other losses are far smaller.
        worst_other = np.where(coded | np.isnan(values), 0, values).min(axis=0)
        if (coded := coded & (values < 2 * worst_other)).any():
            doubts.append(f"{_first_of(returns, coded)}, which is a usual code for a missing return. {advice}")
    return doubts


def _mixed_unit_doubts(returns: pd.DataFrame) -> list[str]:
    volatilities = _volatilities(returns)
    is_percent = (volatilities >= MAX_VOLATILITY).to_numpy() | _often_loses_more_than_one(returns.to_numpy())
    calm, wild = volatilities[~is_percent].dropna(), volatilities[is_percent].dropna()
    if calm.empty or wild.empty or wild.min() < _UNIT_GAP * calm.max():
        return []
    return [
        f"The units seem to differ: {wild.idxmin()} looks like percent, and {calm.idxmax()} like decimals. "
        f"{PERCENT_ADVICE}"
    ]


def _level_doubts(returns: pd.DataFrame) -> list[str]:
    """A gross return lies near 1, and a price near its last value."""
    returns = returns.loc[:, ((returns.count() >= 2 * MIN_COUNT) & (returns.min() > 0.5)).to_numpy()]
    is_level = (returns.median() < 1.2) | (returns.diff().std() < 0.5 * returns.std())
    if not is_level.any():
        return []
    return [f"{is_level.idxmax()} is never below 0.5. Is it a price or a gross return? A return of 1% is 0.01 or 1."]


def check_returns(*parts: pd.DataFrame | pd.Series, factors: pd.DataFrame | pd.Series | None = None) -> list[str]:
    """Refuse an impossible return among checked series that should share a unit, and give reasons to doubt them.

    A factor may have any unit, so only those of `factors` count that are named as excess returns.
    """
    frames = [pd.DataFrame(part) for part in parts]
    if factors is not None:
        frames += [series.to_frame() for name, series in pd.DataFrame(factors).items() if is_named_as_excess(name)]
    joined = pd.concat(frames, axis=1)
    doubts = _mixed_unit_doubts(joined)
    if doubts:
        # One series' ordinary returns would be impossible in another's unit, so each is judged alone.
        frames = [series.to_frame() for _, series in joined.items()]
    for frame in frames:
        doubts += _range_doubts(frame)
    return doubts + _level_doubts(joined)


def is_named_as_excess(name: object) -> bool:
    return NAMED_AS_EXCESS.search(str(name)) is not None


def require_decimals(returns: pd.DataFrame) -> None:
    """For returns that are to be compounded."""
    if (below := returns < -1).any(axis=None):
        name = below.any().idxmax()
        raise InputError(
            f"{name} is below -1 in {name_dates(returns.index[below[name]], 3)}, so it is not a return in decimals. "
            "If it is in percent, divide it by 100 or name it in --percent."
        )
    doubts = _range_doubts(returns)
    # A bill rate in percent is small and steady, but as decimals it would multiply money every year.
    is_steady = (returns.min() >= 0) & (returns.mean() * per_year(returns.index) > 2 * _HIGHEST_BILL_RATE)
    is_wild = _volatilities(returns) > MAX_VOLATILITY
    if (doubtful := (is_steady | is_wild) & (returns.count() >= MIN_COUNT)).any():
        doubts.append(f"{doubtful.idxmax()} is compounded as decimals, but looks too large for that. {PERCENT_ADVICE}")
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=4)


def _bill_doubts(returns: pd.DataFrame, bill: pd.Series) -> list[str]:
    """Refuse a bill rate that cannot be in the returns' unit and per period, and doubt one that may not be."""
    beside = bill.reindex(returns.dropna(how="all").index).dropna()
    if len(beside) >= MIN_COUNT:
        unit, year = unit_of(returns), per_year(returns.index)
        rate = beside.mean() * year / unit
        # Where inflation makes the bill rate high, it makes the other returns high too.
        lead = rate - returns.loc[beside.index].mean().median() * year / unit
        reading = f"The returns look like {UNIT_NAMES[unit]}, and in those units {bill.name} is {rate:.2%} a year."
        too_high = f"{reading} Is it in percent, or per year? It must be per period. {PERCENT_ADVICE}"
        if min(rate, lead) > 1.5 * _HIGHEST_BILL_RATE:
            raise InputError(too_high)
        if rate > 0.75 * _HIGHEST_BILL_RATE and lead > 0.5 * _HIGHEST_BILL_RATE:
            return [too_high]
        # Rates have been near zero, but percentages are then published with two decimals.
        is_finely_written = not np.allclose(bill.dropna(), bill.dropna().round(2), rtol=0, atol=1e-12)
        if unit > 1 and is_finely_written and bill.abs().max() * year < _HIGHEST_BILL_RATE:
            return [f"{reading} Is it in decimals? {PERCENT_ADVICE}"]
    if beside.abs().mean() > 2 * returns.abs().mean().max() > 0:
        return [f"{bill.name} is more than twice the size of any return. Is it in percent, or per year?"]
    return []


def excess_returns(returns: Any, risk_free: Any) -> Any:
    """Returns less the bill's, date by date. Compound both first, if their frequency is to change.

    The bill rate must be per period and in the returns' units. One that cannot be is refused.
    """
    frame, bill = dated(returns, "returns"), single(risk_free, "the risk-free rate")
    same_frequency({"returns": frame, "the risk-free rate": bill})
    require_no_codes(bill.to_frame())
    # Once the bill rate is off, a missing code can no longer be recognised.
    for doubt in [*check_returns(frame), *_bill_doubts(frame, bill)]:
        warnings.warn(doubt, DataWarning, stacklevel=2)
    excess = frame.sub(bill, axis=0)
    excess.attrs = frame.attrs
    return excess.iloc[:, 0].rename(returns.name) if isinstance(returns, pd.Series) else excess
