"""A state's interval and the kinds of end that it can have; and a Markov chain as a state."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kargar_model.errors import InputError
from solvers.backends.backend import Array, namespace

SAME_LEVEL = 1e-6
Place: TypeAlias = float | Callable[[Any], Any]
"""A number, or a function of the parameters."""
Conditions: TypeAlias = Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Cut:
    """An artificial end of a state that really runs on. The solver treats it, moves it and counts its effect."""

    value: Place


@dataclass(frozen=True)
class Edge:
    """An end at which `conditions(s, u, p)`, a dictionary of residuals by unknown, replace those equations.

    A path reflects there, unless it `stops`.
    """

    value: Place
    conditions: Conditions
    stops: bool = False


@dataclass(frozen=True)
class Free:
    """An end whose place is unknown. Its conditions have one more residual, under any other name, which places it.

    A path stops there, unless it `reflects`, as it does at a payout or an entry boundary.
    """

    guess: Place
    conditions: Conditions
    reflects: bool = False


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


@dataclass(frozen=True)
class Chain:
    """A finite Markov state. Row i of `intensities` has the rates a year of leaving value i; its diagonal is ignored.

    Either, or any of its entries, may be a function of the parameters. Every residual that is a rate gains
    Σ λ·(u_k - u_j). With `own_jumps` none does, and the function reads that sum as `u.h_NAME`.
    """

    values: Any
    intensities: Any
    _: KW_ONLY
    own_jumps: bool = False


def ends_a_path(end: End) -> bool:
    return (isinstance(end, Edge) and bool(end.stops)) or (isinstance(end, Free) and not end.reflects)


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


class Levels(Interval):
    """A chain's values, each of which has an equal part of [0, 1]. Its ends are the least and the greatest."""

    name: str
    values: Sequence[Array]

    @classmethod
    def of(cls, name: str, values: Sequence[Array]) -> "Levels":
        xp, is_plain = namespace(*values), all(type(each) is float for each in values)
        ends = (min(values), max(values)) if is_plain else (reduce(xp.minimum, values), reduce(xp.maximum, values))
        levels = cls(*ends, False)
        levels.name, levels.values = name, values
        return levels

    @property
    def places(self) -> Array:
        return (np.arange(len(self.values)) + 0.5) / len(self.values)

    def jets(self, unit: Array) -> tuple[Array, Array, Array]:
        return by_level(self.values, unit), 1.0, 0.0

    def to_unit(self, state: Array) -> Array:
        """Any number that is not one of the values is refused."""
        distances = np.abs(np.expand_dims(state, -1) - np.array(self.values, float))
        if (is_off := distances.min(axis=-1) > SAME_LEVEL * (self.high - self.low)).any():
            listed = ", ".join(f"{each:.13g}" for each in self.values)
            raise InputError(f"{self.name} = {np.asarray(state)[is_off].flat[0]:.13g}: its values are {listed}.")
        return self.places[distances.argmin(axis=-1)]


def by_level(entries: Sequence[Array], unit: Array) -> Array:
    """The entry of the part of [0, 1] that each place is in."""
    xp, found = namespace(unit, *entries), entries[0]
    for number in range(1, len(entries)):
        found = xp.where(unit * len(entries) >= number, entries[number], found)
    return found
