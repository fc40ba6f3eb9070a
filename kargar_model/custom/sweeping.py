"""Sweeps of a user's model, through the same chunks, workers and files as any other sweep.

On a large grid, the point nearest the middle is the anchor of two compiled batches: one with the cuts where they are,
and one with them moved. The host then judges each point as it would a single solve, and solves those that fall short.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kargar_model.custom.model import Model, as_traced, identity_of, posed_at, values_of
from kargar_model.errors import InputError, KargarError, SolveError
from kargar_model.models.devices import find_devices
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.recurrence import check_recurrent
from kargar_model.models.own.residuals import scan
from kargar_model.models.own.solving import cut_error, doubts_about, solve_posed
from kargar_model.models.own.statistics import (
    Statistics,
    judged,
    long_run_of,
    named_rows,
    rest_on_square,
    statistics_of,
    steady_state,
)
from kargar_model.parameters.values import TOLERANCE, Values, as_spelt_in, tolerance_of
from kargar_model.results.reasons import MOMENT_COLUMNS
from kargar_model.sweeps.batches import GPU_BATCH, Batcher
from kargar_model.sweeps.grid import SweepGrid, check_sweep
from kargar_model.sweeps.merging import VARIABLES
from kargar_model.sweeps.records import Record, failure_record, reasons_text, verdict
from kargar_model.sweeps.result import Sweep
from kargar_model.sweeps.run import WORTH_A_CPU_PROGRAM, WORTH_A_PROGRAM, Resources, run_sweep
from solvers.adaptive.long_run import coarser_for_moments
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Array, quiet_numerics
from solvers.bases import chebyshev
from solvers.batches.anchor import Anchor
from solvers.estimates.steady import SteadyState
from solvers.fields import Field

KINDS = {"steady": "at the steady state", "mean": "long-run mean", "sd": "long-run s.d."}
ANCHOR_MARGIN = 0.3
"""An anchor keeps to this share of the tolerance, so that its meshes serve its neighbours too."""
States = dict[str, float]


@dataclass(frozen=True, kw_only=True)
class ModelGrid(SweepGrid):
    model: Model
    at: States
    """States at which every quantity is recorded too. It may be empty."""
    guesses: str = ""
    """A digest of them. Other guesses may lead to other roots."""

    @cached_property
    def posed(self) -> Posed:
        return posed_at(self.model, self.values)

    @property
    def values(self) -> Values:
        return self.base  # type: ignore[return-value]

    @property
    def task(self) -> dict[str, Any]:
        return identity_of(self.model) | {"guesses": self.guesses} | ({"at": self.at} if self.at else {}) | super().task

    @property
    def attrs(self) -> dict[str, Any]:
        return {"format_version": 2, "model": self.posed.form.name}

    @property
    def statistics(self) -> dict[str, dict[str, str]]:
        labels = {f"{name}_{kind}": f"{name}, {words}" for name in self.posed.names for kind, words in KINDS.items()}
        if not _has_a_long_run(self.posed):
            labels = {"free_edge": "The free edge"} if self.posed.form.free_sides else {}
        where = ", ".join(f"{name} = {value:g}" for name, value in self.at.items())
        labels |= {f"{name}_at": f"{name} at {where}" for name in self.posed.names if self.at}
        return {name: {"long_name": label} for name, label in labels.items()}

    @property
    def moment_errors(self) -> dict[str, dict[str, str]]:
        names = [f"{name}_{kind}" for name in self.posed.names for kind in MOMENT_COLUMNS]
        labels = self.statistics
        return {
            f"{name}_error": {"long_name": f"{labels[name]['long_name']}, estimated error"}
            for name in (names if _has_a_long_run(self.posed) else ())
        }

    def own_chunks(self, resources: Resources) -> Callable[[int], "ModelChunk"]:
        worthwhile = WORTH_A_CPU_PROGRAM if resources.device == "cpu" else WORTH_A_PROGRAM
        anchors = self._anchors() if resources.batch_size is not None or self.size >= worthwhile else []
        batcher = Batcher(resources.device, resources.batch_size, resources.memory)

        def chunk(number: int) -> ModelChunk:
            points: list[Any] = list(self.points_at(self.members[number]))
            return ModelChunk(self.model, points, self.at, anchors, batcher)

        return chunk

    def _anchors(self) -> list[Anchor]:
        sample = np.random.default_rng(0).choice(self.size, min(self.size, 4096), replace=False)
        positions = self.positions_at(sample)
        middle: Any = self.params_at(int(sample[np.abs(positions - positions.mean(axis=0)).sum(axis=1).argmin()]))
        with suppress(KargarError), quiet_numerics():
            answer = solve_posed(posed_at(self.model, middle), ANCHOR_MARGIN * tolerance_of(self.values))
            solved = [(answer.fitted, answer.outcome)]
            if answer.moved is not None and answer.moved_outcome is not None:
                solved.append((answer.moved, answer.moved_outcome))
            if not any(outcome.field.has_fixed_curves for _, outcome in solved):
                return [_anchor(fitted, outcome, tolerance_of(self.values)) for fitted, outcome in solved]
        return []


def _has_a_long_run(posed: Posed) -> bool:
    return posed.found.has_dynamics and not posed.form.free_sides


def _anchor(fitted: Fitted, outcome: Outcome, tolerance: float) -> Anchor:
    layout, rest = fitted.field.layout, SteadyState(0.5, 0.5)
    layouts = coarser_for_moments(layout), layout
    with suppress(SolveError):
        rest, found = rest_on_square(fitted), long_run_of(fitted, ANCHOR_MARGIN * tolerance)
        if isinstance(found.moments.layout, type(layout)):
            layouts = found.coarser.layout, found.moments.layout
    return Anchor(fitted.posed, outcome.coarser, outcome.field, layouts, rest)


class ModelChunk(NamedTuple):
    model: Model
    points: list[Values]
    at: States
    anchors: list[Anchor]
    batcher: Batcher

    def solve(self, tick: Callable[[], None]) -> list[Record]:
        records = []
        for values, rows in zip(self.points, self._on_devices(), strict=True):
            try:
                posed = posed_at(self.model, values)
                record = _from_device(posed, self.anchors, rows, tolerance_of(values), self.at) if rows else None
                records.append(record or _on_host(posed, tolerance_of(values), self.at))
            except SolveError as error:
                records.append(failure_record(error))
            except InputError as error:
                records.append({"status": "failed", "cause": "bad_parameters", "message": str(error)})
            tick()
        return records

    def _on_devices(self) -> Iterator[list[Any]]:
        """For each point, its result from each anchor."""
        batches = []
        for anchor in self.anchors:
            from solvers.batches.running import finish_all

            rows = np.tile(anchor.model.parameters, (len(self.points), 1))
            rows[:, : len(self.points[0])] = [list(values.values()) for values in self.points]
            size, devices = self.batcher.size_for(anchor.fine.layout.size, GPU_BATCH), find_devices(self.batcher.device)
            batches.append(finish_all(anchor, rows, tolerance_of(self.points[0]), size, devices))
        return ([batch.row(k) for batch in batches] for k in range(len(self.points)))


def _on_host(posed: Posed, tolerance: float, at: States) -> Record:
    answer = solve_posed(posed, tolerance)
    record, messages = _basics(answer.fitted, answer.estimate, at), list(answer.warnings)
    if not _covers(answer.fitted, at):
        messages.append("The states in `at` are beyond an edge, or too near a cut to be covered by the estimate.")
    if _has_a_long_run(posed):
        try:
            at_rest = answer.fitted.at(*np.reshape(steady_state(answer.fitted), (-1, 1)))
            record |= {f"{name}_steady": float(value[0]) for name, value in at_rest.items()}
            statistics = statistics_of(answer, tolerance)
            record |= _moments(posed, statistics)
            messages += statistics.warnings(max(tolerance, answer.estimate))
        except SolveError as error:
            return record | verdict(not messages, [*messages, str(error)]) | {"cause": error.cause}
    return record | verdict(not messages, messages)


def _from_device(posed: Posed, anchors: list[Anchor], rows: list[Any], tolerance: float, at: States) -> Record | None:
    """None if a single solve would have had any doubt."""
    if not all(row.is_solved and row.estimate <= tolerance for row in rows):
        return None
    fitted, *moved = (_beside(anchor, posed, row.vector) for anchor, row in zip(anchors, rows, strict=True))
    try:
        from_cuts = cut_error(fitted, moved[0] if moved else None)
        with quiet_numerics():
            scanned = scan(fitted)
            doubts = doubts_about(fitted, float(rows[0].estimate), from_cuts, tolerance, scanned)
        estimate = max(float(rows[0].estimate), from_cuts, scanned.error)
        if doubts or not _covers(fitted, at):
            return None
        record = _basics(fitted, estimate, at)
        if _has_a_long_run(posed):
            check_recurrent(fitted)
            statistics = judged([fitted, *moved], estimate, [row.spread for row in rows])
            is_covered = rows[0].has_steady_state and fitted.posed.is_measured(np, *rows[0].at_rest[:2, None]).all()
            if statistics.warnings(tolerance) or not is_covered:
                return None
            at_rest = rows[0].at_rest[named_rows(posed)].tolist()
            record |= {f"{name}_steady": value for name, value in zip(posed.names, at_rest, strict=True)}
            record |= _moments(posed, statistics)
    except SolveError:
        return None
    return record | verdict(True, [])


def _beside(anchor: Anchor, posed: Posed, vector: Array) -> Fitted:
    """With the anchor's treatment of the cuts, and its region."""
    assert isinstance(anchor.model, Posed)
    return Fitted(replace(anchor.model, values=posed.values), Field.from_vector(anchor.fine.layout, vector))


