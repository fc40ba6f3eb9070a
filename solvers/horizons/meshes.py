"""The method of lines for u_t = Au on patches and on pieces, with u = 0 outside a region if one is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from solvers.backends.backend import HOST, Array, Floats
from solvers.bases.jets import to_patch_weights
from solvers.collocation.ergodic import REFLECTING
from solvers.collocation.sparse import SparseLU
from solvers.cutcell.blocks import BlockFactors
from solvers.cutcell.field import map_jets
from solvers.cutcell.layout import CutLayout
from solvers.cutcell.operator import Joints, interior_blocks
from solvers.cutcell.space import Space
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model, Outputs
from solvers.estimates.accuracy import INSET
from solvers.estimates.moments import at_nodes
from solvers.horizons.stepping import Steps
from solvers.patches.field import Field, Sample
from solvers.patches.grid import make_grid
from solvers.patches.layout import Layout

ON_A_SIDE = 1e-15
Operator = Callable[[Outputs], Array]
"""Gives A as weights (6, points) on a jet in (x, y)."""


class Mesh(ABC):
    sample: Sample
    outputs: Outputs
    """The solved model at the mesh's points."""

    @abstractmethod
    def steps(self, operator: Operator, length: float, inside: Array = None) -> Steps:
        """`inside` marks the points of the region, which must be made of whole regimes."""


def mesh_for(model: Model, field: Field, layout: Layout | CutLayout) -> Mesh:
    if isinstance(layout, CutLayout):
        return _Pieces(model, field, layout)
    return (_Graded if layout.is_graded else _Patches)(model, field.resampled(layout))


class _Patches(Mesh):
    def __init__(self, model: Model, field: Field) -> None:
        self._field, self._grid = field, make_grid(field.layout)
        self.sample, *self._maps = at_nodes(field, self._grid)
        self.outputs = outputs_at(model, self.sample, None if field.layout.is_open else self.sample.label)
        self._model = model

    def _weights(self, operator: Operator) -> Floats:
        """At nodes on an edge the model drops the diffusion across it, and so the drift that a weight adds.

        That is taken from just inside. If the whole drift then points outward, the state reflects. If it points inward,
        dropping the diffusion makes a thin layer, so the whole equation is kept on a mesh too coarse to follow that.
        """
        weights, sample, layout = operator(self.outputs), self.sample, self._field.layout
        if not any(layout.edges):
            return weights
        near = sample._replace(x=sample.x.clip(INSET, 1 - INSET), y=sample.y.clip(INSET, 1 - INSET))
        beside = outputs_at(self._model, near, self.outputs.regime)
        whole = operator(beside)
        for side in np.flatnonzero(layout.edges).tolist():
            axis, inward = side // 2, 1 - 2 * (side % 2)
            distance = np.abs(sample[axis] - side % 2)
            here = distance < (ON_A_SIDE if layout.is_graded else INSET / 2)
            speed = inward * (self.outputs.drift[axis] + whole[1 + axis] - beside.drift[axis])
            weights[1 + axis, here] = inward * np.where(speed > 0, speed, REFLECTING)[here]
            is_thin = here & (speed < REFLECTING / 2) & (whole[3 + 2 * axis] < speed * distance[~here].min())
            weights[:, is_thin] = whole[:, is_thin]
        return weights

    def steps(self, operator: Operator, length: float, inside: Array = None) -> Steps:
        grid, layout, weights = self._grid, self._field.layout, self._weights(operator)
        inside = np.ones(grid.size, bool) if inside is None else inside
        is_joined = inside[grid.first] & inside[grid.second]
        first, second = grid.first[is_joined], grid.second[is_joined]
        has_equation = (grid.tags[2:] == 0).all(axis=0)

        # A node on the region's rim keeps the weights of the plain value, which is zero there.
        rows = np.eye(6)[:, :1] - length * weights * has_equation
        for side in (first, second):
            rows[:, side] = np.eye(6)[:, 1:3] @ grid.tags[2:, side]
        matrix = grid.matrix(HOST, to_patch_weights(np, rows, *self._maps), joined=False)
        matrix[second] -= matrix[first]
        matrix[first] = grid.jump[is_joined]
        if not inside.all():
            matrix = matrix[np.ix_(inside, inside)]
        scale = 1 / np.abs(matrix).max(axis=1)
        matrix *= scale[:, None]
        factors = HOST.lu(matrix)

        def step(loads: Floats) -> Floats:
            series = np.zeros((len(loads), grid.size))
            series[:, inside] = HOST.lu_solve(factors, loads * scale)
            return series

        def load_of_values(values: Floats) -> Floats:
            return (values * has_equation)[:, inside]

        def load_of(series: Floats) -> Floats:
            values = [
                patch.U[0] @ series[:, part].reshape(len(series), patch.U.shape[1], -1) @ patch.V[0].T
                for patch, part in zip(grid.patches, layout.slices, strict=True)
            ]
            return load_of_values(np.hstack([each.reshape(len(series), -1) for each in values]))

        def field_of(series: Floats) -> Field:
            return Field(layout, series, self._field.shape)

        return Steps(length, weights[0].max(), step, load_of, load_of_values, field_of)


