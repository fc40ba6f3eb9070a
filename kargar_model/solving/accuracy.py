"""Measuring a solution's error: the largest over the square, relative to each quantity's largest size."""

from typing import NamedTuple

import numpy as np

from kargar_model.model.economy import Economy
from kargar_model.model.equilibrium import Equilibrium, equilibrium
from kargar_model.model.portfolio import count_equilibria
from solvers import chebyshev
from solvers.backend import Array
from solvers.field import Field, Sample

MEASURED = (
    "J_A",
    "J_B",
    "J_C",
    "risk_premium",
    "volatility",
    "interest_rate",
    "leverage_A",
    "leverage_B",
    "leverage_C",
)
PEAK_SHARE = 0.2
"""A layer too thin for either of two meshes shows only as a peak in the residual, and errors there have been up to a
third of that peak. A global solution always has a peak at the kink, whose error the change of mesh does show."""
INSET = 1e-8
"""Samples keep this far inside the square: on a corner, a limit of exactly 1 leaves prices open."""


def evaluate(economy: Economy, sample: Sample, regime: Array = None) -> Equilibrium:
    with np.errstate(all="ignore"):
        return equilibrium(np, economy, sample.x, sample.y, sample.jets.swapaxes(0, 1), regime)


def _table(result: Equilibrium) -> Array:
    return np.array([result.quantities[name] for name in MEASURED])


class Inspection(NamedTuple):
    """A solution looked at between its nodes and on its edges."""

    sample: Sample
    values: Array
    residual: float
    """The largest HJB residual."""
    residual_error: float
    """The typical residual, which is a rate, as a share of the interest rate."""
    regime_error: float
    """How much the patches' regimes, where they are not the true ones, change the quantities."""
    equilibria: Array
    """How many portfolio equilibria each point has: 0, 1, or 2 for several."""
    unstable: Array
    """Where an unstable one exists too."""

    def distance(self, economy: Economy, other: Field) -> float:
        """The error of `other`, were the inspected solution exact."""
        theirs = _table(evaluate(economy, other.at(self.sample.x, self.sample.y)))
        return _relative(theirs - self.values, self.values)


def _relative(difference: Array, values: Array) -> float:
    error = float((np.abs(difference).max(axis=1) / np.abs(values).max(axis=1)).max())
    return error if np.isfinite(error) else np.inf


def _between_nodes(size: int) -> Array:
    """Errors in values peak between the nodes and errors in slopes at them; this grid sees both."""
    return chebyshev.lobatto(3 * size // 2 + 1)


def _areas(field: Field) -> Array:
    """The share of its patch, in the patch's own coordinates, that each sample point stands for."""
    areas = []
    for patch in field.layout.patches:
        u, v = _between_nodes(patch.u.size), _between_nodes(patch.v.size)
        area = np.sqrt(np.abs(np.outer(u * (1 - u), v * (1 - v)))).ravel()
        areas.append(area / area.sum())
    return np.concatenate(areas)


def inspect(economy: Economy, field: Field) -> Inspection:
    sample = field.sample(_between_nodes)
    sample = sample._replace(x=sample.x.clip(INSET, 1 - INSET), y=sample.y.clip(INSET, 1 - INSET))
    result = evaluate(economy, sample)
    values = _table(result)

    (wrong,) = np.nonzero((sample.label >= 0) & (sample.label != result.regime))
    regime_error = 0.0
    if len(wrong):
        assumed = evaluate(economy, Sample(*(column[..., wrong] for column in sample)), sample.label[wrong])
        regime_error = _relative(_table(assumed) - values[:, wrong], values)

    residuals = np.abs(result.residuals).max(axis=0) * _time_weight(economy, field, sample)
    typical = float(np.sqrt(np.average(residuals**2, weights=_areas(field))))
    if not field.layout.is_open:
        typical = max(typical, PEAK_SHARE * float(residuals.max()))
    scale = max(np.abs(result.quantities[name]).max() for name in ("interest_rate", "dividend_yield"))
    residual_error = typical / scale if np.isfinite(typical / scale) else np.inf
    return Inspection(
        sample, values, float(residuals.max()), residual_error, regime_error, *count_equilibria(economy, result.slopes)
    )


def _time_weight(economy: Economy, field: Field, sample: Sample) -> Array:
    """Discounts the residual near the places where the equations divide by a distance.

    They are a fan's apex, x = 0 under exact entry, and the corner owned by a type whose leverage is limited
    to 1. The state leaves each in a time proportional to that distance, so only the product has any effect.
    """
    weight = np.ones_like(sample.x)
    if economy.exact_entry:
        weight = np.minimum(weight, sample.x / (economy.share_A + economy.share_B))
    if field.layout.corner is not None:
        apex = field.layout.orientation.to_square(1.0, 1.0)
        weight = weight * np.minimum(1, np.abs(sample.x - apex[0]) + np.abs(sample.y - apex[1]))
    for i, share in enumerate((sample.y, 1 - sample.y)):
        if max(economy.alpha[i] * economy.sigma_D, 1 / economy.max_leverage[i]) > 1 - 1e-9:
            weight = weight * (1 - sample.x * share)
    return weight