def _covers(fitted: Fitted, at: States) -> bool:
    return all(fitted.region[name][0] <= value <= fitted.region[name][1] for name, value in at.items())


def _basics(fitted: Fitted, estimate: float, at: States) -> Record:
    record: Record = {"error_estimate": float(estimate)}
    for side in fitted.posed.form.free_sides:
        record["free_edge"] = fitted.intervals[0][side]
    if at and _covers(fitted, at):
        there = fitted.at(*np.reshape(list(at.values()), (-1, 1)))
        record |= {f"{name}_at": float(values[0]) for name, values in there.items()}
    return record


def _moments(posed: Posed, statistics: Statistics) -> Record:
    record = {"long_run_error": statistics.error, "probability_error": statistics.probability_error}
    names = [f"{name}_{kind}" for kind in MOMENT_COLUMNS for name in posed.names]
    values, errors, reasons = (dict(zip(names, each.ravel().tolist(), strict=True)) for each in statistics.measured)
    record |= values | {f"{name}_error": error for name, error in errors.items()}
    return record | {"reasons": reasons_text(reasons)}


def _digest_of_guesses(posed: Posed) -> str:
    """They are not traced, so they are known by their values; without the last digits, in which processors differ."""
    with quiet_numerics():
        guesses = posed.guess(chebyshev.gauss(16), np.roll(chebyshev.gauss(16), 5))
    return hashlib.sha256(" ".join(f"{each:.6g}" for each in guesses.flat).encode()).hexdigest()[:16]


