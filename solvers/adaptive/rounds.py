"""One round of h-refinement: a solution on a cut layout, and its error against a lower degree.

The leading terms of the solution itself show where the error lies, at no cost. They cannot show an error that comes
from elsewhere, so a round is only returned once it is *confirmed* against a true solution of that lower degree.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Flags, Floats
from solvers.cutcell.field import CutField, Sampler
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.pieces import halved
from solvers.cutcell.space import Space
from solvers.cutcell.system import solve_on
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET, Inspection, between_nodes, inspect
from solvers.patches.field import Field

DEGREE_GAP = 2
OVERSTATEMENT = 2.0
"""The leading terms are usually this many times as far off as a solution of their degree, which minds the faces."""
_SPARSE = np.s_[::7]
"""Of a sample. The distance between two rounds is smooth, and enters the estimate only by its square."""


@dataclass(frozen=True)
class Round:
    model: Model
    field: CutField
    lower: CutField | None
    """None if it could not be solved."""
    lower_space: Space | None
    """None once the round is confirmed."""
    sampler: Sampler
    jets: Floats
    inspection: Inspection
    from_curves: float
    """Both degrees share the curves, so only the distance from the solution that they came from shows their error."""
    precision: float
    previous: float

    @classmethod
    def solved(
        cls, model: Model, layout: CutLayout, guess: Field, source: Field | None, precision: float, previous: float
    ) -> Self | None:
        """`source` is what the curves came from, if their error is wanted. `previous` is the last round's estimate."""
        space = Space(layout)
        field = solve_on(model, space, guess, precision)
        if field is None:
            return None
        sampler, lower_space = Sampler(layout, between_nodes, INSET), space.lowered(layout.degree - DEGREE_GAP)
        jets = sampler.stretched_jets(field)
        inspection = inspect(model, field, sampler.sample(jets))
        x, y, stale = inspection.sample.x[_SPARSE], inspection.sample.y[_SPARSE], np.inf
        if source is not None:
            stale = float(inspection.distances(model, source.at(x, y), _SPARSE).max())
        leading = lower_space.field(lower_space.nearest_to(field))
        return cls(model, field, leading, lower_space, sampler, jets, inspection, stale**2 / 0.1, precision, previous)

    def confirmed(self) -> Self:
        if self.lower_space is None:
            return self
        lower = solve_on(self.model, self.lower_space, self.field, self.precision)
        return replace(self, lower=lower, lower_space=None)

    @cached_property
    def difference(self) -> Floats:
        """Between the two degrees' jets in (u, v), at the sample."""
        return self.jets - self.sampler.stretched_jets(self.lower or self.field)

    @cached_property
    def _changes(self) -> Floats:
        changes = self.inspection.distances(self.model, self.sampler.sample(self.jets - self.difference))
        return changes if self.lower_space is None else changes / OVERSTATEMENT

    @cached_property
    def outcome(self) -> Outcome:
        change = np.inf if self.lower is None else max(float(self._changes.max()), self.from_curves)
        return Outcome(self.field, self.lower or self.field, self.inspection, change, self.previous)

    def finer_boxes(self, tolerance: float, twice: bool = False) -> Floats:
        """With those halved whose errors matter. If `twice`, the worst are halved again around their worst points."""
        layout = self.field.layout
        errors = np.maximum(self._changes, self.inspection.peaks).reshape(len(layout.slabs), -1)
        by_piece = np.zeros(len(layout.frames))
        np.maximum.at(by_piece, [piece for piece, _ in layout.slabs], errors.max(axis=1))
        by_box = by_piece[layout.owners].max(axis=1)
        marked = by_box > max(0.7 * tolerance, 0.03 * by_box.max())
        across = marked & bending(self.field, self.difference)
        boxes = halved(layout.boxes, *across)
        if not twice:
            return boxes
        (u, v), (left, right, bottom, top) = self._worst_points(errors).T[..., None], boxes.T
        holders = ((left <= u) & (u <= right) & (bottom <= v) & (v <= top)).argmax(axis=1)
        again = np.zeros((2, len(boxes)), bool)
        again[:, holders] = across & (by_box > 1.5 * tolerance)
        return halved(boxes, *again)

    def _worst_points(self, errors: Floats) -> Floats:
        """For each box, the (u, v) of its largest error, moved a little toward its middle."""
        layout, (_, u, v, _) = self.field.layout, self.field.sample_points(between_nodes)
        middles = layout.boxes.reshape(-1, 2, 2).mean(axis=2)
        points = middles.copy()
        for slab in np.argsort(errors.max(axis=1)).tolist():
            worst = slab * errors.shape[1] + errors[slab].argmax()
            points[layout.slabs[slab][1].box] = u[worst], v[worst]
        return np.asarray(points + 1e-6 * (middles - points))


def bending(field: CutField, difference: Floats) -> Flags:
    """For u and v, and for each of its boxes, whether a `difference` of jets bends much in that direction."""
    layout = field.layout
    pieces, _, _, areas = field.sample_points(between_nodes)
    in_u, in_v = (
        np.bincount(pieces, areas * np.abs(difference[entry]).sum(axis=0))[layout.owners].max(axis=1) * width**2
        for entry, width in zip((3, 5), np.diff(layout.boxes)[:, ::2].T, strict=True)
    )
    return np.array([in_u > 0.4 * in_v, in_v > 0.4 * in_u])
