"""Gaussian elimination on a sparse matrix of dense blocks.

SciPy's sparse LU takes several times as long on such a matrix, as it has to find the blocks for itself.
"""

import numpy as np

from solvers.backends.backend import Array, Floats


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
            inverse = np.linalg.inv(blocks.pop((pivot, pivot)))
            size = len(inverse)
            row = inverse @ np.hstack([np.zeros((size, 0)), *(blocks.pop((pivot, j)) for j in others)])
            column = np.vstack([np.zeros((0, size)), *(blocks.pop((i, pivot)) for i in others)])
            update = (column @ row).reshape(len(others), size, len(others), size)
            for a, i in enumerate(others):
                neighbours[i] |= set(others)
                neighbours[i] -= {i, pivot}
                for b, j in enumerate(others):
                    if (i, j) in blocks:
                        blocks[i, j] -= update[a, :, b]
                    else:
                        blocks[i, j] = -update[a, :, b]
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