def model_grid(model: Model, values: Any, spec: Any, at: Any = None) -> ModelGrid:
    grid, problems = check_sweep(values, spec)
    if grid is None:
        raise InputError("\n".join(problems))
    model = as_traced(model)
    posed = posed_at(model, values)
    if isinstance(at, Mapping):
        at = {as_spelt_in(posed.form.states, name): value for name, value in at.items()}
    if at is not None and not (isinstance(at, Mapping) and at.keys() == posed.form.states.keys()):
        raise InputError(f"`at` must give a number for each state, by name: {', '.join(posed.form.states)}.")
    if at is None and not (posed.found.has_dynamics or posed.form.free_sides):
        raise InputError("This model has no long run to record. Give `at`, the states at which to read it.")
    states = dict(Values({name: at[name] for name in posed.form.states} if at else {}))
    result = ModelGrid(
        values,
        grid.columns,
        grid.is_product,
        keep_coefficients=False,
        model=model,
        at=states,
        guesses=_digest_of_guesses(posed),
    )
    if clashes := result.columns.keys() & {
        *result.statistics,
        *result.moment_errors,
        *VARIABLES[:6],
        "point",
        "reasons",
        "coefficients",
    }:
        raise InputError(f"A sweep has a variable of its own called {min(clashes)}. Rename that parameter.")
    return result


def sweep_model(
    model: Model,
    grid: Any,
    *,
    tolerance: float = TOLERANCE,
    parameters: Mapping[str, float] | None = None,
    at: Mapping[str, float] | None = None,
    out: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **resources: Any,
) -> Sweep:
    if unknown := sorted(set(resources) - {each.name for each in fields(Resources)}):
        raise InputError(f"A sweep of your own model has no option {unknown[0]!r}.")
    points = model_grid(model, values_of(model, parameters, tolerance), grid, at)
    return run_sweep(points, Resources(**resources), out, progress)
