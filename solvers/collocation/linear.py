"""The generalised conjugate residual method on the collocation Jacobian, with a block preconditioner.

The fields are coupled only through lower derivatives, so each field's own block is a good
preconditioner, and factorising three blocks costs a ninth of factorising the whole. A Krylov
iteration supplies the coupling. SciPy's and JAX's iterations each run on one backend only and take
one right-hand side, hence the short one here.

S. Eisenstat, H. Elman and M. Schultz, "Variational Iterative Methods for Nonsymmetric Systems of Linear Equations",
SIAM J. Numer. Anal. 20(2), 1983.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from solvers.backends.backend import Array, Backend, inverse_of
from solvers.collocation.sparse import SparseFactors
from solvers.collocation.system import Jacobian

MAX_ITERATIONS = 60
MAX_WHOLE_NODES = 2000
"""Beyond this the whole Jacobian takes too long to factorise, and too much memory."""


class Preconditioner(NamedTuple):
    """LU factors of the field blocks, bordered by the shape's rows and columns."""

    factors: tuple[Any, ...]
    border: tuple[Array, Array, Any] | None = None

    def solve(self, backend: Backend, rows: Array) -> Array:
        """An approximate solution for each row of `rows`."""
        xp = backend.xp
        size = self.factors[0][0].shape[0]
        fields = xp.concatenate(
            [backend.lu_solve(lu, rows[:, k * size : (k + 1) * size]) for k, lu in enumerate(self.factors)],
            axis=1,
        )
        if self.border is None:
            return fields
        switch_rows, responses, schur = self.border
        shape = backend.lu_solve(schur, rows[:, fields.shape[1] :] - fields @ switch_rows.T)
        return xp.concatenate([fields - shape @ responses, shape], axis=1)


class Inverses(NamedTuple):
    """A `Preconditioner` multiplied out, so that a device applies it to a whole batch as matrix products."""

    blocks: tuple[Array, ...]
    border: tuple[Array, Array, Array] | None

    @classmethod
    def of(cls, preconditioner: Preconditioner) -> "Inverses":
        blocks = tuple(inverse_of(factors) for factors in preconditioner.factors)
        if preconditioner.border is None:
            return cls(blocks, None)
        switch_rows, responses, schur = preconditioner.border
        return cls(blocks, (switch_rows, responses, inverse_of(schur)))

    def solve(self, backend: Backend, rows: Array) -> Array:
        xp, size = backend.xp, len(self.blocks[0])
        parts = [rows[:, k * size : (k + 1) * size].astype(block.dtype) @ block for k, block in enumerate(self.blocks)]
        fields = xp.concatenate(parts, axis=1).astype(float)
        if self.border is None:
            return fields
        switch_rows, responses, schur = self.border
        shape = (rows[:, fields.shape[1] :] - fields @ switch_rows.T) @ schur
        return xp.concatenate([fields - shape @ responses, shape], axis=1)


def share_a_diffusion(weights: Array) -> bool:
    """Whether every field's equation has the same weights (rows, fields, 6, points) on its own second derivatives."""
    first, *others = (weights[i, i, 3:] for i in range(weights.shape[1]))
    return all(np.abs(each - first).max() <= 1e-6 * np.abs(first).max() for each in others)


def factorise(jacobian: Jacobian, whole: bool = False, shared: bool = False) -> Preconditioner:
    """Factors of each field's block or, where the coupling is too strong for that, of the `whole`.

    Single precision halves the time. It sets how fast the iteration converges, not to what.
    If `shared`, fields with the same diffusion share the factors of their mean block. Host only.
    """
    backend, kernel, grid, _ = jacobian.system
    if grid.joints is not None:
        return cast(Preconditioner, SparseFactors.of(jacobian))
    single = backend.xp.float32
    if whole:
        inner = Preconditioner((backend.lu(jacobian.field_matrix(float if grid.size <= 1000 else single)),))
    elif shared and share_a_diffusion(jacobian.blocks):
        own = np.mean([jacobian.blocks[i, i] for i in range(kernel.fields)], axis=0)
        inner = Preconditioner((backend.lu(grid.matrix(backend, own.astype(single))),) * kernel.fields)
    else:
        inner = Preconditioner(tuple(backend.lu(jacobian.field_block(i, i, single)) for i in range(kernel.fields)))
    if (columns := jacobian.shape_columns) is None:
        return inner
    switch_rows = jacobian.switch_rows()
    responses = inner.solve(backend, columns)
    schur = columns[:, switch_rows.shape[1] :].T - switch_rows @ responses.T
    return Preconditioner(inner.factors, (switch_rows, responses, backend.lu(schur)))


class LinearSolution(NamedTuple):
    rows: Array
    iterations: Array
    converged: Array


def solve_linear(
    jacobian: Jacobian, preconditioner: Preconditioner, rows: Array, reduction: Array, limit: int = MAX_ITERATIONS
) -> LinearSolution:
    """Solve for each row of `rows` until its residual has shrunk by the factor `reduction`.

    This is the generalised conjugate residual method, which has GMRES's iterates and no small solve.
    """
    backend = jacobian.system.backend
    xp = backend.xp

    def squared(a: Array) -> Array:
        return (a[:, None] @ a[:, :, None])[:, 0]

    goal = reduction**2 * squared(rows)

    def unfinished(state: Any) -> Array:
        return (state[0] < limit) & (squared(state[2]) > goal).any()

    def iterate(state: Any) -> Any:
        count, solution, residual, directions, images = state
        direction = preconditioner.solve(backend, residual)
        image = jacobian.times(direction)
        # A traced loop cannot slice by its counter; the unused rows are zero instead.
        used = slice(None) if backend.traced else slice(count)
        overlap = image[:, None, :] @ images[:, used].swapaxes(1, 2)
        image = image - (overlap @ images[:, used])[:, 0]
        direction = direction - (overlap @ directions[:, used])[:, 0]
        scale = xp.maximum(squared(image), 1e-300) ** -0.5
        image, direction = image * scale, direction * scale
        step = (image[:, None] @ residual[:, :, None])[:, 0]
        place = (slice(None), count)
        return (
            count + 1,
            solution + step * direction,
            residual - step * image,
            backend.put(directions, place, direction),
            backend.put(images, place, image),
        )

    allocate = xp.zeros if backend.traced else xp.empty
    storage = (len(rows), limit, rows.shape[1])
    start = (0, xp.zeros_like(rows), rows, allocate(storage), allocate(storage))
    count, solution, residual, *_ = backend.while_loop(unfinished, iterate, start)
    return LinearSolution(solution, count, (squared(residual) <= goal).all())
