"""A solved model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.glossary import Glossary
from kargar_model.interface.problem import Poses, Problem
from kargar_model.interface.states import Curves, Region, checked_points, warn_if_uncovered
from kargar_model.results.storage import Group
from solvers.backends.backend import Floats, Integers
from solvers.equations.model import Model
from solvers.estimates.moments import LongRun
from solvers.estimates.significance import Measured
from solvers.fields import Field
from solvers.fields.curves import Differ, curves_between

if TYPE_CHECKING:
    from kargar_model.interface.claims import Pricing
    from kargar_model.interface.derivatives import Linearisation
    from kargar_model.interface.stepping import Stepper

GRID_POINTS = 101
VARIANT_CAUTION = 2.0
"""The difference from a variant counts this many times, since moving a cut removes only a part of its effect."""


class Discrete(NamedTuple):
    """A solution as the engine sees it, on the unit square."""

    equations: Model
    field: Field
    rows: Integers
    """For each of the glossary's names, its place among the engine's variables."""


class MomentTable(NamedTuple):
    moments: Floats
    """Means and standard deviations: shape (2, names)."""
    errors: Floats
    """Absolute, and of the same shape."""
    attrs: dict[str, float]
    warnings: list[str]
    reasons: Integers | int = 0

    @property
    def measured(self) -> Measured:
        return Measured(self.moments, self.errors, self.reasons)


class Endowment(NamedTuple):
    """Dividends that are a geometric Brownian motion. The model then has a `dividend_yield` and an `interest_rate`."""

    growth: float
    exposures: tuple[float, ...]


class Solved(ABC):
    error_estimate: float
    warnings: tuple[str, ...]

    @property
    @abstractmethod
    def problem(self) -> Problem: ...

    @property
    def glossary(self) -> Glossary:
        return self.problem.glossary

    @property
    @abstractmethod
    def is_accurate(self) -> bool:
        """Whether it is all that was asked for."""

    # The states.

    @property
    @abstractmethod
    def edges(self) -> Region: ...

    @property
    def region(self) -> Region:
        """What the error estimate covers."""
        return self.edges

    @property
    def chain(self) -> dict[str, Floats]:
        """The values of a state that is a Markov chain, ascending. It is the last state, and there is one at most."""
        return {}

    @property
    def continuous(self) -> tuple[str, ...]:
        return tuple(name for name in self.glossary.states if name not in self.chain)

    @property
    def logarithmic(self) -> tuple[str, ...]:
        """The states whose points are spaced in their logarithm."""
        return ()

    @abstractmethod
    def axes(self, count: int) -> list[Floats]:
        """So many evenly spaced values of each state, over the region. A chain has its own."""

    @property
    @abstractmethod
    def spread(self) -> Floats:
        """Points (states, n) all over the region, from which the quantities' usual sizes are told."""

    def checked(self, in_order: Sequence[Any], by_name: Mapping[str, Any]) -> Floats:
        """The points at which a user asks for something. One outside the region gets a warning."""
        points = checked_points(self.edges, in_order, by_name)
        warn_if_uncovered(self.region, points)
        return points

    @property
    @abstractmethod
    def rest(self) -> Floats:
        """The steady state."""

    @property
    def rest_warnings(self) -> list[str]:
        """Why the steady state may mislead, as when there are several."""
        return []

    def start_warnings(self, given: Mapping[str, float]) -> list[str]:
        """The solution's own, and any about a steady state that stands in for the states that are not `given`."""
        return [*self.warnings, *(self.rest_warnings if len(given) < len(self.glossary.states) else ())]

    def starting_point(self, given: Mapping[str, float]) -> Floats:
        """With the steady state for any state that is not `given`."""
        states = self.glossary.states
        if len(given) < len(states):
            if self.problem.stops_at:
                raise InputError(
                    f"Paths end at {self.problem.stops_at}, so give a start: a value for {', '.join(states)}."
                )
            given = dict(zip(states, self.rest_given(given), strict=True)) | dict(given)
        point = checked_points(self.edges, (), given)
        if self.chain:
            self.to_unit(point[:, None])  # It refuses a value that the chain lacks.
        return point

    def rest_given(self, given: Mapping[str, float]) -> Floats:
        """The steady state. If a chain's value is `given`, it is the one at that value."""
        return self.rest

    # Quantities.

    @abstractmethod
    def read(self, points: Floats, names: Iterable[str] | None = None) -> dict[str, Any]:
        """By default all the names, at points (states, ...) that are not checked. An indicator is Boolean."""

    def errors_of(self, names: Iterable[str]) -> dict[str, float]:
        """What the estimate implies for a quantity at any state: absolute, since it is relative to their sizes."""
        return {
            name: self.error_estimate * float(np.abs(1.0 * each[np.isfinite(each)]).max(initial=0))
            for name, each in self.read(self.spread, names).items()
        }

    @property
    def endowment(self) -> Endowment | None:
        return None

    # The engine's side. A file of a user's model may hold too little for these, which then raise InputError.

    @property
    @abstractmethod
    def discrete(self) -> Discrete: ...

    @abstractmethod
    def to_unit(self, points: Floats) -> Floats:
        """The places (2, n) on the engine's square of points (states, n)."""

    @abstractmethod
    def from_unit(self, places: Floats) -> Floats: ...

    def evaluated(self, function: Callable[[Floats, Floats], Floats], points: Floats) -> Floats:
        """A function of places on the square, with its limit at any edge where it is 0/0."""
        return function(*self.to_unit(points))

    @abstractmethod
    def with_field(self, field: Field) -> "Solved":
        """The same model with another solution, such as one on a coarser mesh."""

    @property
    def variants(self) -> Sequence["Solved"]:
        """Solutions whose difference from this one counts as error: that with the cuts moved."""
        return ()

    @property
    def coarser(self) -> "Solved | None":
        """The solution that this one was compared with, if it is still known."""
        return None

    @property
    def better(self) -> "Solved | None":
        """A far more accurate solution, if this one's own meshes are a poor guide to its derivatives' errors."""
        return None

    @abstractmethod
    def binds_in(self, constraint: str, regime: int) -> bool: ...

    @property
    def separations(self) -> list[Differ]:
        """For each constraint, whether it binds in just one of two regimes."""

        def separation(name: str) -> Differ:
            return lambda left, right: self.binds_in(name, left) != self.binds_in(name, right)

        return [separation(name) for name in self.glossary.constraints]

    @cached_property
    def curves(self) -> Curves:
        """With one state, a curve is a single point."""
        constraints = self.glossary.constraints
        if not constraints:
            return {}
        found = curves_between(self.discrete.equations, self.discrete.field, self.separations)
        return {
            name: [self.from_unit(self.distinct(curve.T).T) for curve in curves]
            for name, curves in zip(constraints, found, strict=True)
        }

    def distinct(self, along_a_curve: Floats) -> Floats:
        """The engine gives one state a second, along which nothing changes."""
        middle = len(along_a_curve) // 2
        return along_a_curve[middle : middle + 1] if len(self.continuous) == 1 else along_a_curve

    # The long run.

    @property
    def long_run_tolerance(self) -> float:
        return max(self.problem.tolerance, self.error_estimate)

    @abstractmethod
    def check_stationary(self) -> None:
        """Raise SolveError if it is known that there is no stationary distribution."""

    @abstractmethod
    def reversion_rates(self) -> Floats:
        """At which the states return to the steady state, per year."""

    @property
    @abstractmethod
    def long_run(self) -> LongRun:
        """The engine's moments, on two meshes."""

    @abstractmethod
    def judged(self, conditional: Sequence[LongRun]) -> Measured:
        """Moments by name with their errors, from the engine's for this solution and then for its variants."""

    @property
    @abstractmethod
    def moments(self) -> MomentTable:
        """Over all time."""

    # What needs more than the values of quantities.

    @abstractmethod
    def linearised(self, directions: Floats) -> "Linearisation":
        """Along `directions` (k, the problem's `parameter_names`)."""

    @abstractmethod
    def pricing(self, point: Floats) -> "Pricing": ...

    @property
    @abstractmethod
    def stepper(self) -> "Stepper": ...

    # Files.

    @property
    @abstractmethod
    def file_attrs(self) -> dict[str, Any]:
        """What its file's header has besides the usual."""

    @abstractmethod
    def stored_groups(self) -> dict[str, Group]:
        """What restores it from a file."""

    def on_grid(self, count: int) -> Group:
        """Every quantity on a grid with so many values of each state, with the header of its file."""
        glossary, axes = self.glossary, self.axes(count)
        values = self.read(np.array(np.meshgrid(*axes, indexing="ij")))
        variables = {name: (glossary.states, each, glossary.attributes(name)) for name, each in values.items()}
        for name, axis in zip(glossary.states, axes, strict=True):
            variables[name] = (name,), axis, glossary.attributes(name)
        kind = f"{self.problem.kind_prefix}solution"
        return Group(variables, self.problem.header(kind, self.error_estimate, self.warnings) | self.file_attrs)

    def groups(self) -> dict[str, Group]:
        """All that its file holds."""
        return {"/": self.on_grid(GRID_POINTS), **self.stored_groups()}

    @property
    @abstractmethod
    def record(self) -> dict[str, Any]:
        """What a sweep keeps of it, besides its statistics."""


class Solves(Poses):
    """What a user holds, and an analysis takes a `Solved` from."""

    @property
    @abstractmethod
    def _solved(self) -> Solved: ...

    def _problem(self) -> Problem:
        return self._solved.problem


def solved_in(holder: Solves) -> Solved:
    return holder._solved
