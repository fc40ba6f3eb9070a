"""An a posteriori error estimate: the largest over the square, relative to each quantity's largest size.

The estimate is the largest of three measures: the change from a coarser solution, the residual
between the nodes, and the effect of wrong regimes. docs/methods.md gives the reasons and the evidence.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, namespace
from solvers.bases import chebyshev
from solvers.equations.compiled import compiled_for, true_regimes
from solvers.equations.model import Model
from solvers.patches.field import Field, Sample

PEAK_SHARE = 0.2
"""A layer too thin for either of two meshes shows only as a peak in the residual, and errors there have been up to a
third of that peak. A global solution always has a peak at the kink, whose error the change of mesh does show."""
KINK_CAUTION = 1.5
"""Across a kink that is not fitted, the error falls so slowly that what remains can exceed the last change."""
INSET = 1e-8
"""Samples keep this far inside the square, on whose corners a model may be undefined."""
SMALLEST_SIZE = 1e-7
"""A quantity that is smaller than this everywhere is taken for a zero with rounding error."""
SMALLEST_ESTIMATE = 1e-14


class Inspection(NamedTuple):
    """A solution looked at between its nodes and on its edges."""

    sample: Sample
    values: Array
    """Of the measured quantities."""
    residual: Array
    """The largest residual."""
    residual_error: Array
    """The typical residual, which is a rate, as a share of the model's own rates."""
    regime_error: Array
    """How much the patches' regimes, where they are not the true ones, change the quantities."""
    equilibria: Array
    """How many regimes could hold at each point."""
    unstable: Array
    """Where a further regime was set aside."""
    peaks: Array = None
    """What the residual at each point would make the estimate."""

    def distances(self, model: Model, other: Sample, part: slice = np.s_[:]) -> Array:
        """The error at each point of another solution's sample, were this one exact. It may have a `part` of ours."""
        values = _measure(model, other, true_regimes(model, other)).values
        return _nan_as_infinite((abs(values - self.values[:, part]) / _sizes(self.values)[:, None]).max(axis=0))

    def distance(self, model: Model, other: Field) -> Array:
        """The error of `other`, were the inspected solution exact."""
        return self.distances(model, other.at(self.sample.x, self.sample.y)).max()

    @property
    def has_unique_regimes(self) -> Array:
        return (self.equilibria == 1).all()


class _Measures(NamedTuple):
    residuals: Array
    rates: Array
    values: Array


def _measure(model: Model, sample: Sample, regime: Array) -> _Measures:
    jets = sample.jets.swapaxes(0, 1)
    residuals, rates, *values = compiled_for(model).measure(model.parameters, sample.x, sample.y, jets, regime)
    return _Measures(residuals, rates, namespace(residuals).array(values))


def _nan_as_infinite(error: Array) -> Array:
    xp = namespace(error)
    return xp.where(xp.isfinite(error), error, np.inf)[()]


def _sizes(values: Array) -> Array:
    return abs(values).max(axis=1).clip(SMALLEST_SIZE)


def _relative(difference: Array, values: Array) -> Array:
    return _nan_as_infinite((abs(difference).max(axis=1) / _sizes(values)).max())


def between_nodes(size: int) -> Array:
    """Errors in values peak between the nodes and errors in slopes at them; this grid sees both."""
    return chebyshev.lobatto(3 * size // 2 + 1) if size > 1 else chebyshev.gauss(1)


def inspect(model: Model, field: Field, sample: Sample | None = None) -> Inspection:
    """Its `sample` between the nodes can be given, if that is known."""
    layout, sample = field.layout, sample or field.sample(between_nodes, INSET)
    xp = namespace(sample.jets, model.parameters)
    regimes = true_regimes(model, sample)
    true = _measure(model, sample, regimes)

    residuals = true.residuals * field.residual_weight(sample, regimes)
    areas = field.areas(between_nodes)
    typical = xp.sqrt(residuals**2 @ areas / areas.sum())
    regime_error = xp.zeros(())[()]
    peaks = PEAK_SHARE * residuals * field.could_hide_a_layer(sample)
    if not layout.is_open:
        typical = xp.maximum(typical, peaks.max())
    if layout.has_fixed_regimes:
        regime_error = _relative(_measure(model, sample, sample.label).values - true.values, true.values)
    residual_error = _nan_as_infinite(typical / true.rates.max())

    counts = compiled_for(model).count(model.parameters, sample.x, sample.y, sample.jets.swapaxes(0, 1))
    equilibria, unstable = counts
    peaks = _nan_as_infinite(peaks / true.rates.max())
    return Inspection(sample, true.values, residuals.max(), residual_error, regime_error, equilibria, unstable, peaks)


def change_from(model: Model, coarser: Field, field: Field, inspection: Inspection) -> Array:
    """The part of the estimate that the change of mesh shows. `inspection` is that of `field`."""
    return inspection.distance(model, coarser) * (KINK_CAUTION if field.layout.is_open else 1.0)


def local_errors(model: Model, coarser: Field, field: Field, inspection: Inspection) -> Array:
    """What each point of the inspection's sample would make the estimate."""
    theirs = coarser.at(inspection.sample.x, inspection.sample.y)
    return np.maximum(inspection.distances(model, theirs), inspection.peaks)


def error_estimate(inspection: Inspection, change: Array) -> Array:
    measures = change, inspection.residual_error, inspection.regime_error, SMALLEST_ESTIMATE
    return reduce(namespace(*measures).maximum, measures)


def is_misfitted(inspection: Inspection, change: Array) -> Array:
    """Whether some patch assumes a regime that is false by more than the mesh explains."""
    return (inspection.regime_error > 3 * change) & (inspection.regime_error > 1e-9)


def can_judge_itself(estimate: Array, residual_error: Array) -> Array:
    """Whether a global solution's difference from a coarser one can stand as its error.

    A kink moves slopes by a few percent at any practical order, but leaves the residual small
    nearly everywhere. An unresolved layer, or a problem with no solution, does not.
    """
    return (estimate < 0.1) & (residual_error < 2e-3)


def passes(field: Field, inspection: Inspection, change: Array, tolerance: Array) -> Array:
    """Whether a solution meets every check of its method: the global one on an open layout, else the fitted one."""
    estimate = error_estimate(inspection, change)
    if field.layout.is_open:
        return inspection.has_unique_regimes & can_judge_itself(estimate, inspection.residual_error)
    fits = ~is_misfitted(inspection, change) & field.layout.is_proper(field.shape)
    return inspection.has_unique_regimes & fits & (estimate <= tolerance)
