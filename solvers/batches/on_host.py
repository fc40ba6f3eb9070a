"""The batch program in NumPy, where nothing is compiled but the model's equations at a point."""

import threading
from collections.abc import Mapping
from functools import cached_property
from types import ModuleType
from typing import Any, cast

import numpy as np

from solvers.backends.backend import Array, Floats, Integers
from solvers.backends.rows.array import Rows
from solvers.backends.rows.functions import all_values
from solvers.batches.anchor import Anchor
from solvers.batches.program import (
    Checked,
    Finished,
    Guide,
    checked_solution,
    coarse_solution,
    guide_of,
    with_statistics,
)
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model, Outputs

KEPT_GUIDES = 8
WORTH_INVERTING = 24
"""For fewer rows, inverting the anchor's factors takes longer than it saves."""
_guides: dict[str, Guide] = {}
_lock = threading.Lock()


def _guide_of(anchor: Anchor, tolerance: float, rows: int) -> Guide:
    if not anchor.is_shared:
        return guide_of(anchor, tolerance, traced=False, inverts=rows >= WORTH_INVERTING)
    with _lock:
        is_known = anchor.token in _guides
        guide = _guides.pop(anchor.token) if is_known else guide_of(anchor, tolerance, traced=False)
        _guides[anchor.token] = guide
        for oldest in list(_guides)[:-KEPT_GUIDES]:
            del _guides[oldest]
    return guide


def finish_here(anchor: Anchor, parameters: Floats, tolerance: float, size: int) -> dict[int, Finished]:
    """By their places, the rows that pass every check, in batches of up to that `size`."""
    guide = _guide_of(anchor, tolerance, len(parameters))
    finished: dict[int, Finished] = {}
    for places in np.array_split(np.arange(len(parameters)), -(-len(parameters) // size)):
        finished |= _finish(anchor.model, guide, parameters, places)
    return finished


def _finish(model: Model, guide: Guide, parameters: Floats, places: Integers) -> dict[int, Finished]:
    """A row that fails at one stage is left out of the next."""

    def models() -> Model:
        return cast(Model, _ManyModels(model, parameters[places]))

    coarse = coarse_solution(models(), guide).values
    has_converged = np.isfinite(coarse).all(axis=1)
    if not len(places := places[has_converged]):
        return {}
    checked = [all_values(each, len(places)) for each in checked_solution(models(), guide, Rows(coarse[has_converged]))]
    is_solved = Checked._make(checked).is_solved
    if not len(places := places[is_solved]):
        return {}
    found = with_statistics(models(), guide, Checked._make(Rows(each[is_solved]) for each in checked))
    columns = Finished._make(all_values(each, len(places)) for each in found)
    return {place: columns.row(row) for row, place in enumerate(places.tolist())}


class _ManyModels:
    """Models of one kind, as one whose parameters are `Rows`.

    A model's own code never meets rows: its outputs come from machine code, and the rest from each row in turn.
    """

    def __init__(self, model: Model, parameters: Floats) -> None:
        self._model, self._each = model, [model.with_parameters(row) for row in parameters]
        self.parameters = Rows(parameters)

    def __getattr__(self, name: str) -> Any:
        """What all models of the kind share."""
        return getattr(self._model, name)

    def outputs(
        self, xp: ModuleType, x: Array, y: Array, f: Array, regime: Array = None, other: Array = None
    ) -> Outputs:
        """Without the switch and the residuals."""
        compiled, parameters = compiled_for(self._model), self.parameters
        if regime is None:
            regime = compiled.kernel.regimes(parameters, x, y, f)
        rates, quantities, drift, rest_drift, diffusions = compiled.everything(parameters, x, y, f, regime)
        named = dict(zip(self._model.quantities, quantities, strict=True))
        return Outputs(rates, named, tuple(drift), diffusions, regime, rest_drift=tuple(rest_drift))

    def is_measured(self, xp: ModuleType, x: Array, y: Array) -> Array:
        rows = zip(self._each, all_values(x, len(self._each)), all_values(y, len(self._each)), strict=True)
        return Rows(np.array([model.is_measured(np, *points) for model, *points in rows]))

    @cached_property
    def _constants(self) -> Mapping[str, Array]:
        by_row = [model.constants(np) for model in self._each]
        return {name: Rows(np.array([each[name] for each in by_row], float)) for name in by_row[0]}

    def constants(self, xp: ModuleType) -> Mapping[str, Array]:
        return self._constants
