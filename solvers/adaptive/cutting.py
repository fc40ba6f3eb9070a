"""h-refinement of cut cells: trace the curves, solve, and halve the boxes where the error is large.

The first curves come from a rough solution at a low degree. They are traced again until they stop moving.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from solvers.adaptive.outcome import HOPELESS, Outcome
from solvers.adaptive.problem import Problem
from solvers.adaptive.rounds import DEGREE_GAP as DEGREE_GAP
from solvers.adaptive.rounds import Round, bending
from solvers.backends.backend import Flags, Floats
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas
from solvers.cutcell.field import CutField, Sampler
from solvers.cutcell.layers import with_layers
from solvers.cutcell.pieces import cut, halved
from solvers.cutcell.system import own_weights_at
from solvers.cutcell.tracing import trace
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET, between_nodes
from solvers.patches.field import Field
from solvers.patches.layout import Layout

MAX_TERMS = 18_000
"""For each field."""
MAX_ROUNDS = 16
PATIENCE = 6
"""Refinement stops after this many rounds without halving the estimate."""
FIRST_BOXES = halved(np.array([[0.0, 1.0, 0.0, 1.0]]), [True], [True])
OTHER_BOXES = np.where(FIRST_BOXES == 0.5, 0.47, FIRST_BOXES)
"""A curve that happens to run just beside a side of a box leaves a sliver, whose error no halving removes."""
ROUGH_GAP, ROUGH_CURVES, ROUGH_ERROR = 4, 1e-4, 30.0
"""The rough solution's degree is this much lower, its curves are this precise, and its error this many times larger."""
WORTH_CONFIRMING = 1.5
"""A round is confirmed if it seems to be within this many times the tolerance."""
STUCK = 2
"""It is confirmed too if so many rounds have not halved the estimate, since the error may then lie elsewhere."""
SETTLED = 0.05
"""Curves are kept once their effect is under this share of the tolerance."""
SLOW = 8.0
"""A round that gains less than this factor shows a singular point. Around that, boxes are halved twice."""
NEAR_MISS = 30.0
"""Hasty rounds that end within this factor of the tolerance are followed by careful ones, from other boxes."""
Stretches = tuple[Stretch, Stretch]


def can_be_cut(layout: Layout) -> bool:
    """A cut layout has two states, and no nodes for conditions on the edges."""
    return min(axis.size for axis in layout.axes) > 1 and not any(layout.edges) and not layout.is_graded


def degree_for(tolerance: float) -> int:
    """A high degree on few boxes is the cheaper, up to where a triangle cannot tell its terms apart."""
    return int(np.clip(round(3 - 2 * np.log10(tolerance)), 9, 13))


def curve_precision(tolerance: float) -> float:
    return float(np.clip(0.1 * tolerance, 1e-7, 1e-5))


class _Curves(NamedTuple):
    atlas: Atlas
    source: Field
    """The solution that they were traced from."""


def refine_cut(
    problem: Problem, guide: Field, stretches: Stretches, tolerance: float, max_terms: int = MAX_TERMS
) -> Outcome | None:
    """The best round, starting from the curves of `guide` and, if that is on a cut layout, from its boxes."""
    boxes = guide.layout.boxes if isinstance(guide, CutField) else FIRST_BOXES
    if guide.layout.is_open:
        guide, boxes = _roughly(problem, guide, stretches, tolerance)
    quick = _rounds(problem, guide, boxes, stretches, tolerance, max_terms, is_hasty=True)
    if quick is None or not tolerance < quick.estimate < NEAR_MISS * tolerance:
        return quick
    careful = _rounds(problem, quick.field, OTHER_BOXES, stretches, tolerance, max_terms, is_hasty=False)
    return careful if careful is not None and careful.estimate < quick.estimate else quick


