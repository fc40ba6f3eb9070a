"""A solved economy."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.solved import Discrete, Endowment, MomentTable, Solved
from kargar_model.interface.states import Region, boundary_columns
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.equilibrium import evaluate
from kargar_model.models.kargar.portfolio import binding_in
from kargar_model.models.kargar.quantities import NAMES, STATES
from kargar_model.results.storage import Group
from solvers.adaptive.long_run import find_steady_state, long_run
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.moments import LongRun, shortfall
from solvers.estimates.significance import Measured
from solvers.estimates.steady import SteadyState, drift_and_slope
from solvers.fields import Field
from solvers.fields.storing import format_version_for, layout_to_json

if TYPE_CHECKING:
    from kargar_model.interface.claims import Pricing
    from kargar_model.models.kargar.derivatives import Derivatives
    from kargar_model.models.kargar.problem import EconomyProblem
    from kargar_model.models.kargar.stepper import EconomyStepper

BLOCK = 4096
"""States are evaluated this many at a time, which keeps memory flat and arrays in cache."""
_ROWS = np.arange(len(NAMES))


@dataclass(frozen=True, eq=False)
class SolvedEconomy(Solved):
    economy: Economy
    field: Field
    tolerance: float
    error_estimate: float
    unstable_regime: bool
    """Whether, at some states, an unstable portfolio regime clears the market too."""
    posed: "EconomyProblem"
    residual: float
    warnings: tuple[str, ...]
    outcome: Outcome | None = None
    """With the coarser mesh too, from which a neighbour can start."""

    @property
    def problem(self) -> "EconomyProblem":
        return self.posed

    @property
    def method(self) -> str:
        """The one that was used: "global" also where the fitted method fell back on it."""
        return "global" if self.field.layout.is_open else "fitted"

    @property
    def is_accurate(self) -> bool:
        return self.error_estimate <= self.tolerance

    # The states are the engine's own.

    @property
    def edges(self) -> Region:
        return dict.fromkeys(STATES, (0.0, 1.0))

    def axes(self, count: int) -> list[Floats]:
        return [np.arange(count) / (count - 1)] * 2  # Unlike linspace, this gives 0.35 where a user would type it.

    @property
    def spread(self) -> Floats:
        return np.reshape(np.meshgrid(*[np.linspace(0.05, 0.95, 10)] * 2), (2, -1))

    @cached_property
    def steady_state(self) -> SteadyState:
        with quiet_numerics():
            return find_steady_state(self.economy, self.field)

    @property
    def rest(self) -> Floats:
        return np.array(self.steady_state)

    def to_unit(self, points: Floats) -> Floats:
        return points

    def from_unit(self, places: Floats) -> Floats:
        return places

    # Quantities.

    def at(self, x: Floats, y: Floats, names: Iterable[str]) -> dict[str, Any]:
        """At states of one shape that are known to lie in the square."""
        flat_x, flat_y = x.ravel(), y.ravel()
        results = {name: np.empty(x.size, bool if name in self.economy.indicators else float) for name in names}
        with quiet_numerics():
            for start in range(0, x.size, BLOCK):
                block = slice(start, start + BLOCK)
                states = {"x": flat_x[block], "y": flat_y[block]}
                quantities = evaluate(self.economy, self.field.at(*states.values())).quantities
                for name, values in results.items():
                    values[block] = states[name] if name in states else quantities[name]
        return {name: values.reshape(x.shape)[()] for name, values in results.items()}

    def read(self, points: Floats, names: Iterable[str] | None = None) -> dict[str, Any]:
        return self.at(points[0], points[1], NAMES if names is None else names)

    @property
    def endowment(self) -> Endowment:
        return Endowment(self.economy.mu_D, (self.economy.sigma_D,))

    # The engine's side.

    @property
    def discrete(self) -> Discrete:
        return Discrete(self.economy, self.field, _ROWS)

    def with_field(self, field: Field) -> "SolvedEconomy":
        return replace(self, field=field, outcome=None)

    @property
    def coarser(self) -> "SolvedEconomy | None":
        return None if self.outcome is None else self.with_field(self.outcome.coarser)

    @cached_property
    def better(self) -> "SolvedEconomy | None":
        """Across a kink, two global solutions differ erratically. One is better judged by a fitted solution."""
        if self.problem.params.method == "global":
            with suppress(SolveError):
                fitted = self.problem.with_options(method="fitted").solve()
                if fitted.error_estimate < self.error_estimate / 100:
                    return fitted
        return None

    def binds_in(self, constraint: str, regime: int) -> bool:
        return bool(binding_in(regime)["AB".index(constraint)])

    # The long run.

    def check_stationary(self) -> None:
        self.economy.check_stationary()

    def reversion_rates(self) -> Floats:
        return -np.linalg.eigvals(drift_and_slope(self.economy, self.field, self.rest[None])[1][0]).real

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

    def judged(self, conditional: Sequence[LongRun]) -> Measured:
        from kargar_model.models.kargar.moments import measured

        return measured(self.economy, conditional[0], self.error_estimate)

    @cached_property
    def moments(self) -> MomentTable:
        found = self.judged([self.long_run])
        attrs = dict(zip(("error_estimate", "probability_error"), self.long_run_errors, strict=True))
        return MomentTable(found.values, found.errors, attrs, self.long_run_warnings, found.reasons)

    # These are imported when they are needed, so that a plain solve does not wait for them.

    def linearised(self, directions: Floats) -> "Derivatives":
        from kargar_model.models.kargar.derivatives import Derivatives

        return Derivatives(self, directions)

    def pricing(self, point: Floats) -> "Pricing":
        from kargar_model.models.kargar.claims import pricing_from

        return pricing_from(self.economy, *point.tolist())

    @cached_property
    def stepper(self) -> "EconomyStepper":
        from kargar_model.models.kargar.stepper import EconomyStepper

        return EconomyStepper(self)

    # Files.

    @property
    def file_attrs(self) -> dict[str, Any]:
        return {
            "format_version": format_version_for(layout_to_json(self.field.layout)),
            "method": self.method,
            "residual": self.residual,
            "unstable_regime": int(self.unstable_regime),
            "tolerance_met": int(self.is_accurate),
            "steady_state": self.rest,
        }

    def stored_groups(self) -> dict[str, Group]:
        field = self.field
        coefficients = {"h": (("agent", "term"), field.coefficients), "shape": (("shape_term",), field.shape)}
        boundary = boundary_columns(self.curves)
        return {
            "/coefficients": Group(
                {name: (*entry, {}) for name, entry in coefficients.items()}, {"layout": layout_to_json(field.layout)}
            ),
            "/free_boundary": Group(
                {f"boundary_{name}": (("point",), column, {}) for name, column in boundary.items()}, {}
            ),
        }

    @property
    def record(self) -> dict[str, Any]:
        layout = layout_to_json(self.field.layout)
        return sweep_record(layout, self.field.vector, self.residual, self.unstable_regime, self.warnings)


def sweep_record(
    layout: str, vector: Floats, residual: float, unstable_regime: bool, warnings: Sequence[str]
) -> dict[str, Any]:
    """What `EconomyProblem.restored` needs."""
    return {
        "residual": residual,
        "unstable_regime": unstable_regime,
        "layout": layout,
        "vector": vector,
        "solution_warnings": "\n".join(warnings),
    }
