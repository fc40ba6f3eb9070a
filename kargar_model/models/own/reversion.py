"""How quickly a user's states forget where they were. Any file holds enough to tell."""

from typing import TYPE_CHECKING

import numpy as np

from kargar_model.interface.shocks import names_by_shock
from solvers.backends.backend import Floats

if TYPE_CHECKING:
    from kargar_model.models.own.solved import SolvedModel


def reversion_rates(solved: "SolvedModel") -> Floats:
    count = len(solved.continuous)
    place = solved.to_unit(solved.rest[:, None])
    is_on_an_edge = np.minimum(place[:count], 1 - place[:count]).min() < 1e-12 and set(solved.facts["ends"]) & {
        "Edge",
        "Free",
    }
    rates = _crossing_rates(solved) if is_on_an_edge else _by_differences(solved, place, count)
    if chain := solved.source.field.chain:
        rates = np.append(rates, np.sort(-np.linalg.eigvals(chain.generator).real)[1:])
    return rates


def _by_differences(solved: "SolvedModel", place: Floats, count: int) -> Floats:
    """Of the drifts, at the steady state."""
    drifts = [f"drift_{name}" for name in solved.continuous]
    nudges = 1e-4 * np.eye(2, count) * np.minimum(place, 1 - place).clip(1e-4)
    above, below = (solved.from_unit((place + sign * nudges).clip(0, 1)) for sign in (1, -1))
    change = np.subtract(list(solved.read(above, drifts).values()), list(solved.read(below, drifts).values()))
    return -np.linalg.eigvals(change / np.diag(above - below)).real


def _crossing_rates(solved: "SolvedModel") -> Floats:
    """A drift has no telling slope where it ends at an edge. This is the rate of moving one standard deviation."""
    count, rates = len(solved.continuous), []
    mean, sd = np.nan_to_num(solved.moments.moments[:, :count])
    there = solved.read(np.append(mean, solved.rest[count:]))
    for name, spread, (low, high) in zip(solved.continuous, sd, solved.region.values(), strict=False):
        variance = sum(there[each] ** 2 for each in names_by_shock(f"diffusion_{name}", solved.problem.shocks))
        spread = spread or high - low
        rates.append(abs(there[f"drift_{name}"]) / spread + variance / (2 * spread**2))
    return np.array(rates)
