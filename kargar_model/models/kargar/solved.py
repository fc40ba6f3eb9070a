"""A solved economy as the layers above see it. The user's `Solution` wraps one."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kargar_model.models.kargar.boundary import Curves, free_boundaries
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.equilibrium import evaluate
from solvers.adaptive.long_run import find_steady_state, long_run
from solvers.backends.backend import Array, quiet_numerics
from solvers.estimates.moments import LongRun, shortfall
from solvers.estimates.steady import SteadyState
from solvers.fields import Field

BLOCK = 4096
"""States are evaluated this many at a time, which keeps memory flat and arrays in cache."""


@dataclass(frozen=True, eq=False)
class Solved:
    economy: Economy
    field: Field
    tolerance: float
    error_estimate: float
    unstable_regime: bool
    """Whether, at some states, an unstable portfolio regime clears the market too."""

    def at(self, x: Array, y: Array, names: Iterable[str]) -> dict[str, Any]:
        """At states of one shape that are known to lie in the square."""
        flat_x, flat_y = x.ravel(), y.ravel()
        results = {name: np.empty(x.size, bool if name in self.economy.indicators else float) for name in names}
        with quiet_numerics():
            for start in range(0, x.size, BLOCK):
                block = slice(start, start + BLOCK)
                quantities = evaluate(self.economy, self.field.at(flat_x[block], flat_y[block])).quantities
                for name, values in results.items():
                    values[block] = quantities[name]
        return {name: values.reshape(x.shape)[()] for name, values in results.items()}

    def errors_of(self, names: Iterable[str]) -> dict[str, float]:
        """What the estimate implies for a quantity at any state: absolute, since it is relative to their sizes."""
        x, y = np.meshgrid(*[np.linspace(0.02, 0.98, 9)] * 2)
        return {name: self.error_estimate * float(np.abs(each).max()) for name, each in self.at(x, y, names).items()}

    @cached_property
    def steady_state(self) -> SteadyState:
        with quiet_numerics():
            return find_steady_state(self.economy, self.field)

    @cached_property
    def curves(self) -> Curves:
        return free_boundaries(self.economy, self.field)

    @property
    def long_run_tolerance(self) -> float:
        return max(self.tolerance, self.error_estimate)

    @cached_property
    def long_run(self) -> LongRun:
        with quiet_numerics():
            return long_run(self.economy, self.field, self.long_run_tolerance)

    @property
    def long_run_errors(self) -> tuple[float, float]:
        """Of the moments and of the probabilities. Neither is less than the solution's own."""
        errors = self.long_run.error, self.long_run.probability_error
        return float(max(errors[0], self.error_estimate)), float(max(errors[1], self.error_estimate))

    @property
    def long_run_warnings(self) -> list[str]:
        error = shortfall(self.long_run)
        if error > self.long_run_tolerance:
            return [f"The long-run statistics have an estimated error of {error:.1e}, above the tolerance."]
        return []
