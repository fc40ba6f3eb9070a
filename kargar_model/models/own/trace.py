"""A user's functions, traced once. From then on the trace is the model.

It is what is solved, read, sent to workers and compared with other models, so that nothing which happens later to the
functions, or to the globals and files that they use, can change a result. Only the guesses stay Python.
"""

import copy
import hashlib
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.own.calls import Constraints, Names, call
from kargar_model.models.own.chains import chain_entries
from kargar_model.models.own.form import Form, Returned, check_names, check_value, names_by_shock
from kargar_model.models.own.meaning import Function, recorded
from kargar_model.models.own.states import Chain, Cut, Edge, End, Free, place_of
from kargar_model.parameters.params import as_number
from solvers.backends.backend import Array, namespace
from solvers.backends.native.recording import Recording

OPEN = -1.0
"""In place of a regime: each constraint binds where its slack is negative."""


class Outline(NamedTuple):
    """What is found by calling the function once."""

    products: tuple[str, ...]
    indicators: tuple[str, ...]
    constraints: tuple[str, ...]
    has_dynamics: bool


class Point(NamedTuple):
    """What the functions are given, in the order in which a trace takes it."""

    parameters: Sequence[Array]
    states: Sequence[Array]
    jets: Sequence[Sequence[Array]]
    """Each unknown's, in the states."""


class Evaluated(NamedTuple):
    returned: Returned
    slacks: dict[str, Array]
    gaps: dict[str, Array]
    """What `s.holds` was told."""


class Conditions(NamedTuple):
    unknowns: tuple[str, ...]
    recording: Recording
    """Gives those unknowns' residuals, and then the one that places a free edge."""


@dataclass(frozen=True)
class Gone:
    """Stands where a function of the user's stood."""

    __name__: str

    def __call__(self, *_: Any) -> None:
        raise InputError(f"{self.__name__} has been traced, and its trace is used in its place.")


@dataclass(frozen=True, eq=False)
class TracedForm(Form):
    outline: Outline
    shocks: int
    checks: tuple[str, ...]
    equations: Recording
    places: Recording
    conditions: dict[int, Conditions]
    """By side."""
    source: Form | None
    """The functions, kept only if some recording cannot be pickled."""

    @property
    def _recordings(self) -> list[Recording]:
        return [self.equations, self.places, *(each.recording for each in self.conditions.values())]

    @cached_property
    def digest(self) -> str:
        """Of the operations and constants, so that comments do not count, and functions in other files do."""
        states: list[Any] = [
            (name, bool(each.log), np.asarray(each.interest).tolist()) for name, each in self.continuous.items()
        ]
        ends: list[Any] = [
            (type(end).__name__, side in self.conditions and self.conditions[side].unknowns)
            for side, end in enumerate(self.ends)
        ]
        if self.chain is not None:
            states.append((list(self.states)[-1], len(self.chain.values), self.chain.own_jumps))
        if self.stopping_sides != self.free_sides:
            ends.append(self.stopping_sides)
        names = list(self.guesses), self.parameters, self.algebraic, self.outline, self.shocks, self.checks
        described = states, ends, names, [each.digest for each in self._recordings]
        return hashlib.sha256(repr(described).encode()).hexdigest()[:32]

    @property
    def is_fixed(self) -> bool:
        """False if the function calls back into Python, as `jax.pure_callback` does."""
        return all(each.is_fixed for each in self._recordings)

    @property
    def kind(self) -> Hashable:
        return self.digest if self.is_fixed else self

    def __reduce__(self) -> tuple[Any, ...]:
        if self.source is not None:
            return _traced_again, (self.source, self.digest)
        return TracedForm, tuple(getattr(self, each.name) for each in fields(self))

    def __deepcopy__(self, _: Any) -> "TracedForm":
        return self

    @contextmanager
    def differentiating(self) -> Iterator[None]:
        """A tape always has derivatives. A kept jaxpr may not, which shows only when they are needed."""
        try:
            yield
        except (TypeError, ValueError, NotImplementedError) as error:
            if self.source is None or isinstance(error, InputError):
                raise
            reason = str(error).partition("\n")[0].rstrip(".")
            raise InputError(
                f"JAX cannot differentiate {self.name} in forward mode: {reason}. Give that part a jax.custom_jvp."
            ) from error

    def ends_at(self, parameters: Sequence[Array]) -> list[Array]:
        return self.places(0.0, *parameters)[: len(self.ends)]  # The first input is for a model with no parameters.

    def chain_at(self, parameters: Sequence[Array]) -> tuple[list[Array], list[Array]]:
        """Its values, and its intensities row after row."""
        assert self.chain is not None
        numbers, count = self.places(0.0, *parameters)[len(self.ends) :], len(self.chain.values)
        return numbers[:count], numbers[count:]

    def evaluate(self, point: Point, regime: Array = None) -> Evaluated:
        results = iter(self.equations(*_flat(self, point), OPEN if regime is None else regime))
        rates, products, slacks, gaps = (
            {name: next(results) for name in names}
            for names in (self.guesses, self.outline.products, self.outline.constraints, self.checks)
        )
        states = self.continuous if self.outline.has_dynamics else []
        drifts = [products[f"drift_{state}"] for state in states]
        diffusions = [
            [products[each] for each in names_by_shock(f"diffusion_{state}", self.shocks)] for state in states
        ]
        return Evaluated(Returned(list(rates.values()), products, drifts, diffusions), slacks, gaps)

    def conditions_at(self, side: int, point: Point) -> tuple[dict[str, Array], Array]:
        """Residuals by unknown, and the further one of a free edge."""
        unknowns, recording = self.conditions[side]
        results = recording(*_flat(self, point))
        return dict(zip(unknowns, results, strict=False)), results[-1] if side in self.free_sides else None


