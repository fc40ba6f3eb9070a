"""Free boundaries as curves: those that patches have solved for, and otherwise level sets traced by root finding."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Floats, quiet_numerics
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.curves import Curve, curves_of
from solvers.cutcell.field import CutField
from solvers.cutcell.tracing import trace
from solvers.equations.model import Model
from solvers.estimates.crossings import crossings
from solvers.patches.field import Field
from solvers.patches.patch import Patch

POINTS = 101
PRECISION = 1e-6
Differ = Callable[[int, int], bool]
"""Whether the curves between two regimes are among those that are wanted."""


class Rail(NamedTuple):
    """The second rail of a patch, with points up it."""

    patch: Patch
    v: Floats


def rails_between(field: Field, differ: Differ) -> list[Rail]:
    layout, rails = field.layout, []
    for k in layout.boundary_patches:
        patch, beyond = layout.patches[k : k + 2]
        if differ(patch.label, beyond.label):
            v = patch.v.stretch.inverse(np.linspace(0, 1, POINTS))
            start, end = patch.rail_jets(field.shape, v[[0, -1]])[1, 1, 0]
            rails.append(Rail(patch, v if start <= end else v[::-1]))
    return rails


def _crossings_between(model: Model, field: Field, differ: Differ) -> list[Curve]:
    """With one continuous state a curve is a point, at each value of any chain."""
    curves = []
    for y in field.layout.patches[0].v_nodes.tolist():
        with quiet_numerics():
            regimes, places = crossings(model, field, y)
        for x, left, right in zip(places, regimes, regimes[1:], strict=False):
            if differ(left, right):
                curves.append(Curve._make(np.array([each]) for each in (x, y, left, right)))
    return curves


def traced_between(model: Model, field: Field, kinds: Sequence[Differ]) -> list[list[Curve]]:
    """A cut layout's curves are traced again, as its own came from the solution before this one."""
    if field.layout.is_graded and not field.layout.patches[0].v.is_graded:
        return [_crossings_between(model, field, differ) for differ in kinds]
    stretches = field.layout.stretches if isinstance(field, CutField) else (Stretch(), Stretch())
    with quiet_numerics():
        atlas = trace(model, field, stretches, PRECISION)
    return [curves_of(atlas, stretches, differ, POINTS) for differ in kinds]


def curves_between(model: Model, field: Field, kinds: Sequence[Differ]) -> list[list[Floats]]:
    """For each kind, its curves as arrays (2, points) of x and y. Each starts from its lower end."""
    if kinds and (field.has_fixed_curves or field.layout.is_open):
        return [[np.array([curve.x, curve.y]) for curve in found] for found in traced_between(model, field, kinds)]
    return [
        [patch.rail_jets(field.shape, v)[1, :, 0].clip(0, 1) for patch, v in rails_between(field, differ)]
        for differ in kinds
    ]
