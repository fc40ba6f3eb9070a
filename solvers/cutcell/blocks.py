"""Gaussian elimination on a sparse matrix of dense blocks.

SciPy's sparse LU takes several times as long on such a matrix, as it has to find the blocks for itself.
"""

import numpy as np

from solvers.backends.backend import HOST, Array, Floats, inverse_of


class BlockFactors:
    def __init__(self, blocks: dict[tuple[int, int], Array]) -> None:
        """The blocks are square and of one size, and lie in a symmetric pattern. They are used up."""
        neighbours: dict[int, set[int]] = {i: set() for i, j in blocks if i == j}
        for i, j in blocks:
            if i != j:
                neighbours[i].add(j)

        self._steps = []
        while neighbours:
            pivot = min(neighbours, key=lambda i: len(neighbours[i]))  # The fewest neighbours make the least fill.
            others = sorted(neighbours.pop(pivot))
            inverse = inverse_of(HOST.lu(blocks.pop((pivot, pivot)))).T
            size = len(inverse)
            rows = [inverse @ blocks.pop((pivot, j)) for j in others]
            row = np.hstack([inverse[:, :0], *rows])
            column = np.vstack([inverse[:0], *(blocks.pop((i, pivot)) for i in others)])
            for a, i in enumerate(others):
                neighbours[i] |= set(others)
                neighbours[i] -= {i, pivot}
                for b, j in enumerate(others):
                    left, right = column[a * size : (a + 1) * size], rows[b]
                    blocks[i, j] = _less_product(blocks.get((i, j)), left, right)
            self._steps.append((pivot, np.array(others, int), inverse, column, row))

    def solve(self, right: Floats) -> Floats:
        """For right-hand sides of shape (blocks, size, count)."""
        x, tail = right.copy(), right.shape[1:]
        for pivot, others, inverse, column, _ in self._steps:
            x[pivot] = inverse @ x[pivot]
            x[others] -= (column @ x[pivot]).reshape(-1, *tail)
        for pivot, others, _, _, row in reversed(self._steps):
            x[pivot] -= row @ x[others].reshape(-1, tail[1])
        return x

    def solve_transposed(self, right: Floats) -> Floats:
        x, tail = right.copy(), right.shape[1:]
        for pivot, others, _, _, row in self._steps:
            x[others] -= (row.T @ x[pivot]).reshape(-1, *tail)
        for pivot, others, inverse, column, _ in reversed(self._steps):
            x[pivot] = inverse.T @ (x[pivot] - column.T @ x[others].reshape(-1, tail[1]))
        return x


def _less_product(block: Floats | None, left: Floats, right: Floats) -> Floats:
    """`block` is overwritten, and None stands for zero. BLAS is column-major, so it is given the transposes."""
    from scipy.linalg.blas import dgemm

    if block is None:
        return np.asarray(dgemm(-1.0, right.T, left.T).T)
    return np.asarray(dgemm(-1.0, right.T, left.T, 1.0, block.T, overwrite_c=True).T)
