"""The stationary density of (x, y), and long-run quantiles, by simulation.

One Brownian motion drives both states, so the density is a thin ridge that polynomials fit badly.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kargar_model.errors import InputError, SolveError
from kargar_model.models.kargar.quantities import NAMES, attributes
from kargar_model.parameters.params import checked_number
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.stepping.runner import Plan, run, table_for
from solvers.backends.backend import Array
from solvers.estimates.steady import drift_and_slope, growth_rate

GROUPS = 32
"""A quantile's standard error comes from its spread over this many independent groups of paths."""
FEWEST_BEYOND = 3
"""Each group must have this many draws beyond a quantile."""


def stationary_states(solution: Solution, seed: int) -> Array:
    """Draws (2, paths, dates) from the long-run distribution. The paths are independent."""
    solved = solved_of(solution)
    solved.economy.check_stationary()
    slope = drift_and_slope(solved.economy, solved.field, np.array([solution.steady_state]))[1][0]
    years_to_forget = 1 / max(-growth_rate(slope), 1e-3)
    quarters = int(np.ceil(0.4 * years_to_forget))  # Ten samples in each such time.
    seed = solution.params.replace(seed=seed).seed
    plan = Plan(solution.steady_state, 2048, 400, seed, quarters / 4, quarters, burn_in=100, keep=2048)
    return run(table_for(solution)[0], plan).trace[:2]


def long_run_quantiles(solution: Solution, quantiles: Any, given: str | None, seed: int) -> pd.DataFrame:
    listed = np.ravel(np.asarray(quantiles, object))
    levels = [checked_number("a quantile", each, 0.001, 0.999, "It is a decimal: 0.05 for 5%.") for each in listed]
    x, y = stationary_states(solution, seed)[:, :, ::4].reshape(2, GROUPS, -1)
    drawn = {"x": x, "y": y} | solution.at(x, y)
    values, counts = np.array([drawn[name] for name in NAMES], float), np.ones(x.shape, bool)
    if given is not None:
        counts = drawn[f"binding_{given[-1]}"] == given.startswith("binding")
        for level in levels:
            if counts.sum(axis=1).min() * min(level, 1 - level) < FEWEST_BEYOND:
                raise SolveError(f"Too few simulated states have {given} for the quantile {level:g}.")

    columns: dict[str, Array] = {}
    by_group = [np.quantile(values[:, k, counts[k]], levels, axis=1) for k in range(GROUPS)]
    errors = np.std(by_group, axis=0, ddof=1) / np.sqrt(GROUPS)
    for level, pooled, error in zip(levels, np.quantile(values[:, counts], levels, axis=1), errors, strict=True):
        columns |= {f"{100 * level:g}%": pooled, f"{100 * level:g}%_se": error}
    return pd.DataFrame(columns, list(NAMES))


def stationary_density(solution: Solution, bins: int, seed: int) -> xr.DataArray:
    if not (isinstance(bins, int | np.integer) and 2 <= bins <= 2000):
        raise InputError(f"bins = {bins!r}: it must be a whole number from 2 to 2000.")
    x, y = stationary_states(solution, seed).reshape(2, -1)
    limits = [(max(state.min() - 1e-3, 0), min(state.max() + 1e-3, 1)) for state in (x, y)]
    density, *edges = np.histogram2d(x, y, bins, limits, density=True)
    coords = {
        name: (name, (edge[1:] + edge[:-1]) / 2, attributes(name)) for name, edge in zip("xy", edges, strict=True)
    }
    return xr.DataArray(density, coords, ("x", "y"), "density", {"long_name": "Stationary density", "units": "1"})
