"""The discontinuous Galerkin equations of a model on a cut layout, and Newton's method on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from solvers.backends.backend import HOST, Array, Backend, Floats
from solvers.bases.chebyshev import Stretch
from solvers.collocation.kernel import Local
from solvers.collocation.linear import LinearSolution, share_a_diffusion, solve_linear
from solvers.cutcell.blocks import BlockFactors
from solvers.cutcell.field import CutField, map_jets, stretched_weights, unstretched
from solvers.cutcell.operator import ROUNDING, Joints, interior_blocks, scalar_blocks
from solvers.cutcell.space import Space
from solvers.equations.compiled import compiled_for, true_regimes
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.patches.field import Field

MAX_STEPS = 14
MAX_KRYLOV = 100
LEAST_REDUCTION = 0.02
"""Even from a start that is precise enough, since the change from that start is taken for its error."""


class Point(NamedTuple):
    coordinates: Floats
    residual: Floats
    local: Local


def weights_at(model: Model, field: Field, stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    """The equations' derivatives (fields, fields, 6, points) in the jets in (u, v)."""
    X, Y = map_jets(stretches, u.ravel().clip(INSET, 1 - INSET), v.ravel().clip(INSET, 1 - INSET))
    sample = field.at(X[0], Y[0])
    regime = true_regimes(model, sample)
    kernel = compiled_for(model).kernel
    return stretched_weights(
        kernel.coefficients(model.parameters, X[0], Y[0], sample.jets.swapaxes(0, 1), regime), X, Y
    )


