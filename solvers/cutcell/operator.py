"""A linear operator of second order on a cut layout, by the symmetric interior-penalty method with upwinding.

Each piece's equations are the averages of the residual against its polynomials, plus terms in the jumps
across its faces. Those vanish for a smooth function, so their weights decide only the method's stability.
With a diffusion A, a drift b, the normal n, jumps [·] and means {·}, a test function w gets

    - {w}·[n·A∇h] - {w}·(n·b)·[h] + {n·A∇w}·[h] - τ·[w]·[h]

D. Arnold, "An Interior Penalty Finite Element Method with Discontinuous Elements", SIAM J. Numer. Anal. 19(4), 1982.
"""

from itertools import product

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.cutcell.space import Space

PENALTY = 2.0
"""τ is this times degree² · n·An / thickness, plus what turns the central drift into an upwind one."""
CROSSWIND = 0.1
"""Of the drift's whole size, so that pieces are joined even where nothing crosses their face."""
_SIGNS = np.array([1.0, -1.0])[:, None, None]


class Joints:
    """The terms on the faces. `weights` (fields, fields, 6, face points) are the operator's, on jets in (u, v)."""

    def __init__(self, space: Space, weights: Floats) -> None:
        self._space, normal = space, space.faces.normal[..., None]
        fields = np.arange(len(weights))
        weights = np.moveaxis(weights.reshape(*weights.shape[:3], *space.faces.u.shape), (0, 1), (-2, -1))
        own = weights[..., fields, fields]
        self._conormal = np.stack(
            [own[3] * normal[0] + own[4] / 2 * normal[1], own[4] / 2 * normal[0] + own[5] * normal[1]], axis=2
        )
        """Shape (segments, points, 2, fields)."""
        self._flow = weights[1] * normal[0, ..., None] + weights[2] * normal[1, ..., None]
        """Shape (segments, points, fields, fields)."""

        length = np.hypot(*normal)
        perimeters = np.bincount(space.faces.pieces.ravel(), np.repeat(length.sum(axis=(1, 2)), 2), len(space.areas))
        thickness = (space.areas / perimeters.clip(1e-300))[space.faces.pieces].min(axis=1)[:, None, None]
        across = np.abs((self._conormal * np.moveaxis(normal, 0, 2)).sum(axis=2)) / length.clip(1e-300)
        self._penalty = (
            PENALTY * space.layout.degree**2 * across / thickness
            + np.abs(self._flow[..., fields, fields]) / 2
            + CROSSWIND * np.hypot(own[1], own[2]) * length
        )

    def times(self, coordinates: Floats) -> Floats:
        space = self._space
        segments, _, points, _, terms = space.face_basis.shape
        basis = space.face_basis.reshape(segments, 2, 3 * points, terms)
        sides = (basis @ coordinates[space.faces.pieces]).reshape(segments, 2, points, 3, coordinates.shape[-1])
        jump = sides[:, 0] - sides[:, 1]
        in_value = jump[:, :, 0]
        shared = -(self._conormal * jump[:, :, 1:]).sum(axis=2) - (self._flow * in_value[:, :, None]).sum(axis=3)

        loads = np.empty_like(sides)
        loads[:, :, :, 0] = shared[:, None] / 2 - _SIGNS * (self._penalty * in_value)[:, None]
        loads[:, :, :, 1:] = (self._conormal * in_value[:, :, None] / 2)[:, None]
        total = np.zeros_like(coordinates)
        np.add.at(total, space.faces.pieces, basis.swapaxes(2, 3) @ loads.reshape(*basis.shape[:3], sides.shape[-1]))
        return total / space.areas[:, None, None]

    def add_to(self, blocks: dict[tuple[int, int], Array], fields: list[int]) -> None:
        """Add the matrix of one field's terms in itself, averaged over `fields`.

        The field is zero on every piece that has no block yet. Its slope may jump on the way there.
        """
        space = self._space
        conormal, penalty = self._conormal[..., fields].mean(axis=-1), self._penalty[..., fields].mean(axis=-1)
        flow = self._flow[..., fields, fields].mean(axis=-1)
        for k, pair in enumerate(space.faces.pieces.tolist()):
            value, flux = (
                space.face_basis[k, :, :, 0],
                np.einsum("spdb,pd->spb", space.face_basis[k, :, :, 1:], conormal[k]),
            )
            tests = np.concatenate(
                [-value / 2, (flux - flow[k, :, None] * value) / 2 - _SIGNS * penalty[k, :, None] * value], axis=1
            )
            jumps = _SIGNS * np.concatenate([flux, value], axis=1)
            sides = [side for side in (0, 1) if (pair[side], pair[side]) in blocks]
            if len(sides) == 1:
                to_zero = flux - flow[k, :, None] * value / 2 - 2 * _SIGNS * penalty[k, :, None] * value
                tests = np.concatenate([0 * value, to_zero], axis=1)
            for row, column in product(sides, sides):
                i, j = pair[row], pair[column]
                blocks[i, j] = blocks.get((i, j), 0.0) + tests[row].T @ jumps[column] / space.areas[i]


def interior_blocks(space: Space, weights: Floats) -> Floats:
    """The operator within each piece, from `weights` (rows, 6, points): shape (pieces, terms, rows, terms)."""
    slabs, points, _, terms = space.basis.shape
    at_points = np.moveaxis(weights, -1, 0).reshape(slabs, points, len(weights), 6)
    blocks = np.zeros((len(space.areas), terms, len(weights) * terms))
    for slab, piece in enumerate(space.pieces):
        blocks[piece] += space.tests[slab] @ (at_points[slab] @ space.basis[slab]).reshape(points, -1)
    return blocks.reshape(len(blocks), terms, len(weights), terms)


def scalar_blocks(space: Space, interior: Floats, joints: Joints, fields: list[int]) -> dict[tuple[int, int], Array]:
    """The whole matrix of one field in itself. `interior` has shape (pieces, terms, terms)."""
    blocks = {(k, k): block + np.diag(space.is_unused[k]) for k, block in enumerate(interior)}
    joints.add_to(blocks, fields)
    return blocks
