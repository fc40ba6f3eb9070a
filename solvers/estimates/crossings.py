"""Where the regime changes along a line in x, by a scan and repeated subdivision."""

import numpy as np

from solvers.backends.backend import Floats
from solvers.equations.compiled import outputs_at
from solvers.equations.model import Model
from solvers.estimates.accuracy import INSET
from solvers.patches.field import Field

POINTS, PARTS, ZOOMS = 1025, 32, 5
SPECK = 1e-3


def crossings(model: Model, field: Field, y: float) -> tuple[tuple[int, ...], Floats]:
    """The regimes in their order, and the values of x between them."""

    def regimes_at(x: Floats) -> np.ndarray:
        return np.reshape(outputs_at(model, field.at(x.ravel(), np.full(x.size, y))).regime, x.shape)

    x = field.mesh_axes(POINTS)[0].clip(INSET, 1 - INSET)
    regimes = regimes_at(x)
    changes = np.flatnonzero(np.diff(regimes))
    low, high, own = x[changes], x[changes + 1], np.arange(len(changes))
    for _ in range(ZOOMS if len(changes) else 0):
        parts = np.linspace(low, high, PARTS + 1, axis=1)
        first = (regimes_at(parts) != regimes[changes, None]).argmax(axis=1).clip(1)
        low, high = parts[own, first - 1], parts[own, first]
    return _without_specks(regimes[[0, *changes + 1]].tolist(), ((low + high) / 2).tolist())


def _without_specks(regimes: list[int], places: list[float]) -> tuple[tuple[int, ...], Floats]:
    """Beside a boundary that is not fitted, the solution's error can switch the regime there and back."""
    for k in reversed(range(len(places) - 1)):
        is_narrow = k + 1 < len(places) and places[k + 1] - places[k] < SPECK * min(places[k], 1 - places[k])
        if is_narrow and regimes[k] == regimes[k + 2]:
            del regimes[k + 1 : k + 3], places[k : k + 2]
    return tuple(regimes), np.array(places)
