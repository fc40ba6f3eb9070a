"""Linear stability analysis: whether a solution is the root that a long horizon leads to."""

import numpy as np

from solvers.backends.backend import HOST, Array, Floats
from solvers.collocation.system import Jacobian, System
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model
from solvers.patches.field import Field
from solvers.patches.grid import make_grid

MAX_UNKNOWNS = 450
SHARED = 0.01
"""Two meshes share an eigenvalue if theirs differ by less than this share of it."""


def _dense(jacobian: Jacobian) -> Floats:
    if jacobian.shape_columns is None:
        return np.asarray(jacobian.field_matrix())
    return np.hstack([np.vstack([jacobian.field_matrix(), jacobian.switch_rows()]), jacobian.shape_columns.T])


def _inverse_of_rates(model: Model, field: Field) -> Floats:
    """Of the linearised rates, with the algebraic equations, the conditions and the seams held."""
    system = System(HOST, compiled_for(model).kernel, make_grid(field.layout), model.parameters)
    point = system.evaluate(field.vector)
    jacobian = system.jacobian(point)
    only_values = jacobian._replace(blocks=0 * jacobian.blocks, shape_columns=None)
    is_rate = model.is_rate(point.local.X[0], point.local.Y[0])
    values = only_values.field_matrix() - only_values.damped(1.0 * is_rate).field_matrix()
    matrix, values = _dense(jacobian), np.pad(values, (0, field.layout.shape_size))
    scale = 1 / np.abs(matrix).max(axis=1, keepdims=True)
    return np.linalg.solve(scale * matrix, scale * values)


def _eigenvalues(model: Model, field: Field) -> Array:
    inverses = np.linalg.eigvals(_inverse_of_rates(model, field))
    return 1 / inverses[np.abs(inverses) > 1e-6]


def growth_of_errors(model: Model, field: Field) -> float:
    """The fastest rate at which a departure from the solution grows, or 0 if none does.

    A mesh has eigenvalues of its own, so only those that two meshes share are counted.
    """
    layout = field.layout
    dimensions = 2 if layout.axes[0].size > 1 else 1
    shrink = min(1.0, (MAX_UNKNOWNS / len(field.vector)) ** (1 / dimensions))
    fine_mesh, coarse_mesh = (
        layout.with_sizes(max(5, round(share * shrink * axis.size)) for axis in layout.axes) for share in (1, 0.8)
    )
    try:
        coarse = _eigenvalues(model, field.resampled(coarse_mesh))
        if not (coarse.real > -2 * SHARED * np.abs(coarse)).any():  # None is near enough to one that grows.
            return 0.0
        fine = _eigenvalues(model, field.resampled(fine_mesh))
    except np.linalg.LinAlgError:
        return 0.0
    is_shared = np.abs(fine[:, None] - coarse).min(axis=1, initial=np.inf) < SHARED * np.abs(fine)
    return float(fine[is_shared].real.max(initial=0.0))
