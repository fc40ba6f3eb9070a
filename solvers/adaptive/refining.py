"""p-refinement: solving at higher and higher degrees on one layout, until the estimate meets the tolerance."""

from dataclasses import replace

import numpy as np

from solvers.adaptive.outcome import HOPELESS, Outcome, compare
from solvers.adaptive.problem import Problem, negligible
from solvers.patches.field import Field
from solvers.patches.layout import Layout
from solvers.patches.refine import finer

MAX_NODES = 3000
"""Refinement stops here. There are this many unknowns for each field."""
PATIENCE = 6
"""Refinement also stops once the setbacks since its last gain add up to this."""
FAR_OFF = 0.1
NO_GAIN, NO_SOLUTION = 2, 3
"""What the two kinds of setback count for."""


def refine(
    problem: Problem, field: Field, layout: Layout | None, tolerance: float, can_cut: bool = False
) -> Outcome | None:
    """The best level from `layout` on, each compared with the one before, starting from the solution `field`.

    A level that shows the layout to be wrong ends the refinement, and is returned as it is. If the caller `can_cut`,
    two levels that are both far off end it too.
    """
    best: Outcome | None = None
    setbacks, estimate = 0, np.inf
    while layout is not None and setbacks < PATIENCE:
        solved = problem.solve(field.resampled(layout), loosest=negligible(tolerance))
        if solved is None or not layout.is_proper(solved.shape):
            setbacks += NO_SOLUTION
            layout = _smallest_step(field.layout, failed=layout)
            continue

        outcome = compare(problem.model, solved, field, estimate)
        if outcome.misfitted or outcome.estimate <= tolerance:
            return outcome
        if best is None or outcome.estimate < best.estimate:
            best = outcome
            setbacks = setbacks + NO_GAIN if outcome.estimate > HOPELESS else 0
        else:
            # A finer solution that disagrees shows that the kept estimate was too hopeful.
            disagreement = float(best.inspection.distance(problem.model, solved)) / 2
            best = replace(best, change=max(best.change, disagreement))
            setbacks += NO_GAIN

        if can_cut and min(outcome.estimate, estimate) > FAR_OFF and estimate < np.inf:
            break
        field, estimate = solved, outcome.estimate
        is_nearly_there = estimate < 300 * tolerance
        layout = finer(field, gain=8 if is_nearly_there else 30, max_size=MAX_NODES)
    return best


def _smallest_step(good: Layout, failed: Layout) -> Layout | None:
    """One more try, on the mesh that differs least from the last good one."""
    nearest = good.with_sizes(axis.size + 3 for axis in good.axes)
    return nearest if nearest != failed and nearest.size <= MAX_NODES else None
