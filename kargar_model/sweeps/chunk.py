"""Solving chunks of a sweep. This is all that a worker does.

Points that have an anchor go to the devices. The host solves the rest, each from its nearest solved neighbour.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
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
from solvers.batches.survey import anchors_to_try


class Chunk(NamedTuple):
    points: Sequence[Any]
    """The model's parameters at each."""
    positions: Floats
    compare: bool
    batcher: Batcher | None
    """None to solve every point on the host."""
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

    batching, places, vectors, anchors = problem.batching(), [], [], []
    for number, chunk in enumerate(chunks):
        choices = anchors_to_try(batcher.sites, chunk.positions)
        for index, vector in enumerate(batching.vectors(chunk.points)):
            if vector is not None:
                places.append((number, index))
                vectors.append(vector)
                anchors.append(choices[index])
    solved = batcher.solve(vectors, anchors, problem.tolerance)
    variants = {k: [anchor.variant] for k, (anchor, _) in solved.items() if anchor.variant is not None}
    varied = batcher.solve(vectors, [variants.get(k, []) for k in range(len(vectors))], problem.tolerance)
    for k, (anchor, result) in solved.items():
        if k in varied or k not in variants:
            number, index = places[k]
            point, results = partial(chunks[number].points.__getitem__, index), [result, *varied.get(k, ())[1:]]
            found[number][index] = partial(batching.findings, point, anchor, results)
    return found


def _finish(
    problem: Problem, recorder: Recorder, chunk: Chunk, batched: dict[int, Later], tick: Callable[[], None]
) -> list[Record]:
    records = []
    neighbours: dict[int, Solved] = {}
    for index in range(len(chunk.points)):
        found = batched[index]() if index in batched else None
        if found is not None and recorder.covers(found):
            record = recorder.record(found)
        else:
            record = _on_host(problem, recorder, chunk, index, neighbours)
        if not chunk.keep_coefficients:
            record = {name: value for name, value in record.items() if name not in ("vector", "layout")}
        records.append(record)
        tick()
    return records


def _on_host(problem: Problem, recorder: Recorder, chunk: Chunk, index: int, neighbours: dict[int, Solved]) -> Record:
    """`neighbours` holds the chunk's points that the host has solved so far, and gains this one."""
    near = None
    if neighbours:
        distances = np.abs(chunk.positions[list(neighbours)] - chunk.positions[index]).sum(axis=1)
        near = list(neighbours.values())[distances.argmin()]
    try:
        solved = problem.with_params(chunk.points[index]).solve(near)
    except (SolveError, InputError) as error:
        return failure_record(error)
    neighbours[index] = copy.copy(solved)  # Before it has its moments, whose matrices are too large to keep.
    return recorder.record(Findings.of(solved))