class _Graded(_Patches):
    def steps(self, operator: Operator, length: float, inside: Array = None) -> Steps:
        grid, joints, weights = self._grid, self._grid.joints, self._weights(operator)
        assert joints is not None
        inside = np.ones(grid.size, bool) if inside is None else inside
        is_joined = inside[grid.first] & inside[grid.second]
        first, second = grid.first[is_joined], grid.second[is_joined]
        has_equation = (grid.tags[2:] == 0).all(axis=0) & ~joints.is_copy & inside

        # A node outside the region, or on its rim, keeps the weights of the plain value, which is zero there.
        generator = to_patch_weights(np, weights * has_equation, *self._maps)
        rows = np.eye(6)[:, :1] - length * generator
        for side in (first, second):
            rows[1:, side], rows[0, side] = 0, 0
            rows[1, side] = 1 / self._maps[0][1, side]
        penalties = [-length * each for each in joints.penalties(generator[:, joints.ends])]
        factors = SparseLU(joints.entries(rows, penalties, (first, second), 1.0), grid.size, joints.is_nodal)

        def load_of(series: Floats) -> Floats:
            return grid.field_jets(HOST, series)[:, 0] * has_equation

        return Steps(
            length,
            weights[0].max(),
            lambda loads: joints.series(factors.solve(loads)),
            load_of,
            lambda values: values * has_equation,
            lambda series: Field(self._field.layout, series, self._field.shape),
        )


class _Pieces(Mesh):
    def __init__(self, model: Model, field: Field, layout: CutLayout) -> None:
        self._space = space = Space(layout)
        self.sample = field.at(*space.map_jets[:, 0])
        self.outputs = outputs_at(model, self.sample)
        self._face_maps = map_jets(
            layout.stretches, *(each.ravel().clip(INSET, 1 - INSET) for each in space.faces[1:3])
        )
        self._on_faces = outputs_at(model, field.at(*self._face_maps[:, 0]))

    def steps(self, operator: Operator, length: float, inside: Array = None) -> Steps:
        space, weights = self._space, operator(self.outputs)
        is_kept = np.ones(len(space.areas), bool)
        if inside is not None:
            is_kept = space.sum_by_piece((inside.reshape(space.u.shape) * space.weights).sum(axis=1)) > space.areas / 2
        kept = np.flatnonzero(is_kept).tolist()

        interior = interior_blocks(space, to_patch_weights(np, weights, *space.map_jets)[None])[:, :, 0]
        blocks = {(k, k): interior[k] for k in kept}
        Joints(space, to_patch_weights(np, operator(self._on_faces), *self._face_maps)[None, None]).add_to(blocks, [0])
        identity = np.eye(space.layout.terms)
        factors = BlockFactors({(i, j): (i == j) * identity - length * block for (i, j), block in blocks.items()})

        # The basis is orthonormal, so a load and a series are the same coordinates.
        def by_piece(rows: Floats) -> Floats:
            return rows.T.reshape(len(is_kept), -1, len(rows))

        def step(loads: Floats) -> Floats:
            return factors.solve(by_piece(loads)).reshape(-1, len(loads)).T

        def load_of_values(values: Floats) -> Floats:
            return (space.project(values) * is_kept[:, None, None]).reshape(-1, len(values)).T

        return Steps(
            length, weights[0].max(), step, np.asarray, load_of_values, lambda rows: space.field(by_piece(rows))
        )
