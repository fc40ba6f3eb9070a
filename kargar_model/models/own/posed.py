"""A user's model as the engine sees it: on the unit square, with its ends treated.

A model with one state has one term in y, and so no nodes along it. A free edge's place is a further field, whose
slope is zero. All that the solver varies is a parameter, so a model is compiled once.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np

from kargar_model._version import engine_digest
from kargar_model.errors import SolveError
from kargar_model.models.own.calls import Constraints, Names, call
from kargar_model.models.own.form import Form, Returned
from kargar_model.models.own.states import Cut, Free, Interval, Levels, by_level
from kargar_model.models.own.trace import Outline as Outline
from kargar_model.models.own.trace import Point, TracedForm, traced
from solvers.backends.backend import Array, namespace
from solvers.bases.chain import ChainAxis, generator_of
from solvers.collocation.ergodic import REFLECTING
from solvers.equations.failure import Failure, Stage
from solvers.equations.model import Model, Outputs
from solvers.fields import Layout, Sample

ON_AN_EDGE, AT_ZERO = 1e-13, 1e-15
FREE_EDGE = "edge"
SOURCES = (
    "kargar_model.interface.shocks",
    *(f"{__package__}.{name}" for name in ("calls", "form", "posed", "states", "trace")),
)
"""With the engine and the trace, these make a model's compiled code."""


