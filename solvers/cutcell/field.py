"""Functions that are a polynomial on each piece of a cut layout."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import ClassVar

import numpy as np

from solvers.backends.backend import Array, Flags, Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.bases.jets import ORDERS, to_physical
from solvers.cutcell.layout import CutLayout, out_of_frames
from solvers.patches.field import Field, Sample

_BLOCK = 4096
_WIDE = 0.05
_NEAR_AN_EDGE = 1e-3


@cache
def degrees(highest: int) -> tuple[Integers, Integers]:
    """Each term's degree in u and in v, in the order of a piece's coefficients."""
    in_u, in_v = np.transpose([(total - j, j) for total in range(highest + 1) for j in range(total + 1)])
    return in_u, in_v


def map_jets(stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    """Jets (2, 6, points) of x and y."""
    jets = np.zeros((2, 6, len(u)))
    jets[0, [0, 1, 3]], jets[1, [0, 2, 5]] = stretches[0].jets(u), stretches[1].jets(v)
    return jets


@dataclass(frozen=True, eq=False)
class CutField(Field):
    """`coefficients` has each piece's in turn, and `shape` is empty."""

    layout: CutLayout  # type: ignore[assignment]
    has_fixed_curves: ClassVar[bool] = True

    @property
    def piece_count(self) -> int:
        return len(self.layout.frames)

    @property
    def neighbouring_regimes(self) -> list[tuple[int, int]]:
        strips = self.layout.atlas.strips
        return [pair for strip in strips for pair in zip(strip.labels, strip.labels[1:], strict=False)]

    def mesh_axes(self, count: int) -> list[Floats]:
        return [chebyshev.lobatto(count)] * 2

    def fit(self, function: Callable[[Sample], Floats], finer: int) -> "CutField":
        """By least squares, and at this field's own degree, since a triangle cannot tell more terms apart."""

        def points(size: int) -> Array:
            return chebyshev.gauss(size + 4)

        return self.fitted_to(points, function(self.sample(points)))

    @cached_property
    def _in_u(self) -> Floats:
        """Each piece's series, and its first two derivatives' in u: shape (pieces, 3 · fields · terms in v, in u)."""
        size, pieces = self.layout.degree + 1, len(self.layout.frames)
        series = np.zeros((pieces, 1, len(self.coefficients), size, size))
        in_u, in_v = degrees(self.layout.degree)
        series[:, 0, :, in_v, in_u] = self.coefficients.reshape(len(self.coefficients), pieces, -1).T
        return (series @ chebyshev.differentiation(size).swapaxes(1, 2)[:, None]).reshape(pieces, -1, size)

    def stretched_jets(self, pieces: Integers, u: Floats, v: Floats) -> Floats:
        """Jets (6, fields, points) in (u, v), from the polynomials of the given pieces."""
        jets = np.empty((6, len(self.coefficients), len(u)))
        order = np.argsort(pieces, kind="stable")
        for start in range(0, len(u), _BLOCK):
            block = order[start : start + _BLOCK]
            jets[..., block] = self._sorted_jets(pieces[block], u[block], v[block])
        return jets

    def _sorted_jets(self, pieces: Integers, u: Floats, v: Floats) -> list[Floats]:
        size, (across, up, factors) = self.layout.degree + 1, self.layout.in_frames(pieces, u, v)
        U = chebyshev.polynomials(across, size)
        V = chebyshev.differentiation(size).swapaxes(1, 2) @ chebyshev.polynomials(up, size)
        along_u = np.empty((self._in_u.shape[1], len(u)))
        starts = np.flatnonzero(np.diff(pieces, prepend=-1)).tolist()
        for start, end in zip(starts, [*starts[1:], len(u)], strict=True):
            along_u[:, start:end] = self._in_u[pieces[start]] @ U[:, start:end]
        by_order = along_u.reshape(3, -1, size, len(u))
        return out_of_frames([np.einsum("fmp,mp->fp", by_order[i], V[j]) for i, j in ORDERS], factors)

    def _sample_in(self, pieces: Integers, u: Floats, v: Floats) -> Sample:
        X, Y = map_jets(self.layout.stretches, u, v)
        jets = np.array(to_physical(self.stretched_jets(pieces, u, v), X, Y))
        return Sample(X[0], Y[0], jets, np.full(len(u), -1))

    def at(self, x: Floats, y: Floats) -> Sample:
        u, v = (stretch.inverse(state) for stretch, state in zip(self.layout.stretches, (x, y), strict=True))
        return self._sample_in(self.layout.pieces_at(u, v), u, v)._replace(x=x, y=y)

    def values_at(self, x: Floats, y: Floats) -> Floats:
        return self.at(x, y).jets[0]

    def on_grid(self, x: Floats, y: Floats) -> Sample:
        return self.at(np.repeat(x, len(y)), np.tile(y, len(x)))

    def sample_points(self, points: Callable[[int], Array]) -> tuple[Integers, Floats, Floats, Floats]:
        """The piece, u, v and area of each point of `sample`."""
        shares = points(self.layout.degree)
        weights = np.sqrt(np.abs(np.outer(shares * (1 - shares), shares * (1 - shares)))).ravel()
        u, v, area = np.concatenate([slab.grid(shares, shares) for _, slab in self.layout.slabs], axis=1)
        pieces = np.repeat([piece for piece, _ in self.layout.slabs], len(weights))
        return pieces, u, v, area * np.tile(weights, len(self.layout.slabs))

    def sample(self, points: Callable[[int], Array], inset: float = 0.0) -> Sample:
        pieces, u, v, _ = self.sample_points(points)
        labels = np.repeat([slab.label for _, slab in self.layout.slabs], len(u) // len(self.layout.slabs))
        return self._sample_in(pieces, u.clip(inset, 1 - inset), v.clip(inset, 1 - inset))._replace(label=labels)

    def fitted_to(self, points: Callable[[int], Array], values: Array) -> "CutField":
        """The field on this layout that is nearest to `values` (fields, points) at the points of `sample(points)`."""
        pieces, u, v, _ = self.sample_points(points)
        across, up, _ = self.layout.in_frames(pieces, u, v)
        size, (in_u, in_v) = self.layout.degree + 1, degrees(self.layout.degree)
        series = []
        for piece in range(len(self.layout.frames)):
            own = pieces == piece
            terms = chebyshev.polynomials(across[own], size)[in_u] * chebyshev.polynomials(up[own], size)[in_v]
            series.append(np.linalg.lstsq(terms.T, values[:, own].T, rcond=1e-11)[0].T)
        return CutField(self.layout, np.hstack(series), self.shape)

    def areas(self, points: Callable[[int], Array]) -> Floats:
        return self.sample_points(points)[3]

    def residual_weight(self, sample: Sample, regimes: Integers) -> Floats:
        """Only a residual over some width has an effect.

        A curve that is misplaced by ε leaves one of order ε in a strip that thin, and a thin piece magnifies the
        small jumps across its faces. The change between two degrees is what shows the error of either.
        """
        layout = self.layout
        widths = layout.thicknesses[np.repeat([piece for piece, _ in layout.slabs], len(regimes) // len(layout.slabs))]
        return (sample.label == regimes) * np.minimum(1, widths / _WIDE)

    def could_hide_a_layer(self, sample: Sample) -> Flags:
        """Along the square's edges. The layers along curves have pieces of their own."""
        return np.minimum(np.minimum(sample.x, 1 - sample.x), np.minimum(sample.y, 1 - sample.y)) < _NEAR_AN_EDGE
