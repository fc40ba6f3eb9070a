"""The discontinuous Galerkin equations of a model on a cut layout, and Newton's method on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import HOST, Array, Backend, Floats
from solvers.bases.chebyshev import Stretch
from solvers.collocation.kernel import Local
from solvers.collocation.linear import LinearSolution, share_a_diffusion, solve_linear
from solvers.cutcell.blocks import BlockFactors
from solvers.cutcell.field import CutField, map_jets
from solvers.cutcell.operator import Joints, interior_blocks, scalar_blocks
from solvers.cutcell.space import Space
from solvers.equations.compiled import compiled_for, true_regimes
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.patches.field import Field

MAX_STEPS = 14
MAX_KRYLOV = 100


class Point(NamedTuple):
    coordinates: Floats
    residual: Floats
    local: Local


def weights_at(model: Model, field: Field, stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    """The equations' derivatives (fields, fields, 6, points) in the jets in (u, v)."""
    X, Y = map_jets(stretches, u.ravel().clip(INSET, 1 - INSET), v.ravel().clip(INSET, 1 - INSET))
    sample = field.at(X[0], Y[0])
    regime = true_regimes(model, sample)
    local = Local(X, Y, sample.jets.swapaxes(0, 1), regime, regime, np.zeros((2, len(regime))))
    return compiled_for(model).kernel.blocks(HOST, model.parameters, local, moving=False)[:-1]


def own_weights_at(model: Model, field: Field, stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    fields = np.arange(model.fields)
    return weights_at(model, field, stretches, u, v)[fields, fields]


class CutSystem:
    backend = HOST

    def __init__(self, model: Model, space: Space, guess: Field) -> None:
        """The joints take their weights from the `guess`, and keep them."""
        self.model, self.space, self._kernel = model, space, compiled_for(model).kernel
        self.joints = Joints(space, weights_at(model, guess, space.layout.stretches, *space.faces[1:3]))
        self.start = space.project(guess.values_at(*space.map_jets[:, 0]))

    def evaluate(self, coordinates: Floats) -> Point:
        space, parameters = self.space, self.model.parameters
        tags = np.zeros((4, space.u.size))
        local = self._kernel.localise(HOST, parameters, space.jets(coordinates), space.map_jets, tags, choose=True)
        rates = self._kernel.values(HOST, parameters, local)[:-1]
        return Point(coordinates, space.project(rates) + self.joints.times(coordinates), local)

    def jacobian(self, point: Point) -> "CutJacobian":
        weights = self._kernel.blocks(HOST, self.model.parameters, point.local, moving=False)[:-1]
        pieces, terms, fields = point.coordinates.shape
        interior = interior_blocks(self.space, weights.reshape(fields**2, 6, -1))
        interior = interior.reshape(pieces, terms, fields, fields, terms)
        groups = [list(range(fields))] if share_a_diffusion(weights) else [[field] for field in range(fields)]
        return CutJacobian(self, np.ascontiguousarray(interior.swapaxes(3, 4)), groups)


class _Preconditioner(NamedTuple):
    groups: list[list[int]]
    factors: list[BlockFactors]
    scale: Floats
    """Of each piece's equations. A thin piece's are large."""

    def solve(self, backend: Backend, rows: Floats) -> Floats:
        right = rows.T.reshape(len(self.scale), -1, sum(map(len, self.groups)), len(rows)) / self.scale[..., None]
        solution = np.empty_like(right)
        for group, factors in zip(self.groups, self.factors, strict=True):
            part = right[:, :, group]
            solution[:, :, group] = factors.solve(part.reshape(*part.shape[:2], -1)).reshape(part.shape)
        return solution.reshape(-1, len(rows)).T


@dataclass(frozen=True)
class CutJacobian:
    system: CutSystem
    interior: Floats
    """Shape (pieces, terms, fields, terms, fields)."""
    groups: list[list[int]]
    """Fields whose own blocks are so alike that one factorisation serves them."""
    scale: Array = 1.0

    def times(self, rows: Floats) -> Floats:
        pieces, terms, fields = self.interior.shape[:3]
        matrices = self.interior.reshape(pieces, terms * fields, -1)
        inside = (rows.reshape(len(rows), pieces, -1).swapaxes(0, 1) @ matrices.swapaxes(1, 2)).swapaxes(0, 1)
        across = np.array([self.system.joints.times(row.reshape(pieces, terms, fields)) for row in rows])
        return ((inside.reshape(across.shape) + across) * self.scale).reshape(len(rows), -1)

    def factorise(self) -> _Preconditioner:
        space, factors, sizes = self.system.space, [], []
        for group in self.groups:
            interior = np.mean([self.interior[:, :, field, :, field] for field in group], axis=0)
            blocks = scalar_blocks(space, interior, self.system.joints, group)
            used = [blocks[k, k] - np.diag(unused) for k, unused in enumerate(space.is_unused)]
            sizes.append(np.abs(used).max(axis=(1, 2)))
            factors.append(BlockFactors(blocks))
        return _Preconditioner(self.groups, factors, 1 / np.max(sizes, axis=0)[:, None, None])

    def solve(self, preconditioner: _Preconditioner, right: Floats, reduction: float) -> LinearSolution:
        """For right-hand sides of shape (count, pieces, terms, fields)."""
        scaled: Any = CutJacobian(self.system, self.interior, self.groups, preconditioner.scale)
        rows = (right * preconditioner.scale).reshape(len(right), -1)
        result = solve_linear(scaled, preconditioner, rows, reduction, MAX_KRYLOV)  # type: ignore[arg-type]
        return result._replace(rows=result.rows.reshape(right.shape))


def solve_on(model: Model, space: Space, guess: Field, precision: float) -> CutField | None:
    """The solution, to `precision` in the fields' values; None if Newton's method fails."""
    system = CutSystem(model, space, guess)
    point = system.evaluate(system.start)
    if not np.isfinite(point.residual).all():
        return None
    jacobian = system.jacobian(point)
    preconditioner, last_size = jacobian.factorise(), np.inf

    def norm(at: Point) -> float:
        return float(np.linalg.norm(at.residual * preconditioner.scale))

    for _ in range(MAX_STEPS):
        linear = jacobian.solve(preconditioner, -point.residual[None], 1e-3)
        step = linear.rows[0]
        size = np.abs(step).max()
        if not linear.converged:
            return None
        if size * min(1.0, 10 * size / last_size if last_size < np.inf else 1.0) < precision:
            return space.field(point.coordinates + step)

        for length in (1.0, 0.5, 0.25, 0.1):
            trial = system.evaluate(point.coordinates + length * step)
            if norm(trial) < norm(point):
                break
        else:
            return space.field(point.coordinates) if size < 100 * precision else None
        if norm(trial) > 0.02 * norm(point):  # The Jacobian has moved too far to be used again.
            jacobian = system.jacobian(trial)
        point, last_size = trial, size
    return None
