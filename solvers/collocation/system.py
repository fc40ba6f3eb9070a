"""Multidomain Chebyshev collocation: the equations, and their Jacobian assembled from pointwise blocks.

The unknown vector is every field's coefficients, then the shape. The equations come in the same
order: every field's at all nodes, then the switching conditions.

J. Boyd, "Chebyshev and Fourier Spectral Methods", 2nd edition, Dover, 2001.
"""

from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Backend
from solvers.collocation.kernel import Kernel, Local
from solvers.patches.grid import Grid
from solvers.patches.joints import Penalties


class System(NamedTuple):
    backend: Backend
    kernel: Kernel
    grid: Grid
    parameters: Array

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Coefficients (..., fields, nodes) and shape (..., unknowns)."""
        fields, nodes = self.kernel.fields, self.grid.size
        return vector[..., : fields * nodes].reshape(*vector.shape[:-1], fields, nodes), vector[..., fields * nodes :]

    def equations(self, outputs: Array, coefficients: Array, penalties: Penalties | None = None) -> Array:
        """The equation vector, from the kernel's outputs (..., fields + 1, nodes)."""
        switches = outputs[..., -1, self.grid.front] @ self.grid.conditions.T
        unmatched = {field: outputs[..., field, :].copy() for field in self.kernel.algebraic}
        joined = self.grid.join(self.backend, outputs[..., :-1, :], coefficients)
        for field, pointwise in unmatched.items():
            joined = self.backend.put(joined, (..., field, slice(None)), pointwise)
        if self.grid.joints is not None:
            joined = self.grid.joints.join(joined, self.grid.field_jets(self.backend, coefficients), penalties)
        flat = joined.reshape(*joined.shape[:-2], joined.shape[-2] * joined.shape[-1])
        return self.backend.xp.concatenate([flat, switches], axis=-1)

    def evaluate(self, vector: Array) -> "Point":
        backend, kernel, grid, parameters = self
        coefficients, shape = self.split(vector)
        jets = grid.field_jets(backend, coefficients), grid.map_jets(backend, shape)
        local = kernel.localise(backend, parameters, *jets, grid.tags, choose=grid.open_label is not None)
        penalties = self._penalties(local)
        if penalties is None or (kinked := self._with_kinks(*jets, penalties)) is None:
            residual = self.equations(kernel.values(backend, parameters, local), coefficients, penalties)
            return Point(vector, residual, local, penalties)
        # Those jumps are in the jets, so they take a penalty only in the equations' derivatives.
        local = kernel.localise(backend, parameters, kinked, jets[1], grid.tags, choose=grid.open_label is not None)
        residual = self.equations(kernel.values(backend, parameters, local), coefficients, penalties)
        return Point(vector, residual, local, self._penalties(local))

    def _with_kinks(self, jets: Array, maps: Array, penalties: Penalties) -> Array | None:
        """The jets with the slope's jump in them, at joints where that takes an equation off an obstacle. Or None.

        An obstacle's equation reads no derivative, so it would allow any kink at a joint, even one at which the
        other branch is infinitely better.
        """
        backend, kernel, grid, parameters = self
        assert grid.joints is not None
        kinked, own = None, np.arange(kernel.fields)
        for k, (penalty, across) in enumerate(zip(penalties, grid.joints.across, strict=True)):
            if not (is_bare := (penalty == 0) & ~np.isin(own, kernel.algebraic)[:, None]).any():
                continue
            trial = jets[..., across.ends]
            jumps = is_bare * (jets[:, 1 + k, across.beyond] - trial[:, 1 + k])
            trial[:, 1 + k] += jumps
            trial[:, 3 + 2 * k] += jumps / across.weights
            where = maps[..., across.ends], grid.tags[:, across.ends]
            local = kernel.localise(backend, parameters, trial, *where, choose=grid.open_label is not None)
            weights = kernel.blocks(backend, parameters, local, moving=False)[own, own]
            takes_slope, takes_bend = (is_bare & (weights[:, entry] > 0) for entry in (1 + k, 3 + 2 * k))
            if (takes_slope | takes_bend).any():
                kinked = jets.copy() if kinked is None else kinked
                kinked[:, 1 + k, across.ends] += takes_slope * jumps
                kinked[:, 3 + 2 * k, across.ends] += takes_bend * jumps / across.weights
        return kinked

    def _penalties(self, local: Local) -> Penalties | None:
        backend, kernel, grid, parameters = self
        if grid.joints is None:
            return None
        at_ends, own = Local._make(each[..., grid.joints.ends] for each in local), backend.xp.arange(kernel.fields)
        return grid.joints.penalties(kernel.blocks(backend, parameters, at_ends, moving=False)[own, own])

    def jacobian(self, point: "Point") -> "Jacobian":
        backend, kernel, grid, parameters = self
        xp, count = backend.xp, len(grid.conditions)
        blocks = kernel.blocks(backend, parameters, point.local, moving=count > 0)
        if not count:
            return Jacobian(self, blocks, None, point.penalties)
        moves = grid.map_jets(backend, xp.eye(count), change=True) if grid.maps is None else grid.maps[1:]
        outputs = xp.einsum("ijkn,gjkn->gin", blocks[:, kernel.fields :], moves)
        shape_columns = self.equations(outputs, xp.zeros((count, kernel.fields, grid.size)))
        return Jacobian(self, blocks[:, : kernel.fields], shape_columns, point.penalties)


