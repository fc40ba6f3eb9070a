"""Poles, undeclared jumps and narrow peaks in a user's by-products, which two meshes can agree on and get wrong.

Inside the square they are found by zooming in on each quantity's sharpest step along a few lines: a smooth one
vanishes, a jump stays, and a pole grows. At a true edge, a quantity ∝ 1/d^q has a mean only if q is below the exponent
that Feller's test gives the density's integral, and a variance only if 2q is.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kargar_model.models.own.between_nodes import is_missed
from kargar_model.models.own.edges import DISTANCES, beside_edge, places_along
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.posed import Posed, internal
from solvers.backends.backend import Array, Flags, Floats, Integers, quiet_numerics
from solvers.equations.compiled import outputs_at
from solvers.estimates.moments import rows_of, variables_of
from solvers.fields import Sample

POINTS = {1: 2048, 2: 192}
"""On each line, by the number of states."""
LINES = 5
MARGIN = 1e-3
"""Lines keep this far from the sides, whose poles are judged otherwise."""
SMALLEST_JUMP = 1e-3
"""Relative to the quantity's typical size."""
SHARP, ORDER = 1e-4, 6
"""A quantity is sharp if its differences of this order along a line reach this share of its size."""
STRIDES = {1: (1, 8), 2: (1,)}
"""Between the points that are differenced. The longest is a small part of the spacing of any mesh."""
ZOOMS, PARTS = 4, 8
SLIGHTEST_POWER = 0.02
LIKELY = 1e-6
"""A part of an edge with a smaller share of the time spent beside that edge is not looked at."""


class Roughness(NamedTuple):
    """Each array follows the solution's names."""

    jumps: Flags
    room: Floats
    """For means and then variances: by how much the density's exponent exceeds the pole's. Infinite with no pole."""
    is_sharp: Flags
    """Whether it has no pole, but changes too quickly somewhere for a mesh to be trusted unchecked."""


def roughness_of(fitted: Fitted) -> Roughness:
    """For what is computed on the moments' mesh alone, to which a feature that it misses is as bad as a jump."""
    posed, rough = fitted.posed, seen_on_lines(fitted)
    with quiet_numerics():
        missed = is_missed(fitted, by_variable(posed, rough.is_sharp & ~rough.jumps))[named_rows(posed)]
    return rough._replace(jumps=rough.jumps | missed)


def named_rows(posed: Posed) -> Integers:
    return rows_of(posed, tuple(map(internal, posed.names)))


def by_variable(posed: Posed, mask: Flags) -> Flags:
    """A mask that follows the solution's names, as one that follows the engine's variables."""
    return np.isin(np.arange(len(variables_of(posed))), named_rows(posed)[mask])


def seen_on_lines(fitted: Fitted) -> Roughness:
    with quiet_numerics():
        lines = [_Lines.along(fitted, axis) for axis in range(fitted.continuous)]
        growth = np.max([_growth_on_zooming(fitted, each) for each in lines], axis=0)
        is_sharp = np.any([_is_sharp(each, stride) for each in lines for stride in STRIDES[len(lines)]], axis=0)
        if is_sharp.any() and not fitted.field.layout.is_open:
            is_sharp &= ~_is_followed(fitted, lines)
        room = np.where(growth > 10, -np.inf, np.full((2, len(growth)), np.inf))
        for side in fitted.posed.form.true_sides:
            room = np.fmin(room, _room_at(fitted, side))
    return Roughness(growth > 0.3, room, is_sharp & np.isposinf(room[0]))


def _read(fitted: Fitted, places: Floats) -> tuple[Floats, Integers]:
    """The quantities (names, ...) and the regimes at places (2, ...)."""
    outputs = outputs_at(fitted.posed, fitted.field.at(*places.reshape(2, -1)))
    values = np.array([outputs.quantities[internal(name)] for name in fitted.posed.names], float)
    return values.reshape(-1, *places.shape[1:]), outputs.regime.reshape(places.shape[1:])


def _steps(values: Floats, regimes: Integers) -> Floats:
    """Between neighbours along the last axis. A declared boundary may have any jump."""
    return np.where(np.diff(regimes) == 0, np.nan_to_num(np.diff(values), nan=0.0, posinf=1e300, neginf=-1e300), 0.0)


