"""A layout as arrays: everything a collocation system needs, in a form that JAX can trace.

Every node carries one equation a field. Away from seams it is the PDE. Seam nodes come in pairs:
the first says that the field is continuous, the second that its slope is. On a free boundary
the switch must vanish too, which pays for the unknowns of the shape.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import HOST, Array, Backend
from solvers.bases.jets import ORDERS, tensor_jets
from solvers.patches.joints import Joints
from solvers.patches.layout import Layout
from solvers.patches.patch import ruled_jets

SEAM_WEIGHT = 1e-2
"""Scales the matching conditions to the size of a PDE residual, for the norm that Newton reduces."""


_IN_U, _IN_V = np.transpose(ORDERS)


class PatchGrid(NamedTuple):
    U: Array
    V: Array
    s: Array
    rails: Array
    """Jets of the rails at the v nodes: shape (1 + shape, rail, coordinate, 3, m)."""


class Grid(NamedTuple):
    patches: tuple[PatchGrid, ...]
    tags: Array
    first: Array
    second: Array
    front: Array
    """The nodes that carry a switching condition."""
    conditions: Array
    """Maps the switch there to the equations that place the boundaries: shape (shape, front)."""
    jump: Array
    """Maps coefficients to the field's jump at each pair: shape (pairs, nodes)."""
    front_basis: Array
    """Maps coefficients to jets at the front: shape (6, front, nodes)."""
    open_label: tuple[()] | None
    """None if every node's label is fixed. As a tree's structure it is known even while tracing."""
    maps: Array = None
    """The jets of x and y, which are affine in the shape: (1 + shape, 2, 6, nodes)."""
    joints: Joints | None = None
    """Of a graded layout, whose equations are solved on the host alone."""

    @property
    def size(self) -> int:
        return int(self.tags.shape[1])

    def _parts(self) -> list[tuple[PatchGrid, slice]]:
        parts, start = [], 0
        for patch in self.patches:
            end = start + patch.U.shape[1] * patch.V.shape[1]
            parts.append((patch, slice(start, end)))
            start = end
        return parts

    def field_jets(self, backend: Backend, coefficients: Array) -> Array:
        """Jets (..., 6, nodes) in patch coordinates of the series (..., nodes)."""
        lead = coefficients.shape[:-1]
        jets = [
            tensor_jets(backend.xp, p.U, p.V, coefficients[..., part].reshape(*lead, p.U.shape[1], -1))
            for p, part in self._parts()
        ]
        return jets[0] if len(jets) == 1 else backend.xp.concatenate(jets, axis=-1)

    def map_jets(self, backend: Backend, shape: Array, change: bool = False) -> Array:
        """Jets (..., 2, 6, nodes) of x and y; or, with `change`, how they move with the shape."""
        maps = _maps_of(backend, self.patches) if self.maps is None else self.maps
        moved = shape @ maps[1:].reshape(len(maps) - 1, maps[0].size)
        return moved.reshape(*shape.shape[:-1], *maps.shape[1:]) + (0 if change else maps[0])

    def join(self, backend: Backend, pointwise: Array, coefficients: Array) -> Array:
        """Turn pointwise outputs (..., nodes) into equations, by matching across the seams."""
        if not len(self.first):
            return pointwise
        slopes = pointwise[..., self.second] - pointwise[..., self.first]
        pointwise = backend.put(pointwise, (..., self.second), slopes)
        return backend.put(pointwise, (..., self.first), coefficients @ self.jump.T)

    def transposed(self, backend: Backend, weights: Array, rows: Array) -> Array:
        """`rows` (nodes) times the `matrix` of these weights, without forming it."""
        xp, pointwise = backend.xp, rows.copy()
        pointwise = backend.put(pointwise, self.first, -rows[self.second])
        loads, parts = weights * pointwise, []
        for patch, part in self._parts():
            along_v = loads[:, part].reshape(6, patch.U.shape[1], -1) @ patch.V[_IN_V]
            parts.append(patch.U[_IN_U].reshape(-1, patch.U.shape[2]).T @ along_v.reshape(-1, patch.V.shape[2]))
        return xp.concatenate([each.ravel() for each in parts]) + rows[self.first] @ self.jump

    def matrix(self, backend: Backend, weights: Array, matched: bool = True, joined: bool = True) -> Array:
        """The matrix (nodes, nodes) of `Σ_k weights[k]·jets[k]`, joined across the seams.

        Without `matched`, the continuity rows are zero, as between two different fields.
        Without `joined`, the seams' nodes are like any others.
        """
        xp = backend.xp
        matrix = None if len(self.patches) == 1 else xp.zeros((self.size, self.size), weights.dtype)
        for patch, part in self._parts():
            n, m = patch.U.shape[1], patch.V.shape[1]
            U, V = patch.U.astype(weights.dtype), patch.V.astype(weights.dtype)
            local = weights[:, part].reshape(6, n, m, 1)
            along_v = [sum(local[k] * V[j] for k, (i, j) in enumerate(ORDERS) if i == order) for order in range(3)]
            block = U.transpose(1, 2, 0)[:, None] @ xp.stack(along_v, axis=2)
            if matrix is None:
                return block.reshape(n * m, n * m)
            matrix = backend.put(matrix, (part, part), block.reshape(n * m, n * m))
        assert matrix is not None
        if not joined:
            return matrix
        matrix = backend.put(matrix, self.second, matrix[self.second] - matrix[self.first])
        return backend.put(matrix, self.first, (self.jump * matched).astype(weights.dtype))


