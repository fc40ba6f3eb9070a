"""A solution linearised, and the other solutions whose derivatives show the errors of its own."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from kargar_model.analysis.derivative_errors import Reading
from kargar_model.interface.derivatives import Linearisation
from kargar_model.interface.problem import Problem
from kargar_model.interface.solved import Solved
from solvers.adaptive.coarsening import coarsened, moments_like
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.moments import Moments


def directions_in(problem: Problem, names: tuple[str, ...] | list[str]) -> Floats:
    """A row for each, along the problem's `parameter_names`."""
    rows = [[name == each for each in problem.parameter_names] for name in names]
    return np.array(rows, float).reshape(len(names), len(problem.parameter_names))


class Source(NamedTuple):
    """One solution, linearised. A reading's first axis follows the model's names."""

    derivatives: Linearisation
    moments: Callable[[], Moments]

    def _levels(self, points: Floats) -> Floats:
        return np.array(list(self.derivatives.solved.read(points).values()), float)

    def at(self, points: Floats) -> Reading:
        return Reading(self._levels(points), self.derivatives.at_points(points))

    def steady_state(self) -> Reading:
        return Reading(self._levels(self.derivatives.solved.rest), self.derivatives.steady_state)

    def long_run(self) -> Reading:
        """Its second axis has the mean and the standard deviation."""
        moments, rows = self.moments(), self.derivatives.solved.discrete.rows
        return Reading(np.column_stack([moments.mean, moments.sd])[rows], self.derivatives.of_moments(moments))

    def free_edge(self) -> Reading:
        place, moves = self.derivatives.of_free_edge()
        return Reading(np.array(place), moves)

    def boundary(self, of: Solved) -> Reading:
        """At the points of the curves `of` the solution that is being judged."""
        solved, points = self.derivatives.solved, _points_of(of)
        if solved not in of.variants:
            return Reading(points[0], self.derivatives.of_boundaries(of.discrete.field))
        # With its cuts moved, a solution's curves have other points. The nearest stand in for them.
        own, moves = _points_of(solved), self.derivatives.of_boundaries()
        if not len(moves):
            return Reading(points[0], np.full((points.shape[1], moves.shape[1]), np.nan))
        widths = np.array([high - low for low, high in of.region.values()])[:, None, None]
        nearest = (((points[:, :, None] - own[:, None]) / widths) ** 2).sum(axis=0).argmin(axis=1)
        return Reading(points[0], moves[nearest])


def _points_of(solved: Solved) -> Floats:
    nothing = np.zeros((len(solved.glossary.states), 0))
    return np.hstack([nothing, *(curve for curves in solved.curves.values() for curve in curves)])


def on_a_coarser_mesh(solved: Solved) -> Solved:
    equations, field, _ = solved.discrete
    with quiet_numerics():
        return solved.with_field(coarsened(equations, field, solved.error_estimate))


def _own_moments(solved: Solved) -> Moments:
    return solved.long_run.moments


def _coarser_moments(solved: Solved, coarser: Solved) -> Moments:
    with quiet_numerics():
        return moments_like(coarser.discrete.equations, coarser.discrete.field, solved.long_run.coarser)


def sources_of(ours: Linearisation, other: Solved) -> list[Source]:
    """Our solution's; that of the `other`, which is a coarser or a better one; and those of our variants."""
    solved = ours.solved
    moments = partial(_own_moments, other) if other is solved.better else partial(_coarser_moments, solved, other)
    return [
        Source(ours, partial(_own_moments, solved)),
        Source(other.linearised(ours.directions), moments),
        *(Source(each.linearised(ours.directions), partial(_own_moments, each)) for each in solved.variants),
    ]
