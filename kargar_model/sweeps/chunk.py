"""Solving chunks of a sweep. This is all that a worker does.

Points that have a survey's anchor go to its batches. The host solves the rest: one from its nearest solved neighbour,
and then as many as it can in a batch with that one as the anchor, and so on.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kargar_model.errors import InputError, SolveError
from kargar_model.interface.batching import Findings
from kargar_model.interface.problem import Problem
from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_problem
from kargar_model.sweeps.batches import MIN_BATCH, Batcher
from kargar_model.sweeps.records import Record, Recorder, failure_record
from solvers.backends.backend import Floats, quiet_numerics
from solvers.batches.anchor import Anchor
from solvers.batches.survey import anchors_to_try

MOST_BARREN = 2
"""After so many batches that solve too few points to pay, a chunk's points are taken to be too far apart."""


class Chunk(NamedTuple):
    points: Sequence[Any]
    """The model's parameters at each."""
    positions: Floats
    compare: bool
    batcher: Batcher | None
    """None to solve the points one at a time."""
    keep_coefficients: bool = True
    problem: Problem | None = None
    """It can be left out if the parameters say which model they belong to."""
    at: Mapping[str, float] | None = None


def solve_chunk(chunk: Chunk, tick: Callable[[], None] = lambda: None) -> list[Record]:
    """A record for each point, in order. `tick` is called as each is finished."""
    return solve_together([chunk], tick)[0]


def solve_together(chunks: Sequence[Chunk], tick: Callable[[], None] = lambda: None) -> list[list[Record]]:
    """Chunks of one sweep share their batches, which changes no record."""
    if not (first := chunks[0]).points:
        return [[] for _ in chunks]
    problem = first.problem or as_problem(first.points[0])
    recorder = Recorder(problem, first.at or {}, first.compare)
    with quiet_numerics():
        batched = _on_devices(problem, chunks)
        return [_finish(problem, recorder, *each, tick) for each in zip(chunks, batched, strict=True)]


Later = Callable[[], Findings | None]
"""Judges a point that a device has solved. That can take a while, so it is done as the point's turn comes."""


def _on_devices(problem: Problem, chunks: Sequence[Chunk]) -> list[dict[int, Later]]:
    """For each chunk, by their places in it, the points that the devices solved."""
    found: list[dict[int, Later]] = [{} for _ in chunks]
    if (batcher := chunks[0].batcher) is None:
        return found
    if batcher.sites is None:
        batcher = batcher.surveyed(chunks[0].points, chunks[0].positions, len(chunks[0].points), MIN_BATCH, problem)
    if not batcher.sites:
        return found

    places = [(number, index) for number, chunk in enumerate(chunks) for index in range(len(chunk.points))]
    points = [partial(chunks[number].points.__getitem__, index) for number, index in places]
    vectors = [vector for chunk in chunks for vector in problem.batching().vectors(chunk.points)]
    anchors = [choices for chunk in chunks for choices in anchors_to_try(batcher.sites, chunk.positions)]
    for k, later in _in_batches(problem, batcher, points, vectors, anchors).items():
        found[places[k][0]][places[k][1]] = later
    return found


def _in_batches(
    problem: Problem,
    batcher: Batcher,
    points: Sequence[Callable[[], Any]],
    vectors: Sequence[Sequence[float] | None],
    anchors: list[list[Anchor]],
) -> dict[int, Later]:
    """By their places in these lists, the points that are solved from one of their anchors, and from any variant."""
    anchors = [[] if vector is None else choices for vector, choices in zip(vectors, anchors, strict=True)]
    given, batching = [vector or () for vector in vectors], problem.batching()
    solved = batcher.solve(given, anchors, problem.tolerance)
    variants = {k: [anchor.variant] for k, (anchor, _) in solved.items() if anchor.variant is not None}
    varied = batcher.solve(given, [variants.get(k, []) for k in range(len(given))], problem.tolerance)
    return {
        k: partial(batching.findings, points[k], anchor, [result, *varied.get(k, ())[1:]])
        for k, (anchor, result) in solved.items()
        if k in varied or k not in variants
    }


def _finish(
    problem: Problem, recorder: Recorder, chunk: Chunk, batched: dict[int, Later], tick: Callable[[], None]
) -> list[Record]:
    records: dict[int, Record] = {}
    neighbours: dict[int, Solved] = {}

    def keep(index: int, record: Record) -> None:
        left_out = () if chunk.keep_coefficients else ("vector", "layout")
        records[index] = {name: value for name, value in record.items() if name not in left_out}
        tick()

    def keep_all(laters: dict[int, Later]) -> None:
        for index, later in laters.items():
            if (found := later()) is not None and recorder.covers(found):
                keep(index, recorder.record(found))

    keep_all(batched)
    barren = 0
    while waiting := [index for index in range(len(chunk.points)) if index not in records]:
        is_batching = chunk.batcher is not None and barren < MOST_BARREN and len(waiting) > MIN_BATCH
        index = _most_central(chunk.positions, waiting) if is_batching else waiting[0]
        record, solved = _on_host(problem, recorder, chunk, index, neighbours)
        keep(index, record)
        if is_batching and solved is not None and (anchor := problem.batching().anchor_of(solved)) is not None:
            before = len(records)
            keep_all(_beside(problem, chunk, anchor, [each for each in waiting if each != index]))
            barren += len(records) - before < MIN_BATCH
    return [records[index] for index in range(len(chunk.points))]


def _most_central(positions: Floats, indices: list[int]) -> int:
    distances = np.abs(positions[indices, None] - positions[indices]).sum(axis=2)
    return indices[int(distances.sum(axis=1).argmin())]


def _beside(problem: Problem, chunk: Chunk, anchor: Anchor, indices: list[int]) -> dict[int, Later]:
    """Those of the chunk's points that a batch on the host solves."""
    assert chunk.batcher is not None
    batcher = chunk.batcher if chunk.batcher.on_host else Batcher("cpu", None, chunk.batcher.memory, [], on_host=True)
    points = [partial(chunk.points.__getitem__, index) for index in range(len(chunk.points))]
    anchor = replace(anchor, is_shared=False, variant=anchor.variant and replace(anchor.variant, is_shared=False))
    anchors = [[anchor] if index in indices else [] for index in range(len(points))]
    return _in_batches(problem, batcher, points, problem.batching().vectors(chunk.points), anchors)


def _on_host(
    problem: Problem, recorder: Recorder, chunk: Chunk, index: int, neighbours: dict[int, Solved]
) -> tuple[Record, Solved | None]:
    """`neighbours` holds the chunk's points that were solved by themselves so far, and gains this one."""
    near = None
    if neighbours:
        distances = np.abs(chunk.positions[list(neighbours)] - chunk.positions[index]).sum(axis=1)
        near = list(neighbours.values())[distances.argmin()]
    try:
        solved = problem.with_params(chunk.points[index]).solve(near)
    except (SolveError, InputError) as error:
        return failure_record(error), None
    neighbours[index] = copy.copy(solved)  # Before it has its moments, whose matrices are too large to keep.
    return recorder.record(Findings.of(solved)), solved