class _Lines(NamedTuple):
    places: Floats
    """Shape (2, lines, points)."""
    values: Floats
    regimes: Integers

    @classmethod
    def along(cls, fitted: Fitted, axis: int) -> "_Lines":
        """Each line's points are shifted, so that together they meet a band that is narrower than their spacing."""
        ends = fitted.region_on_square.clip(MARGIN, 1 - MARGIN)
        across, points = places_along(fitted, LINES), POINTS[fitted.continuous]
        lines = len(across)
        steps = np.arange(points) + (np.arange(lines)[:, None] + 0.5) / lines
        along = ends[axis][0] + np.ptp(ends[axis]) * np.sin(np.pi / 2 * steps / points) ** 2
        if fitted.continuous == 2:
            across = ends[1 - axis][0] + np.ptp(ends[1 - axis]) * np.arange(1, LINES + 1) / (LINES + 1)
        places = np.array(np.broadcast_arrays(along, across[:, None]))[:: -1 if axis else 1]
        return cls(places, *_read(fitted, places))


def _is_sharp(lines: _Lines, stride: int) -> Flags:
    """Within one regime, and not at the lines' ends, where a square root is sharp and every mesh is dense."""
    inner = np.s_[..., lines.regimes.shape[1] // 24 : -lines.regimes.shape[1] // 24 : stride]
    values, regimes = lines.values[inner], lines.regimes[inner]
    is_in_one = np.ptp(sliding_window_view(regimes, ORDER + 1, axis=-1), axis=-1) == 0
    largest = np.where(is_in_one, np.abs(np.diff(values, ORDER)), 0.0).max(axis=(1, 2))
    return largest > SHARP * np.abs(values).max(axis=(1, 2)).clip(1e-7)


def _is_followed(fitted: Fitted, lines: list[_Lines]) -> Array:
    """Whether polynomials on the solution's own pieces reproduce each quantity. They follow a boundary's layer."""

    def quantities(sample: Sample) -> Array:
        found = outputs_at(fitted.posed, sample, sample.label).quantities
        return np.nan_to_num(np.array([found[internal(name)] for name in fitted.posed.names], float))

    series = fitted.field.fit(quantities, finer=1)
    values = np.hstack([each.values.reshape(len(each.values), -1) for each in lines])
    fits = series.values_at(*np.hstack([each.places.reshape(2, -1) for each in lines]))
    return np.abs(fits - values).max(axis=1) <= SHARP * np.abs(values).max(axis=1)


def _growth_on_zooming(fitted: Fitted, lines: _Lines) -> Floats:
    """For each quantity, the factor by which its sharpest step along these lines grows as it is narrowed."""
    places, values, regimes = lines
    steps = _steps(values, regimes)
    sharpness = np.minimum(np.abs(steps[..., 1:-1]), np.abs(np.diff(steps, 2)) / 2).reshape(len(values), -1)
    line, place = np.unravel_index(sharpness.argmax(axis=1), (len(regimes), regimes.shape[1] - 3))
    sizes = np.median(np.abs(values), axis=(1, 2)).clip(1e-7)
    suspects = np.flatnonzero(sharpness.max(axis=1) > SMALLEST_JUMP * sizes)
    growth = np.zeros(len(values))
    if not suspects.size:
        return growth

    line, place, own = line[suspects], place[suspects] + 1, np.arange(len(suspects))
    first, last = places[:, line, place], places[:, line, place + 1]
    for _ in range(ZOOMS):
        parts = np.linspace(first, last, PARTS + 1, axis=-1)
        values, regimes = _read(fitted, parts)
        narrower = np.abs(_steps(values[suspects, own], regimes))
        first, last = (parts[:, own, narrower.argmax(axis=1) + k] for k in (0, 1))
    growth[suspects] = narrower.max(axis=1) / np.abs(steps[suspects, line, place])
    return growth


def _room_at(fitted: Fitted, side: int) -> Floats:
    region = fitted.region_on_square[side // 2]
    distances = max(np.ptp(region), 1e-4) * np.array(DISTANCES)  # Beside a far cut, the region is small.
    edge = beside_edge(fitted, side, distances[0])
    along = edge.along[edge.weights > LIKELY][:: max(1, len(edge.along) // 20)]
    across = [np.full(len(along), 1 - distance if side % 2 else distance) for distance in distances]
    places = np.array([across, [along, along]])[:: 1 if side < 2 else -1]
    further, nearer = np.abs(_read(fitted, places)[0]).swapaxes(0, 1)
    powers = np.log(nearer.clip(1e-7) / further.clip(1e-7)) / np.log(DISTANCES[0] / DISTANCES[1])
    power = np.nan_to_num(powers).max(axis=1, initial=0.0)
    return np.where(power > SLIGHTEST_POWER, np.minimum(edge.exponent, 1e6) - np.outer([1, 2], power), np.inf)
