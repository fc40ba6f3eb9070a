"""Level-set tracing by root finding, along horizontal lines that crowd where the curves between regimes bend or end."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Floats, Integers
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.atlas import Atlas, Strip
from solvers.equations.compiled import compiled_for, true_regimes
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.patches.field import Field, Sample

FIRST_LINES, POINTS_A_LINE = 49, 65
PARTS = 8
"""A bracket along a line, or a gap between two lines, is divided into at most this many at a time."""
NARROWINGS = 3
"""They leave a bracket of 5e-5 at most, within which the switch is as good as linear."""
BRACKET = 5e-5
THINNEST, THINNEST_AT_AN_EDGE = 1.5e-4, 1e-5
"""A narrower regime is left unfitted, which costs an error of about its width squared."""
SMALLEST_GAP = 1e-5
MAX_PASSES = 6
MAX_LINES = 4000
MAX_HINTS = 8
MAX_STRIPS = 12


class _Line(NamedTuple):
    v: float
    labels: tuple[int, ...]
    crossings: list[float]

    @property
    def middles(self) -> list[float]:
        return [(a + b) / 2 for a, b in zip(self.crossings, self.crossings[1:], strict=False)]


def trace(model: Model, field: Field, stretches: tuple[Stretch, Stretch], precision: float) -> Atlas:
    """The curves, as straight segments that stray from them by about `precision`."""
    scanner = _Scanner(model, field, stretches)
    first = chebyshev.lobatto(FIRST_LINES).clip(INSET, 1 - INSET)
    lines = scanner.scan(first, [[]] * len(first))
    for _ in range(MAX_PASSES):
        gaps = [
            (below.v + (above.v - below.v) * k / parts, below, above)
            for below, above, parts in zip(lines, lines[1:], _parts_needed(lines, precision), strict=False)
            for k in range(1, parts)
        ]
        if not gaps or len(lines) + len(gaps) > MAX_LINES:
            break
        followed = scanner.follow([gap for gap in gaps if _is_plain(*gap[1:])], lines)
        found = {line.v for line in followed}
        if rest := [gap for gap in gaps if gap[0] not in found]:
            hints = [below.middles + above.middles for _, below, above in rest]
            followed += scanner.scan(np.array([v for v, _, _ in rest]), hints)
        lines = sorted(lines + followed)
    return _atlas_of(_without_flicker(lines))


def _is_plain(below: _Line, above: _Line) -> bool:
    """Whether the same curves cross both lines, and so probably those between."""
    return below.labels == above.labels and len(below.crossings) > 0


def _without_flicker(lines: list[_Line]) -> list[_Line]:
    """Where two regimes nearly tie, the solution's error makes specks of them. The lowest strips are left out."""
    while True:
        runs = [list(run) for _, run in groupby(lines, key=lambda line: line.labels)]
        if len(runs) <= MAX_STRIPS:
            return lines
        heights = [above[0].v - below[-1].v for below, above in zip(runs, runs[2:], strict=False)]
        del runs[1 + int(np.argmin(heights))]
        lines = [line for run in runs for line in run]


def _runs(lines: list[_Line]) -> list[Strip]:
    strips = []
    for labels, run in groupby(lines, key=lambda line: line.labels):
        v, _, crossings = zip(*run, strict=True)
        strips.append(Strip(labels, np.array(v), np.reshape(crossings, (len(v), len(labels) - 1)).T))
    return strips


def _parts_needed(lines: list[_Line], precision: float) -> list[int]:
    """For each gap between two lines."""
    needed = []
    for strip in _runs(lines):
        gaps, parts = np.diff(strip.v), np.ones(len(strip.v) - 1)
        if len(strip.walls) and len(gaps) > 1:
            slopes = np.diff(strip.walls) / gaps
            bends = np.abs(np.diff(slopes)) / (gaps[1:] + gaps[:-1])
            bends = np.maximum(np.hstack([bends[:, :1], bends]), np.hstack([bends, bends[:, -1:]]))
            sag = (bends * gaps**2 / 4 / np.hypot(1, slopes)).max(axis=0)
            parts = np.ceil(np.sqrt(sag / precision)).clip(1, PARTS)
        elif len(strip.walls):
            parts = 2 * parts
        needed += [*parts, PARTS]  # The last gap leads to another strip.
    is_wide = np.diff([line.v for line in lines]) > max(SMALLEST_GAP, precision)
    return np.where(is_wide, needed[:-1], 1).astype(int).tolist()


def _atlas_of(lines: list[_Line]) -> Atlas:
    """Each strip reaches halfway to the next."""
    runs = _runs(lines)
    bounds = [0.0, *((below.v[-1] + above.v[0]) / 2 for below, above in zip(runs, runs[1:], strict=False)), 1.0]
    return Atlas(
        tuple(
            Strip(run.labels, np.concatenate([[bottom], run.v, [top]]), np.pad(run.walls, ((0, 0), (1, 1)), "edge"))
            for run, bottom, top in zip(runs, bounds, bounds[1:], strict=False)
        )
    )


