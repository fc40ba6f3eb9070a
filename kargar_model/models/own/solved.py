"""A user's solved model: just solved, or as much of it as a file holds."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kargar_model.errors import InputError, SolveError
from kargar_model.interface.shocks import names_by_shock
from kargar_model.interface.solved import Discrete, Endowment, MomentTable, Solved
from kargar_model.interface.states import Region
from kargar_model.models.own.fitted import Fitted, on_square, spread_over
from kargar_model.models.own.limits import with_limits
from kargar_model.models.own.reversion import reversion_rates
from kargar_model.models.own.roughness import by_variable
from kargar_model.models.own.solving import Answer
from kargar_model.models.own.states import Levels
from kargar_model.models.own.statistics import (
    Statistics,
    judged,
    long_run_of,
    named_rows,
    steady_state,
    steady_state_warnings,
)
from kargar_model.models.own.stored import can_be_stored, fitted_to_json
from kargar_model.models.own.table import Table
from kargar_model.results.storage import Group
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.moments import LongRun, Spread, spread_of
from solvers.estimates.significance import Measured
from solvers.fields import Field

if TYPE_CHECKING:
    from kargar_model.interface.claims import Pricing
    from kargar_model.models.own.derivatives import OwnLinearisation
    from kargar_model.models.own.problem import OwnProblem
    from kargar_model.models.own.stepper import OwnStepper

NEEDS_THE_CODE = "needs the model's code. Use model.solve(parameters=s.params, start=s) first."


def facts_for(fitted: Fitted, cut_error: float, problem: "OwnProblem") -> dict[str, Any]:
    """What a file holds beside the numbers."""
    form = fitted.posed.form
    return {
        "identity": problem.identity,
        "names": fitted.posed.names,
        "unknowns": list(form.guesses),
        "region": fitted.region,
        "cut_error": cut_error,
        "ends": [type(end).__name__ if k in form.artificial_sides else "" for k, end in enumerate(form.ends)],
        "coefficients": len(fitted.field.vector),
        "glossary": problem.glossary.to_json(),
        "stops_at": form.stopping_place,
        "stopping_sides": form.stopping_sides,
        "moved_cuts": [side for side in form.cut_sides if fitted.posed.settings.reach[side] > 0],
    }


def moment_table_of(statistics: Statistics, tolerance: float) -> MomentTable:
    values, errors, reasons = statistics.measured
    attrs = {"error_estimate": statistics.error, "probability_error": statistics.probability_error}
    return MomentTable(values, errors, attrs, statistics.warnings(tolerance), reasons)


class SolvedModel(Solved):
    """`answer` has the evidence of the solve. Without one, the steady state and the moments are those in `facts`."""

    _original: "SolvedModel | None" = None

    def __init__(
        self,
        problem: "OwnProblem",
        source: Fitted | Table,
        facts: dict[str, Any],
        error_estimate: float,
        warnings: tuple[str, ...],
        answer: Answer | None = None,
    ) -> None:
        self._posed, self.source, self.facts, self.answer = problem, source, facts, answer
        self.error_estimate, self.warnings = error_estimate, warnings

    @property
    def problem(self) -> "OwnProblem":
        return self._posed

    @property
    def is_accurate(self) -> bool:
        return not self.warnings

    @property
    def fitted(self) -> Fitted:
        """A file has this too, unless it is from 0.2.0 or the model runs only through XLA."""
        if not isinstance(self.source, Fitted):
            raise InputError(f"This {NEEDS_THE_CODE}")
        return self.source

    def require_code(self, what: str) -> None:
        if not self.problem.can_solve:
            raise InputError(f"{what} {NEEDS_THE_CODE}")

    def _stored(self, name: str) -> Any:
        if name not in self.facts:
            raise SolveError(self.facts[f"no_{name}"], "no_stationary_distribution")
        return self.facts[name]

    # The states.

    @property
    def edges(self) -> Region:
        intervals = zip(self.glossary.states, self.source.intervals, strict=True)
        return {name: (each.low, each.high) for name, each in intervals}

    @property
    def region(self) -> Region:
        return {name: (low, high) for name, (low, high) in self.facts["region"].items()}

    @property
    def logarithmic(self) -> tuple[str, ...]:
        return tuple(name for name, each in zip(self.glossary.states, self.source.intervals, strict=True) if each.log)

    def axes(self, count: int) -> list[Floats]:
        spaced = [
            (np.geomspace if name in self.logarithmic else np.linspace)(*self.region[name], count)
            for name in self.continuous
        ]
        return [*spaced, *self.chain.values()]

    @property
    def chain(self) -> dict[str, Floats]:
        return {each.name: np.sort(each.values) for each in self.source.intervals if isinstance(each, Levels)}

    @property
    def spread(self) -> Floats:
        return np.array(spread_over(self.region, self.source.intervals, 65 if len(self.continuous) == 1 else 11))

    @cached_property
    def rest(self) -> Floats:
        return np.array(
            steady_state(self.fitted, self._level()) if self.problem.can_solve else self._stored("steady_state")
        )

    def _level(self) -> int | None:
        """A solution that stands beside another rests at the same value of the chain."""
        if self._original is None or not self.chain:
            return None
        return int(self._original.to_unit(self._original.rest[:, None])[1, 0] * len(*self.chain.values()))

    @cached_property
    def rests(self) -> list[list[float] | None]:
        """The steady state at each value of the chain, in the order in which they were given, or None."""
        if not self.problem.can_solve:
            return list(self.facts.get("steady_states", []))
        found: list[list[float] | None] = []
        for level in range(sum(map(len, self.chain.values()))):
            try:
                found.append(steady_state(self.fitted, level))
            except SolveError:
                found.append(None)
        return found

    def rest_given(self, given: Mapping[str, float]) -> Floats:
        if not given.keys() & self.chain.keys():
            return self.rest
        levels = self.source.intervals[-1]
        assert isinstance(levels, Levels)
        value = np.asarray(given[levels.name], float)
        if (rest := self.rests[int(levels.to_unit(value) * len(levels.values))]) is None:
            raise SolveError(
                f"There is no steady state at {levels.name} = {value:g}, so give every state.",
                "no_stationary_distribution",
            )
        return np.array(rest)

    @cached_property
    def rest_warnings(self) -> list[str]:
        return steady_state_warnings(self.fitted) if self.problem.can_solve else self.facts.get("rest_warnings", [])

    def to_unit(self, points: Floats) -> Floats:
        return np.array(on_square(self.source.intervals, list(points)))

    def from_unit(self, places: Floats) -> Floats:
        return np.array([each.from_unit(unit) for each, unit in zip(self.source.intervals, places, strict=False)])

    def evaluated(self, function: Callable[[Floats, Floats], Floats], points: Floats) -> Floats:
        return np.asarray(with_limits(function, *self.to_unit(points)))

    # Quantities.

    def read(self, points: Floats, names: Iterable[str] | None = None) -> dict[str, Any]:
        values = self.source.at(*points.reshape(len(points), -1))
        return {name: values[name].reshape(points.shape[1:])[()] for name in (values if names is None else names)}

    @cached_property
    def endowment(self) -> Endowment | None:
        names = ["growth_dividends", *names_by_shock("exposure_dividends", self.problem.shocks)]
        known = set(self.glossary.names)
        if not {*names, "dividend_yield", "interest_rate"} <= known:
            return None
        values = np.array(list(self.read(self.spread, names).values()))
        if not np.ptp(values, axis=1).max() <= 1e-9 * np.abs(values).max():
            return None
        growth, *exposures = values[:, 0].tolist()
        return Endowment(growth, tuple(exposures))

    # The engine's side.

    @property
    def discrete(self) -> Discrete:
        return Discrete(self.fitted.posed, self.fitted.field, named_rows(self.fitted.posed))

    def _like(self, fitted: Fitted) -> "SolvedModel":
        other = SolvedModel(self.problem, fitted, self.facts, self.error_estimate, self.warnings)
        other._original = self if self.chain else None
        return other

    def with_field(self, field: Field) -> "SolvedModel":
        return self._like(Fitted(self.fitted.posed, field))

    @cached_property
    def variants(self) -> Sequence["SolvedModel"]:
        if "Cut" in self.facts["ends"]:
            self.require_code("Counting the effect of the cuts")
        return () if self.answer is None or self.answer.moved is None else (self._like(self.answer.moved),)

    @property
    def coarser(self) -> "SolvedModel | None":
        return None if self.answer is None else self.with_field(self.answer.outcome.coarser)

    def binds_in(self, constraint: str, regime: int) -> bool:
        return bool(regime >> self.glossary.constraints.index(constraint) & 1)

    # The long run.

    def check_stationary(self) -> None:
        self.statistics  # noqa: B018 (it makes every check)

    def reversion_rates(self) -> Floats:
        return reversion_rates(self)

    @cached_property
    def long_run(self) -> LongRun:
        return long_run_of(self.fitted, self.problem.tolerance)

    def _spreads(self, results: Sequence[LongRun]) -> tuple[list[Fitted], float, list[Spread]]:
        solutions = [each.fitted for each in (self, *self.variants)]
        with quiet_numerics():
            spreads = [spread_of(each.posed, result) for each, result in zip(solutions, results, strict=True)]
        return solutions, self.error_estimate, spreads

    def judged(self, conditional: Sequence[LongRun]) -> Measured:
        """What has a moment over all time has one given an event too, though the wider cuts' mesh may be too coarse
        to settle it. That mesh's number then still bounds the effect of the cuts."""
        solutions, estimate, (ours, *moved) = self._spreads(conditional)
        exists = np.array([by_variable(self.fitted.posed, np.isfinite(each)) for each in self.statistics[:2]])
        for number, result in enumerate(conditional[1:]):
            as_computed = np.array([result.moments.mean, result.moments.sd])
            is_kept = np.isnan(moved[number].moments) & exists
            moved[number] = moved[number]._replace(moments=np.where(is_kept, as_computed, moved[number].moments))
        return judged(solutions, estimate, [ours, *moved], is_conditional=True, exists=exists).measured

    @cached_property
    def statistics(self) -> Statistics:
        if self.problem.can_solve:
            return judged(*self._spreads([each.long_run for each in (self, *self.variants)]))
        stored = self._stored("long_run")
        return Statistics._make([*map(np.array, stored[:4]), *stored[4:], self.facts.get("long_run_reasons")])

    @property
    def moments(self) -> MomentTable:
        return moment_table_of(self.statistics, self.long_run_tolerance)

    # These are imported when they are needed, so that a plain solve does not wait for them.

    def linearised(self, directions: Floats) -> "OwnLinearisation":
        from kargar_model.models.own.derivatives import OwnLinearisation

        self.require_code("A derivative")
        return OwnLinearisation(self, directions)

    def pricing(self, point: Floats) -> "Pricing":
        from kargar_model.models.own.claims import pricing_from

        self.require_code("Pricing by horizon")
        return pricing_from(self.fitted, point)

    @cached_property
    def stepper(self) -> "OwnStepper":
        from kargar_model.models.own.stepper import OwnStepper

        return OwnStepper(self)

    # Files.

    @property
    def file_attrs(self) -> dict[str, Any]:
        # Earlier releases could not read graded pieces, and would take a path to stop at a free edge alone.
        stops_elsewhere = self.problem.stops_at != "the free edge" * self.problem.has_free_edge
        is_new = self.source.field.layout.is_graded or stops_elsewhere
        return {"cut_error": float(self.facts["cut_error"])} | ({"format_version": 3} if is_new else {})

    def stored_groups(self) -> dict[str, Group]:
        facts, source = dict(self.facts), self.source
        exact = {"trace": fitted_to_json(source)} if isinstance(source, Fitted) and can_be_stored(source) else {}
        if isinstance(source, Fitted):
            source, facts["table_errors"] = Table.of(source)
        try:
            facts["steady_state"], facts["rest_warnings"] = self.rest.tolist(), self.rest_warnings
        except SolveError as error:
            facts["no_steady_state"] = str(error)
        if self.chain:
            facts["steady_states"] = self.rests
        try:
            # The reasons have a key of their own, so that 0.2.0 can still read the moments.
            facts["long_run"] = [np.asarray(each).tolist() for each in self.statistics[:6]]
            facts["long_run_reasons"] = self.statistics.measured.reasons.tolist()
        except SolveError as error:
            facts["no_long_run"] = str(error)
        variables, attrs = source.group()
        table = Group(variables, {**attrs, **exact, "facts": json.dumps(facts)})
        return {"/_table" if "table" in self.glossary.names else "/table": table}

    @property
    def record(self) -> dict[str, Any]:
        ends = self.facts["ends"]
        return {"free_edge": self.source.intervals[0][ends.index("Free")]} if "Free" in ends else {}
