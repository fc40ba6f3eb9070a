"""Solving one chunk of a sweep. This is all that a worker does."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.model.economy import economy_of
from kargar_model.model.quantities import BINDING, HEADLINE, NAMES
from kargar_model.parameters.params import Params
from kargar_model.solving.coefficients import layout_to_json
from kargar_model.solving.solution import Solution, solved_of
from kargar_model.solving.solver import as_solution, find_outcome
from solvers.backend import Array, quiet_numerics
from solvers.deciding.methods import can_guide
from solvers.deciding.outcome import Outcome

if TYPE_CHECKING:
    from kargar_model.sweeps.batching import Batcher

Record = dict[str, Any]
SUMMARISED = ("x", "y", *HEADLINE)
MIN_BATCH = 3


class Chunk(NamedTuple):
    points: list[Params]
    positions: Array
    compare: bool
    batcher: "Batcher | None"
    """None to solve the points one by one, each from its neighbour's solution."""


def solve_chunk(chunk: Chunk, tick: Callable[[], None] = lambda: None) -> list[Record]:
    """A record for each point, in order. `tick` is called as each is finished."""
    records: dict[int, Record] = {}
    with quiet_numerics():
        for index, outcome in _outcomes(chunk):
            if isinstance(outcome, SolveError):
                records[index] = {"status": "failed", "cause": outcome.cause, "message": str(outcome)}
            else:
                solution = as_solution(chunk.points[index], outcome)
                records[index] = _record(solution, chunk.compare)
            tick()
    return [records[index] for index in range(len(chunk.points))]


def _outcomes(chunk: Chunk) -> Iterator[tuple[int, Outcome | SolveError]]:
    remaining: dict[int, Params] = {}
    for index, params in enumerate(chunk.points):
        try:
            economy_of(params).check_possible()
            remaining[index] = params
        except SolveError as error:
            yield index, error
    near, misses = None, 0
    while remaining:
        positions = chunk.positions[list(remaining)]
        batching = chunk.batcher is not None and len(remaining) > MIN_BATCH and misses < 2
        anchor = list(remaining)[
            np.abs(positions - np.median(positions, axis=0)).sum(axis=1).argmin() if batching else 0
        ]
        params = remaining.pop(anchor)
        try:
            near = find_outcome(params, near=None if batching else near)
        except SolveError as error:
            yield anchor, error
            continue
        yield anchor, near
        if batching and chunk.batcher is not None and can_guide(near, params):
            misses += 1
            for index, outcome in chunk.batcher.neighbours(near, params, dict(remaining)):
                del remaining[index]
                misses = 0
                yield index, outcome


def _record(solution: Solution, compare: bool) -> Record:
    solved, messages = solved_of(solution), list(solution.warnings)
    record: Record = {
        "error_estimate": solution.error_estimate,
        "residual": solution.residual,
        "unstable_regime": solved.unstable_regime,
        "layout": layout_to_json(solved.field.layout),
        "vector": solved.field.vector,
        "solution_warnings": "\n".join(messages),
    }
    accurate = solution.error_estimate <= solution.params.tolerance
    try:
        rest = solved.steady_state
        there = solution.at(*rest) | rest._asdict()
        record |= {f"{name}_steady": float(there[name]) for name in (*SUMMARISED, *BINDING)}
        result = solved.long_run
        for kind, names in (("mean", SUMMARISED + BINDING), ("sd", SUMMARISED)):
            record |= {f"{name}_{kind}": getattr(result.moments, kind)[NAMES.index(name)] for name in names}
        record["long_run_error"], record["probability_error"] = solved.long_run_errors
        messages += solved.long_run_warnings
        accurate &= not solved.long_run_warnings
        if compare:
            record |= _compared(solution, messages)
    except SolveError as error:
        record["cause"] = error.cause
        messages.append(str(error))
    return record | {"status": "solved" if accurate else "inaccurate", "message": "\n".join(dict.fromkeys(messages))}


def _compared(solution: Solution, messages: list[str]) -> Record:
    from kargar_model.experiments.comparison import MODELS, run_comparison

    comparison = run_comparison(solution, solution.params.replace(keep_paths=0))
    messages += comparison.warnings
    record = {f"simulated_sd_{model}": float(comparison["risk_premium_sd"].sel(model=model).mean()) for model in MODELS}
    for kind, (share, error) in comparison.shares.iterrows():
        record |= {f"heterogeneity_{kind}": share, f"heterogeneity_{kind}_se": error}
    return record
