"""A linear operator of second order on a cut layout, by the symmetric interior-penalty method with upwinding.

Each piece's equations are the averages of the residual against its polynomials, plus terms in the jumps
across its faces. Those vanish for a smooth function, so their weights decide only the method's stability.
With a diffusion A, a drift b, the normal n, jumps [·] and means {·}, a test function w gets

    - {w}·[n·A∇h] - {w}·(n·b)·[h] + {n·A∇w}·[h] - τ·[w]·[h]

D. Arnold, "An Interior Penalty Finite Element Method with Discontinuous Elements", SIAM J. Numer. Anal. 19(4), 1982.
"""

import copy
from functools import cached_property
from itertools import product

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.cutcell.space import Space

PENALTY = 2.0
"""τ is this times degree² · n·An / thickness, plus what turns the central drift into an upwind one."""
CROSSWIND = 0.1
"""Of the drift's whole size, so that pieces are joined even where nothing crosses their face."""
ROUNDING = 1e-12
TAME = 1e3
"""A change of basis with no larger entry loses few digits."""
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

    def without_means(self, groups: list[list[int]]) -> "Joints":
        """Less the terms that `add_to` gives each group of fields."""
        rest = copy.copy(self)
        vars(rest).pop("_tables", None)
        rest._conormal, rest._flow, rest._penalty = self._conormal.copy(), self._flow.copy(), self._penalty.copy()
        for group in groups:
            rest._conormal[..., group] -= self._conormal[..., group].mean(axis=-1, keepdims=True)
            rest._penalty[..., group] -= self._penalty[..., group].mean(axis=-1, keepdims=True)
            rest._flow[..., group, group] -= self._flow[..., group, group].mean(axis=-1, keepdims=True)
        rest._conormal *= np.abs(rest._conormal) > ROUNDING * np.abs(self._conormal).max(initial=0.0)
        return rest

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        """The basis on the faces, and at each point the matrices from its jumps to what they give each side.

        With no diffusion, slopes play no part and are left out.
        """
        (segments, points, _, fields), entries = self._conormal.shape, 3 if self._conormal.any() else 1
        own, loads = np.arange(fields), np.zeros((segments, 2, points, entries, fields, entries, fields))
        loads[:, :, :, 0, :, 0] = -self._flow[:, None] / 2
        loads[:, :, :, 0, own, 0, own] -= _SIGNS * self._penalty[:, None]
        for slope in range(1, entries):
            half = self._conormal[:, None, :, slope - 1] / 2
            loads[:, :, :, 0, own, slope, own], loads[:, :, :, slope, own, 0, own] = -half, half
        basis = np.ascontiguousarray(self._space.face_basis[:, :, :, :entries])
        return (
            basis.reshape(segments, 2, entries * points, basis.shape[-1]),
            loads.reshape(segments, 2, points, entries * fields, entries * fields),
        )

    @cached_property
    def _to_pieces(self) -> Floats:
        """Sums over the sides of each piece, and divides by its area."""
        space = self._space
        return (space.faces.pieces.ravel() == np.arange(len(space.areas))[:, None]) / space.areas[:, None]

    def times(self, coordinates: Floats) -> Floats:
        basis, matrices = self._tables
        segments, _, points, size, _ = matrices.shape
        sides = basis @ coordinates[self._space.faces.pieces]
        jumps = (sides[:, 0] - sides[:, 1]).reshape(segments, points, size)
        loads = basis.swapaxes(2, 3) @ np.einsum("sapij,spj->sapi", matrices, jumps).reshape(sides.shape)
        return (self._to_pieces @ loads.reshape(2 * segments, coordinates[0].size)).reshape(coordinates.shape)

    def add_to(self, blocks: dict[tuple[int, int], Array], fields: list[int]) -> None:
        """Add the matrix of one field's terms in itself, averaged over `fields`.

        The field is zero on every piece that has no block yet. Its slope may jump on the way there.
        """
        space = self._space
        conormal, penalty = self._conormal[..., fields].mean(axis=-1), self._penalty[..., fields].mean(axis=-1)
        flow = self._flow[..., fields, fields].mean(axis=-1)
        for k, pair in enumerate(space.faces.pieces.tolist()):
            basis = space.face_basis[k]
            value, flux = basis[:, :, 0], (conormal[k, :, None] @ basis[:, :, 1:])[:, :, 0]
            sides = [side for side in (0, 1) if (pair[side], pair[side]) in blocks]
            on_values = flux / 2 - (flow[k, :, None] / 2 + _SIGNS * penalty[k, :, None]) * value
            tests = np.concatenate([-value / 2, on_values], axis=1)
            if len(sides) == 1:
                to_zero = flux - (flow[k, :, None] / 2 + 2 * _SIGNS * penalty[k, :, None]) * value
                tests = np.concatenate([0 * value, to_zero], axis=1)
            tests /= space.areas[pair, None, None]
            jumps = _SIGNS * np.concatenate([flux, value], axis=1)
            for row, column in product(sides, sides):
                block = tests[row].T @ jumps[column]
                if (pair[row], pair[column]) in blocks:
                    block += blocks[pair[row], pair[column]]
                blocks[pair[row], pair[column]] = block


def interior_blocks(space: Space, weights: Floats) -> Floats:
    """The operator within each piece, from `weights` (rows, 6, points): shape (pieces, terms, rows, terms)."""
    terms, weighted = space.layout.terms, weights.reshape(len(weights), 6, *space.u.shape) * space.shares
    blocks = np.empty((len(space.areas), terms, len(weights), terms))
    for piece, (slabs, to_series) in enumerate(zip(space.slabs_of, space.to_series, strict=True)):
        series = space.lines.terms(slabs, terms)
        # Leaving both changes of basis to the end saves a product over the points, but squares their rounding.
        is_tame = np.abs(to_series).max() < TAME
        tests = series if is_tame else to_series.T @ series
        for row, of_row in enumerate(weighted):
            block = tests @ space.lines.applied(slabs, terms, of_row[:, slabs]).T @ to_series
            blocks[piece, :, row] = to_series.T @ block if is_tame else block
    return blocks


def scalar_blocks(space: Space, interior: Floats, joints: Joints, fields: list[int]) -> dict[tuple[int, int], Array]:
    """The whole matrix of one field in itself. `interior` has shape (pieces, terms, terms)."""
    blocks = {(k, k): block + np.diag(space.is_unused[k]) for k, block in enumerate(interior)}
    joints.add_to(blocks, fields)
    return blocks
