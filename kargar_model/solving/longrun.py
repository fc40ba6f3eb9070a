"""Exact long-run means and standard deviations, from the generator of (x, y)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.model.economy import Economy
from kargar_model.model.equilibrium import slopes_of
from kargar_model.model.portfolio import binding_in, choose_regime
from kargar_model.model.quantities import VARIABLES
from kargar_model.solving.accuracy import INSET, MEASURED, evaluate
from kargar_model.solving.steady import confined
from solvers import chebyshev
from solvers.backend import HOST, Array
from solvers.ergodic import Poisson, generator_weights
from solvers.field import Field, Sample
from solvers.grid import make_grid
from solvers.jets import to_physical
from solvers.layout import Layout
from solvers.refine import finer

MAX_NODES = 3600
NAMES = tuple(VARIABLES)
_CHECKED = [NAMES.index(name) for name in ("x", "y", *MEASURED)]
BINDING = [NAMES.index(name) for name in ("binding_A", "binding_B")]
OF_Y = [NAMES.index(name) for name in ("y", "drift_y", "diffusion_y")]


class Moments(NamedTuple):
    layout: Layout
    poisson: Poisson
    values: Array
    """Every variable at the layout's nodes."""
    mean: Array
    sd: Array
    clipped: Array = 0.0
    """How far each variable's mean or s.d. was moved to make it a possible one."""


class LongRun(NamedTuple):
    moments: Moments
    coarser: Moments
    error: float
    """The last refinement's change in a mean or s.d., relative to the variable's largest size."""
    probability_error: float


def moments_on(economy: Economy, field: Field) -> Moments:
    grid = make_grid(field.layout)
    X, Y = grid.map_jets(HOST, field.shape)
    jets = np.stack(to_physical(grid.field_jets(HOST, field.coefficients).swapaxes(0, 1), X, Y))
    sample = Sample(X[0].clip(INSET, 1), Y[0], jets, grid.tags[0].astype(int))
    # Each patch keeps its own regime, so that every function is smooth on it.
    q = evaluate(economy, sample, None if field.layout.is_open else sample.label).quantities
    generator = generator_weights(*confined(economy, sample.y, q))
    poisson = Poisson.build(grid, X, Y, generator)
    values = np.array([(q | {"x": sample.x, "y": sample.y})[name] for name in NAMES], float)
    mean = poisson.mean(values)
    if field.layout.is_open:
        mean[BINDING] = poisson.mean(_projected_indicators(economy, field))
    clipped = np.zeros_like(mean)
    clipped[BINDING] = np.abs(mean[BINDING] - mean[BINDING].clip(0, 1))
    mean[BINDING] = mean[BINDING].clip(0, 1)
    variance = poisson.mean((values - mean[:, None]) ** 2)
    variance[BINDING] = mean[BINDING] * (1 - mean[BINDING])
    if economy.only_y is not None:
        mean[OF_Y], variance[OF_Y] = (economy.only_y, 0, 0), 0
    clipped += np.sqrt((-variance).clip(0))
    return Moments(field.layout, poisson, values, mean, np.sqrt(variance.clip(0)), clipped)


def _three_times_as_dense(size: int) -> Array:
    return chebyshev.gauss(3 * size)


def _projected_indicators(economy: Economy, field: Field) -> Array:
    """Where each margin binds, projected on a global basis and read at its nodes.

    The raw indicator at the nodes would move its jump by up to half their spacing.
    """
    sample = field.sample(_three_times_as_dense)
    regime = choose_regime(np, economy, slopes_of(np, economy, sample.x, sample.y, sample.jets.swapaxes(0, 1)))
    n, m = field.layout.patches[0].u.size, field.layout.patches[0].v.size
    along_x, along_y = (chebyshev.values(chebyshev.gauss(k), k) @ chebyshev.fit_matrix(3 * k)[:k] for k in (n, m))
    return (along_x @ np.reshape(binding_in(regime), (2, 3 * n, 3 * m)) @ along_y.T).reshape(2, -1)


def _potentials(moments: Moments, field: Field) -> Field:
    """The functions that the mesh has to resolve. They can have layers that the solution lacks."""
    values = moments.values[_CHECKED + BINDING * (not field.layout.is_open)]
    scaled = values / np.abs(values).max(axis=1, keepdims=True).clip(1e-300)
    return Field(
        moments.layout, moments.poisson.potential(scaled), field.layout.resample_shape(field.shape, moments.layout)
    )


def _scaled(layout: Layout, factor: float) -> Layout:
    return layout.with_axes([replace(axis, size=round(factor * axis.size)) for axis in layout.axes])


def require_entry(economy: Economy) -> None:
    if economy.kappa == 0:
        raise SolveError(
            "With kappa = 0 nobody is born, and the economy has no stationary distribution inside the square. "
            "Long-run statistics need kappa > 0.",
            "no_stationary_distribution",
        )


def long_run(economy: Economy, field: Field, tolerance: float) -> LongRun:
    """The moments on the solution's patches, refined until they change by less than `tolerance`."""
    require_entry(economy)
    coarse, fine = (moments_on(economy, on) for on in (field.resampled(_scaled(field.layout, 0.8)), field))
    best = None
    while True:
        changes = np.maximum(np.abs(fine.mean - coarse.mean), np.abs(fine.sd - coarse.sd))
        sizes = np.abs(fine.values).max(axis=1).clip(1e-3)
        clipped = np.delete(fine.clipped / sizes, BINDING)
        error = float(np.nan_to_num(np.append((changes / sizes)[_CHECKED], clipped).max(), nan=np.inf))
        probability_error = np.maximum(np.abs(fine.mean - coarse.mean), fine.clipped)[BINDING].max()
        latest = LongRun(fine, coarse, error, float(probability_error))
        if best is None or shortfall(latest) <= shortfall(best):
            best = latest
        if shortfall(best) <= tolerance or (layout := finer(_potentials(fine, field), 10, MAX_NODES)) is None:
            break
        coarse, fine = fine, moments_on(economy, field.resampled(layout))
    if not best.error < 0.05:
        raise SolveError(
            "The long-run statistics are not converging: the stationary distribution is too concentrated for the "
            "generator's equation to be resolved. Simulate the economy instead."
        )
    return best


def shortfall(result: LongRun) -> float:
    """The error that the tolerance applies to. A probability gets one digit fewer, and is left out
    for a global solution, whose basis cannot follow the jump of an indicator at any order."""
    return max(result.error, result.probability_error / 10 * (not result.moments.layout.is_open))
