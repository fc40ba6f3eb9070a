"""The first release's names for what became the engine, with their old arguments."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kargar_model._moved.second_economy import with_entry_fixed, without_jumps
from kargar_model.errors import SolveError
from kargar_model.models.kargar.economy import Economy, economy_of
from kargar_model.parameters.params import Params
from kargar_model.presentation.views import solution as solution_view
from kargar_model.results.summary import Summary, as_frame
from kargar_model.solving.solution import Solution
from solvers.adaptive import long_run as searching
from solvers.adaptive import methods, outcome, problem
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Array
from solvers.collocation.system import System
from solvers.equations.compiled import compiled_for
from solvers.equations.failure import Failure, Stage
from solvers.estimates import accuracy, moments, steady
from solvers.estimates.moment_derivatives import moment_derivatives as of_moments
from solvers.patches.field import Field
from solvers.patches.layout import Layout

_BASELINE = economy_of(Params())
KERNEL = compiled_for(_BASELINE).kernel
BINDING = moments.rows_of(_BASELINE, _BASELINE.indicators).tolist()


class Inspection(accuracy.Inspection):
    def distance(self, economy: Economy, other: Field) -> float:  # type: ignore[override]
        return float(super().distance(economy, other))


class Problem(problem.Problem):
    def __init__(
        self, economy: Economy, progress: Callable[[str], None] | None = None, on_device: bool = False
    ) -> None:
        super().__init__(economy, progress, on_device)

    @property
    def economy(self) -> Economy:
        return self.model  # type: ignore[return-value]

    @economy.setter
    def economy(self, economy: Economy) -> None:
        self.model = economy

    def continue_from_identical_agents(self, layout: Layout) -> Field | None:
        return self.by_continuation(layout)


def inspect(economy: Economy, field: Field) -> Inspection:
    return Inspection(*accuracy.inspect(economy, field))


def explain(p: Economy, evidence: list[Field], detail: str) -> SolveError:
    return p.explain(Failure(Stage.CONVERGENCE, detail, evidence))


def compare(economy: Economy, field: Field, coarser: Field, previous: float = np.inf) -> Outcome:
    found = outcome.compare(economy, field, coarser, previous)
    return replace(found, inspection=Inspection(*found.inspection))


def is_acceptable(outcome: Outcome, params: Params) -> bool:
    return methods.is_acceptable(outcome, params)


def can_guide(outcome: Outcome, params: Params) -> bool:
    return methods.can_guide(outcome, params)


def solve_near(problem: Problem, near: Outcome, params: Params) -> Outcome | None:
    return methods.solve_near(problem, near, params)


def system_on(layout: Layout, economy: Economy) -> System:
    return problem.system_on(layout, economy)


def zero_field(layout: Layout) -> Field:
    return Field(layout, np.zeros((Economy.fields, layout.size)), np.zeros(0))


def moments_on(economy: Economy, field: Field) -> moments.Moments:
    return moments.moments_on(economy, field)


def long_run(economy: Economy, field: Field, tolerance: float) -> moments.LongRun:
    return searching.long_run(economy, field, tolerance)


def moment_derivatives(
    economy: Economy, field: Field, moments: moments.Moments, directions: Array, h: Field, shapes: Array
) -> Array:
    result = of_moments(economy, field, moments, with_entry_fixed(directions), h, shapes)
    return without_jumps(result, economy, field, directions)


def drift_and_slope(economy: Economy, field: Field, points: Array) -> tuple[Array, Array]:
    return steady.drift_and_slope(economy, field, points)


def find_steady_state(economy: Economy, field: Field, near: steady.SteadyState | None = None) -> steady.SteadyState:
    return searching.find_steady_state(economy, field, near)


def summarise(solution: Solution) -> Summary:
    summary = solution_view.summarise(solution)
    return summary._replace(tables={title: as_frame(table) for title, table in summary.tables.items()})
