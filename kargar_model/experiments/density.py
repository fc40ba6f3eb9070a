"""The stationary density of the states, and long-run quantiles, by simulation.

With fewer shocks than states the density is a thin ridge, which polynomials fit badly.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.analysis.long_run import checked_event
from kargar_model.errors import InputError, SolveError, warn
from kargar_model.interface.solved import Solved
from kargar_model.interface.stepping import Plan
from kargar_model.models.given import as_solved
from kargar_model.parameters.params import checked_number
from kargar_model.stepping.runner import run
from solvers.backends.backend import Floats

PATHS, SAMPLES, BURN_IN = 2048, 400, 100
GROUPS = 32
"""A quantile's standard error comes from its spread over this many independent groups of paths."""
FEWEST_BEYOND = 3
"""Each group must have this many draws beyond a quantile."""
SLOWEST_RATE = 1e-3
ALLOWED_BIAS = 0.02
"""The share of a state's standard deviation by which its simulated moments may miss the exact ones, beyond chance."""
MOST_STEPS = 2000
"""Between two samples."""


def stationary_states(solution: Any, seed: int) -> Floats:
    """Draws (states, paths, dates) from the long-run distribution. The paths are independent.

    The time step is refined until the states' means and standard deviations agree with the exact ones.
    """
    solved = as_solved(solution)
    solved.check_stationary()
    rates, count = solved.reversion_rates(), len(solved.glossary.states)
    quarters = int(np.ceil(0.4 / max(rates.min(), SLOWEST_RATE)))  # Ten samples in the time that it takes to forget.
    seed = solved.problem.with_options(seed=seed).options.seed
    for number, steps in enumerate(solved.stepper.steps_to_try(float(rates.max()))):
        if number and quarters * steps > MOST_STEPS:
            break
        substeps = min(quarters * steps, MOST_STEPS)
        plan = Plan(tuple(solved.rest), PATHS, SAMPLES, seed, quarters / 4, substeps, BURN_IN, keep=PATHS)
        states = run(solved.stepper.kernel, plan).trace[:count]
        if (bias := _bias_of(states, solved)) <= ALLOWED_BIAS:
            return states
    warn(
        f"The simulated states miss their exact long-run moments by {bias:.0%} of a standard deviation, beyond "
        "sampling error. Quantiles and the density may be off by as much, which their standard errors do not show."
    )
    return states


def _bias_of(states: Floats, solved: Solved) -> float:
    """The most by which a state's mean or s.d. is off, beyond four standard errors, as a share of its s.d."""
    try:
        exact = solved.moments
    except SolveError:
        return 0.0
    moments, errors = exact.moments[:, : len(states)], exact.errors[:, : len(states)]
    by_group = states.reshape(len(states), GROUPS, -1)
    drawn = np.array([by_group.mean(axis=2), by_group.std(axis=2)])
    beyond = np.abs(drawn.mean(axis=2) - moments) - 4 * drawn.std(axis=2, ddof=1) / np.sqrt(GROUPS) - 3 * errors
    # A table of the dynamics cannot place a nearly constant state to within its tiny standard deviation.
    scale = np.maximum(moments[1], 1e-3 * np.abs(moments[0]))
    return float(np.fmax.reduce(beyond / np.where(scale > 0, scale, np.nan), axis=None, initial=0.0))


def long_run_quantiles(solution: Any, quantiles: Any, given: str | None, seed: int) -> pd.DataFrame:
    solved, listed = as_solved(solution), np.ravel(np.asarray(quantiles, object))
    levels = [checked_number("a quantile", each, 0.001, 0.999, "It is a decimal: 0.05 for 5%.") for each in listed]
    states = stationary_states(solved, seed)[:, :, ::4]
    drawn = solved.read(states.reshape(len(states), GROUPS, -1))
    values = np.array(list(drawn.values()), float)
    counts = np.ones(values.shape[1:], bool)
    if given is not None:
        event = checked_event(solved.glossary, given)
        counts = drawn[event.indicator] == event.binds
        for level in levels:
            if counts.sum(axis=1).min() * min(level, 1 - level) < FEWEST_BEYOND:
                raise SolveError(f"Too few simulated states have {given} for the quantile {level:g}.")

    columns: dict[str, Floats] = {}
    with np.errstate(invalid="ignore"):  # A quantity may be infinite at an edge.
        by_group = [np.quantile(values[:, k, counts[k]], levels, axis=1) for k in range(GROUPS)]
        errors = np.std(by_group, axis=0, ddof=1) / np.sqrt(GROUPS)
        pooled = np.quantile(values[:, counts], levels, axis=1)
    for level, quantile, error in zip(levels, pooled, errors, strict=True):
        columns |= {f"{100 * level:g}%": quantile, f"{100 * level:g}%_se": error}
    return pd.DataFrame(columns, list(drawn))


def stationary_density(solution: Any, bins: int, seed: int) -> xr.DataArray:
    if not (isinstance(bins, int | np.integer) and 2 <= bins <= 2000):
        raise InputError(f"bins = {bins!r}: it must be a whole number from 2 to 2000.")
    solved = as_solved(solution)
    glossary, drawn = solved.glossary, stationary_states(solved, seed)
    states, limits = drawn.reshape(len(drawn), -1), []
    for state, name in zip(states, solved.continuous, strict=False):
        low, high = solved.edges[name]
        room = 1e-3 * min(high - low, 1.0, max(1000 * np.ptp(state), 1e-6))
        limits.append(np.linspace(max(state.min() - room, low), min(state.max() + room, high), bins + 1))
    middles = [(edges[1:] + edges[:-1]) / 2 for edges in limits]
    for values in solved.chain.values():  # Its bins have a width of 1, so that the density sums over its values.
        states = np.array([states[0], np.abs(states[1][:, None] - values).argmin(axis=1)])
        limits, middles = [*limits, np.arange(len(values) + 1) - 0.5], [*middles, values]
    density = np.histogramdd(states.T, limits, density=True)[0]
    coords = {
        name: (name, each, glossary.attributes(name)) for name, each in zip(glossary.states, middles, strict=True)
    }
    return xr.DataArray(density, coords, glossary.states, "density", {"long_name": "Stationary density", "units": "1"})
