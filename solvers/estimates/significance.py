"""Numbers with absolute errors, and the one rule by which a number is withheld as not significant.

A number is *swamped* if its error is over a third of its size, so that not even its sign is sure. It is then NaN,
unless the error is itself negligible: "zero, to within 1e-9" is an answer, though nothing can be divided by it.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, namespace

SWAMPING = 1 / 3
NEGLIGIBLE = 0.01
"""An error under this share of a number's natural scale leaves it known to be about zero."""


class Reason(IntEnum):
    """Why a number is NaN."""

    NONE = 0
    UNSETTLED = 1
    SWAMPED = 2
    ZERO_LEVEL = 3
    NO_LEVEL = 4
    NO_DERIVATIVE = 5


class Measured(NamedTuple):
    """Three arrays of one shape."""

    values: Array
    errors: Array
    """Absolute. A value that is withheld keeps its error."""
    reasons: Array

    @classmethod
    def of(cls, values: Array, errors: Array, if_missing: Reason = Reason.UNSETTLED) -> "Measured":
        """A value that is not finite already gets the reason `if_missing`."""
        xp = namespace(values, errors)
        whole = cls(values, errors + xp.zeros(xp.shape(values)), xp.zeros(xp.shape(values), int))
        return whole.without(~xp.isfinite(values), if_missing)

    def without(self, where: Array, reason: Reason) -> "Measured":
        """NaN `where` it is true. A value that was withheld before keeps its first reason."""
        xp = namespace(self.values, where)
        reasons = xp.where(where & (self.reasons == 0), int(reason), self.reasons)
        return Measured(xp.where(where, np.nan, self.values), self.errors, reasons)

    def significant(self, scale: Array = 0.0, estimate: Array = 0.0) -> "Measured":
        """Without the values that are swamped, by an error that is not negligible beside `scale`."""
        return self.without(is_swamped(self.values, self.errors, scale, estimate), Reason.SWAMPED)

    def part(self, index: object) -> "Measured":
        return Measured(self.values[index], self.errors[index], self.reasons[index])


def is_swamped(values: Array, errors: Array, scale: Array = 0.0, estimate: Array = 0.0) -> Array:
    """Also where the value or its error is not known. A rough solution's `estimate` raises what is negligible."""
    xp = namespace(values, errors)
    return ~(errors <= xp.maximum(SWAMPING * abs(values), xp.maximum(NEGLIGIBLE, 2 * estimate) * scale))


def ratio(top: Measured, bottom: Measured, estimate: float = 0.0) -> Measured:
    """A pure number, such as an elasticity or a relative change, so its natural scale is 1."""
    with np.errstate(all="ignore"):
        values = top.values / bottom.values
        errors = (top.errors + np.abs(values) * bottom.errors) / np.abs(bottom.values)
    is_zero = (bottom.values == 0) | is_swamped(bottom.values, bottom.errors)
    found = Measured(values, np.where(is_zero, np.nan, errors), np.broadcast_to(top.reasons, np.shape(values)))
    found = found.without(np.isnan(bottom.values), Reason.NO_LEVEL).without(is_zero, Reason.ZERO_LEVEL)
    return found.significant(1.0, estimate)
