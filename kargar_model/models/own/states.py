"""A state's interval, and the kinds of end that it can have."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from solvers.backends.backend import Array, namespace

Place: TypeAlias = float | Callable[[Any], Any]
"""A number, or a function of the parameters."""
Conditions: TypeAlias = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Cut:
    """An artificial end of a state that really runs on. The solver treats it, moves it and counts its effect."""

    value: Place


@dataclass(frozen=True)
class Edge:
    """An end at which `conditions(s, u, p)`, a dictionary of residuals by unknown, replace those equations."""

    value: Place
    conditions: Conditions


@dataclass(frozen=True)
class Free:
    """An end whose place is unknown. Its conditions have one more residual, under any other name, which places it."""

    guess: Place
    conditions: Conditions


End: TypeAlias = Place | Cut | Edge | Free


@dataclass(frozen=True)
class State:
    """A state's two ends. A plain number is a true edge, which the state never crosses and where nothing is imposed.

    With `log`, points are spaced in the state's logarithm. If an end is a `Cut`, `interest` can give the interval
    on which the error is measured; by default it is where the state spends its time.
    """

    low: End
    high: End
    log: bool = False
    _: KW_ONLY
    interest: tuple[float, float] | None = None


def place_of(end: End, parameters: Any) -> Any:
    place = end.guess if isinstance(end, Free) else end.value if isinstance(end, Cut | Edge) else end
    return place(parameters) if callable(place) else place


class Interval(NamedTuple):
    """A state's ends as numbers, and its map from [0, 1]."""

    low: Array
    high: Array
    log: bool

    def jets(self, unit: Array) -> tuple[Array, Array, Array]:
        """The state, and its first two derivatives."""
        if not self.log:
            return self.low * (1 - unit) + self.high * unit, self.high - self.low, 0.0
        xp = namespace(unit, self.low, self.high)
        span = xp.log(self.high / self.low)
        state = self.low * xp.exp(span * unit)
        return state, span * state, span**2 * state

    def from_unit(self, unit: Array) -> Array:
        return self.jets(unit)[0]

    def to_unit(self, state: Array) -> Array:
        """Beyond an end, that end's."""
        state = np.clip(state, self.low, self.high)
        if self.log:
            return np.log(state / self.low) / np.log(self.high / self.low)
        return (state - self.low) / (self.high - self.low)
