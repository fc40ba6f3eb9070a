"""A solved economy's derivatives in its parameters, and which of them do not exist."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kargar_model.models.kargar.boundary import boundary_parts, cut_curves, free_boundaries, neighbouring_regimes
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.portfolio import binding_in
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.quantities import BINDING, CYCLICALITIES, QUANTITIES
from kargar_model.models.kargar.solved import Solved
from solvers.backends.backend import Array, quiet_numerics
from solvers.cutcell.field import CutField
from solvers.estimates.moments import Moments, rows_of
from solvers.fields import Field
from solvers.fields.derivatives import derivatives_of_moments, linearise


class Derivatives:
    """Along `directions` (k, numeric parameters). The direction is the last axis of every result."""

    def __init__(self, solved: Solved, directions: Array) -> None:
        self.solved, self.directions = solved, directions
        with quiet_numerics():
            self._linearised = linearise(solved.economy, solved.field, with_entry_fixed(directions))

    def at(self, x: Array, y: Array) -> Array:
        """At fixed states of one shape: (quantities, *shape, k)."""
        with quiet_numerics():
            partials = self._linearised.at(np.ravel(x), np.ravel(y))
        return partials.swapaxes(1, 2).reshape(len(QUANTITIES), *np.shape(x), len(self.directions))

    def gradient(self, x: float, y: float) -> Array:
        """Every quantity's slope in x and y: (quantities, 2)."""
        with quiet_numerics():
            return self._linearised.along_states(x, y).quantities[..., 0]

    @cached_property
    def steady_state(self) -> Array:
        """Shape (variables, k)."""
        rest = self.solved.steady_state
        with quiet_numerics():
            result = self._linearised.steady_state(*rest)
        missing_type_would_thrive = self.gradient(*rest)[list(QUANTITIES).index("drift_y"), 1] > 0
        births = adds_a_type(self.solved.economy, self.directions)
        if missing_type_would_thrive:
            result[:, births] = np.nan
        elif births.any():
            result[:, births] = self._with_y_free(*rest)[:, births]
        return result

    def _with_y_free(self, x: float, y: float) -> Array:
        """The first few born move the steady state off the edge to which the economy was confined."""
        partials, gradient = self.at(x, y), self.gradient(x, y)
        drift = [list(QUANTITIES).index(name) for name in ("drift_x", "drift_y")]
        moves = -np.linalg.solve(gradient[drift], partials[drift])
        return np.vstack([moves, partials + gradient @ moves])

    @cached_property
    def long_run(self) -> Array:
        return self.of_moments(self.solved.long_run.moments)

    def of_moments(self, moments: Moments) -> Array:
        """Shape (variables, mean and sd, k)."""
        with quiet_numerics():
            result = derivatives_of_moments(self._linearised, moments)
        return without_jumps(result, self.solved.economy, self.solved.field, self.directions)

    def of_boundaries(self, traced: Field | None = None) -> Array:
        """Each point of the fitted curves' move in x at fixed y: (points, k).

        On a cut layout the points may be those of another field, which is then given as `traced`.
        """
        field = traced if isinstance(traced, CutField) else self.solved.field
        by_curve = self._of_cut_curves(field) if isinstance(field, CutField) else self._of_rails(field)
        moves = np.vstack([np.zeros((0, len(self.directions))), *by_curve])
        return np.where(splits_a_boundary(field, self.directions), np.nan, moves)

    def _of_rails(self, field: Field) -> Iterator[Array]:
        for parts in boundary_parts(field).values():
            for patch, v in parts:
                along = patch.rail_jets(field.shape, v)[1, :, 1]
                still = patch.rail_jets(0 * field.shape, v)
                shift = np.array([(patch.rail_jets(shape, v) - still)[1, :, 0] for shape in self._linearised.shapes])
                yield (shift[:, 0] - shift[:, 1] * along[0] / along[1]).T

    def _of_cut_curves(self, field: CutField) -> Iterator[Array]:
        for curves in cut_curves(self.solved.economy, field).values():
            for curve in curves:
                with quiet_numerics():
                    change, slopes = self._linearised.of_switch(*curve)
                    moves = -change / slopes[0]
                yield moves.T


def with_entry_fixed(directions: Array) -> Array:
    return np.column_stack([directions, np.zeros(len(directions))])


def without_jumps(result: Array, economy: Economy, field: Field, directions: Array) -> Array:
    """Derivatives of moments, with NaN for those that do not exist."""
    result[np.ix_(rows_of(economy, BINDING), [0, 1], splits_a_boundary(field, directions))] = np.nan
    if field.layout.is_open and any(free_boundaries(economy, field).values()):
        result[rows_of(economy, CYCLICALITIES)] = np.nan  # They jump at a boundary, which one basis does not place.
    result[np.ix_(rows_of(economy, CYCLICALITIES), [0, 1], splits_a_boundary(field, directions))] = np.nan
    result[:, :, adds_a_type(economy, directions)] = np.nan
    return result


def adds_a_type(economy: Economy, directions: Array) -> Array:
    """Which directions raise a population share from zero. The first few born may come to own much."""
    absent = [name.startswith("share") and getattr(economy, name) == 0 for name in NUMERIC_PARAMETERS]
    return (directions[:, absent] != 0).any(axis=1)


def splits_a_boundary(field: Field, directions: Array) -> Array:
    """Which directions make identical dealers and banks differ, so that their one boundary becomes two."""
    sides = neighbouring_regimes(field)
    is_shared = any(np.not_equal(binding_in(here), binding_in(there)).all() for here, there in sides)
    dealers, banks = (
        [NUMERIC_PARAMETERS.index(f"{name}_{agent}") for name in ("gamma", "psi", "alpha", "max_leverage")]
        for agent in "AB"
    )
    return is_shared & (directions[:, dealers] != directions[:, banks]).any(axis=1)