class _Scanner(NamedTuple):
    model: Model
    field: Field
    stretches: tuple[Stretch, Stretch]

    def _sample(self, u: Floats, v: Floats) -> Sample:
        return self.field.at(self.stretches[0](u), self.stretches[1](v))

    def _labels(self, u: Floats, v: Floats) -> Integers:
        """`u` has a row for each of `v`."""
        return true_regimes(self.model, self._sample(u.ravel(), np.repeat(v, u.shape[1]))).reshape(u.shape)

    def scan(self, v: Floats, hints: list[list[float]]) -> list[_Line]:
        """`hints` are where each line should also be looked at: a narrow regime could slip between its points."""
        u = np.tile(chebyshev.lobatto(POINTS_A_LINE).clip(INSET, 1 - INSET), (len(v), 1))
        if most := min(max(map(len, hints)), MAX_HINTS):
            u = np.sort(np.hstack([u, [(each + [0.5] * most)[:most] for each in hints]]), axis=1)
        labels = self._labels(u, v)
        first_labels, line = labels[:, 0].tolist(), np.arange(len(v))

        for narrowing in range(NARROWINGS + 1):
            row, k = np.nonzero(np.diff(labels, axis=1))
            line, start, end = line[row], u[row, k], u[row, k + 1]
            before, after = labels[row, k], labels[row, k + 1]
            if narrowing < NARROWINGS:
                u = np.linspace(start, end, PARTS + 1, axis=1)
                labels = np.column_stack([before, self._labels(u[:, 1:-1], v[line]), after])

        crossings = self._zeros_of_switch(start, end, v[line], before, after).tolist()
        ends, following = np.searchsorted(line, np.arange(len(v) + 1)), after.tolist()
        return [
            _without_slivers(height, [first_labels[k], *following[a:b]], crossings[a:b])
            for k, (height, a, b) in enumerate(zip(v.tolist(), ends, ends[1:], strict=False))
        ]

    def follow(self, gaps: list[tuple[float, _Line, _Line]], lines: list[_Line]) -> list[_Line]:
        """New lines at heights between two of the `lines`, by Newton's method from where the curves are expected.

        A line is left out unless each of its curves is then found to part the same two regimes.
        """
        if not gaps:
            return []
        heights, columns = np.array([v for v, _, _ in gaps]), []
        for strip in _runs(lines):
            (inside,) = np.nonzero((strip.v[0] < heights) & (heights < strip.v[-1]))
            for k, wall in enumerate(strip.walls if len(inside) else []):
                expected = np.interp(heights[inside], strip.v, wall)
                columns.append(np.broadcast_arrays(inside, expected, *strip.labels[k : k + 2]))
        line, u, before, after = (np.concatenate(each) for each in zip(*columns, strict=True))

        v, aside = heights[line], np.array([[-BRACKET], [BRACKET]]) / 2
        for _ in range(2):
            start, end = (u + aside).clip(INSET, 1 - INSET)
            share = self._share_to_zero(start, end, v, before, after)
            u = (start + (end - start) * np.nan_to_num(share, nan=0.5)).clip(INSET, 1 - INSET)
        labels = self._labels((u + aside).clip(INSET, 1 - INSET).T, v)
        is_found = (labels[:, 0] == before) & (labels[:, 1] == after) & (np.abs(share - 0.5) < 2)

        crossings: list[list[float]] = [[] for _ in gaps]
        for number, crossing in zip(line[is_found].tolist(), u[is_found].tolist(), strict=True):
            crossings[number].append(crossing)
        return [
            _without_slivers(height, list(below.labels), found)
            for (height, below, _), found in zip(gaps, crossings, strict=True)
            if len(found) == len(below.crossings) and found == sorted(found)
        ]

    def _zeros_of_switch(self, start: Floats, end: Floats, v: Floats, before: Integers, after: Integers) -> Floats:
        share = self._share_to_zero(start, end, v, before, after)
        return start + (end - start) * np.where((share >= 0) & (share <= 1), share, 0.5)

    def _share_to_zero(self, start: Floats, end: Floats, v: Floats, before: Integers, after: Integers) -> Floats:
        """Of the way from `start` to `end`, if the switch is linear."""
        sample = self._sample(np.concatenate([start, end]), np.tile(v, 2))
        kernel, jets = compiled_for(self.model).kernel, sample.jets.swapaxes(0, 1)
        switch = kernel.switch(self.model.parameters, sample.x, sample.y, jets, np.tile(before, 2), np.tile(after, 2))
        at_start, at_end = np.split(switch, 2)
        with np.errstate(all="ignore"):
            return np.asarray(at_start / (at_start - at_end))


def _without_slivers(v: float, labels: list[int], crossings: list[float]) -> _Line:
    while crossings:
        ends = [0.0, *crossings, 1.0]
        least = [THINNEST_AT_AN_EDGE, *[THINNEST] * (len(crossings) - 1), THINNEST_AT_AN_EDGE]
        room, k = min(((ends[k + 1] - ends[k]) / least[k], k) for k in range(len(labels)))
        if room >= 1:
            break
        if k in (0, len(crossings)):
            del labels[k], crossings[max(k - 1, 0)]
        elif labels[k - 1] == labels[k + 1]:
            del labels[k : k + 2], crossings[k - 1 : k + 1]
        else:
            del labels[k]
            crossings[k - 1 : k + 1] = [(ends[k] + ends[k + 1]) / 2]
    return _Line(v, tuple(labels), crossings)
