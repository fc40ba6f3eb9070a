"""Sparse LU factors, for the equations on graded layouts and on grids of finite differences. Host only.

X. Li, "An Overview of SuperLU: Algorithms, Implementation, and User Interface", ACM Trans. Math. Softw. 31(3), 2005.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakSet

import numpy as np

from solvers.backends.backend import Backend, Floats
from solvers.patches.grid import SEAM_WEIGHT
from solvers.patches.joints import Entries

if TYPE_CHECKING:
    from solvers.collocation.system import Jacobian, System

UNPADDED = {"relax": 1, "panel_size": 8}
"""SuperLU's padded supernodes triple the fill of these matrices."""
ON_THE_DIAGONAL = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-4, "options": {"SymmetricMode": True}}
"""Pivots that stay there keep the ordering's small fill."""
LARGE = 8000
_LARGE_ONES: "WeakSet[SparseLU]" = WeakSet()
"""Their factors take hundreds of megabytes each, so only the latest are kept. Others are made again if needed."""


class SparseLU:
    """A matrix that is singular, or not finite, gives NaN. One that `is_a_stencil` has a strong diagonal."""

    def __init__(self, entries: Entries, size: int, is_a_stencil: bool = False) -> None:
        from scipy.sparse import csr_array

        matrix = csr_array((entries.values, (entries.rows, entries.columns)), shape=(size, size))
        counts = np.diff(matrix.indptr)
        self._matrix, self._scale, self._is_a_stencil = None, np.ones(size), is_a_stencil
        if counts.all() and np.isfinite(matrix.data).all():
            self._scale = 1 / np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1]).clip(1e-300)
            matrix.data *= self._scale.repeat(counts)
            self._matrix = matrix.tocsc()

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        if self._matrix is None:
            return None
        if self._matrix.shape[0] > LARGE:
            for other in list(_LARGE_ONES):
                vars(other).pop("_factors", None)
            _LARGE_ONES.add(self)
        try:
            return splu(self._matrix, **UNPADDED, **(ON_THE_DIAGONAL if self._is_a_stencil else {}))
        except RuntimeError:
            return None

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU's factors cannot be pickled, and are made again."""
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def solve(self, rows: Floats) -> Floats:
        """For each row of a two-dimensional right-hand side."""
        return np.nan * rows if self._factors is None else self._factors.solve((rows * self._scale).T).T

    def solve_transposed(self, vector: Floats) -> Floats:
        return np.nan * vector if self._factors is None else self._factors.solve(vector, "T") * self._scale


class SparseFactors(NamedTuple):
    """Of the whole Jacobian on a graded layout. It stands where a `Preconditioner` does."""

    system: "System"
    lu: SparseLU

    @classmethod
    def of(cls, jacobian: "Jacobian") -> "SparseFactors":
        system = jacobian.system
        size = system.kernel.fields * system.grid.size + len(system.grid.conditions)
        assert system.grid.joints is not None
        return cls(system, SparseLU(_entries(jacobian), size, system.grid.joints.is_nodal))

    def solve(self, backend: Backend, rows: Floats) -> Floats:
        unknowns, shape = self.system.split(self.lu.solve(rows))
        assert self.system.grid.joints is not None
        return np.hstack([self.system.grid.joints.series(unknowns).reshape(len(rows), -1), shape])


def _entries(jacobian: "Jacobian") -> Entries:
    _, kernel, grid, _ = jacobian.system
    assert grid.joints is not None and jacobian.penalties is not None
    parts, size = [], grid.size
    for i in range(kernel.fields):
        seams = (grid.first[:0],) * 2 if i in kernel.algebraic else (grid.first, grid.second)
        for j in range(kernel.fields):
            penalties = [each[i] for each in jacobian.penalties] if i == j else None
            block = grid.joints.entries(jacobian.blocks[i, j], penalties, seams, SEAM_WEIGHT)
            parts.append(block.shifted(i * size, j * size))
    if jacobian.shape_columns is not None:  # Only with one state, where the unknowns are the coefficients.
        border = kernel.fields * size
        parts += [
            _nonzero(jacobian.switch_rows()).shifted(border, 0),
            _nonzero(jacobian.shape_columns.T).shifted(0, border),
        ]
    return Entries.joined(parts)


def _nonzero(matrix: Floats) -> Entries:
    rows, columns = np.nonzero(matrix)
    return Entries(rows, columns, matrix[rows, columns])