class Point(NamedTuple):
    vector: Array
    residual: Array
    local: Local
    penalties: Penalties | None = None


class Jacobian(NamedTuple):
    system: System
    blocks: Array
    """The kernel's outputs in the fields' jets: shape (fields + 1, fields, 6, nodes)."""
    shape_columns: Array | None
    """All equations in each unknown of the shape: shape (shape, unknowns)."""
    penalties: Penalties | None = None
    """At any joints. Their own derivatives are left out, since they multiply jumps that vanish."""

    def times(self, vector: Array) -> Array:
        """The product with vectors (..., unknowns), without forming the matrix."""
        backend, _, grid, _ = self.system
        coefficients, shape = self.system.split(vector)
        outputs = backend.xp.einsum("ijkn,...jkn->...in", self.blocks, grid.field_jets(backend, coefficients))
        product = self.system.equations(outputs, coefficients, self.penalties)
        return product if self.shape_columns is None else product + shape @ self.shape_columns

    def damped(self, rate: Array) -> "Jacobian":
        """The matrix of an implicit pseudo-time step of length 1/`rate`, which may differ by field and node."""
        backend, kernel, grid, _ = self.system
        own = backend.xp.arange(kernel.fields)
        shifted = self.blocks[own, own, 0] - rate * (grid.tags[2:] == 0).all(axis=0)
        return self._replace(blocks=backend.put(self.blocks.copy(), (own, own, 0), shifted))

    def field_block(self, row: int, column: int, dtype: type = float) -> Array:
        """One field's equations in one field's coefficients: shape (nodes, nodes)."""
        backend, kernel, grid, _ = self.system
        return grid.matrix(backend, self.blocks[row, column].astype(dtype), row == column, row not in kernel.algebraic)

    def switch_rows(self) -> Array:
        """The switching conditions in the coefficients: shape (shape, fields · nodes)."""
        backend, kernel, grid, _ = self.system
        weights = self.blocks[-1][..., grid.front]
        rows = backend.xp.einsum("jkg,kgn->gjn", weights, grid.front_basis)
        return grid.conditions @ rows.reshape(len(grid.front), kernel.fields * grid.size)

    def field_matrix(self, dtype: type = float) -> Array:
        """All the fields' equations in all their coefficients."""
        backend, kernel, grid, _ = self.system
        parts = [slice(k * grid.size, (k + 1) * grid.size) for k in range(kernel.fields)]
        matrix = backend.xp.zeros((parts[-1].stop, parts[-1].stop), dtype)
        for i, rows in enumerate(parts):
            for j, columns in enumerate(parts):
                matrix = backend.put(matrix, (rows, columns), self.field_block(i, j, dtype))
        return matrix
