"""h-refinement of cut cells: trace the curves, solve at two degrees, and halve the boxes where the two disagree."""

from dataclasses import replace
from functools import partial

import numpy as np

from solvers.adaptive.outcome import HOPELESS, Outcome, compare
from solvers.adaptive.problem import Problem
from solvers.backends.backend import Flags, Floats
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas
from solvers.cutcell.field import CutField
from solvers.cutcell.layers import with_layers
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.pieces import cut, halved
from solvers.cutcell.space import Space
from solvers.cutcell.system import own_weights_at, solve_on
from solvers.cutcell.tracing import trace
from solvers.estimates.accuracy import between_nodes, local_errors
from solvers.patches.field import Field
from solvers.patches.layout import Layout

DEGREE_GAP = 2
MAX_TERMS = 18_000
"""For each field."""
MAX_ROUNDS = 16
PATIENCE = 6
"""Refinement stops after this many rounds without halving the estimate."""
FIRST_BOXES = halved(np.array([[0.0, 1.0, 0.0, 1.0]]), [True], [True])


def can_be_cut(layout: Layout) -> bool:
    """A cut layout has two states, and no nodes for conditions on the edges."""
    return min(axis.size for axis in layout.axes) > 1 and not any(layout.edges)


def degree_for(tolerance: float) -> int:
    """A high degree on few boxes is the cheaper, up to where a triangle cannot tell its terms apart."""
    return int(np.clip(round(3 - 2 * np.log10(tolerance)), 9, 13))


def curve_precision(tolerance: float) -> float:
    return float(np.clip(0.1 * tolerance, 1e-7, 1e-5))


def refine_cut(
    problem: Problem, guide: Field, stretches: tuple[Stretch, Stretch], tolerance: float, max_terms: int = MAX_TERMS
) -> Outcome | None:
    """The best round, starting from the curves of `guide` and, if that is on a cut layout, from its boxes."""
    model, degree = problem.model, degree_for(tolerance)
    boxes = guide.layout.boxes if isinstance(guide, CutField) else FIRST_BOXES
    best: Outcome | None = None
    estimates = [np.inf]
    proven: Atlas | None = None
    for _ in range(MAX_ROUNDS):
        traced = trace(model, guide, stretches, curve_precision(tolerance))
        layered = with_layers(traced, partial(own_weights_at, model, guide, stretches), tolerance)
        precision = 1e-3 * max(tolerance, 1e-2 * min(*estimates, 1e-2))
        # Curves from a poor solution can be so ragged that Newton's method fails. Plainer or earlier ones then serve.
        for atlas in filter(None, (layered, traced, proven)):
            layout = cut(boxes, atlas, stretches, degree)
            if layout.size > max_terms:
                return best
            problem.progress(f"Solving for {model.fields * layout.size:,} unknowns on {len(layout.frames)} pieces")
            if (pair := _solve_twice(problem, layout, guide, precision)) is not None:
                break
        if pair is None:
            if best is not None or len(boxes) > len(FIRST_BOXES):
                break
            boxes = halved(boxes, *np.ones((2, len(boxes)), bool))
            continue
        if proven is not atlas:
            proven, source = atlas, guide

        lower, higher = pair
        outcome = compare(model, higher, lower, estimates[-1])
        # Both degrees share the curves, so only the distance from the solution that they came from shows their error.
        stale = float(outcome.inspection.distance(model, source))
        outcome = replace(outcome, change=max(outcome.change, stale**2 / 0.1))
        if best is None or outcome.estimate < best.estimate:
            best = outcome
        estimates.append(outcome.estimate)
        if outcome.estimate <= tolerance or has_stalled(estimates):
            break

        errors = np.zeros(len(layout.frames))
        np.maximum.at(
            errors, higher.sample_points(between_nodes)[0], local_errors(model, lower, higher, outcome.inspection)
        )
        by_box = errors[layout.owners].max(axis=1)
        boxes = split_where(by_box > max(0.7 * tolerance, 0.03 * by_box.max()), higher, lower)
        guide = higher
    return best


def has_stalled(errors: list[float]) -> bool:
    is_hopeless = len(errors) > 2 and min(errors) > HOPELESS
    return is_hopeless or min(errors[-PATIENCE:]) > min(errors[:-PATIENCE], default=np.inf) / 2


def _solve_twice(
    problem: Problem, layout: CutLayout, guess: Field, precision: float
) -> tuple[CutField, CutField] | None:
    lower = solve_on(problem.model, Space(layout.with_degree(layout.degree - DEGREE_GAP)), guess, precision)
    if lower is None:
        return None
    higher = solve_on(problem.model, Space(layout), lower, precision)
    return None if higher is None else (lower, higher)


def split_where(marked: Flags, higher: CutField, lower: CutField) -> Floats:
    """The boxes, with those marked halved across each direction in which the two fields' difference bends much."""
    layout = higher.layout
    pieces, u, v, areas = higher.sample_points(between_nodes)
    difference = higher.stretched_jets(pieces, u, v) - lower.stretched_jets(pieces, u, v)
    in_u, in_v = (
        np.bincount(pieces, areas * np.abs(difference[entry]).sum(axis=0))[layout.owners].max(axis=1) * width**2
        for entry, width in zip((3, 5), np.diff(layout.boxes)[:, ::2].T, strict=True)
    )
    return halved(layout.boxes, marked & (in_u > 0.4 * in_v), marked & (in_v > 0.4 * in_u))