def _rounds(
    problem: Problem,
    guide: Field,
    boxes: Floats,
    stretches: Stretches,
    tolerance: float,
    max_terms: int,
    is_hasty: bool,
) -> Outcome | None:
    """Unless it `is_hasty`, every round is confirmed, traces its curves again, and halves a box only once."""
    model, degree = problem.model, degree_for(tolerance)
    best: Round | None = None
    proven: _Curves | None = None
    estimates, are_settled = [np.inf], False
    for _ in range(MAX_ROUNDS):
        precision, latest = 1e-3 * max(tolerance, 1e-2 * min(*estimates, 1e-2)), None
        for curves in _curves_to_try(model, guide, stretches, tolerance, proven, are_settled):
            layout = cut(boxes, curves.atlas, stretches, degree)
            if layout.size > max_terms:
                return _outcome_of(best)
            problem.progress(f"Solving for {model.fields * layout.size:,} unknowns on {len(layout.frames)} pieces")
            if (latest := Round.solved(model, layout, guide, curves.source, precision, estimates[-1])) is not None:
                break
        if latest is None:
            if best is not None or len(boxes) > len(FIRST_BOXES):
                break
            boxes = halved(boxes, *np.ones((2, len(boxes)), bool))
            continue

        is_stuck = len(estimates) > STUCK and latest.outcome.estimate > estimates[-STUCK] / 2
        if not is_hasty or is_stuck or latest.outcome.estimate <= WORTH_CONFIRMING * tolerance:
            latest = latest.confirmed()
        if best is None or latest.outcome.estimate < best.outcome.estimate:
            best = latest
        estimates.append(latest.outcome.estimate)
        if estimates[-1] <= tolerance or has_stalled(estimates):
            break
        proven, guide, are_settled = curves, latest.field, is_hasty and latest.from_curves < SETTLED * tolerance
        boxes = latest.finer_boxes(tolerance, twice=is_hasty and estimates[-1] > estimates[-2] / SLOW)
    return _outcome_of(best)


def _outcome_of(best: Round | None) -> Outcome | None:
    if best is None:
        return None
    confirmed = best.confirmed()
    return None if confirmed.lower is None else confirmed.outcome


def _roughly(problem: Problem, guide: Field, stretches: Stretches, tolerance: float) -> tuple[Field, Floats]:
    """A better guide than one polynomial, and the boxes that it asks for.

    It has no cells for layers, since at a low degree the slopes on those are noisy enough to fray the next curves.
    """
    model = problem.model
    layout = cut(
        FIRST_BOXES, trace(model, guide, stretches, ROUGH_CURVES), stretches, degree_for(tolerance) - ROUGH_GAP
    )
    problem.progress(f"Solving for {model.fields * layout.size:,} unknowns on {len(layout.frames)} pieces")
    rough = Round.solved(model, layout, guide, None, 1e-7, np.inf)
    return (guide, FIRST_BOXES) if rough is None else (rough.field, rough.finer_boxes(ROUGH_ERROR * tolerance))


def _curves_to_try(
    model: Model, guide: Field, stretches: Stretches, tolerance: float, proven: _Curves | None, are_settled: bool
) -> Iterator[_Curves]:
    """Curves from a poor solution can be so ragged that Newton's method fails. Plainer or earlier ones then serve."""
    if proven is not None and are_settled:
        yield proven
    # A solution is smooth across its curves, so it needs them less precisely than a probability does.
    traced = trace(model, guide, stretches, curve_precision(10 * tolerance))
    yield _Curves(with_layers(traced, partial(own_weights_at, model, guide, stretches), tolerance), guide)
    yield _Curves(traced, guide)
    if proven is not None and not are_settled:
        yield proven


def has_stalled(errors: list[float]) -> bool:
    is_hopeless = len(errors) > 2 and min(errors) > HOPELESS
    return is_hopeless or min(errors[-PATIENCE:]) > min(errors[:-PATIENCE], default=np.inf) / 2


def split_where(marked: Flags, higher: CutField, lower: CutField) -> Floats:
    """The boxes, with those marked halved across each direction in which the two fields' difference bends much."""
    sampler = Sampler(higher.layout, between_nodes, INSET)
    difference = sampler.stretched_jets(higher) - sampler.stretched_jets(lower)
    return halved(higher.layout.boxes, *marked & bending(higher, difference))
