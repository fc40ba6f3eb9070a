"""Implicit differentiation of any field, and the shape derivatives of its free boundaries."""

from collections.abc import Sequence

import numpy as np

from solvers.backends.backend import Floats, quiet_numerics
from solvers.cutcell.derivatives import derivatives_of_moments as derivatives_of_moments
from solvers.cutcell.derivatives import linearise as linearise
from solvers.estimates.derivatives import Linearised
from solvers.fields.curves import Differ, rails_between, traced_between
from solvers.patches.field import Field


def curve_moves(linearised: Linearised, kinds: Sequence[Differ], traced: Field | None = None) -> list[Floats]:
    """For each curve of `curves_between`, its points' moves in x at fixed y: shape (points, directions).

    Where the curves are not unknowns, the points may be those of another field, which is given as `traced`.
    """
    field, moves = linearised.field, []
    points_from = traced if traced is not None and traced.has_traced_curves else field
    if points_from.has_traced_curves:
        for curves in traced_between(linearised.model, points_from, kinds):
            for curve in curves:
                with quiet_numerics():
                    change, slopes = linearised.of_switch(*curve)
                    moves.append((-change / slopes[0]).T)
        return moves

    for differ in kinds:
        for patch, v in rails_between(field, differ):
            along = patch.rail_jets(field.shape, v)[1, :, 1]
            still = patch.rail_jets(0 * field.shape, v)
            shift = np.array([(patch.rail_jets(shape, v) - still)[1, :, 0] for shape in linearised.shapes])
            moves.append((shift[:, 0] - shift[:, 1] * along[0] / along[1]).T)
    return moves