def traced(form: Form) -> TracedForm:
    if isinstance(form, TracedForm):
        return form
    counts: list[int] = []
    places = recorded(Function("An end", partial(_places, form, counts), 1 + len(form.parameters), 0))
    equations, outline, shocks, checks = _equations(form)
    conditions = {side: _conditions(form, side) for side in form.sides_with(Edge, Free)}
    is_data = all(each.is_data for each in (equations, places, *(each.recording for each in conditions.values())))
    states: dict[str, Any] = {
        name: replace(state, low=bare_end(state.low), high=bare_end(state.high), interest=copy.deepcopy(state.interest))
        for name, state in form.continuous.items()
    }
    if form.chain is not None:
        states[list(form.states)[-1]] = bare_chain(counts[0], form.chain.own_jumps)
    bare = Gone(form.name), states, dict(form.guesses), form.parameters, form.algebraic
    return TracedForm(*bare, outline, shocks, checks, equations, places, conditions, None if is_data else form)


def _traced_again(source: Form, digest: str) -> TracedForm:
    form = traced(source)
    if form.digest != digest:
        raise InputError(
            f"The equations of {form.name} are not the same in this process as in the one that sent or pickled them. "
            "Something that they use has been edited, or JAX is another version. Restart any workers, or solve again."
        )
    return form


def bare_end(end: End) -> End:
    """Only its kind. Its place and its conditions are in the recordings."""
    if isinstance(end, Edge | Free):
        return type(end)(np.nan, Gone("A condition"), bool(end.stops if isinstance(end, Edge) else end.reflects))
    return Cut(np.nan) if isinstance(end, Cut) else np.nan


def bare_chain(count: int, own_jumps: bool) -> Chain:
    return Chain((np.nan,) * count, (), own_jumps=bool(own_jumps))


def _entries(form: Form) -> list[int]:
    return sorted(set(form.jet_names("u").values()))


def _flat(form: Form, point: Point) -> list[Array]:
    entries = _entries(form)
    return [*point.parameters, *point.states, *(jet[entry] for jet in point.jets for entry in entries)]


def _varying(form: Form) -> int:
    return len(form.states) + len(form.guesses) * len(_entries(form))


def _arguments(form: Form, inputs: Sequence[Array], **methods: Any) -> tuple[Names, Names, Names]:
    remaining, derivatives = iter(inputs), dict[str, Array]()
    parameters, states = ({name: next(remaining) for name in names} for names in (form.parameters, form.states))
    for unknown in form.guesses:
        jet = {entry: next(remaining) for entry in _entries(form)}
        derivatives |= {name: jet[entry] for name, entry in form.jet_names(unknown).items()}
    jumps = [f"{unknown}_{state}" for unknown in form.guesses for state in form.states.keys() - form.continuous.keys()]
    hints = dict.fromkeys(jumps, "The solver adds a Chain's jumps itself, unless you give it own_jumps=True.")
    u = Names("unknown or derivative", derivatives, hints)
    return Names("state", methods | states), u, Names("parameter", parameters)


