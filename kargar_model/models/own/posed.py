"""A user's model as the engine sees it: on the unit square, with its ends treated.

A model with one state has one term in y, and so no nodes along it. A free edge's place is a further field, whose
slope is zero. All that the solver varies is a parameter, so a model is compiled once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np

from kargar_model._version import engine_digest
from kargar_model.errors import SolveError
from kargar_model.models.own.calls import Constraints, Names, call
from kargar_model.models.own.form import Form, Returned
from kargar_model.models.own.states import Cut, Free, Interval
from kargar_model.models.own.trace import Outline as Outline
from kargar_model.models.own.trace import Point, TracedForm, traced
from solvers.backends.backend import Array, namespace
from solvers.collocation.ergodic import REFLECTING
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model, Outputs
from solvers.fields import Layout

ON_AN_EDGE = 1e-13
FREE_EDGE = "edge"
SOURCES = (
    "kargar_model.interface.shocks",
    *(f"{__package__}.{name}" for name in ("calls", "form", "posed", "states", "trace")),
)
"""With the engine and the trace, these make a model's compiled code."""


class Settings(NamedTuple):
    """What the solver chooses. Each entry but the last has a row for each side."""

    reach: Array
    """0 for a cut where it was given, 1 for moved outward, 0.5 for half as far, and -1 for inward."""
    region: Array
    """The ends of the interval on which the error is measured."""
    has_nodes: Array
    """Whether a cut has nodes on it. They drop the second derivatives across it."""
    is_flat: Array
    """For each unknown, whether its slope across a cut is zero in place of its equation."""
    holds_edge: Array
    """Whether a free edge is kept at its guess."""


class _Place(NamedTuple):
    point: Point
    maps: list[tuple[Array, Array, Array]]
    """Each state, and its first two derivatives in its own coordinate of the square."""
    on_side: list[Array]
    intervals: list[Interval]


def internal(name: str) -> str:
    """The engine's name for a quantity. It has an x and a y of its own."""
    return f"={name}"


