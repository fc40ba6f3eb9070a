"""Front fitting, the fitted method: patches that meet on the free boundaries, refined to a tolerance.

1. Find a coarse solution on one patch, which leaves the regimes open.
2. Read a layout from that solution's regimes.
3. Solve on the layout, with its curves as unknowns, and refine.
4. If the layout proves wrong, read another from the fit, or from a better solution on one patch.
5. Those layouts are quick, but serve only simple patterns. For any other, cut boxes along the curves.
6. If that fails too, refine the one patch.
"""

from dataclasses import replace

from solvers.adaptive.cutting import can_be_cut, refine_cut
from solvers.adaptive.outcome import Outcome
from solvers.adaptive.problem import ROUGH, Problem, comparison_tolerance, square
from solvers.adaptive.refining import MAX_NODES, refine
from solvers.backends.backend import Floats
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis, Stretch
from solvers.cutcell.field import CutField
from solvers.equations.compiled import true_regimes
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.patches.detect import Sketch, sketch
from solvers.patches.field import Field
from solvers.patches.layout import Layout
from solvers.patches.refine import finer, restretched

COARSE_ORDER = 8
MAX_LAYOUTS = 3
"""How many layouts are tried from each solution on one patch."""
GOOD_FIT = 1e-3
"""One patch is unlikely to beat a fit with this estimate."""
MAX_INHERITED = 60
"""Boxes are never joined again, so a solution with more pieces than this is not built on."""
MOST_MOVED = 0.005
"""Nor is one whose regimes differ from the new model's on more than this share of the square."""
LAYER_TAIL = 2e-2
"""Last coefficients of this size show a layer that the nodes miss."""


def solve_fitted(problem: Problem, order: int, tolerance: float, near: Field | None = None) -> Outcome:
    """If it comes to cutting boxes, those of a `near`by model's solution are tried first."""
    model = problem.model
    model.check_possible()
    best: Outcome | None = None
    for coarse in problem.first_solutions(model.first_layout or square(COARSE_ORDER)):
        best = _better(best, _from_coarse(problem, coarse, order, tolerance, near))
        if best is not None and best.converging:
            return with_unique_regimes(model, best)

    if best is None:
        detail, evidence = "Newton's method, pseudo-time steps and continuation all stalled", problem.evidence
    else:
        detail, evidence = f"the finest two meshes still differ by {best.estimate:.0%}", [*problem.evidence, best.field]
    raise model.explain(Failure(Stage.CONVERGENCE, detail, evidence))


def with_unique_regimes(model: Model, outcome: Outcome) -> Outcome:
    if not outcome.inspection.has_unique_regimes:
        raise model.explain(Failure(Stage.REGIMES, "Some points have no regime, or several.", [outcome.field]))
    return outcome


def _better(first: Outcome | None, second: Outcome | None) -> Outcome | None:
    if first is None or (second is not None and second.estimate < first.estimate):
        return second
    return first


def _from_coarse(problem: Problem, coarse: Field, order: int, tolerance: float, near: Field | None) -> Outcome | None:
    whole = _with_layers(problem, coarse)
    fitted = _fit(problem, whole, order, tolerance)
    if fitted is None:
        improved = _finer_whole(problem, whole)
        if improved is None:
            return None
        whole = improved
        fitted = _fit(problem, whole, order, tolerance)

    if fitted is not None:
        is_beyond_help = fitted.field.layout.shape_size == 0 and not fitted.converging
        if fitted.estimate <= tolerance or is_beyond_help:
            return fitted
    if _can_cut(problem, whole):
        fitted = _better(fitted, _by_cutting(problem, whole, fitted, tolerance, near))

    if fitted is not None and fitted.estimate < max(tolerance, GOOD_FIT):
        return fitted
    unfitted = refine(problem, whole, finer(whole, gain=10, max_size=MAX_NODES), tolerance)
    return _better(fitted, unfitted)


def _can_cut(problem: Problem, whole: Field) -> bool:
    return can_be_cut(whole.layout) and not problem.model.algebraic