def _places(form: Form, counts: list[int], xp: ModuleType, _: Array, *parameters: Array) -> list[Array]:
    """The ends, and then any chain's numbers. `counts` gains how many values it has."""
    p, places = Names("parameter", dict(zip(form.parameters, parameters, strict=True))), []
    for side, end in enumerate(form.ends):
        try:
            places.append(_one_number(call(place_of, xp, end, p)))
        except ValueError as error:
            if isinstance(error, InputError):
                raise
            state = list(form.states)[side // 2]
            raise InputError(f"Each end of {state} must be a number, a Cut, an Edge or a Free edge.") from None
    if form.chain is not None:
        values, intensities = chain_entries(
            list(form.states)[-1], form.chain, partial(_at_parameters, xp, p), _one_number
        )
        counts.append(len(values))
        places += [*values, *intensities]
    return _numbers(xp, places)


def _at_parameters(xp: ModuleType, p: Names, given: Any) -> Any:
    return call(given, xp, p) if callable(given) else given


def _one_number(given: Any) -> Array:
    import jax

    if isinstance(given, str) or np.size(given) != 1:
        raise ValueError
    return given if isinstance(given, jax.Array) else float(as_number(np.reshape(given, ())[()]))


def _numbers(xp: ModuleType, values: Sequence[Array]) -> list[Array]:
    return [xp.asarray(each, float) for each in values]


class _Declared(Constraints):
    """While tracing, the regime is a double, and may be `OPEN`."""

    def __init__(self, regime: Array) -> None:
        super().__init__(regime)
        self.gaps: dict[str, Array] = {}

    def _is_binding(self, name: str, slack: Array, bit: int) -> Array:
        xp = namespace(self._regime, slack)
        check_value(f"The slack of {name}", slack, self._regime.shape)
        is_set = xp.floor(self._regime / bit) != 2 * xp.floor(self._regime / (2 * bit))
        return xp.where(self._regime == OPEN, slack < 0, is_set)

    def holds(self, name: str, gap: Array) -> None:
        """Declare something that should be zero at the solution. Its largest size counts in the error estimate."""
        if not isinstance(name, str) or name in self.gaps:
            raise ValueError(f"each check needs a name of its own, not {name!r}")
        check_value(f"The gap of {name}", gap, self._regime.shape)
        self.gaps[name] = gap


def _equations(form: Form) -> tuple[Recording, Outline, int, tuple[str, ...]]:
    found: list[tuple[Outline, int, tuple[str, ...]]] = []

    def function(xp: ModuleType, *inputs: Array) -> list[Array]:
        declared = _Declared(inputs[-1])
        s, u, p = _arguments(form, inputs, binds=declared.binds, holds=declared.holds)
        returned = form.read(call(form.function, xp, s, u, p), inputs[-1].shape)
        binding = {f"binding_{name}": binds for name, binds in declared.binding.items()}
        own = [name for name, value in returned.products.items() if value is not binding.get(name)]
        check_names([*form.states, *form.guesses, *own, *binding], "states, unknowns and by-products")

        products = {name: xp.asarray(value) for name, value in (returned.products | binding).items()}
        indicators = tuple(name for name, value in products.items() if value.dtype == bool)
        outline = Outline(tuple(products), indicators, tuple(declared.slacks), bool(returned.drifts))
        found.append((outline, len(returned.diffusions[0]) if returned.drifts else 0, tuple(declared.gaps)))
        values = [value if name in indicators else value.astype(float) for name, value in products.items()]
        declarations = [*declared.slacks.values(), *declared.gaps.values()]
        return [*_numbers(xp, returned.rates), *values, *_numbers(xp, declarations)]

    return recorded(Function(form.name, function, len(form.parameters), _varying(form) + 1)), *found[0]


def _conditions(form: Form, side: int) -> Conditions:
    end, found = form.ends[side], []
    assert isinstance(end, Edge | Free)

    def function(xp: ModuleType, *inputs: Array) -> list[Array]:
        residuals, further = form.read_conditions(
            end, call(end.conditions, xp, *_arguments(form, inputs)), inputs[-1].shape
        )
        found.append(tuple(residuals))
        return _numbers(xp, [*residuals.values(), *([] if further is None else [further])])

    result = recorded(
        Function(f"The condition at {form.side_name(side)}", function, len(form.parameters), _varying(form))
    )
    return Conditions(found[0], result)
