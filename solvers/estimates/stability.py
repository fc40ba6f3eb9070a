"""Linear stability analysis: whether a solution is the root that a long horizon leads to."""

import numpy as np

from solvers.backends.backend import HOST, Array
from solvers.collocation.system import System
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model
from solvers.patches.field import Field
from solvers.patches.grid import make_grid

MAX_UNKNOWNS = 450


def _eigenvalues(model: Model, field: Field) -> Array:
    """Of the linearised rates, with the algebraic equations, the conditions and the seams held."""
    system = System(HOST, compiled_for(model).kernel, make_grid(field.layout), model.parameters)
    point = system.evaluate(field.vector)
    jacobian, identity = system.jacobian(point), np.eye(len(field.vector))
    only_values = jacobian._replace(blocks=0 * jacobian.blocks, shape_columns=None)
    is_rate = model.is_rate(point.local.X[0], point.local.Y[0])
    values = (only_values.times(identity) - only_values.damped(1.0 * is_rate).times(identity)).T
    matrix = jacobian.times(identity).T
    scale = 1 / np.abs(matrix).max(axis=1, keepdims=True)
    inverses = np.linalg.eigvals(np.linalg.solve(scale * matrix, scale * values))
    return 1 / inverses[np.abs(inverses) > 1e-6]


def growth_of_errors(model: Model, field: Field) -> float:
    """The fastest rate at which a departure from the solution grows, or 0 if none does.

    A mesh has eigenvalues of its own, so only those that two meshes share are counted.
    """
    layout = field.layout
    dimensions = 2 if layout.axes[0].size > 1 else 1
    shrink = min(1.0, (MAX_UNKNOWNS / len(field.vector)) ** (1 / dimensions))
    meshes = (
        layout.with_sizes(max(5, round(share * shrink * axis.size)) for axis in layout.axes) for share in (1, 0.8)
    )
    try:
        fine, coarse = (_eigenvalues(model, field.resampled(mesh)) for mesh in meshes)
    except np.linalg.LinAlgError:
        return 0.0
    is_shared = np.abs(fine[:, None] - coarse).min(axis=1, initial=np.inf) < 0.01 * np.abs(fine)
    return float(fine[is_shared].real.max(initial=0.0))
