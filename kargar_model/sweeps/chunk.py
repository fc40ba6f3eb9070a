"""Solving chunks of a sweep. This is all that a worker does.

Points that have an anchor go to the devices. The host solves the rest, each from its nearest solved neighbour.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.models.kargar.economy import Economy
from kargar_model.parameters.params import Params
from kargar_model.solving.solution import Solution
from kargar_model.solving.solver import accuracy_warnings, as_solution, find_outcome
from kargar_model.sweeps.batches import Batcher
from kargar_model.sweeps.points import economies_of
from kargar_model.sweeps.records import SUMMARISED as SUMMARISED
from kargar_model.sweeps.records import Record, failure_record, moment_statistics, record_of, statistics, verdict
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Array, quiet_numerics
from solvers.batches.anchor import Anchor
from solvers.batches.survey import anchors_to_try
from solvers.fields import Field
from solvers.fields.storing import layout_to_json

if TYPE_CHECKING:
    from solvers.batches.program import Finished

MIN_BATCH = 3
"""Even when batches are asked for, fewer points than this are not worth a program."""


class Chunk(NamedTuple):
    points: Sequence[Params]
    positions: Array
    compare: bool
    batcher: Batcher | None
    """None to solve every point on the host."""
    keep_coefficients: bool = True


def solve_chunk(chunk: Chunk, tick: Callable[[], None] = lambda: None) -> list[Record]:
    """A record for each point, in order. `tick` is called as each is finished."""
    return solve_together([chunk], tick)[0]


def solve_together(chunks: Sequence[Chunk], tick: Callable[[], None] = lambda: None) -> list[list[Record]]:
    """Chunks of one sweep share their batches, which changes no record."""
    with quiet_numerics():
        if not isinstance(chunks[0], Chunk):  # Those of a user's model.
            return [chunk.solve(tick) for chunk in chunks]
        return [_finish(chunk, solved, tick) for chunk, solved in zip(chunks, _on_devices(chunks), strict=True)]


def _on_devices(chunks: Sequence[Chunk]) -> "list[dict[int, tuple[Anchor, Finished]]]":
    """For each chunk, by their places in it, the points that the devices solved."""
    solved: list[dict[int, tuple[Anchor, Finished]]] = [{} for _ in chunks]
    if (batcher := chunks[0].batcher) is None or not chunks[0].points:
        return solved
    if batcher.sites is None:
        batcher = batcher.surveyed(chunks[0].points, chunks[0].positions, len(chunks[0].points), MIN_BATCH)

    places, economies, anchors = [], [], []
    for number, chunk in enumerate(chunks):
        choices = anchors_to_try(batcher.sites or [], chunk.positions)
        for index, economy in enumerate(economies_of(chunk.points)):
            if _has_a_long_run(economy):
                places.append((number, index))
                economies.append(economy)
                anchors.append(choices[index])
    for k, result in batcher.solve(economies, anchors, chunks[0].points[0].tolerance).items():
        number, index = places[k]
        solved[number][index] = result
    return solved


def _has_a_long_run(economy: Economy) -> bool:
    try:
        economy.check_possible()
        economy.check_stationary()
    except SolveError:
        return False
    return True


def _finish(chunk: Chunk, solved: "dict[int, tuple[Anchor, Finished]]", tick: Callable[[], None]) -> list[Record]:
    records = []
    outcomes: dict[int, Outcome] = {}
    settings = chunk.points[0] if solved else None
    for index in range(len(chunk.points)):
        if settings is not None and index in solved:
            record = _from_device(chunk, index, settings, *solved[index])
        else:
            record = _on_host(chunk, index, outcomes)
        if not chunk.keep_coefficients:
            record = {name: value for name, value in record.items() if name not in ("vector", "layout")}
        records.append(record)
        tick()
    return records


def _on_host(chunk: Chunk, index: int, outcomes: dict[int, Outcome]) -> Record:
    """`outcomes` holds the chunk's points that the host has solved so far, and gains this one."""
    params, near = chunk.points[index], None
    if outcomes:
        distances = np.abs(chunk.positions[list(outcomes)] - chunk.positions[index]).sum(axis=1)
        near = list(outcomes.values())[distances.argmin()]
    try:
        outcomes[index] = find_outcome(params, near=near)
    except SolveError as error:
        return failure_record(error)
    return record_of(as_solution(params, outcomes[index]), chunk.compare)


_layout_text = lru_cache(maxsize=64)(layout_to_json)


def _from_device(chunk: Chunk, index: int, settings: Params, anchor: Anchor, result: "Finished") -> Record:
    layout, estimate, residual = anchor.fine.layout, float(result.estimate), float(result.residual)
    messages = accuracy_warnings(settings, layout.is_open, estimate)
    if chunk.compare or not (result.has_steady_state and result.has_moments):
        field = Field.from_vector(layout, result.vector)
        solution = Solution(chunk.points[index], field, estimate, residual, tuple(messages), bool(result.unstable))
        return record_of(solution, chunk.compare)
    return {
        "error_estimate": estimate,
        "residual": residual,
        "unstable_regime": bool(result.unstable),
        "layout": _layout_text(layout),
        "vector": result.vector,
        "solution_warnings": "\n".join(messages),
        **statistics(steady=result.at_rest.tolist()),
        **moment_statistics(result.moments),
        "long_run_error": max(float(result.error), estimate),
        "probability_error": max(float(result.probability_error), estimate),
        **verdict(estimate <= settings.tolerance, messages),
    }