@dataclass(frozen=True, eq=False)
class Posed(Model):
    form: TracedForm
    values: Array
    settings: Settings
    outline: Outline | None = None
    layout: Layout | None = None
    start: Callable[..., Array] | None = None
    """Gives the unknowns (unknowns, points) at states, in place of the model's guesses."""
    start_edge: float | None = None

    is_scaled = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "form", traced(self.form))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has the user's functions in place of their trace."""
        vars(self).update(state, form=traced(state["form"]))

    @classmethod
    def of(cls, form: Form, values: Array) -> "Posed":
        sides = len(form.ends)
        region, is_flat = np.array([-1e300, 1e300] * len(form.states)), np.zeros((sides, len(form.guesses)))
        settings = Settings(np.zeros(sides), region, np.zeros(sides), is_flat, np.zeros(()))
        return cls(traced(form), np.array(values, float), settings)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=self.settings._replace(**{k: np.array(v, float) for k, v in changes.items()}))

    # The interface's plain facts.

    @property
    def kind(self) -> Hashable:
        return self.form.kind

    @property
    def identity(self) -> str | None:
        return f"{engine_digest(*SOURCES)} {self.form.digest}" if self.form.is_fixed else None

    @property
    def fields(self) -> int:  # type: ignore[override]
        return len(self.form.guesses) + len(self.form.free_sides)

    @property
    def found(self) -> Outline:
        return self.form.outline

    @property
    def names(self) -> tuple[str, ...]:
        """All that a solution gives at a state."""
        return *self.form.states, *self.form.guesses, *self.found.products

    @property
    def quantities(self) -> tuple[str, ...]:  # type: ignore[override]
        return *map(internal, self.names), *([FREE_EDGE] if self.form.free_sides else [])

    @property
    def indicators(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(map(internal, self.found.indicators))

    @property
    def measured(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(name for name in self.quantities if name not in self.indicators)

    @property
    def algebraic(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(list(self.form.guesses).index(name) for name in self.form.algebraic)

    @property
    def first_layout(self) -> Layout | None:
        return self.layout

    @cached_property
    def parameters(self) -> Array:
        xp = namespace(self.values, self.settings.reach)
        return xp.concatenate([self.values, *(xp.ravel(entry) for entry in self.settings)])

    def with_parameters(self, parameters: Array) -> Self:
        """`parameters` may have points as a last axis."""
        parts, start = [], len(self.values)
        for entry in self.settings:
            parts.append(parameters[start : start + entry.size].reshape((*entry.shape, *parameters.shape[1:])))
            start += entry.size
        return replace(self, values=parameters[: len(self.values)], settings=Settings(*parts))

    def goal_for(self, tolerance: float) -> float:
        """With one state, further digits cost almost nothing."""
        return min(tolerance, max(tolerance / 100, 1e-11)) if len(self.form.states) == 1 else tolerance

    # The states.

    def given_ends(self, xp: ModuleType = np) -> list[Array]:
        return self.form.ends_at(list(self.values))

    def intervals(self, xp: ModuleType = np, edge: Array = None) -> list[Interval]:
        """With the cuts moved as the settings say, and any free edge at `edge`, which is its field's value."""
        ends, intervals = self.given_ends(xp), []
        for number, state in enumerate(self.form.states.values()):
            given = ends[2 * number : 2 * number + 2]
            placed = list(given)
            for k, end in enumerate((state.low, state.high)):
                if isinstance(end, Cut):
                    placed[k] = _moved(xp, given[k], given[1 - k], state.log, self.settings.reach[2 * number + k])
                elif isinstance(end, Free) and edge is not None:
                    placed[k] = xp.exp(edge) if state.log else edge
            intervals.append(Interval(placed[0], placed[1], state.log))
        return intervals

    def _edge_field(self, xp: ModuleType, place: Array = None) -> Array:
        place = self.given_ends(xp)[self.form.free_sides[0]] if place is None else place
        return xp.log(place) if next(iter(self.form.states.values())).log else place

    def guess(self, x: Array, y: Array) -> Array:
        edge = [self._edge_field(np, self.start_edge)] if self.form.free_sides else []
        states = [interval.from_unit(unit) for interval, unit in zip(self.intervals(np, *edge), (x, y), strict=False)]
        if self.start is not None:
            guesses = list(self.start(*states))
        else:
            guesses = [self._guessed(each, states) if callable(each) else each for each in self.form.guesses.values()]
        return np.array([np.broadcast_to(each, x.shape) for each in (*guesses, *edge)], float)

    def _guessed(self, function: Callable[..., Array], states: list[Array]) -> Array:
        s = Names("state", dict(zip(self.form.states, states, strict=True)))
        return call(function, np, s, Names("parameter", dict(zip(self.form.parameters, self.values, strict=True))))

    def _on_sides(self, x: Array, y: Array) -> list[Array]:
        return [x < ON_AN_EDGE, x > 1 - ON_AN_EDGE, y < ON_AN_EDGE, y > 1 - ON_AN_EDGE][: len(self.form.ends)]

    def is_measured(self, xp: ModuleType, x: Array, y: Array) -> Array:
        inside = xp.ones(x.shape, bool)
        for number, (interval, unit) in enumerate(zip(self.intervals(xp), (x, y), strict=False)):
            state = interval.from_unit(unit)
            inside &= (self.settings.region[2 * number] <= state) & (state <= self.settings.region[2 * number + 1])
        return inside

    # The equations.

    def _place(self, xp: ModuleType, x: Array, y: Array, f: Array) -> _Place:
        form, on_side = self.form, self._on_sides(x, y)
        intervals = self.intervals(xp, f[-1][0] if form.free_sides else None)
        maps = [interval.jets(unit) for interval, unit in zip(intervals, (x, y), strict=False)]
        is_dropped = [False, False]
        for side in form.cut_sides:
            is_dropped[side // 2] |= on_side[side] & (self.settings.has_nodes[side] > 0)
        jets = [_in_states(xp, jet, maps, is_dropped) for jet in f[: len(form.guesses)]]
        return _Place(Point(list(self.values), [state for state, _, _ in maps], jets), maps, on_side, intervals)

    def outlined(self) -> Self:
        """With the names that its function turns out to give."""
        return replace(self, outline=self.found)

    def gaps(self, x: Array, y: Array, f: Array) -> dict[str, Array]:
        """What the function declares with `s.holds`, by name."""
        return self.form.evaluate(self._place(np, x, y, f).point).gaps

    def slacks(self, x: Array, y: Array, f: Array) -> dict[str, Array]:
        """What it declares with `s.binds`."""
        return self.form.evaluate(self._place(np, x, y, f).point).slacks

    def outputs(
        self, xp: ModuleType, x: Array, y: Array, f: Array, regime: Array = None, other: Array = None
    ) -> Outputs:
        place, constraints = self._place(xp, x, y, f), Constraints(regime)
        returned, slacks, _ = self.form.evaluate(place.point, regime)
        for name, slack in slacks.items():
            constraints.binds(name, slack)
        regime, switch = constraints.regime(xp, x), None if other is None else constraints.switch(xp, other)

        values = [*place.point.states, *(jet[0] for jet in f[: len(self.form.guesses)])]
        values += [returned.products[name] for name in self.found.products]
        values += [place.intervals[0][side] for side in self.form.free_sides]
        quantities = {
            name: xp.broadcast_to(value, x.shape) for name, value in zip(self.quantities, values, strict=True)
        }
        rates = [xp.broadcast_to(rate, x.shape) for rate in self._with_conditions(xp, place, f, returned.rates)]
        drift, diffusions, at_rest = self._dynamics(xp, place, returned, y)
        return Outputs(rates, quantities, drift, diffusions, regime, switch, rest_drift=at_rest)

    def _with_conditions(self, xp: ModuleType, place: _Place, f: Array, rates: list[Array]) -> list[Array]:
        rates, unknowns = list(rates), list(self.form.guesses)
        for side in self.form.cut_sides:
            for k in range(len(unknowns)):
                is_flat = place.on_side[side] & (self.settings.is_flat[side, k] > 0)
                rates[k] = xp.where(is_flat, f[k][1 + side // 2], rates[k])
        for side in self.form.conditions:
            here = place.on_side[side]
            conditions, further = self.form.conditions_at(side, place.point)
            for name, residual in conditions.items():
                rates[unknowns.index(name)] = xp.where(here, residual, rates[unknowns.index(name)])
            if side in self.form.free_sides:
                placed = xp.where(self.settings.holds_edge > 0, f[-1][0] - self._edge_field(xp), further)
                rates.append(xp.where(here, placed, f[-1][1]))
        return rates

    def is_rate(self, x: Array, y: Array) -> Array:
        is_rate = np.ones((self.fields, len(x)), bool)
        is_rate[[*self.algebraic, *range(len(self.form.guesses), self.fields)]] = False
        for side, here in enumerate(self._on_sides(x, y)):
            has_condition = self.settings.is_flat[side] > 0 if side in self.form.cut_sides else True
            is_rate[: len(self.form.guesses)] &= ~(here & np.reshape(has_condition, (-1, 1)))
        return is_rate

    def _dynamics(self, xp: ModuleType, place: _Place, returned: Returned, y: Array) -> tuple[Any, Any, Any]:
        """Of x and y, by Itô's lemma. A state reflects at an end that it would otherwise cross."""
        nothing = xp.zeros_like(y)
        at_rest, drift = [nothing, 0.5 - y], [nothing, 0.5 - y]
        diffusions = [[nothing, nothing] for _ in (returned.diffusions or [[0.0]])[0]]
        for number, (mu, shocks) in enumerate(zip(returned.drifts, returned.diffusions, strict=True)):
            _, slope, bend = place.maps[number]
            at_rest[number] = nothing + mu / slope
            drift[number] = at_rest[number] - sum(each**2 for each in shocks) / 2 * bend / slope**3
            for shock, each in zip(diffusions, shocks, strict=True):
                shock[number] = nothing + each / slope

        for side in self.form.artificial_sides if returned.drifts else []:
            number, inward, here = side // 2, 1 - 2 * (side % 2), place.on_side[side]
            keeps_drift = (inward * at_rest[number] > 0) & (side in self.form.cut_sides)
            drift[number] = xp.where(here, xp.where(keeps_drift, at_rest[number], inward * REFLECTING), drift[number])
            for shock in diffusions:
                shock[number] = xp.where(here, 0.0, shock[number])
        return drift, diffusions, at_rest

    def rate_scale(self, xp: ModuleType, outputs: Outputs) -> Array:
        """The equations have no known scale, so their residuals are left out of the estimate."""
        return xp.full(outputs.regime.shape, np.inf)

    def constants(self, xp: ModuleType) -> dict[str, Array]:
        return {"y": 0.5} if len(self.form.states) == 1 else {}

    # Refusals.

    def check_stationary(self) -> None:
        if not self.found.has_dynamics:
            names = ", ".join(f"drift_{name}, diffusion_{name}" for name in self.form.states)
            raise SolveError(f"This needs the by-products {names}.", "no_stationary_distribution")
        if self.form.free_sides:
            raise SolveError("The state stops at the free edge, so it has no long run.", "no_stationary_distribution")

    def explain(self, failure: Failure) -> SolveError:
        if failure.stage is Stage.CONVERGENCE:
            return SolveError(
                f"The solution is not converging: {failure.detail}. The model may have no solution at these "
                "parameters. If it has one, try a nearer guess, log=True for a state that spans orders of magnitude, "
                "or a Cut just short of an edge at which the equations are singular."
            )
        if failure.stage is Stage.STEADY_STATE:
            return SolveError(failure.detail.replace(" of x and y", ""), "no_stationary_distribution")
        return SolveError(failure.detail)


def _moved(xp: ModuleType, cut: Array, other: Array, log: bool, reach: Array) -> Array:
    """Outward, a cut doubles its distance from the other end, but goes at most halfway to zero."""
    if log:
        return cut * xp.clip((cut / other) ** 0.125, 0.1, 10.0) ** reach
    outward = (1 + reach) * cut - reach * other
    outward = xp.where((cut * other > 0) & (outward / xp.where(cut == 0, 1.0, cut) < 0.5), cut / 2, outward)
    return xp.where(reach > 0, outward, xp.where(reach < 0, 0.75 * cut + 0.25 * other, cut))


def _in_states(
    xp: ModuleType, jet: Array, maps: list[tuple[Array, Array, Array]], is_dropped: list[Array]
) -> list[Array]:
    """A jet in the states, from one on the square."""
    (_, x_slope, x_bend), (_, y_slope, y_bend) = maps[0], maps[1] if len(maps) > 1 else (0.0, 1.0, 0.0)
    first, second = jet[1] / x_slope, jet[2] / y_slope
    return [
        jet[0],
        first,
        second,
        xp.where(is_dropped[0], 0.0, (jet[3] - first * x_bend) / x_slope**2),
        xp.where(is_dropped[0] | is_dropped[1], 0.0, jet[4] / (x_slope * y_slope)),
        xp.where(is_dropped[1], 0.0, (jet[5] - second * y_bend) / y_slope**2),
    ]
