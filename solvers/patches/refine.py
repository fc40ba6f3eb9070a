"""Anisotropic p-refinement: the next mesh, from the decay of a solution's Chebyshev coefficients."""

from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.bases.chebyshev import Axis, Stretch
from solvers.patches import grading
from solvers.patches.field import Field
from solvers.patches.layout import Layout

MAX_STRETCH = 10.0
"""Or twice this, if an edge has nodes: it may stand for infinity."""
MAX_AXIS = 120
MAX_GRADED_NODES, MAX_GRADED_ALONG, MAX_GRADED_TERMS = 45_000, 1500, 22
MIN_GROWTH = 2
"""Every axis grows at each refinement, so that the change reveals the error along all of them."""


def _along(field: Field, index: int) -> list[tuple[Axis, Array]]:
    """Each patch that uses an axis, with its coefficients as (degree on that axis, all the rest)."""
    found = []
    for patch, series in field.series():
        for position, axis in enumerate((patch.u, patch.v)):
            if patch.axes[position] == index:
                found.append((axis, np.moveaxis(series, 1 + position, 0).reshape(axis.size, -1)))
    return found


def _spectrum(field: Field, index: int) -> Floats:
    """The size of each degree's coefficients along one axis."""
    spectrum = np.full(field.layout.axes[index].size, 1e-16)
    for axis, rows in _along(field, index):
        spectrum[: axis.size] = np.maximum(spectrum[: axis.size], np.linalg.norm(rows, axis=1))
    return spectrum


@lru_cache(maxsize=512)
def _loss(old: Axis, stretch: Stretch) -> Floats:
    """Maps coefficients to what two thirds of the terms in that stretch would lose of them, weighted by degree.

    The loss is measured on both meshes, or a mesh too coarse to see a layer would win.
    """
    new, kept, degree = replace(old, stretch=stretch), int(0.65 * old.size), np.arange(old.size)[:, None]
    moved = old.resampling(new)
    lost = np.eye(old.size) - new.resampling(old)[:, :kept] @ moved[:kept]
    return np.vstack([degree * lost, (degree * moved)[kept:]])


def _best_stretch(field: Field, index: int) -> Stretch:
    """The nearby stretch in which two thirds of the terms best reproduce the field."""
    axis, patches = field.layout.axes[index], _along(field, index)

    def tail(stretch: Stretch) -> float:
        weighted = [_loss(old, stretch) @ rows for old, rows in patches]
        return float(np.sqrt(sum(np.vdot(each, each) for each in weighted)))

    best, tails = axis.stretch, {axis.stretch: tail(axis.stretch)}
    furthest = 2 * MAX_STRETCH if any(field.layout.edges) else MAX_STRETCH
    if axis.size == 1 or tails[best] < 1e-12:
        return best
    for _ in range(6):
        for start, end in product(
            (best.start - 0.5, best.start, best.start + 0.5), (best.end - 0.5, best.end, best.end + 0.5)
        ):
            candidate = Stretch(start, end)
            if candidate not in tails and min(start, end) >= 0 and max(start, end) <= furthest:
                tails[candidate] = tail(candidate)
        previous, best = best, min(tails, key=tails.__getitem__)
        if best == previous:
            break
    return best if tails[best] < 0.7 * tails[axis.stretch] else axis.stretch


def restretched(field: Field, layout: Layout) -> Layout:
    """`layout`'s sizes, with the stretches that suit `field`."""
    return layout.with_axes([replace(axis, stretch=_best_stretch(field, k)) for k, axis in enumerate(layout.axes)])


def has_room(layout: Layout, max_size: int) -> bool:
    """For a linear problem, which can afford twice a solve's terms on an axis. Pieces have limits of their own."""
    if not layout.axes[-1].is_graded:
        return layout.size <= max_size and max(axis.size for axis in layout.axes) <= 2 * MAX_AXIS
    is_short = all(axis.terms <= MAX_GRADED_TERMS for axis in layout.axes if axis.is_graded)
    return is_short and grading.size_of(layout) <= min(MAX_GRADED_NODES, MAX_GRADED_ALONG * layout.axes[0].size)


def _finer_pieces(field: Field, gain: float) -> Layout | None:
    """With the worst pieces split, and with more terms while they are few, so that the change shows in all."""
    tails = grading.tails(field)
    richer = grading.with_more_terms(field.layout, 1)
    layout = richer if has_room(richer, 0) and richer.axes[-1].terms <= MAX_GRADED_TERMS - 6 else field.layout
    threshold = max(each.max() for each in tails.values()) / (3 * gain)
    most = min(MAX_GRADED_NODES, MAX_GRADED_ALONG * layout.axes[0].size)
    candidate = grading.split_worst(layout, tails, threshold, most)
    return None if candidate == field.layout else candidate


def finer(field: Field, gain: float, max_size: int) -> Layout | None:
    """A layout expected to cut the error by the factor `gain`, or None if none is within `max_size`."""
    if field.layout.is_graded:
        return _finer_pieces(field, gain)
    layout = restretched(field, field.layout)
    tails, rates = [], []
    for index, axis in enumerate(layout.axes):
        if axis.size == 1:
            tails.append(1e-300)
            rates.append(1.0)
            continue
        envelope = np.maximum.accumulate(_spectrum(field, index)[::-1])[::-1]
        middle, last = (axis.size - 2) // 2, axis.size - 2
        tails.append(envelope[last] * axis.size)
        rates.append(max(np.log(envelope[middle] / envelope[last]) / (last - middle), 0.05))
    wanted = np.log(gain * np.array(tails) / max(tails)) / rates
    for share in (1.0, 0.7, 0.5):
        candidate = layout.with_sizes(
            axis.size + max(MIN_GROWTH, round(share * min(more, max(4, 0.4 * axis.size))))
            for axis, more in zip(layout.axes, wanted, strict=True)
        )
        if candidate.size <= max_size and max(axis.size for axis in candidate.axes) <= MAX_AXIS:
            return candidate
    return None
