"""A first place for a free edge: where its last condition changes sign, as the guide is solved with the edge held."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kargar_model.models.own.posed import Posed
from solvers.adaptive.guide import Differenced, Guide, guide_on
from solvers.equations.compiled import compiled_for

GROWTH, MOST_STEPS = 1.35, 12
"""The interval grows or shrinks by this factor at each step, in the state's logarithm if it is spaced in that."""
NARROWINGS = 3


class Held(NamedTuple):
    width: float
    """Of the interval, relative to that at the start."""
    posed: Posed
    guide: Guide
    residual: float


def placed(equations: Differenced, guide: Guide) -> Held | None:
    """From `equations` whose edge is held, and their solution. None if no change of sign is found."""
    assert isinstance(equations.model, Posed)
    first = _judged(1.0, equations.model, equations, guide)
    fronts = {GROWTH: first, 1 / GROWTH: first}
    for _ in range(MOST_STEPS):
        for factor, last in sorted(fronts.items(), key=lambda pair: abs(pair[1].residual)):
            if (held := _held_at(last.width * factor, first, last, equations)) is None:
                del fronts[factor]
            elif held.residual * last.residual <= 0:
                return _narrowed(last, held, first, equations)
            else:
                fronts[factor] = held
    return None


def _narrowed(one: Held, other: Held, first: Held, equations: Differenced) -> Held:
    for _ in range(NARROWINGS):
        share = np.clip(one.residual / (one.residual - other.residual), 0.1, 0.9)
        if (held := _held_at(one.width + share * (other.width - one.width), first, one, equations)) is None:
            break
        one, other = held, (one if held.residual * one.residual <= 0 else other)
    return min(one, other, key=lambda each: abs(each.residual))


def _held_at(width: float, first: Held, near: Held, equations: Differenced) -> Held | None:
    (side,), start = first.posed.form.free_sides, first.guide.values[-1, 0, 0]
    interval = first.posed.intervals(np, start)[0]
    edge = float(interval.from_unit(np.array(width if side else 1 - width)))
    posed = replace(first.posed, start_edge=edge).with_edge_held()
    values = near.guide.values.copy()
    values[-1] = np.log(edge) if interval.log else edge
    moved = Differenced(posed, equations.lines)
    guide = guide_on(moved, near.guide._replace(values=values).interpolant(), is_hasty=True)
    return _judged(width, posed, moved, guide) if guide is not None and guide.converged else None


def _judged(width: float, posed: Posed, equations: Differenced, guide: Guide) -> Held:
    jets, free = equations.jets(guide.values.reshape(posed.fields, -1))[0], posed.with_settings(holds_edge=0)
    kernel, arguments = compiled_for(free).kernel, (free.parameters, equations.x, equations.y, jets)
    residuals = kernel.residuals(*arguments, kernel.regimes(*arguments))
    return Held(width, posed, guide, float(residuals[-1, -posed.form.free_sides[0]]))
