"""h-refinement of graded axes: which pieces a field's series show to be too wide, and how they are split.

A piece at an end is split near that end, so that repeated splits grade the mesh geometrically toward a singularity.

W. Gui and I. Babuška, "The h, p and h-p Versions of the Finite Element Method in 1 Dimension", Numer. Math. 49, 1986.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from solvers.backends.backend import Flags, Floats
from solvers.bases.graded import GradedAxis
from solvers.patches.field import Field
from solvers.patches.layout import Layout

TAIL = 2
"""The last terms of a series. One alone may vanish by symmetry."""
TOWARD_AN_END, DEEP, DEEPER = 0.25, 1e-3, 0.1
"""The share of an end piece that is split off; and with two states, that of one narrower than DEEP."""
NARROWEST, NARROWEST_AT_ZERO = 1e-11, 4e-13
"""The nodes of a narrower piece could not be told from its ends."""
NO_VARIATION = {1: 1e-10, 2: 1e-3}
"""Relative to a field's largest size. With two states a piece is too dear to spend where little happens."""
MAX_ROUNDS = 24
ByPiece = dict[int, Floats]
"""By the place of a graded axis in its layout, a number for each of its pieces."""


def graded_states(layout: Layout) -> int:
    return 2 if layout.patches[0].v.is_graded else 1


def by_piece(layout: Layout, number: int, values: Sequence[Floats]) -> ByPiece:
    """The largest in each piece along x (0) or y (1), of each patch's `values` (..., along x, along y)."""
    found = {}
    for patch, each in zip(layout.patches, values, strict=True):
        pieces = (patch.u, patch.v)[number].pieces
        found[patch.axes[number]] = np.moveaxis(each, number - 2, 0).reshape(pieces, -1).max(axis=1)
    return found


def pieces_of(field: Field, number: int) -> list[Floats]:
    """Each patch's coefficients as (fields, pieces, other pieces, terms, other terms), with that axis's first."""
    parts = []
    for patch, series in field.series():
        split = series.reshape(-1, patch.u.pieces, patch.u.terms, patch.v.pieces, patch.v.terms)
        parts.append(split.transpose((0, 1, 3, 2, 4) if number == 0 else (0, 3, 1, 4, 2)))
    return parts


def spectra(field: Field, number: int) -> list[Floats]:
    """Each patch's sizes of terms along one axis: shape (fields, pieces along x, pieces along y, terms)."""
    return [np.abs(each).sum(axis=-1).swapaxes(1, 1 + number) for each in pieces_of(field, number)]


def truncated(field: Field, number: int) -> Field:
    parts = []
    for patch, series in field.series():
        axis = (patch.u, patch.v)[number]
        is_kept = np.arange(axis.size) % axis.terms < axis.terms - TAIL
        parts.append((series * (is_kept if number else is_kept[:, None])).reshape(len(series), -1))
    return replace(field, coefficients=np.hstack(parts))


def decay(field: Field, number: int) -> ByPiece:
    """The factor by which a piece's last terms are smaller than those before. It is near 1 at a singularity."""
    sizes = np.abs(field.coefficients).max(axis=1).clip(1e-300)[:, None, None, None]
    relative = [each / sizes for each in spectra(field, number)]
    last, before = (
        by_piece(field.layout, number, [each[..., part].sum(axis=-1) for each in relative])
        for part in (np.s_[-TAIL:], np.s_[-2 * TAIL : -TAIL])
    )
    return {index: (last[index] / (before[index] + 1e-300)).clip(None, 1) for index in last}


def roughness(field: Field) -> ByPiece:
    """The last terms as a share of all that varies in a piece, and so about the relative error of a slope there."""
    found: ByPiece = {}
    floors = NO_VARIATION[graded_states(field.layout)] * np.abs(field.coefficients).max(axis=1)[:, None, None] + 1e-300
    for number in range(graded_states(field.layout)):
        shares = [
            each[..., -TAIL:].sum(axis=-1) / (each[..., 1:].sum(axis=-1) + 1e-6 * each[..., 0] + floors)
            for each in spectra(field, number)
        ]
        found |= by_piece(field.layout, number, shares)
    return found


def tails(field: Field) -> ByPiece:
    """The last terms, as they are."""
    found: ByPiece = {}
    for number in range(graded_states(field.layout)):
        found |= by_piece(field.layout, number, [each[..., -TAIL:].sum(axis=-1) for each in spectra(field, number)])
    return found


def _middles(axis: GradedAxis, states: int) -> Floats:
    """Where each piece would be split."""
    shares = np.full(axis.pieces, 0.5)
    if axis.pieces > 1:
        low, high = np.where((axis.widths[[0, -1]] < DEEP) & (states == 2), DEEPER, TOWARD_AN_END)
        shares[[0, -1]] = low, 1 - high
    if axis.pieces == 2:  # Halves say nothing yet of where the trouble is.
        shares[:] = 0.5
    return axis.ends[:-1] + shares * axis.widths


def split(layout: Layout, marked: dict[int, Flags]) -> Layout:
    """With the marked pieces in two, unless they are as narrow as can be."""
    axes = list(layout.axes)
    for index, is_marked in marked.items():
        axis = axes[index]
        assert isinstance(axis, GradedAxis)
        middles = _middles(axis, graded_states(layout))
        narrowest = np.where((middles < 1e-6) & (len(layout.bands) == 1), NARROWEST_AT_ZERO, NARROWEST)
        is_wide = np.minimum(middles - axis.ends[:-1], axis.ends[1:] - middles) >= narrowest
        axes[index] = GradedAxis.of(axis.terms, [*axis.joints, *middles[is_marked & is_wide]])
    return layout.with_axes(axes)


def split_worst(layout: Layout, errors: ByPiece, threshold: float, max_size: int) -> Layout:
    """With as many of the pieces above the threshold split as there is room for, the worst first."""
    above = np.sort(np.concatenate([each[each > threshold] for each in errors.values()]))
    for least in above:
        finer = split(layout, {index: each >= least for index, each in errors.items()})
        if size_of(finer) <= max_size:
            return finer
    return layout


def size_of(layout: Layout) -> int:
    """Without making its patches."""
    along, *across = layout.axes
    return along.size * sum(axis.size for axis in across)


def with_more_terms(layout: Layout, more: int) -> Layout:
    return layout.with_sizes(axis.size + more * axis.pieces for axis in layout.axes)


def graded_to(
    function: Callable[[Floats, Floats], Floats],
    layout: Layout,
    shape: Floats,
    goal: float,
    max_size: int,
    can_split: Callable[[Field], dict[int, Flags]] | None = None,
) -> Field:
    """The interpolant of `function`, on pieces that are split until its slopes have about that relative error."""
    field = Field.interpolate(layout, shape, function)
    for _ in range(MAX_ROUNDS):
        errors = {index: np.nan_to_num(each) for index, each in roughness(field).items()}
        if can_split is not None:
            errors = {index: errors[index] * is_allowed for index, is_allowed in can_split(field).items()}
        finer = split_worst(field.layout, errors, goal, max_size)
        if finer == field.layout:
            break
        field = Field.interpolate(finer, shape, function)
    return field
