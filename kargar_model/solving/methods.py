"""The two solution methods, each of which ends with an estimate of its own error.

The estimate is the larger of two measures: the change from the previous, coarser solution, and the
residual between the nodes. docs/methods.md gives the reasons and the evidence.
"""

from dataclasses import dataclass, replace

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.model.diagnosis import check_possible, explain, regime_failure
from kargar_model.model.economy import Economy
from kargar_model.parameters.params import Params
from kargar_model.solving.accuracy import INSET, Inspection, evaluate, inspect
from kargar_model.solving.problem import FINAL, ROUGH, Problem
from solvers import chebyshev
from solvers.chebyshev import Axis, Stretch
from solvers.detect import Sketch, sketch
from solvers.field import Field
from solvers.layout import Layout, whole_square
from solvers.refine import finer, restretched

MAX_NODES = 3000
"""Refinement stops here: three times as many unknowns."""
TRUSTED = 0.01
"""An estimate above this counts as converging only if refinement is clearly lowering it."""
HOPELESS = 0.3


@dataclass(frozen=True)
class Outcome:
    field: Field
    coarser: Field
    """The solution that `field` was compared with."""
    inspection: Inspection
    change: float
    previous: float = np.inf
    """The estimate one level earlier."""

    @property
    def estimate(self) -> float:
        return max(self.change, self.inspection.residual_error, self.inspection.regime_error, 1e-14)

    @property
    def converging(self) -> bool:
        return self.estimate <= TRUSTED or self.estimate <= min(HOPELESS, 0.8 * self.previous)

    @property
    def misfitted(self) -> bool:
        """Whether some patch assumes a regime that is false by more than the mesh explains."""
        return self.inspection.regime_error > max(3 * self.change, 1e-9)


def compare(economy: Economy, field: Field, coarser: Field, previous: float = np.inf) -> Outcome:
    inspection = inspect(economy, field)
    # Across a kink the error falls so slowly that what remains can exceed the last change.
    caution = 1.5 if field.layout.is_open else 1.0
    return Outcome(field, coarser, inspection, caution * inspection.distance(economy, coarser), previous)


def comparison_tolerance(tolerance: float) -> float:
    """The nodal residual for a solution that is only compared with: well below what matters."""
    return max(FINAL, 1e-3 * min(tolerance, 1e-5))


def _square(order: int) -> Layout:
    return whole_square(Axis(order + 1), Axis(order + 1))


def solve_global(problem: Problem, order: int, tolerance: float) -> Outcome:
    """The paper's method: one tensor basis of the given order."""
    check_possible(problem.economy)
    economy, low = problem.economy, round(0.4 * order)
    if order >= 14:
        coarse = next(problem.first_solutions(_square(min(low, 8))), None)
        middle = coarse and problem.solve(
            coarse.resampled(_square(round(0.7 * order))), comparison_tolerance(tolerance)
        )
        field = middle and problem.solve(middle.resampled(_square(order)))
        if coarse and middle and field:
            outcome = compare(economy, field, middle)
            if is_plainly_converging(outcome) and not regime_failure(outcome.inspection):
                return outcome

    # Too coarse or too slow to judge itself: measure it against the fitted method instead.
    best = solve_fitted(problem, 20, 1e-3)
    field = problem.solve(_interpolate(_square(order), np.zeros(0), best.field))
    distance = best.inspection.distance(economy, field) if field else np.inf
    if field is None or distance > HOPELESS:
        raise SolveError(
            f"The global method at order {order} is not converging to this economy's equilibrium. "
            'Use method = "fitted", which does, or a higher order.'
        )
    inspection = inspect(economy, field)
    if error := regime_failure(inspection):
        raise error
    return Outcome(field, best.field, inspection, distance + best.estimate)


def is_plainly_converging(outcome: Outcome) -> bool:
    """Whether a global solution's difference from a coarser one can stand as its error.

    A kink moves portfolios by a few percent at any practical order, but leaves the residual small
    nearly everywhere. An unresolved layer, or an economy with no equilibrium, does not.
    """
    return outcome.estimate < 0.1 and outcome.inspection.residual_error < 2e-3


def is_acceptable(outcome: Outcome, params: Params) -> bool:
    """Whether a solution found from a neighbour's is as good as the method itself would return."""
    if regime_failure(outcome.inspection):
        return False
    if params.method == "global":
        return is_plainly_converging(outcome)
    return (
        outcome.estimate <= params.tolerance
        and not outcome.misfitted
        and outcome.field.layout.is_proper(outcome.field.shape)
    )


def can_guide(outcome: Outcome, params: Params) -> bool:
    """Whether the two meshes of an outcome would serve nearby parameters."""
    same_kind = outcome.coarser.layout.topology == outcome.field.layout.topology
    return (
        same_kind and (outcome.field.layout.is_open) == (params.method == "global") and is_acceptable(outcome, params)
    )


def solve_near(problem: Problem, near: Outcome, params: Params) -> Outcome | None:
    """Solve on the meshes of a nearby economy and from its solution. None if they do not serve."""
    check_possible(problem.economy)
    if not can_guide(near, params):
        return None
    coarser = problem.solve(near.coarser, comparison_tolerance(params.tolerance), persist=False)
    if coarser is None or not coarser.layout.is_proper(coarser.shape):
        return None
    field = problem.solve(coarser.resampled(near.field.layout), persist=False)
    outcome = field and compare(problem.economy, field, coarser)
    return outcome if outcome and is_acceptable(outcome, params) else None


