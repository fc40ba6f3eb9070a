"""Linear stability analysis: whether a solution is the root that a long horizon leads to."""

import numpy as np

from solvers.backends.backend import HOST, Array, Floats
from solvers.collocation.arnoldi import extend_basis
from solvers.collocation.linear import factorise
from solvers.collocation.system import Jacobian, System
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model
from solvers.patches.field import Field
from solvers.patches.grid import make_grid

MAX_UNKNOWNS = 450
ARNOLDI_STEPS, CONVERGED = 20, 1e-4
SHARED = 0.01
"""Two meshes share an eigenvalue if theirs differ by less than this share of it."""


def _dense(jacobian: Jacobian) -> Floats:
    if jacobian.shape_columns is None:
        return np.asarray(jacobian.field_matrix())
    return np.hstack([np.vstack([jacobian.field_matrix(), jacobian.switch_rows()]), jacobian.shape_columns.T])


class _Linearised:
    """The rates about a solution, with the algebraic equations, the conditions and the seams held."""

    def __init__(self, model: Model, field: Field) -> None:
        self._system = system = System(HOST, compiled_for(model).kernel, make_grid(field.layout), model.parameters)
        point = system.evaluate(field.vector)
        self._local, self._jacobian = point.local, system.jacobian(point)
        self._is_rate = model.is_rate(point.local.X[0], point.local.Y[0]) & ~point.local.on_seam
        if system.grid.joints is not None:
            self._is_rate &= ~system.grid.joints.is_copy

    def _changes(self, vectors: Floats) -> Floats:
        """Of the fields at fixed states, in the rows of the rates. The nodes move with any curves."""
        (series, shapes), grid = self._system.split(vectors), self._system.grid
        values = grid.field_jets(HOST, series)[:, :, 0]
        if shapes.size:
            values -= np.einsum(
                "van,fan->vfn", grid.map_jets(HOST, shapes, change=True)[:, :, 0], self._local.f[:, 1:3]
            )
        return np.pad((values * self._is_rate).reshape(len(vectors), -1), ((0, 0), (0, shapes.shape[1])))

    def inverses(self) -> Array:
        """Of all the eigenvalues."""
        matrix = _dense(self._jacobian)
        scale = 1 / np.abs(matrix).max(axis=1, keepdims=True)
        return np.linalg.eigvals(np.linalg.solve(scale * matrix, scale * self._changes(np.eye(len(matrix))).T))

    def largest_inverses(self) -> Array:
        """Those of the slowest modes, by Arnoldi's method on the Jacobian's factors."""
        factors, places = factorise(self._jacobian), self._local.X[0] + 0.7 * self._local.Y[0]
        start = np.exp(places + np.linspace(0, 1, len(self._is_rate))[:, None] * places**2) * self._is_rate
        basis = np.zeros((1, ARNOLDI_STEPS + 1, start.size + len(self._system.grid.conditions)))
        hessenberg = np.zeros((1, ARNOLDI_STEPS + 1, ARNOLDI_STEPS))
        basis[0, 0, : start.size] = start.ravel() / np.linalg.norm(start).clip(1e-300)
        for count in range(1, ARNOLDI_STEPS + 1):
            image = self._changes(factors.solve(HOST, basis[:, count - 1]))
            extend_basis(basis[:, : count + 1], hessenberg[:, : count + 1, count - 1], image)
        inverses, modes = np.linalg.eig(hessenberg[0, :-1])
        return inverses[np.abs(hessenberg[0, -1, -1] * modes[-1]) < CONVERGED * np.abs(inverses)]


def _eigenvalues(model: Model, field: Field) -> Array:
    linearised = _Linearised(model, field)
    inverses = linearised.largest_inverses() if field.layout.is_graded else linearised.inverses()
    return 1 / inverses[np.abs(inverses) > 1e-6]


def growth_of_errors(model: Model, field: Field) -> float:
    """The fastest rate at which a departure from the solution grows, or 0 if none does.

    A mesh has eigenvalues of its own, so only those that two meshes share are counted.
    """
    layout = field.layout
    dimensions = 2 if layout.axes[0].size > 1 else 1
    shrink = min(1.0, (MAX_UNKNOWNS / len(field.vector)) ** (1 / dimensions))
    if layout.is_graded:
        shrink = 0.8
    fine_mesh, coarse_mesh = (
        layout.with_sizes(max(5 * axis.pieces, round(share * shrink * axis.size)) for axis in layout.axes)
        for share in (1, 0.8)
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
