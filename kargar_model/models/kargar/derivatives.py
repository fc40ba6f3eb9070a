"""Which derivatives of a solved economy do not exist."""

from typing import TYPE_CHECKING

import numpy as np

from kargar_model.interface.derivatives import Linearisation
from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.portfolio import binding_in
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.quantities import BINDING, CYCLICALITIES, NAMES, STATES
from solvers.backends.backend import Flags, Floats
from solvers.estimates.moments import Moments, rows_of
from solvers.fields import Field

if TYPE_CHECKING:
    from kargar_model.models.kargar.solved import SolvedEconomy

_DRIFTS = [NAMES.index("drift_x"), NAMES.index("drift_y")]


class Derivatives(Linearisation):
    solved: "SolvedEconomy"

    def at(self, x: Floats | float, y: Floats | float) -> Floats:
        """Those of the quantities, without the states' own."""
        return self.at_points(np.array([x, y]))[len(STATES) :]

    def gradient(self, x: float, y: float) -> Floats:
        """Every quantity's slope in x and y."""
        return self.slopes_at(np.array([x, y]))[len(STATES) :]

    def _of_steady_state(self) -> Floats:
        result, births = super()._of_steady_state(), adds_a_type(self.solved.economy, self.directions)
        slopes = self.slopes_at(self.solved.rest)
        missing_type_would_thrive = slopes[NAMES.index("drift_y"), 1] > 0
        if missing_type_would_thrive:
            result[:, births] = np.nan
        elif births.any():  # The first few born move the steady state off the edge to which the economy was confined.
            partials = self.at_points(self.solved.rest)
            moves = -np.linalg.solve(slopes[_DRIFTS], partials[_DRIFTS])
            result[:, births] = (partials + slopes @ moves)[:, births]
        return result

    def of_moments(self, moments: Moments) -> Floats:
        return where_defined(super().of_moments(moments), self.solved, self.directions)

    def of_boundaries(self, traced: Field | None = None) -> Floats:
        field = traced if traced is not None and traced.has_fixed_curves else self.solved.field
        return np.where(splits_a_boundary(field, self.directions), np.nan, super().of_boundaries(traced))


def where_defined(of_moments: Floats, solved: "SolvedEconomy", directions: Floats) -> Floats:
    """Derivatives of moments, with NaN for those that do not exist."""
    economy, field = solved.economy, solved.field
    for row in rows_of(economy, BINDING + CYCLICALITIES):
        of_moments[row][:, splits_a_boundary(field, directions)] = np.nan
    if field.layout.is_open and any(solved.curves.values()):
        of_moments[rows_of(economy, CYCLICALITIES)] = np.nan  # They jump at a boundary, which one basis does not place.
    of_moments[:, :, adds_a_type(economy, directions)] = np.nan
    return of_moments


def adds_a_type(economy: Economy, directions: Floats) -> Flags:
    """Which directions raise a population share from zero. The first few born may come to own much."""
    absent = [name.startswith("share") and getattr(economy, name) == 0 for name in NUMERIC_PARAMETERS]
    return np.asarray((directions[:, absent] != 0).any(axis=1))


def splits_a_boundary(field: Field, directions: Floats) -> Flags:
    """Which directions make identical dealers and banks differ, so that their one boundary becomes two."""
    sides = field.neighbouring_regimes
    is_shared = any(np.not_equal(binding_in(here), binding_in(there)).all() for here, there in sides)
    dealers, banks = (
        [NUMERIC_PARAMETERS.index(f"{name}_{agent}") for name in ("gamma", "psi", "alpha", "max_leverage")]
        for agent in "AB"
    )
    return np.asarray(is_shared & (directions[:, dealers] != directions[:, banks]).any(axis=1))
