"""Finding the value that a user typed among a sweep's."""

from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.parameters.params import as_number
from solvers.backends.backend import Array

SINGLE_PRECISION = 2e-7


def matching(name: str, values: Array, wanted: Any) -> Array:
    """Where `values` are the one nearest to `wanted`, if the two differ only by rounding."""
    if name == "entry":
        return values == str(wanted).strip().lower()
    try:
        number = as_number(wanted)
    except ValueError as error:
        raise InputError(f"{name} = {wanted!r}: {error}.") from None
    close = values[np.isclose(values, number, rtol=SINGLE_PRECISION, atol=0)]
    if len(close) == 0 or np.isinf(number):
        return values == number
    return values == close[np.abs(close - number).argmin()]
