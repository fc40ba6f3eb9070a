"""Long-run moments of a model with one state, by adaptive Clenshaw-Curtis quadrature of its stationary density.

With drift μ and variance v, the density is exp(∫2μ/v)/v. This needs no mesh that resolves the quantities, so it serves
for kinks, jumps and narrow peaks. Each panel has nodes on its ends, so that no jump can hide between two panels.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebint

from kargar_model.models.own.fitted import Fitted
from solvers.backends.backend import Flags, Floats, Integers
from solvers.bases import chebyshev
from solvers.equations.compiled import outputs_at
from solvers.estimates.accuracy import SMALLEST_SIZE
from solvers.estimates.moments import Spread, values_of

PANELS, NODES = 512, 9
"""At first. On a mesh with no stretch, the nodes are then at most 1/1600 of the interval apart."""
NEAREST = 1e-10
"""Panels halve toward each end, down to this distance. What lies beyond is extrapolated."""
IN_A_RATIO = 1e-5
"""The error in the ratio of two integrals so near to an end, whose distance from 1 keeps only six digits."""
ROUNDS, PARTS, MOST_SPLIT = 12, 8, 32
GOAL = 1e-9
"""For one panel's error, relative to the whole integral."""
RESOLVED = 1e-5
"""The most probability that may be in doubt."""
ROUGH_STEP = 0.01
"""A larger relative error in the logarithm's step over a panel shows a pole, which can hide any amount beyond it."""

_SHARES = chebyshev.lobatto(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.values(_SHARES, NODES))
_INTEGRALS = chebyshev.values(_SHARES, NODES + 1) @ chebint(_TO_SERIES, lbnd=-1, scl=0.5)
"""From a panel's start to each of its nodes, for a panel of width 1."""


class _Panels(NamedTuple):
    starts: Floats
    ends: Floats
    slopes: Floats
    """2μ/v: shape (panels, nodes)."""
    variances: Floats
    values: Floats
    """Shape (panels, variables, nodes)."""

    @classmethod
    def between(cls, fitted: Fitted, starts: Floats, ends: Floats) -> "_Panels":
        x = (starts[:, None] + np.outer(ends - starts, _SHARES)).ravel()
        sample = fitted.field.at(x, np.full(len(x), 0.5))
        outputs = outputs_at(fitted.posed, sample)
        drifts, variances = outputs.drift[0], np.square(outputs.diffusions).sum(axis=0)[0]
        values = values_of(fitted.posed, sample, outputs).reshape(-1, len(starts), NODES).swapaxes(0, 1)
        return cls(starts, ends, np.reshape(2 * drifts / variances, (-1, NODES)), variances.reshape(-1, NODES), values)

    def split(self, fitted: Fitted, chosen: Integers) -> "_Panels":
        cuts = np.linspace(self.starts[chosen], self.ends[chosen], PARTS + 1)
        new = self.between(fitted, cuts[:-1].ravel(), cuts[1:].ravel())
        joined = [np.concatenate([np.delete(old, chosen, axis=0), more]) for old, more in zip(self, new, strict=True)]
        order = joined[0].argsort()
        return _Panels(*(each[order] for each in joined))


class _End(NamedTuple):
    """Masks of the panels in the last two halvings toward an end. Their integrals begin a geometric series."""

    last: Flags
    before: Flags

    @classmethod
    def of(cls, panels: _Panels, outer: float, middle: float, inner: float) -> "_End":
        pairs = (outer, middle), (middle, inner)
        return cls(*((min(pair) <= panels.starts) & (panels.starts < max(pair)) for pair in pairs))

    def extension(self, masses: Floats) -> Floats:
        """The sum of the whole series, relative to the last halving."""
        last, before = masses[self.last].sum(axis=0), masses[self.before].sum(axis=0)
        return np.where(last == 0, 1.0, before / (before - last).clip(0))


def integrated(fitted: Fitted) -> Spread | None:
    """None if the variance vanishes inside the interval, where the formula fails, or the density is unresolved."""
    edges = _first_edges(fitted)
    panels = _Panels.between(fitted, edges[:-1], edges[1:])
    for remaining in reversed(range(ROUNDS)):
        ends = [_End.of(panels, *three) for three in (edges[:3], edges[:-4:-1])]
        density = _density(panels, ends)
        if not (np.isfinite(panels.slopes).all() and np.isfinite(density).all()):
            return None
        moments, errors, shares = _moments(panels, density, ends)
        doubts = _doubts_about(panels, density)
        shares = np.maximum(shares, doubts)
        worst = np.argsort(-shares)[:MOST_SPLIT]
        if not remaining or shares[worst[0]] <= GOAL:
            break
        panels = panels.split(fitted, worst[shares[worst] > GOAL])
    if not doubts.sum() < RESOLVED:
        return None

    x = panels.values[:, 0]
    is_measured = fitted.posed.is_measured(np, x, x)[:, None]
    sizes = np.where(is_measured, np.abs(panels.values), 0.0).max(axis=(0, 2)).clip(SMALLEST_SIZE)
    sd = np.sqrt(moments[1])
    in_sd = np.fmin(errors[1] / sd, np.sqrt(errors[1]))
    return Spread(np.array([moments[0], sd]), np.array([errors[0], in_sd]), sizes)


