"""What 0.2.0 offered for Kargar's model alone, and is now written for any model. Each name calls the shared code."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kargar_model.analysis import derivative_sources, horizons, long_run, sensitivities
from kargar_model.calibration import spec, trial
from kargar_model.experiments import crises, returns, simulation
from kargar_model.interface.solved import Endowment
from kargar_model.interface.states import Curves, checked_points
from kargar_model.interface.stepping import Plan
from kargar_model.models.kargar import derivatives, glossary, table
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.models.kargar.solved import SolvedEconomy
from kargar_model.parameters.params import Params
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.studies.economy import solution_of
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Floats
from solvers.fields import Field, curves

_BASELINE = EconomyProblem(Params())
EVENTS = tuple(long_run.events_of(glossary.GLOSSARY))
STEPS = EconomyProblem.crisis_steps
RESPONSES = (*glossary.STATISTICS, "price", *glossary.FURTHER)
STATISTICS = spec.statistics_for(_BASELINE)


class Solved(SolvedEconomy):
    def __init__(
        self,
        economy: Economy,
        field: Field,
        tolerance: float,
        error_estimate: float,
        unstable_regime: bool,
        **more: Any,
    ) -> None:
        values = {name: getattr(economy, name) for name in NUMERIC_PARAMETERS}
        params = Params(**values, entry="exact" if economy.exact_entry else "paper", tolerance=tolerance)
        further: dict[str, Any] = {"posed": EconomyProblem(params), "residual": np.nan, "warnings": ()} | more
        super().__init__(economy, field, tolerance, error_estimate, unstable_regime, **further)


def _solved(economy: Economy, field: Field) -> SolvedEconomy:
    return SolvedEconomy(economy, field, _BASELINE.tolerance, np.nan, False, _BASELINE, np.nan, ())


def as_solution(params: Params, outcome: Outcome) -> Solution:
    return solution_of(EconomyProblem(params).solved_by(outcome))


def as_states(x: Any, y: Any) -> tuple[Floats, Floats]:
    points = checked_points(dict.fromkeys("xy", (0.0, 1.0)), (x, y), {})
    return points[0, ...], points[1, ...]


def start_options(start: Any) -> dict[str, Any]:
    return {f"start_{name}": value for name, value in _BASELINE.states_by_name(start).items()}


def free_boundaries(economy: Economy, field: Field) -> Curves:
    return _solved(economy, field).curves


def boundary_parts(field: Field) -> dict[str, list[curves.Rail]]:
    separations = _solved(None, field).separations  # type: ignore[arg-type]
    return {name: curves.rails_between(field, differ) for name, differ in zip("AB", separations, strict=True)}


def cut_curves(economy: Economy, field: Field) -> dict[str, list[curves.Curve]]:
    return dict(zip("AB", curves.traced_between(economy, field, _solved(economy, field).separations), strict=True))


def neighbouring_regimes(field: Field) -> list[tuple[int, int]]:
    return field.neighbouring_regimes


def with_entry_fixed(directions: Floats) -> Floats:
    return np.pad(directions, ((0, 0), (0, 1)))


def without_jumps(result: Floats, economy: Economy, field: Field, directions: Floats) -> Floats:
    return derivatives.where_defined(result, _solved(economy, field), directions)


def directions_of(names: Sequence[str]) -> Floats:
    return derivative_sources.directions_in(_BASELINE, list(names))


def checked_names(wrt: Sequence[str] | str | None) -> tuple[str, ...]:
    return sensitivities.differentiated_in(_BASELINE, wrt)


def checked_margin(margin: str | None) -> str:
    return horizons.constraint_in(glossary.GLOSSARY, margin)


def crisis_params(params: Params, shock: float, **options: Any) -> Any:
    crises.checked_shock(_BASELINE, shock)
    return crises.crisis_problem(EconomyProblem(params), **options).params


def during_quarters(p: Params, exact: dict[str, Floats], shock: Floats) -> dict[str, tuple[Floats, str]]:
    return returns.during_each_quarter(Endowment(p.mu_D, (p.sigma_D,)), exact, shock[None])


def plan_of(start: Iterable[float], p: Params) -> Plan:
    return simulation.plan_from(tuple(start), EconomyProblem(p).options)


def build_table(solution: Solution, cells: int, instead: tuple[str, ...] = ()) -> table.Table:
    return table.table_of(solved_of(solution), cells, instead)


def table_for(solution: Solution) -> tuple[table.Table, float]:
    stepper = solved_of(solution).stepper
    return stepper.kernel, stepper.error


class Trial(trial.Attempt):
    def __init__(self, params: Params, free: list[str], earlier: "Trial | None" = None) -> None:
        super().__init__(EconomyProblem(params), free, earlier)

    @cached_property
    def solution(self) -> Solution:
        return solution_of(self.solved)

    @property
    def outcome(self) -> Outcome | None:
        return solved_of(self.solution).outcome

    @property
    def pooled(self) -> Solution | None:
        return solution_of(self._studies.pooled) if self._studies.pooled else None

    @property
    def pooled_outcome(self) -> Outcome | None:
        return self._studies.pooled.outcome if self._studies.pooled else None
