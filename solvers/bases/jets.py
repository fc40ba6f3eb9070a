"""The chain rule on jets: a function's value and five derivatives at a point, in the order f, u, v, uu, uv, vv."""

from collections.abc import Sequence
from types import ModuleType

import numpy as np

from solvers.backends.backend import Array

ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
"""How often each entry of a jet is differentiated in the first and the second coordinate."""
_IN_FIRST, _IN_SECOND = np.transpose(ORDERS)


def tensor_jets(xp: ModuleType, U: Array, V: Array, coefficients: Array) -> Array:
    """Jets of series (..., n, m) on a tensor grid with bases U and V: shape (..., 6, points)."""
    jets = (U @ coefficients[..., None, :, :])[..., _IN_FIRST, :, :] @ V[_IN_SECOND].swapaxes(1, 2)
    return jets.reshape(*jets.shape[:-2], -1)


def to_physical(f: Array, X: Sequence[Array], Y: Sequence[Array]) -> list[Array]:
    """The chain rule: f's jet in (x, y), from the jets of f, x and y in (u, v)."""
    determinant = X[1] * Y[2] - X[2] * Y[1]
    u_x, u_y = Y[2] / determinant, -X[2] / determinant
    v_x, v_y = -Y[1] / determinant, X[1] / determinant
    f_x, f_y = f[1] * u_x + f[2] * v_x, f[1] * u_y + f[2] * v_y
    uu, uv, vv = (f[k] - f_x * X[k] - f_y * Y[k] for k in (3, 4, 5))
    return [
        f[0],
        f_x,
        f_y,
        uu * (u_x * u_x) + uv * (2 * u_x * v_x) + vv * (v_x * v_x),
        uu * (u_x * u_y) + uv * (u_x * v_y + u_y * v_x) + vv * (v_x * v_y),
        uu * (u_y * u_y) + uv * (2 * u_y * v_y) + vv * (v_y * v_y),
    ]


def map_weights(xp: ModuleType, weights: Array, f: Array, direct: Array) -> Array:
    """How outputs respond when the map moves under fields whose coefficients stay fixed.

    `weights` (outputs, fields, 6, points) are the outputs' derivatives in the jets `f` (6, fields,
    points), and `direct` (outputs, 2, points) those in x and y. The result (outputs, 2, 6, points)
    multiplies the jets of the displacement. All jets here are in (x, y).
    """
    result = []
    for axis, (slope, slope_x, slope_y) in enumerate(((f[1], f[3], f[4]), (f[2], f[4], f[5]))):
        part = [-(weights[:, :, k] * slope).sum(axis=1) for k in range(1, 6)]
        part[0] = part[0] - (2 * weights[:, :, 3] * slope_x + weights[:, :, 4] * slope_y).sum(axis=1)
        part[1] = part[1] - (weights[:, :, 4] * slope_x + 2 * weights[:, :, 5] * slope_y).sum(axis=1)
        result.append(xp.stack([direct[:, axis], *part], axis=1))
    return xp.stack(result, axis=1)


def to_patch_weights(xp: ModuleType, weights: Array, X: Array, Y: Array) -> Array:
    """Weights (..., 6, points) on a jet in (x, y), as weights on the same jet in (u, v)."""
    chain = xp.stack(xp.broadcast_arrays(*to_physical(xp.eye(6)[:, :, None], X, Y)))
    return xp.einsum("...an,abn->...bn", weights, chain)
