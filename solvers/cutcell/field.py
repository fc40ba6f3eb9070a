"""Functions that are a polynomial on each piece of a cut layout."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from solvers.backends.backend import Array, Flags, Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.bases.jets import ORDERS
from solvers.cutcell.layout import CutLayout, out_of_frames
from solvers.cutcell.lines import Lines
from solvers.cutcell.lines import degrees as degrees
from solvers.patches.field import Field, Sample

_BLOCK = 1024
_WIDE = 0.05
_NEAR_AN_EDGE = 1e-3


def map_jets(stretches: tuple[Stretch, Stretch], u: Floats, v: Floats) -> Floats:
    """Jets (2, 6, points) of x and y."""
    jets = np.zeros((2, 6, len(u)))
    jets[0, [0, 1, 3]], jets[1, [0, 2, 5]] = stretches[0].jets(u), stretches[1].jets(v)
    return jets


def unstretched(jets: Floats, X: Floats, Y: Floats) -> Floats:
    """Jets (6, fields, points) in (x, y) from those in (u, v). Since x depends on u alone, the chain rule is short."""
    per_x, per_y = 1 / X[1], 1 / Y[2]
    found = jets * np.array([np.ones_like(per_x), per_x, per_y, per_x**2, per_x * per_y, per_y**2])[:, None]
    found[3] -= found[1] * (X[3] * per_x**2)
    found[5] -= found[2] * (Y[5] * per_y**2)
    return found


def stretched_weights(weights: Floats, X: Floats, Y: Floats) -> Floats:
    """Weights (..., 6, points) on a jet in (x, y), as weights on the same jet in (u, v)."""
    per_x, per_y = 1 / X[1], 1 / Y[2]
    found = weights * np.array([np.ones_like(per_x), per_x, per_y, per_x**2, per_x * per_y, per_y**2])
    found[..., 1, :] -= found[..., 3, :] * (X[3] * per_x)
    found[..., 2, :] -= found[..., 5, :] * (Y[5] * per_y)
    return found


def _runs(pieces: Integers) -> list[slice]:
    starts = np.flatnonzero(np.diff(pieces, prepend=-1)).tolist()
    return list(map(slice, starts, [*starts[1:], len(pieces)]))


class Sampler:
    """The points of a `CutField.sample`, at which any field on these pieces of up to this degree is quickly read."""

    def __init__(self, layout: CutLayout, points: Callable[[int], Array], inset: float) -> None:
        u, v, _ = layout.grid(points(layout.degree))
        u, v = u.clip(inset, 1 - inset), v.clip(inset, 1 - inset)
        self._lines = Lines(layout, np.array([piece for piece, _ in layout.slabs]), u, v)
        self._maps = map_jets(layout.stretches, u.ravel(), v.repeat(u.shape[2]))
        self._labels = np.repeat([slab.label for _, slab in layout.slabs], u[0].size)

    def stretched_jets(self, field: "CutField") -> Floats:
        return self._lines.jets(field.by_piece)

    def sample(self, stretched_jets: Floats) -> Sample:
        X, Y = self._maps
        return Sample(X[0], Y[0], unstretched(stretched_jets, X, Y), self._labels)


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

    @property
    def by_piece(self) -> Floats:
        """The coefficients, with shape (pieces, terms, fields)."""
        return self.coefficients.T.reshape(len(self.layout.frames), self.layout.terms, -1)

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
        for part in _runs(pieces):
            np.matmul(self._in_u[pieces[part.start]], U[:, part], out=along_u[:, part])
        by_order = along_u.reshape(3, -1, size, len(u))
        return out_of_frames([np.einsum("fmp,mp->fp", by_order[i], V[j]) for i, j in ORDERS], factors)

    def _sample_in(self, pieces: Integers, u: Floats, v: Floats) -> Sample:
        X, Y = map_jets(self.layout.stretches, u, v)
        jets = unstretched(self.stretched_jets(pieces, u, v), X, Y)
        return Sample(X[0], Y[0], jets, np.full(len(u), -1))

    def at(self, x: Floats, y: Floats) -> Sample:
        u, v = (stretch.inverse(state) for stretch, state in zip(self.layout.stretches, (x, y), strict=True))
        return self._sample_in(self.layout.pieces_at(u, v), u, v)._replace(x=x, y=y)

    def values_at(self, x: Floats, y: Floats) -> Floats:
        u, v = (stretch.inverse(state) for stretch, state in zip(self.layout.stretches, (x, y), strict=True))
        pieces, size, fields = self.layout.pieces_at(u, v), self.layout.degree + 1, len(self.coefficients)
        order = np.argsort(pieces, kind="stable")
        pieces, values = pieces[order], np.empty((fields, len(u)))
        across, up, _ = self.layout.in_frames(pieces, u[order], v[order])
        U, V = chebyshev.polynomials(across, size), chebyshev.polynomials(up, size)
        for part in _runs(pieces):
            along_u = (self._in_u[pieces[part.start], : fields * size] @ U[:, part]).reshape(fields, size, -1)
            values[:, order[part]] = np.einsum("fmp,mp->fp", along_u, V[:, part])
        return values

    def on_grid(self, x: Floats, y: Floats) -> Sample:
        return self.at(np.repeat(x, len(y)), np.tile(y, len(x)))

    def sample_points(self, points: Callable[[int], Array]) -> tuple[Integers, Floats, Floats, Floats]:
        """The piece, u, v and area of each point of `sample`."""
        shares = points(self.layout.degree)
        u, v, area = self.layout.grid(shares)
        weights = np.sqrt(np.abs(shares * (1 - shares)))
        pieces = np.repeat([piece for piece, _ in self.layout.slabs], len(shares) ** 2)
        return pieces, u.ravel(), v.repeat(len(shares)), ((area * weights)[..., None] * weights).ravel()

    def sample(self, points: Callable[[int], Array], inset: float = 0.0) -> Sample:
        sampler = Sampler(self.layout, points, inset)
        return sampler.sample(sampler.stretched_jets(self))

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
