"""A solved model's derivatives in its parameters, by name. A model says which of them do not exist."""

from functools import cached_property

import numpy as np

from kargar_model.interface.solved import Solved
from solvers.backends.backend import Floats, quiet_numerics
from solvers.estimates.moments import Moments
from solvers.fields import Field
from solvers.fields.derivatives import curve_moves, derivatives_of_moments, linearise

_OWN_VARIABLES = 2
"""The engine's variables start with its own x and y, and go on with the model's quantities."""


class Linearisation:
    """Along `directions` (k, parameters). The direction is the last axis of every result."""

    def __init__(self, solved: Solved, directions: Floats) -> None:
        self.solved, self.directions = solved, directions
        equations, field, _ = solved.discrete
        # The engine's vector starts with the parameters, and goes on with settings that stay as they are.
        padded = np.pad(directions, ((0, 0), (0, len(equations.parameters) - directions.shape[1])))
        with quiet_numerics():
            self._linearised = linearise(equations, field, padded)

    @property
    def _state_count(self) -> int:
        """Of the continuous states. A chain stays in its regime, whatever value that has."""
        return len(self.solved.continuous)

    def _on_square(self, x: Floats, y: Floats) -> Floats:
        """At fixed places on the square: shape (names, k, points)."""
        partials = self._linearised.at(x, y)
        return np.pad(partials, ((_OWN_VARIABLES, 0), (0, 0), (0, 0)))[self.solved.discrete.rows]

    def _slopes_on_square(self, x: Floats, y: Floats) -> Floats:
        """Shape (names, 2, points)."""
        own = np.broadcast_to(np.eye(_OWN_VARIABLES)[..., None], (_OWN_VARIABLES, _OWN_VARIABLES, len(x)))
        return np.concatenate([own, self._linearised.along_states(x, y).quantities])[self.solved.discrete.rows]

    def _at_fixed_states(self, x: Floats, y: Floats) -> Floats:
        """The states at a place on the square move if one of their ends does."""
        partials = self._on_square(x, y)
        if (partials[: self._state_count] != 0).any():
            slopes = self._slopes_on_square(x, y)
            for state in range(self._state_count):
                shift = slopes[:, [state]] / slopes[state, state] * partials[state]
                partials = partials - np.where(partials[state] == 0, 0.0, shift)  # A slope may be infinite at an end.
        return partials

    def at_points(self, points: Floats) -> Floats:
        """At fixed points (states, ...): shape (names, ..., k)."""
        with quiet_numerics():
            partials = self.solved.evaluated(self._at_fixed_states, points.reshape(len(points), -1))
        return partials.swapaxes(1, 2).reshape(len(partials), *points.shape[1:], len(self.directions))

    def slopes_at(self, point: Floats) -> Floats:
        """In the states: shape (names, states)."""
        with quiet_numerics():
            slopes = self.solved.evaluated(self._slopes_on_square, point[:, None])[:, : self._state_count, 0]
        return np.pad(slopes / np.diag(slopes), ((0, 0), (0, len(point) - self._state_count)))

    @cached_property
    def steady_state(self) -> Floats:
        """Of the steady state, and of the quantities there as it moves: shape (names, k)."""
        return self._of_steady_state()

    def _of_steady_state(self) -> Floats:
        place = self.solved.to_unit(self.solved.rest[:, None])[:, 0]
        with quiet_numerics():
            return np.asarray(self._linearised.steady_state(*place))[self.solved.discrete.rows]

    @cached_property
    def long_run(self) -> Floats:
        return self.of_moments(self.solved.long_run.moments)

    def of_moments(self, moments: Moments) -> Floats:
        """Shape (names, mean and sd, k)."""
        with quiet_numerics():
            return np.asarray(derivatives_of_moments(self._linearised, moments))[self.solved.discrete.rows]

    def of_boundaries(self, traced: Field | None = None) -> Floats:
        """The move of each point of the curves in the first state, with any other fixed: shape (points, k).

        If the curves are not unknowns, the points may be those of another field, which is given as `traced`.
        """
        solved = self.solved
        by_curve = curve_moves(self._linearised, solved.separations, traced)
        if not by_curve:
            return np.zeros((0, len(self.directions)))
        moves = np.vstack([solved.distinct(each) for each in by_curve])
        if (solved.discrete.rows[: self._state_count] < _OWN_VARIABLES).all():
            return moves
        owner = solved.with_field(traced) if traced is not None and traced.has_traced_curves else solved
        x, y = solved.to_unit(np.hstack([curve for curves in owner.curves.values() for curve in curves]))
        with quiet_numerics():
            first, *others = self._on_square(x, y)[: self._state_count].swapaxes(1, 2)
            moves = first + self._slopes_on_square(x, y)[0, 0, :, None] * moves
        # The moves are at fixed places on the square, so they say nothing if the other state's ends move.
        return np.where(np.any(np.not_equal(others, 0), axis=0), np.nan, moves)

    def of_free_edge(self) -> tuple[float, Floats]:
        """Its place, and the derivatives of that."""
        raise NotImplementedError

    def doubts(self, names: tuple[str, ...]) -> list[str]:
        """Why these may not be the derivatives of the model that was solved. The directions have these `names`."""
        return []