def _first_edges(fitted: Fitted) -> Floats:
    inner = fitted.field.mesh_axes(PANELS + 1)[0].clip(4 * NEAREST, 1 - 4 * NEAREST)[1:-1]
    low, high = (gap / 2 ** np.arange(1, np.log2(gap / NEAREST) + 1) for gap in (inner[0], 1 - inner[-1]))
    return np.unique(np.concatenate([low, inner, 1 - high]))


def _density(panels: _Panels, ends: list[_End]) -> Floats:
    """Times each panel's width, so that `_INTEGRALS[-1]` gives the panel's probability.

    The outermost panels also carry the probability of what lies beyond them.
    """
    widths = (panels.ends - panels.starts)[:, None]
    within = widths * panels.slopes @ _INTEGRALS.T
    steps, mode = within[:, -1], len(widths) // 2
    for _ in range(2):  # The logarithm can be huge at an edge, so it is summed outward from the mode.
        at_starts = np.concatenate([-np.cumsum(steps[:mode][::-1])[::-1], [0], np.cumsum(steps[mode:-1])])
        logarithm = at_starts[:, None] + within - np.log(panels.variances / widths)
        mode = int((at_starts - np.log(panels.variances[:, 0] / widths[:, 0])).argmax())
    density = np.exp(logarithm - logarithm.max())
    for end in ends:
        density[end.last] *= end.extension(density @ _INTEGRALS[-1])
    return density / (density @ _INTEGRALS[-1]).sum()


def _doubts_about(panels: _Panels, density: Floats) -> Floats:
    """How much probability each panel may misplace."""
    widths = panels.ends - panels.starts
    steps = widths * np.abs(panels.slopes).max(axis=1)
    return np.where(widths * _unresolved(panels.slopes) > ROUGH_STEP * steps.clip(1), 1.0, _unresolved(density))


def _moments(panels: _Panels, density: Floats, ends: list[_End]) -> tuple[Floats, Floats, Floats]:
    """Means and variances (2, variables), their errors, and each panel's largest relative error."""
    density = density[:, None]
    values = np.where(density > 0, panels.values, 0.0)
    mean = (density * values @ _INTEGRALS[-1]).sum(axis=0)
    deviations = values - mean[:, None]
    integrands = density * np.array([deviations, deviations**2])
    parts = np.abs(integrands) @ _INTEGRALS[-1]
    totals = parts.sum(axis=1)

    # An error in the logarithm's step over a panel misweighs all that lies on one side of it.
    in_step = ((panels.ends - panels.starts) * _unresolved(panels.slopes))[:, None]
    parts_or_mass = parts + totals[:, None] * (density @ _INTEGRALS[-1])
    lesser_side = np.minimum(parts_or_mass.cumsum(axis=1), parts_or_mass[:, ::-1].cumsum(axis=1)[:, ::-1])
    errors = _unresolved(integrands) + totals[:, None] * _unresolved(density) + in_step * lesser_side

    floor = (SMALLEST_SIZE * np.abs(mean).clip(SMALLEST_SIZE)) ** np.array([[1], [2]])  # A constant has only rounding.
    shares = np.nan_to_num(errors / (totals + floor / GOAL**0.5)[:, None]).max(axis=(0, 2))
    beyond = sum(_error_beyond(end, parts_or_mass.swapaxes(0, 1), density[:, 0] @ _INTEGRALS[-1]) for end in ends)
    return np.array([mean, totals[1]]), errors.sum(axis=1) + beyond, shares


def _unresolved(values: Floats) -> Floats:
    """A bound on the error of a panel's mean, from its last coefficients."""
    return 2 * np.abs(values @ _TO_SERIES[-2:].T).sum(axis=-1)


def _error_beyond(end: _End, parts: Floats, masses: Floats) -> Floats:
    """A quantity is taken to be constant beyond the last halving. A pole's own series shows how wrong that is."""
    last, before = masses[end.last].sum(), masses[end.before].sum()
    extension = 1 + last / before if last else 1.0  # The masses have already been extended.
    unextended = np.where(end.last[:, None, None], parts / extension, parts)
    own = end.extension(unextended)
    return unextended[end.last].sum(axis=0) * (2 * np.abs(own - extension) + IN_A_RATIO * extension**2)