def _by_cutting(
    problem: Problem, whole: Field, fitted: Outcome | None, tolerance: float, near: Field | None
) -> Outcome | None:
    if (
        isinstance(near, CutField)
        and len(near.layout.frames) <= MAX_INHERITED
        and _has_its_regimes(problem.model, near)
    ):
        inherited = refine_cut(problem, near, near.layout.stretches, tolerance)
        if inherited is not None and inherited.estimate <= tolerance:
            return inherited
    guide = fitted.field if fitted is not None and fitted.estimate < GOOD_FIT else whole
    along_y, along_x = whole.layout.axes
    return refine_cut(problem, guide, (along_x.stretch, along_y.stretch), tolerance)


def _has_its_regimes(model: Model, near: CutField) -> bool:
    def points(_: int) -> Floats:
        return chebyshev.gauss(6)

    sample, areas = near.sample(points), near.areas(points)
    return bool(areas @ (true_regimes(model, sample) != sample.label) < MOST_MOVED * areas.sum())


def _finer_whole(problem: Problem, whole: Field) -> Field | None:
    layout = finer(whole, gain=30, max_size=MAX_NODES)
    if layout is None:
        return None
    solved = problem.solve(whole.resampled(layout), ROUGH)
    return None if solved is None else _with_layers(problem, solved)


def _with_layers(problem: Problem, field: Field) -> Field:
    """The solution again on the same number of nodes, packed into any thin layers that it shows."""
    for _ in range(3):
        ((_, series),) = field.series()
        if abs(series[:, -2:]).max() < LAYER_TAIL:
            break
        layout = restretched(field, field.layout)
        if layout == field.layout:
            break
        packed = problem.solve(field.resampled(layout), ROUGH)
        if packed is None:
            break
        field = packed
    return field


def _fit(problem: Problem, whole: Field, order: int, tolerance: float) -> Outcome | None:
    """Fit the layout that `whole` shows. A fit that shows another layout guides the next try."""
    guide, tried = whole, set()
    for _ in range(MAX_LAYOUTS):
        outline = _read_layout(problem.model, guide, whole.layout)
        if outline is None or outline.topology in tried:
            return None
        tried.add(outline.topology)

        guess, second_mesh = _first_meshes(outline, guide, whole.layout, order)
        first = problem.solve(guess, comparison_tolerance(tolerance))
        if first is None:
            return None
        if not first.layout.is_proper(first.shape):
            guide = first
            continue

        outcome = refine(problem, first, restretched(first, second_mesh), tolerance, _can_cut(problem, whole))
        if outcome is None or not outcome.misfitted:
            return outcome
        guide = outcome.field
    return None


def _read_layout(model: Model, field: Field, whole: Layout) -> Sketch | None:
    def points(axis: Axis, count: int) -> Floats:
        half_as_packed = Stretch(axis.stretch.start / 2, axis.stretch.end / 2)
        return half_as_packed(chebyshev.lobatto(count)).clip(INSET, 1 - INSET)

    along_y, along_x = whole.axes
    x, y = points(along_x, 65), points(along_y, 33)
    outline = sketch(true_regimes(model, field.on_grid(x, y)).reshape(len(x), len(y)), x, y)
    if outline is not None and outline.corner is not None and any(whole.edges):
        return None
    return outline


def _first_meshes(outline: Sketch, guide: Field, whole: Layout, order: int) -> tuple[Field, Layout]:
    """A guess on a mesh a fifth coarser than `order` asks for, and the mesh that it does ask for."""
    along, across = whole.axes
    if any(outline.orientation):  # The stretches were found for the square's own directions.
        along, across = Axis(along.size), Axis(across.size)
    if along.size > 1:
        along = replace(along, size=max(round(0.6 * order), 7))
    asked, shape = outline.build(replace(across, size=max(order, 8)), along)
    asked = replace(asked, edges=whole.edges)
    shrink = min(1.0, (MAX_NODES / asked.size) ** 0.5)
    second = asked.with_sizes(int(axis.size * shrink) for axis in asked.axes)
    first = second.with_sizes(axis.size - max(2, round(0.2 * axis.size)) for axis in second.axes)
    return Field.interpolate(first, asked.resample_shape(shape, first), guide.values_at), second