def _maps_of(backend: Backend, patches: Sequence[PatchGrid]) -> Array:
    jets = [ruled_jets(backend.xp, patch.s[:, :, None], patch.rails[..., None, :]) for patch in patches]
    return backend.xp.concatenate([each.reshape(*each.shape[:3], -1) for each in jets], axis=-1)


@lru_cache(maxsize=16)
def make_grid(layout: Layout) -> Grid:
    patches = []
    for patch in layout.patches:
        rails = np.tensordot(patch.rails, patch.rail_basis(patch.v_nodes), axes=(2, 2))
        patches.append(
            PatchGrid(
                U=patch.u.basis_at_nodes(patch.u_nodes),
                V=patch.v.basis_at_nodes(patch.v_nodes),
                s=patch.u.stretch.jets(patch.u_nodes),
                rails=np.ascontiguousarray(np.moveaxis(rails, 2, 0)),
            )
        )

    tags = np.zeros((4, layout.size))
    for patch, part in zip(layout.patches, layout.slices, strict=True):
        tags[:2, part] = patch.label
    for seam in layout.seams:
        tags[1, seam.first] = seam.labels[1]
        for side in (seam.first, seam.second):
            tags[2:, side] = SEAM_WEIGHT * seam.direction[:, None]

    def basis_at(index: Array) -> Array:
        rows = np.zeros((6, len(index), layout.size))
        for patch, part in zip(patches, layout.slices, strict=True):
            (mine,) = np.nonzero((index >= part.start) & (index < part.stop))
            a, b = np.divmod(index[mine] - part.start, patch.V.shape[1])
            for k, (i, j) in enumerate(ORDERS):
                outer = patch.U[i, a, :, None] * patch.V[j, b, None, :]
                rows[k, mine, part] = outer.reshape(len(mine), part.stop - part.start)
        return rows

    none = [np.zeros(0, int)]
    first = np.concatenate(none + [seam.first for seam in layout.seams])
    second = np.concatenate(none + [seam.second for seam in layout.seams])
    front = first[tags[0, first] != tags[1, first]]
    conditions, row, column = np.zeros((layout.shape_size, len(front))), 0, 0
    for seam in layout.seams:
        rows, columns = seam.conditions.shape
        conditions[row : row + rows, column : column + columns] = SEAM_WEIGHT * seam.conditions
        row, column = row + rows, column + columns
    jump = SEAM_WEIGHT * (basis_at(first)[0] - basis_at(second)[0])
    open_label = () if layout.is_open else None
    maps, joints = _maps_of(HOST, patches), Joints(layout) if layout.is_graded else None
    return Grid(tuple(patches), tags, first, second, front, conditions, jump, basis_at(front), open_label, maps, joints)
