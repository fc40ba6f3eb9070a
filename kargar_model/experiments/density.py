"""The stationary density of (x, y), by simulation.

One Brownian motion drives both states, so the density is a thin ridge that polynomials fit badly.
"""

import numpy as np
import xarray as xr

from kargar_model.errors import InputError
from kargar_model.experiments.montecarlo.runner import Plan, run, table_for
from kargar_model.model.quantities import attributes
from kargar_model.solving.solution import Solution, solved_of
from solvers.measuring.steady import drift_and_slope, growth_rate


def stationary_density(solution: Solution, bins: int, seed: int) -> xr.DataArray:
    if not (isinstance(bins, int | np.integer) and 2 <= bins <= 2000):
        raise InputError(f"bins = {bins!r}: it must be a whole number from 2 to 2000.")
    solved = solved_of(solution)
    solved.economy.check_stationary()
    slope = drift_and_slope(solved.economy, solved.field, np.array([solution.steady_state]))[1][0]
    years_to_forget = 1 / max(-growth_rate(slope), 1e-3)
    quarters = int(np.ceil(0.4 * years_to_forget))  # Ten samples in each such time.
    seed = solution.params.replace(seed=seed).seed
    plan = Plan(solution.steady_state, 2048, 400, seed, quarters / 4, quarters, burn_in=100, keep=2048)
    x, y = run(table_for(solution)[0], plan).trace[:2].reshape(2, -1)
    limits = [(max(state.min() - 1e-3, 0), min(state.max() + 1e-3, 1)) for state in (x, y)]
    density, *edges = np.histogram2d(x, y, bins, limits, density=True)
    coords = {
        name: (name, (edge[1:] + edge[:-1]) / 2, attributes(name)) for name, edge in zip("xy", edges, strict=True)
    }
    return xr.DataArray(density, coords, ("x", "y"), "density", {"long_name": "Stationary density", "units": "1"})
