"""Thin cells along the curves, for the layers that lie there.

Where the drift across a curve is strong and the diffusion weak, the solution adjusts to the change of regime
within a layer on the side that the drift leads to. It decays like exp(-distance/δ), with δ the diffusion over the
drift, which can be under 1e-3. Halving boxes would take thousands of pieces to resolve that.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from solvers.backend import Array
from solvers.chebyshev import Stretch
from solvers.compiled import outputs_at
from solvers.cut.atlas import Atlas, Strip
from solvers.field import Field
from solvers.model import Model

NARROWEST, WIDEST = 3e-4, 0.08
NO_LAYER = 0.25
"""A layer that would need a wider cell than this is left to the ordinary pieces."""
MOST_OF_A_CELL = 0.45
LOWEST_STRIP = 0.02
_STATIONS = 24


def with_layers(
    model: Model, field: Field, atlas: Atlas, stretches: tuple[Stretch, Stretch], tolerance: float
) -> Atlas:
    depth = -0.75 * np.log(min(tolerance, 1e-4))  # In units of δ. What is left beyond is below the tolerance.
    strips: list[Strip] = []
    for strip in atlas.strips:
        if len(strip.walls) == 0 or strip.v[-1] - strip.v[0] < LOWEST_STRIP:
            strips.append(strip)
            continue
        bounds = np.linspace(strip.v[0], strip.v[-1], _STATIONS + 1)
        widths = [depth * _signed_width(model, field, stretches, strip, k, bounds) for k in range(1, len(strip.labels))]
        strips += _divided(strip, bounds, np.array(widths))
    return Atlas(tuple(strips))


def _signed_width(
    model: Model, field: Field, stretches: tuple[Stretch, Stretch], strip: Strip, side: int, bounds: Array
) -> Array:
    """δ along u, halfway between each two of the heights `bounds`. It is positive for a layer on the right."""
    v = (bounds[1:] + bounds[:-1]) / 2
    slope = np.diff(strip.side(side, bounds)) / np.diff(bounds)
    (x, x_u, _), (y, y_v, _) = stretches[0].jets(strip.side(side, v)), stretches[1].jets(v)
    outputs = outputs_at(model, field.at(x, y))

    def across(vector: Array) -> Array:
        return vector[0] / x_u - slope * vector[1] / y_v

    with np.errstate(all="ignore"):
        return sum(across(shock) ** 2 for shock in outputs.diffusions) / 2 / across(outputs.drift)


def _divided(strip: Strip, bounds: Array, widths: Array) -> Iterator[Strip]:
    """The strip with its layers, as one strip for each stretch over which they keep to the same sides."""
    sides = np.where(np.abs(widths) < NO_LAYER, np.sign(widths), 0).astype(int)
    middles = (bounds[1:] + bounds[:-1]) / 2
    for pattern, run in groupby(range(len(middles)), key=lambda k: sides[:, k].tolist()):
        stations = list(run)
        bottom, top = bounds[stations[0]], bounds[stations[-1] + 1]
        v = np.concatenate([[bottom], strip.v[(bottom < strip.v) & (strip.v < top)], [top]])
        # A constant width keeps the layer's outer side as smooth as the curve, and the widest part sets it.
        depths = np.abs(widths[:, stations]).max(axis=1).clip(NARROWEST, WIDEST)
        yield _layered(strip, v, [0, *pattern, 0], [0.0, *depths, 0.0])


def _layered(strip: Strip, v: Array, sides: list[int], depths: list[float]) -> Strip:
    """`sides` and `depths` have an entry for each side of a cell, the square's two edges included."""
    labels, hugs, walls = [], [], []
    for k, label in enumerate(strip.labels):
        left, right = strip.side(k, v), strip.side(k + 1, v)
        room = MOST_OF_A_CELL * (right - left)
        if sides[k] > 0:
            hugs.append(-1)
            walls.append(left + np.minimum(depths[k], room))
        hugs.append(0)
        if sides[k + 1] < 0:
            hugs.append(1)
            walls.append(right - np.minimum(depths[k + 1], room))
        labels += [label] * (len(hugs) - len(labels))
        walls.append(right)
    return Strip(tuple(labels), v, np.array(walls[:-1]), tuple(hugs))