def solve_fitted(problem: Problem, order: int, tolerance: float) -> Outcome:
    """Patches that meet on the free boundaries, refined to `tolerance`; failing that, one patch."""
    check_possible(problem.economy)
    best: Outcome | None = None
    for coarse in problem.first_solutions(_square(8)):
        outcome = _from_coarse(problem, coarse, order, tolerance)
        if outcome and (best is None or outcome.estimate < best.estimate):
            best = outcome
        if best and best.converging:
            if error := regime_failure(best.inspection):
                raise error
            return best
    if best is None:
        raise explain(
            problem.economy, problem.evidence, "Newton's method, pseudo-time steps and continuation all stalled"
        )
    detail = f"the finest two meshes still differ by {best.estimate:.0%}"
    raise explain(problem.economy, [*problem.evidence, best.field], detail)


def _from_coarse(problem: Problem, coarse: Field, order: int, tolerance: float) -> Outcome | None:
    """Try the layouts that better and better global solutions suggest, then the best of those."""
    whole = _with_layers(problem, coarse)
    for attempt in range(3):
        if attempt:
            layout = finer(whole, 30, MAX_NODES)
            better = layout and problem.solve(whole.resampled(layout), ROUGH)
            if not better:
                return None
            whole = _with_layers(problem, better)
        if fitted := _fit(problem, whole, order, tolerance):
            break
    if fitted and (fitted.estimate < max(tolerance, 1e-3) or not fitted.field.layout.shape_size):
        return fitted
    fallback = _refine(problem, whole, None, tolerance)
    return min(filter(None, (fitted, fallback)), key=lambda outcome: outcome.estimate, default=None)


def _with_layers(problem: Problem, field: Field) -> Field:
    """The solution again on the same number of nodes, packed into any thin layers that it shows."""
    for _ in range(3):
        if np.abs(field.series()[0][1][:, -2:]).max() < 2e-2:
            break
        layout = restretched(field, field.layout)
        better = layout != field.layout and problem.solve(field.resampled(layout), ROUGH)
        if not better:
            break
        field = better
    return field


def _fit(problem: Problem, whole: Field, order: int, tolerance: float) -> Outcome | None:
    """Fit the layout that `whole` shows. A fit that shows another layout guides the next try."""
    guide = whole
    tried: set[object] = set()
    while len(tried) < 3:
        outline = _sketch(problem.economy, guide, whole.layout)
        if outline is None or outline[:3] in tried:
            return None
        tried.add(outline[:3])
        along, across = whole.layout.axes
        if outline.orientation != (False, False, False):
            along, across = Axis(along.size), Axis(across.size)
        full, shape = outline.build(
            replace(across, size=max(order, 8)), replace(along, size=max(round(0.6 * order), 7))
        )
        start = _within_limit(full)
        below = start.with_axes([replace(axis, size=axis.size - max(2, round(0.2 * axis.size))) for axis in start.axes])
        shape = full.resample_shape(shape, below)
        field = problem.solve(_interpolate(below, shape, guide), comparison_tolerance(tolerance))
        if field is None:
            return None
        if below.is_proper(field.shape):
            outcome = _refine(problem, field, restretched(field, start), tolerance)
            if outcome is None or not outcome.misfitted:
                return outcome
            field = outcome.field
        guide = field
    return None


def _within_limit(layout: Layout) -> Layout:
    shrink = min(1.0, (MAX_NODES / layout.size) ** 0.5)
    return layout.with_axes([replace(axis, size=int(axis.size * shrink)) for axis in layout.axes])


def _sketch(economy: Economy, field: Field, whole: Layout) -> Sketch | None:
    y, x = (
        Stretch(axis.stretch.start / 2, axis.stretch.end / 2)(chebyshev.lobatto(size)).clip(INSET, 1 - INSET)
        for axis, size in zip(whole.axes, (33, 65), strict=True)
    )
    regime = evaluate(economy, field.at(np.repeat(x, len(y)), np.tile(y, len(x)))).regime
    return sketch(regime.reshape(len(x), len(y)), x, y)


def _interpolate(layout: Layout, shape: np.ndarray, guide: Field) -> Field:
    return Field.interpolate(layout, shape, lambda x, y: guide.at(x, y).jets[0])


def _refine(problem: Problem, field: Field, layout: Layout | None, tolerance: float) -> Outcome | None:
    """Refine until the tolerance, the size limit or a wrong layout stops it; return the best level."""
    best: Outcome | None = None
    setbacks, estimate = 0.0, np.inf
    layout = layout or finer(field, 10, MAX_NODES)
    while layout is not None and setbacks < 3:
        solved = problem.solve(field.resampled(layout))
        if solved is None or not layout.is_proper(solved.shape):
            # One more try, on the mesh that differs least from the last good one.
            nearest = field.layout.with_axes([replace(axis, size=axis.size + 3) for axis in field.layout.axes])
            layout, setbacks = (nearest if nearest != layout and nearest.size <= MAX_NODES else None), setbacks + 1.5
            continue
        outcome = compare(problem.economy, solved, field, estimate)
        if outcome.misfitted or outcome.estimate <= tolerance:
            return outcome
        if best is None or outcome.estimate < best.estimate:
            best, setbacks = outcome, setbacks + 1 if outcome.estimate > HOPELESS else 0
        else:
            setbacks += 1
            # A finer solution that disagrees shows that the kept estimate was too hopeful.
            best = replace(best, change=max(best.change, best.inspection.distance(problem.economy, solved) / 2))
        field, estimate = solved, outcome.estimate
        layout = finer(field, 8 if estimate < 300 * tolerance else 30, MAX_NODES)
    return best
