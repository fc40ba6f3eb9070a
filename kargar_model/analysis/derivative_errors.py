"""The errors of derivatives and elasticities, from the same derivatives of a solution on another mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Floats
from solvers.estimates.significance import Measured, Reason, is_swamped, ratio

CAUTION = 2.0
"""A derivative converges more slowly than its level, so what is left of its error can exceed the last change."""
CAUTION_AT_CORNERS = 5.5
"""A density is singular at a corner of a boundary. With the curves fixed, a moment's derivative may then converge only
as one over the degree, and what is left at degree 13 is this many times the change from degree 11."""
ROUNDING = 1e-9
"""The derivatives' linear equations are solved to this share of their size."""


class Reading(NamedTuple):
    """What one solution says of some statistics. The derivatives have the parameters as a further, last axis."""

    levels: Floats
    derivatives: Floats


class Slopes(NamedTuple):
    derivatives: Measured
    elasticities: Measured

    def chosen(self, elasticities: bool, errors: bool) -> Floats:
        found = self.elasticities if elasticities else self.derivatives
        return found.errors if errors else found.values

    def part(self, index: object) -> "Slopes":
        return Slopes(self.derivatives.part(index), self.elasticities.part(index))


def _changes(ours: Floats, others: Sequence[Floats]) -> Floats:
    """Another solution may lack a number, as at the rim of a regime. The others' changes then have to serve."""
    changes = np.abs(np.array(others) - ours)
    return np.where(np.isnan(changes).all(axis=0), np.nan, np.nansum(changes, axis=0))


class Accuracy(NamedTuple):
    estimate: float
    """The solution's."""
    unseen: float
    """The relative error that a comparison with the other solutions may not show."""
    is_direct: bool = False
    """Whether the other solution is far the better, so that the difference from it is the error itself."""
    caution: float = CAUTION
    """What a derivative's change from the other solution is multiplied by."""


def measured_levels(readings: Sequence[Reading], sizes: Floats, accuracy: Accuracy) -> Measured:
    """Of quantities at a state, from our solution's reading and then the others'."""
    ours, *others = (each.levels for each in readings)
    return Measured.of(ours, CAUTION * _changes(ours, others) + accuracy.unseen * np.fmax(sizes, np.abs(ours)))


def measured_slopes(
    readings: Sequence[Reading], levels: Measured, scales: Floats, sizes: Floats, values: Floats, accuracy: Accuracy
) -> Slopes:
    """From our solution's reading, and then those of solutions that differ from it by their errors.

    The unseen error is relative to `scales`, and an error is negligible beside `sizes`. Both are in the levels'
    units. `values` are the parameters'.
    """
    ours, *others = (each.derivatives for each in readings)
    # Parameters are compared by what a change of each in proportion does; one that is zero, by a change of 1.
    units = np.where(np.isfinite(values) & (values != 0), np.abs(values), 1.0)
    scales, sizes = (np.fmax(each, np.abs(levels.values))[..., None] / units for each in (scales, sizes))
    changes = _changes(ours, others)

    # Two meshes can agree on one derivative by chance, but hardly on those in every parameter.
    is_counted = np.isfinite(changes) & (changes > 0)
    squares = np.where(is_counted, changes * units, 0.0) ** 2
    typical = np.sqrt(squares.sum(axis=-1, keepdims=True) / is_counted.sum(axis=-1, keepdims=True).clip(1)) / units
    seen = changes if accuracy.is_direct else accuracy.caution * changes + typical
    has_no_effect = (ours == 0) & (changes == 0)
    errors = np.where(has_no_effect, 0.0, seen + accuracy.unseen * (np.abs(ours) + scales))

    found = Measured(ours, errors + ROUNDING * (np.abs(ours) + sizes), np.zeros(ours.shape, int))
    found = found.without(np.isnan(levels.values)[..., None], Reason.NO_LEVEL)
    found = found.without(~np.isfinite(ours), Reason.NO_DERIVATIVE)
    found = found.without(is_swamped(ours, found.errors, sizes, accuracy.estimate), Reason.SWAMPED)

    factors = np.where(np.isinf(values), 0.0, values)  # An infinite cap is no cap, and nothing responds to it.
    scaled = Measured(found.values * factors, found.errors * np.abs(factors), found.reasons)
    return Slopes(found, ratio(scaled, levels.part(np.s_[..., None]), accuracy.estimate))