class Settings(NamedTuple):
    """What the solver chooses. Most entries have a row for each side."""

    reach: Array
    """0 for a cut where it was given, k for moved outward k times, 0.5 for half as far as 1, and -1 for inward."""
    region: Array
    """The ends of the interval on which the error is measured."""
    has_nodes: Array
    """Whether a cut has nodes on it. They replace the second derivatives across it."""
    is_flat: Array
    """For each unknown, whether its slope across a cut is given, in place of its equation. An algebraic one keeps
    its equation, with a slope of zero in it."""
    holds_edge: Array
    """Whether a free edge is kept at its guess."""
    slopes: Array = None
    """For each unknown, that given slope."""
    bends: Array = None
    """For each unknown, its second derivative across a cut over its slope."""
    signs: Array = None
    """Of each unknown's equation, so that its coefficient on its own slope points to where its value comes from."""
    evolves: Array = None
    """For each unknown, 0 if it is only an integral over the state, and so has no rate of change."""
    is_a_rate: Array = None
    """For each unknown and each value of any chain, whether its condition reads as a rate of change."""
    is_indirect: Array = None
    """For each unknown, whether its condition is on other unknowns alone."""
    edge_shift: Array = None
    """How far from its guess a free edge is kept, in its own field."""
    resting: Array = None
    """The place of a chain's value at which the steady state is sought."""
    passes_zero: Array = None
    """Whether a cut may move past zero."""

    def completed(self, levels: int = 1) -> "Settings":
        """With plain values for any that are missing, as they are from what earlier releases stored."""
        plain = dict.fromkeys(("slopes", "bends", "is_indirect"), 0 * self.is_flat)
        plain["signs"] = plain["evolves"] = np.ones(self.is_flat.shape[1])
        plain["is_a_rate"], plain["resting"] = np.zeros((*self.is_flat.shape, levels)), np.array(0.5)
        plain["edge_shift"], plain["passes_zero"] = np.zeros(()), 0 * self.reach
        return self._replace(**{name: each for name, each in plain.items() if getattr(self, name) is None})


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
        if self.settings.passes_zero is None:
            levels = 1 if self.form.chain is None else len(self.form.chain.values)
            object.__setattr__(self, "settings", self.settings.completed(levels))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of version 0.2.0 has the user's functions in place of their trace."""
        vars(self).update(state, form=traced(state["form"]), settings=state["settings"].completed())
        vars(self).pop("parameters", None)

    @classmethod
    def of(cls, form: Form, values: Array) -> "Posed":
        sides = len(form.ends)
        region, is_flat = np.array([-1e300, 1e300] * len(form.states)), np.zeros((sides, len(form.guesses)))
        settings = Settings(np.zeros(sides), region, np.zeros(sides), is_flat, np.zeros(()))
        return cls(traced(form), np.array(values, float), settings)

    def with_settings(self, **changes: Any) -> Self:
        return replace(self, settings=self.settings._replace(**{k: np.array(v, float) for k, v in changes.items()}))

    def with_edge_held(self) -> Self:
        """With any free edge kept where it starts."""
        shift = self._edge_field(np, self.start_edge) - self._edge_field(np) if self.form.free_sides else 0.0
        return self.with_settings(holds_edge=1, edge_shift=shift)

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
    def chain(self) -> ChainAxis | None:
        return None if self.form.chain is None else ChainAxis.of(self.intensities_at(self.values))

    def intensities_at(self, values: Array) -> Array:
        levels, intensities = self.form.chain_at(list(values))
        return np.reshape(intensities, (len(levels), len(levels))).astype(float)

    def chain_changes(self, directions: Array) -> Array:
        """By central differences, which are exact for intensities that are parameters themselves."""
        if self.form.chain is None:
            return None
        changes = []
        for direction in directions[:, : len(self.values)]:
            step = 1e-5 * (abs(direction @ self.values) / max(direction @ direction, 1e-300) or 1.0)
            above, below = (self.intensities_at(self.values + each * direction) for each in (step, -step))
            changes.append(generator_of(above - below) / (2 * step))
        return np.array(changes)

    @property
    def control_sides(self) -> list[int]:
        """The cuts at which a slope or a second derivative of zero is impossible."""
        return [side for side in self.form.cut_sides if self.settings.slopes[side].any()]

    @property
    def edges_with_nodes(self) -> tuple[bool, ...]:
        has_nodes = [side in self.form.conditions or bool(each) for side, each in enumerate(self.settings.has_nodes)]
        return tuple([*has_nodes, False, False][:4])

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
        return min(tolerance, max(tolerance / 100, 1e-11)) if self.form.continuous_states == 1 else tolerance

    # The states.

    def given_ends(self, xp: ModuleType = np) -> list[Array]:
        return self.form.ends_at(list(self.values))

    def intervals(self, xp: ModuleType = np, edge: Array = None) -> list[Interval]:
        """With the cuts moved as the settings say, and any free edge at `edge`, which is its field's value."""
        ends, settings, intervals = self.given_ends(xp), self.settings, []
        for number, state in enumerate(self.form.continuous.values()):
            given = ends[2 * number : 2 * number + 2]
            placed = list(given)
            for k, end in enumerate((state.low, state.high)):
                if isinstance(end, Cut):
                    reach, passes_zero = (each[2 * number + k] for each in (settings.reach, settings.passes_zero))
                    placed[k] = _moved(xp, given[k], given[1 - k], state.log, reach, passes_zero)
                elif isinstance(end, Free) and edge is not None:
                    placed[k] = xp.exp(edge) if state.log else edge
            intervals.append(Interval(placed[0], placed[1], state.log))
        if self.form.chain is not None:
            intervals.append(Levels.of(list(self.form.states)[-1], self.form.chain_at(list(self.values))[0]))
        return intervals

    def _edge_field(self, xp: ModuleType, place: Array = None) -> Array:
        place = self.given_ends(xp)[self.form.free_sides[0]] if place is None else place
        return xp.log(place) if next(iter(self.form.states.values())).log else place

    def guess(self, x: Array, y: Array) -> Array:
        edge = [self._edge_field(np, self.start_edge)] if self.form.free_sides else []
        states = [interval.from_unit(unit) for interval, unit in zip(self.intervals(np, *edge), (x, y), strict=False)]
        guesses = self.guessed(states) if self.start is None else self.start(*states)
        return np.array([np.broadcast_to(each, x.shape) for each in (*guesses, *edge)], float)

    def guessed(self, states: list[Array]) -> Array:
        """The model's own guesses: shape (unknowns, points)."""
        s, p = (
            dict(zip(self.form.states, states, strict=True)),
            dict(zip(self.form.parameters, self.values, strict=True)),
        )
        guesses = [
            call(each, np, Names("state", s), Names("parameter", p)) if callable(each) else each
            for each in self.form.guesses.values()
        ]
        return np.array([np.broadcast_to(each, states[0].shape) for each in guesses], float)

    def _on_sides(self, x: Array, y: Array) -> list[Array]:
        return [x < AT_ZERO, x > 1 - ON_AN_EDGE, y < AT_ZERO, y > 1 - ON_AN_EDGE][: len(self.form.ends)]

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
        is_dropped, bends = [False, False], [[0.0, 0.0] for _ in form.guesses]
        for side in form.cut_sides:
            is_dropped[side // 2] |= on_side[side] & (self.settings.has_nodes[side] > 0)
            for k, bend in enumerate(bends):
                bend[side // 2] = xp.where(on_side[side], self.settings.bends[side, k], bend[side // 2])
        jets = [_in_states(xp, jet, maps, is_dropped, bend) for jet, bend in zip(f, bends, strict=False)]
        for side, k in product(form.cut_sides, self.algebraic):
            is_flat = on_side[side] & (self.settings.is_flat[side, k] > 0)
            jets[k][1 + side // 2] = xp.where(is_flat, 0.0, jets[k][1 + side // 2])
        return _Place(Point(list(self.values), [state for state, _, _ in maps], jets), maps, on_side, intervals)

    def jets_in_states(self, sample: Sample) -> Array:
        """Shape (unknowns, 6, points)."""
        jets = self._place(np, sample.x, sample.y, sample.jets.swapaxes(0, 1)).point.jets
        return np.array([np.broadcast_arrays(*jet) for jet in jets])

    def rates_without_bending(self, sample: Sample, state: int) -> Array:
        """With the second derivatives in one state at zero."""
        point = self._place(np, sample.x, sample.y, sample.jets.swapaxes(0, 1)).point
        jets = [[0 * each if entry == 3 + 2 * state else each for entry, each in enumerate(jet)] for jet in point.jets]
        return np.broadcast_arrays(*self.form.evaluate(point._replace(jets=jets)).returned.rates)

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
        rates = [xp.broadcast_to(rate, x.shape) for rate in self._with_conditions(xp, place, y, f, returned.rates)]
        drift, diffusions, at_rest = self._dynamics(xp, place, returned, y)
        return Outputs(rates, quantities, drift, diffusions, regime, switch, rest_drift=at_rest)

    def _with_conditions(self, xp: ModuleType, place: _Place, y: Array, f: Array, rates: list[Array]) -> list[Array]:
        rates, unknowns = [self.settings.signs[k] * rate for k, rate in enumerate(rates)], list(self.form.guesses)
        adds_jumps = self.form.chain is not None and not self.form.chain.own_jumps
        for k in sorted(set(range(len(unknowns))) - set(self.algebraic)) if adds_jumps else ():
            rates[k] = rates[k] + self.settings.evolves[k] * f[k][2]
        are_flat = [False] * len(unknowns)
        for side, k in product(self.form.cut_sides, sorted(set(range(len(unknowns))) - set(self.algebraic))):
            is_flat, given = place.on_side[side] & (self.settings.is_flat[side, k] > 0), self.settings.slopes[side, k]
            rates[k] = xp.where(is_flat, f[k][1 + side // 2] - given * place.maps[side // 2][1], rates[k])
            are_flat[k] |= is_flat
        for side in self.form.conditions:
            here = place.on_side[side]
            conditions, further = self.form.conditions_at(side, place.point)
            for k, residual in zip(map(unknowns.index, conditions), conditions.values(), strict=True):
                is_a_rate = by_level(list(self.settings.is_a_rate[side, k]), y) > 0
                if adds_jumps:
                    residual = residual + xp.where(is_a_rate, f[k][2], 0.0)
                gives_way = are_flat[k] & is_a_rate  # In a corner, as any rate does.
                rates[k] = xp.where(here & ~gives_way, residual, rates[k])
            if side in self.form.free_sides:
                placed = xp.where(
                    self.settings.holds_edge > 0, f[-1][0] - self._edge_field(xp) - self.settings.edge_shift, further
                )
                rates.append(xp.where(here, placed, f[-1][1] if side else -f[-1][1]))
        return rates

    def is_rate(self, x: Array, y: Array) -> Array:
        is_rate = np.ones((self.fields, len(x)), bool)
        is_rate[
            [*self.algebraic, *np.flatnonzero(self.settings.evolves == 0), *range(len(self.form.guesses), self.fields)]
        ] = False
        for side, here in enumerate(self._on_sides(x, y)):
            has_condition = self.settings.is_flat[side] > 0 if side in self.form.cut_sides else True
            is_rate[: len(self.form.guesses)] &= ~(here & np.reshape(has_condition, (-1, 1)))
        return is_rate

    def inertia(self, x: Array, y: Array) -> Array:
        """A condition holds at once, unless it reads as a rate."""
        inertia = np.ones((self.fields, len(x)))
        unknowns = inertia[: len(self.form.guesses)]
        unknowns *= self.settings.evolves[:, None]
        on_side = self._on_sides(x, y)
        for side, conditions in self.form.conditions.items():
            for k in map(list(self.form.guesses).index, conditions.unknowns):
                unknowns[k, on_side[side]] = self.settings.is_indirect[side, k] + by_level(
                    self.settings.is_a_rate[side, k], y[on_side[side]]
                )
        for side in self.form.cut_sides:
            unknowns[np.ix_(self.settings.is_flat[side] > 0, on_side[side])] = 0
        inertia[[*self.algebraic, *range(len(unknowns), self.fields)]] = 0
        return inertia

    def _dynamics(self, xp: ModuleType, place: _Place, returned: Returned, y: Array) -> tuple[Any, Any, Any]:
        """Of x and y, by Itô's lemma. A state reflects at an end that it would otherwise cross."""
        nothing = xp.zeros_like(y)
        at_rest, drift = [nothing, 0.5 - y], [nothing, 0.5 - y]
        if self.form.chain is not None:  # Its axis's slope is its generator.
            at_rest[1], drift[1] = self.settings.resting - y, nothing + 1.0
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
            names = ", ".join(f"drift_{name}, diffusion_{name}" for name in self.form.continuous)
            raise SolveError(f"This needs the by-products {names}.", "no_stationary_distribution")
        for side in self.form.stopping_sides:
            raise SolveError(
                f"The state stops at {self.form.stopping_place}, so it has no long run."
                + " If it reflects there, write Free(..., reflects=True)." * (side in self.form.free_sides),
                "no_stationary_distribution",
            )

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


def _moved(xp: ModuleType, cut: Array, other: Array, log: bool, reach: Array, passes_zero: Array) -> Array:
    """Outward, a cut doubles its distance from the other end, but goes at most halfway to zero if it may not pass."""
    if log:
        return cut * xp.clip((cut / other) ** 0.125, 0.1, 10.0) ** reach
    growth = xp.where(reach > 1, 2.0**reach, 1 + reach)
    outward, nearer = other + growth * (cut - other), cut / xp.maximum(growth, 2.0)
    outward = xp.where((passes_zero == 0) & (cut * other > 0) & ((outward - nearer) * cut < 0), nearer, outward)
    return xp.where(reach > 0, outward, xp.where(reach < 0, 0.75 * cut + 0.25 * other, cut))


def _in_states(
    xp: ModuleType, jet: Array, maps: list[tuple[Array, Array, Array]], is_dropped: list[Array], bends: list[Array]
) -> list[Array]:
    """A jet in the states, from one on the square."""
    (_, x_slope, x_bend), (_, y_slope, y_bend) = maps[0], maps[1] if len(maps) > 1 else (0.0, 1.0, 0.0)
    first, second = jet[1] / x_slope, jet[2] / y_slope
    return [
        jet[0],
        first,
        second,
        xp.where(is_dropped[0], bends[0] * first, (jet[3] - first * x_bend) / x_slope**2),
        xp.where(is_dropped[0] | is_dropped[1], 0.0, jet[4] / (x_slope * y_slope)),
        xp.where(is_dropped[1], bends[1] * second, (jet[5] - second * y_bend) / y_slope**2),
    ]
