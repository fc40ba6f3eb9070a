"""The two kinds of sweep that 0.2.0 had. Each name calls the one that there is now."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from kargar_model._moved.second_models import posed_at
from kargar_model.custom.model import Model
from kargar_model.interface.batching import Findings
from kargar_model.models.given import as_problem, as_solved
from kargar_model.models.own.posed import Posed
from kargar_model.parameters.params import Params
from kargar_model.parameters.values import TOLERANCE, Values
from kargar_model.presentation.narrators import narrator_of
from kargar_model.sweeps.batches import Batcher
from kargar_model.sweeps.chunk import Chunk, solve_chunk
from kargar_model.sweeps.grid import OWN_VARIABLES, SweepGrid, make_grid
from kargar_model.sweeps.records import Record, Recorder
from solvers.batches.anchor import Anchor

_COMPARED = SweepGrid(Params(), {}, is_product=True, compare=True)
STATISTICS = Recorder(_COMPARED.problem, {}, compare=False).places
VARIABLES = (
    *OWN_VARIABLES[:6],
    *_COMPARED.statistics,
    *("layout", "solution_warnings", "residual", "unstable_regime", "vector", "end"),
    *_COMPARED.moment_errors,
    "reasons",
)
KINDS = {"steady": "at the steady state", "mean": "long-run mean", "sd": "long-run s.d."}
States = dict[str, float]


def statistics(**by_kind: Sequence[float]) -> Record:
    return {name: float(by_kind[kind][row]) for name, (kind, row) in STATISTICS.items() if kind in by_kind}


def record_of(solution: Any, compare: bool) -> Record:
    return Recorder(as_problem(solution), {}, compare).record(Findings.of(as_solved(solution)))


def leading_statistics(data: Any) -> list[str]:
    return narrator_of(data).ranged(data.data_vars)


@dataclass(frozen=True, kw_only=True)
class ModelGrid(SweepGrid):
    @property
    def posed(self) -> Posed:
        return posed_at(self.model, self.base)

    @property
    def values(self) -> Any:
        return self.base


class ModelChunk(NamedTuple):
    model: Model
    points: list[Values]
    at: States
    anchors: list[Anchor]
    batcher: Batcher

    def solve(self, tick: Callable[[], None]) -> list[Record]:
        """On the host, which gives the same records as the anchors would."""
        problem, positions = as_problem(self.model).with_params(self.points[0]), np.zeros((len(self.points), 1))
        return solve_chunk(Chunk(self.points, positions, False, None, False, problem, self.at), tick)


def model_grid(model: Model, values: Any, spec: Any, at: Any = None) -> ModelGrid:
    grid = make_grid(as_problem(model).with_params(values), spec, at=at)
    return ModelGrid(**{each.name: getattr(grid, each.name) for each in fields(grid)})


def sweep_model(
    model: Model,
    grid: Any,
    *,
    tolerance: float = TOLERANCE,
    parameters: Mapping[str, float] | None = None,
    at: Mapping[str, float] | None = None,
    out: Any = None,
    progress: Any = None,
    **resources: Any,
) -> Any:
    return model.sweep(grid, tolerance=tolerance, parameters=parameters, at=at, out=out, progress=progress, **resources)
