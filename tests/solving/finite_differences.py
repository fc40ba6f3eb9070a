"""The equilibrium by central differences on a plain grid. It shares only the pointwise economics with the package."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kargar_model.models.kargar.economy import economy_of
from kargar_model.models.kargar.equilibrium import equilibrium


def derivative_matrices(points):
    """The identity, and the first two derivatives from three neighbouring points."""
    matrices = np.zeros((3, len(points), len(points)))
    for row, point in enumerate(points):
        start = min(max(row - 1, 0), len(points) - 3)
        taylor = np.linalg.inv(np.vander(points[start : start + 3] - point, increasing=True))
        matrices[:, row, start : start + 3] = taylor * [[1], [1], [2]]
    matrices[0] = np.eye(len(points))
    return [sparse.csr_array(each) for each in matrices]


def solve_by_differences(params, columns, rows):
    """The grid's x and y, and every quantity on it."""
    x, y = ((np.arange(columns) + 0.5) / columns) ** 1.5, (np.arange(rows) + 0.5) / rows
    in_x, in_y = derivative_matrices(x), derivative_matrices(y)
    operators = [sparse.kron(in_x[i], in_y[j], "csr") for i, j in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))]
    x, y, economy = np.repeat(x, rows), np.tile(y, columns), economy_of(params)
    h = np.zeros((3, len(x)))
    for _ in range(12):
        jets = np.array([[operator @ each for operator in operators] for each in h])
        result = equilibrium(np, economy, x, y, jets)
        if np.abs(result.rates).max() < 1e-10:
            return x, y, result.quantities
        blocks = [[0] * 3 for _ in range(3)]
        for j, k in np.ndindex(3, 6):
            nudged = jets.astype(complex)
            nudged[j, k] += 1e-30j
            for i, rate in enumerate(equilibrium(np, economy, x, y, nudged, result.regime).rates):
                if i == j or k < 3:  # The others are zero but for rounding.
                    blocks[i][j] = blocks[i][j] + sparse.diags_array(1e30 * rate.imag) @ operators[k]
        h -= splu(sparse.block_array(blocks, format="csc")).solve(np.ravel(result.rates)).reshape(3, -1)
    raise RuntimeError("Newton's method did not converge.")
