"""Multidomain Chebyshev collocation: the equations, and their Jacobian assembled from pointwise blocks.

The unknown vector is every field's coefficients, then the shape. The equations come in the same
order: every field's at all nodes, then the switching conditions.

J. Boyd, "Chebyshev and Fourier Spectral Methods", 2nd edition, Dover, 2001.
"""

from typing import NamedTuple

from solvers.backends.backend import Array, Backend
from solvers.collocation.kernel import Kernel, Local
from solvers.patches.grid import Grid


class System(NamedTuple):
    backend: Backend
    kernel: Kernel
    grid: Grid
    parameters: Array

    def split(self, vector: Array) -> tuple[Array, Array]:
        """Coefficients (..., fields, nodes) and shape (..., unknowns)."""
        fields, nodes = self.kernel.fields, self.grid.size
        return vector[..., : fields * nodes].reshape(*vector.shape[:-1], fields, nodes), vector[..., fields * nodes :]

    def equations(self, outputs: Array, coefficients: Array) -> Array:
        """The equation vector, from the kernel's outputs (..., fields + 1, nodes)."""
        switches = outputs[..., -1, self.grid.front] @ self.grid.conditions.T
        unmatched = {field: outputs[..., field, :].copy() for field in self.kernel.algebraic}
        joined = self.grid.join(self.backend, outputs[..., :-1, :], coefficients)
        for field, pointwise in unmatched.items():
            joined = self.backend.put(joined, (..., field, slice(None)), pointwise)
        flat = joined.reshape(*joined.shape[:-2], joined.shape[-2] * joined.shape[-1])
        return self.backend.xp.concatenate([flat, switches], axis=-1)

    def evaluate(self, vector: Array) -> "Point":
        backend, kernel, grid, parameters = self
        coefficients, shape = self.split(vector)
        jets = grid.field_jets(backend, coefficients), grid.map_jets(backend, shape)
        local = kernel.localise(backend, parameters, *jets, grid.tags, choose=grid.open_label is not None)
        return Point(vector, self.equations(kernel.values(backend, parameters, local), coefficients), local)

    def jacobian(self, point: "Point") -> "Jacobian":
        backend, kernel, grid, parameters = self
        xp, count = backend.xp, len(grid.conditions)
        blocks = kernel.blocks(backend, parameters, point.local, moving=count > 0)
        if not count:
            return Jacobian(self, blocks, None)
        moves = grid.map_jets(backend, xp.eye(count), change=True) if grid.maps is None else grid.maps[1:]
        outputs = xp.einsum("ijkn,gjkn->gin", blocks[:, kernel.fields :], moves)
        return Jacobian(
            self, blocks[:, : kernel.fields], self.equations(outputs, xp.zeros((count, kernel.fields, grid.size)))
        )


class Point(NamedTuple):
    vector: Array
    residual: Array
    local: Local


class Jacobian(NamedTuple):
    system: System
    blocks: Array
    """The kernel's outputs in the fields' jets: shape (fields + 1, fields, 6, nodes)."""
    shape_columns: Array | None
    """All equations in each unknown of the shape: shape (shape, unknowns)."""

    def times(self, vector: Array) -> Array:
        """The product with vectors (..., unknowns), without forming the matrix."""
        backend, _, grid, _ = self.system
        coefficients, shape = self.system.split(vector)
        outputs = backend.xp.einsum("ijkn,...jkn->...in", self.blocks, grid.field_jets(backend, coefficients))
        product = self.system.equations(outputs, coefficients)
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