def own_weights_at(model: Model, field: Field, stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    fields = np.arange(model.fields)
    return weights_at(model, field, stretches, u, v)[fields, fields]


class CutSystem:
    backend = HOST

    def __init__(self, model: Model, space: Space, guess: Field) -> None:
        """The joints take their weights from the `guess`, and keep them."""
        self.model, self.space, self._kernel = model, space, compiled_for(model).kernel
        self.joints = Joints(space, weights_at(model, guess, space.layout.stretches, *space.faces[1:3]))
        self.start = space.nearest_to(guess)

    def evaluate(self, coordinates: Floats) -> Point:
        space, parameters, (X, Y) = self.space, self.model.parameters, self.space.map_jets
        f = unstretched(space.jets(coordinates).swapaxes(0, 1), X, Y).swapaxes(0, 1)
        label = self._kernel.regimes(parameters, X[0], Y[0], f)
        local = Local(X, Y, f, label, np.zeros_like(label), np.zeros((2, len(label))))
        rates = self._kernel.values(HOST, parameters, local)[:-1]
        return Point(coordinates, space.project(rates) + self.joints.times(coordinates), local)

    def jacobian(self, point: Point) -> "CutJacobian":
        X, Y, f, label, _, _ = point.local
        weights = stretched_weights(self._kernel.coefficients(self.model.parameters, X[0], Y[0], f, label), X, Y)
        fields = list(range(len(weights)))
        groups = [fields] if share_a_diffusion(weights) else [[field] for field in fields]
        return CutJacobian(self, Interior(self.space, weights), groups)


@dataclass(frozen=True)
class Interior:
    """The Jacobian within the pieces. Applying it at the quadrature points is far quicker than forming it."""

    space: Space
    weights: Floats
    """Shape (fields, fields, 6, points)."""

    def times(self, coordinates: Floats) -> Floats:
        jets = self.space.lines.jets(self.space.to_series @ coordinates, order=self.weights.shape[2] // 3)
        return self.space.project(np.einsum("fgkp,kgp->fp", self.weights, jets))

    def without_means(self, other: "Interior", groups: list[list[int]]) -> "Interior":
        """Less the `other`'s `mean_blocks`. If no second derivatives are left, the weights on them are dropped."""
        weights = self.weights.copy()
        for group in groups:
            weights[group, group] -= other.weights[group, group].mean(axis=0)
        is_first_order = np.abs(weights[:, :, 3:]).max() <= ROUNDING * np.abs(self.weights[0, 0, 3:]).max()
        return Interior(self.space, weights[:, :, :3] if is_first_order else weights)

    def mean_blocks(self, fields: list[int]) -> Floats:
        """Those of one field in itself, averaged over `fields`: shape (pieces, terms, terms)."""
        return interior_blocks(self.space, self.weights[fields, fields].mean(axis=0)[None])[:, :, 0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        """Formed: shape (pieces, terms, fields, terms, fields)."""
        fields = len(self.weights)
        blocks = interior_blocks(self.space, self.weights.reshape(fields**2, 6, -1))
        return blocks.reshape(*blocks.shape[:2], fields, fields, -1).swapaxes(3, 4)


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
    interior: Interior
    groups: list[list[int]]
    """Fields whose own blocks are so alike that one factorisation serves them."""
    scale: Array = 1.0

    def times(self, rows: Floats) -> Floats:
        by_piece = rows.reshape(len(rows), *self.system.start.shape)
        images = [self.interior.times(row) + self.system.joints.times(row) for row in by_piece]
        return (np.array(images) * self.scale).reshape(len(rows), -1)

    def factorise(self) -> _Preconditioner:
        space, factors, sizes = self.system.space, [], []
        for group in self.groups:
            blocks = scalar_blocks(space, self.interior.mean_blocks(group), self.system.joints, group)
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


class _Corrections:
    """A Jacobian A with its preconditioner applied afterwards, as I + M⁻¹(A - M).

    The penalties on the faces swamp the size of a residual, while that of its correction follows the error. And what
    the preconditioner M leaves out is usually of first order, and so is cheaper to apply than A.
    """

    def __init__(self, jacobian: CutJacobian) -> None:
        self.system, self._factorised = jacobian.system, jacobian
        self._preconditioner = jacobian.factorise()
        self._joints = self.system.joints.without_means(jacobian.groups)
        self.take(jacobian)

    def take(self, jacobian: CutJacobian) -> None:
        """As A, with the same M."""
        self._interior = jacobian.interior.without_means(self._factorised.interior, self._factorised.groups)

    def of(self, residual: Floats) -> Floats:
        return self._preconditioner.solve(HOST, (residual * self._preconditioner.scale).reshape(1, -1))

    def times(self, rows: Floats) -> Floats:
        coordinates = rows.reshape(self.system.start.shape)
        return rows + self.of(self._interior.times(coordinates) + self._joints.times(coordinates))


class _Unchanged:
    def solve(self, backend: Backend, rows: Floats) -> Floats:
        return rows


def solve_on(model: Model, space: Space, guess: Field, precision: float) -> CutField | None:
    """The solution, to `precision` in the fields' values; None if Newton's method fails."""
    system = CutSystem(model, space, guess)
    point = system.evaluate(system.start)
    if not np.isfinite(point.residual).all():
        return None
    corrections, shape = _Corrections(system.jacobian(point)), point.coordinates.shape
    correction = corrections.of(point.residual)
    for _ in range(MAX_STEPS):
        size = float(np.abs(correction).max())
        # A step is found no more precisely than is needed, or than Newton's own error allows.
        reduction = np.clip(max(0.3 * precision / max(size, 1e-300), 10 * size), 1e-3, LEAST_REDUCTION)
        linear = solve_linear(corrections, _Unchanged(), -correction, reduction, MAX_KRYLOV)  # type: ignore[arg-type]
        if not linear.converged:
            return None

        for length in (1.0, 0.5, 0.25, 0.1):
            trial = system.evaluate(point.coordinates + length * linear.rows.reshape(shape))
            remaining = corrections.of(trial.residual)
            if (gain := np.linalg.norm(remaining) / np.linalg.norm(correction)) < 1:
                break
        else:
            return space.field(point.coordinates) if size < 100 * precision else None
        if np.abs(remaining).max() < precision:
            return space.field(trial.coordinates - remaining.reshape(shape))
        if gain > 3 * LEAST_REDUCTION:  # The Jacobian has moved too far to be used again.
            corrections.take(system.jacobian(trial))
        point, correction = trial, remaining
    return None
