"""How many digits of a number to show."""

import math
from collections.abc import Sequence
from typing import Any

MAX_DECIMALS = 6
"""A number that needs more is written with a power of ten, as is one above `LARGEST`."""
LARGEST = 1e7
SMALLEST_ERROR = 1e-9
LAST_DIGIT = 2
"""A number's estimated error is at most this many units of the last digit that is shown."""


def _power(size: float) -> int:
    return math.floor(math.log10(size) + 1e-12)


def decimals_for(sizes: Sequence[float], digits: int) -> int:
    """Enough to give most of the positive `sizes` that many significant digits, and none of them many more."""
    if not sizes:
        return digits - 1
    ranked = sorted(sizes)
    small, largest = ranked[len(ranked) // 4], ranked[-1]
    wanted = min(digits - 1 - _power(small), digits + 1 - _power(largest))
    return min(max(wanted, 0), MAX_DECIMALS)


def rounded(value: float, error: float, decimals: int, is_fixed: bool = True) -> str:
    """To `decimals` places, or fewer if the absolute `error` does not support them.

    Unless the decimals are fixed, a number that is known not to be zero gets more of them and is not shown as zero.
    """
    supported = -math.ceil(math.log10(error / LAST_DIGIT) - 1e-12) if 0 < error < math.inf else math.inf
    if not is_fixed and error < abs(value) < 10.0**-decimals:
        decimals = 1 - _power(abs(value))
    places = int(min(decimals, supported))
    if abs(value) >= LARGEST or (places > MAX_DECIMALS and value != 0):
        return f"{value:.{min(max(places + _power(abs(value)), 0), 3)}e}"
    # Adding zero removes the sign of a negative number that rounds to nothing.
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def exactly(value: float) -> str:
    """An input, to six digits at most and with no trailing zeros."""
    return f"{value + 0.0:.0f}" if float(value).is_integer() and abs(value) < 1e15 else f"{value:.6g}"


def size_of_error(error: float) -> str:
    return f"<{SMALLEST_ERROR:.0e}" if error < SMALLEST_ERROR else f"{error:.0e}"


def supported(value: float, error: float, digits: int = 3) -> str:
    """One number for a sentence, to that many significant digits at most."""
    if not math.isfinite(value):
        return "undefined"
    if abs(value) < SMALLEST_ERROR:
        return "0"
    return rounded(value, error, max(digits - 1 - _power(abs(value)), 0))


def error_for_sampling(standard_error: Any) -> Any:
    """The error with which an estimate is shown down to the first digit of its standard error, as is usual."""
    return standard_error * LAST_DIGIT / 10
