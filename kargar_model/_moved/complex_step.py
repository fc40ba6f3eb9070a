"""The first release's directional derivatives by the complex step. `solvers.estimates.derivatives` replaces them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kargar_model.models.kargar.economy import Economy
from kargar_model.models.kargar.equilibrium import Equilibrium, equilibrium
from kargar_model.models.kargar.quantities import DERIVED, QUANTITIES
from kargar_model.studies.targets import STEP, nudged
from solvers.backends.backend import Array
from solvers.patches.field import Sample

BLOCK = 2048


def all_quantities(result: Equilibrium) -> list[Array]:
    return [result.quantities[name] for name in QUANTITIES if name not in DERIVED]


def carried(sample: Sample, steps: Array) -> Array:
    """How the jets change, (k, 6, 3, points), when the states move by `steps` (k, 2, points).

    No quantity depends on h's second derivatives, so their change is left at zero.
    """
    jets = np.zeros((len(steps), *sample.jets.shape))
    jets[:, :3] = steps[:, 0, None, None] * sample.jets[[1, 3, 4]] + steps[:, 1, None, None] * sample.jets[[2, 4, 5]]
    return jets


def tangent(
    economy: Economy,
    sample: Sample,
    outputs: Callable[[Equilibrium], list[Array]],
    parameters: Array,
    jets: Array = 0.0,
    state: Array = 0.0,
    other: Array = None,
) -> Array:
    """The change in `outputs`, (outputs, k, points), along k directions, in the regimes `sample.label`.

    A direction moves the `parameters` (k, numeric parameters), the `jets` (k, 6, 3, points) and the
    `state` (k, 2, points).
    """
    count, points = len(parameters), len(sample.x)
    jets, state = np.broadcast_to(jets, (count, 6, 3, points)), np.broadcast_to(state, (count, 2, points))
    pieces = []
    for start in range(0, count * points, BLOCK):
        k, n = np.divmod(np.arange(start, min(start + BLOCK, count * points)), points)
        x, y = np.stack([sample.x[n], sample.y[n]]) + 1j * STEP * state[k, :, n].T
        h: Any = np.ascontiguousarray(
            (sample.jets[..., n] + 1j * STEP * np.moveaxis(jets[k, :, :, n], 0, -1)).swapaxes(0, 1)
        )
        result = equilibrium(
            np, nudged(economy, parameters[k]), x, y, h, sample.label[n], None if other is None else other[n]
        )
        pieces.append(np.imag(outputs(result)) / STEP)
    return np.concatenate(pieces, axis=1).reshape(-1, count, points)
