"""Arnoldi's method: an orthonormal basis of a Krylov space, for several starts at once."""

import numpy as np

from solvers.backends.backend import Floats

NOTHING_NEW = 1e-9
"""A step that adds less than this has found the whole solution, and further ones would only follow its noise."""


def extend_basis(basis: Floats, column: Floats, new: Floats) -> None:
    """Arnoldi's step, in place: the last of `basis` becomes the part of `new` that the others lack."""
    known = basis[:, :-1]
    for _ in range(2):  # Once leaves too much rounding error.
        shares = (known @ new[:, :, None])[:, :, 0]
        new = new - (shares[:, None] @ known)[:, 0]
        column[:, :-1] += shares
    length = np.linalg.norm(new, axis=1)
    is_complete = length < NOTHING_NEW * np.abs(column).max(axis=1)
    column[:, -1] = np.where(is_complete, 0.0, length)
    basis[:, -1] = np.where(is_complete[:, None], 0.0, new / length.clip(1e-300)[:, None])
