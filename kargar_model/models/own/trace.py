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
from kargar_model.models.own.form import Form, Returned, check_names, check_value, names_by_shock
from kargar_model.models.own.meaning import Function, recorded
from kargar_model.models.own.states import Cut, Edge, End, Free, place_of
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
        states = [(name, bool(state.log), np.asarray(state.interest).tolist()) for name, state in self.states.items()]
        ends = [
            (type(end).__name__, side in self.conditions and self.conditions[side].unknowns)
            for side, end in enumerate(self.ends)
        ]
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
        return self.places(0.0, *parameters)  # The first input is there for a model with no parameters.

    def evaluate(self, point: Point, regime: Array = None) -> Evaluated:
        results = iter(self.equations(*_flat(self, point), OPEN if regime is None else regime))
        rates, products, slacks, gaps = (
            {name: next(results) for name in names}
            for names in (self.guesses, self.outline.products, self.outline.constraints, self.checks)
        )
        states = self.states if self.outline.has_dynamics else []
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
    places = recorded(Function("An end", partial(_places, form), 1 + len(form.parameters), 0))
    equations, outline, shocks, checks = _equations(form)
    conditions = {side: _conditions(form, side) for side in form.sides_with(Edge, Free)}
    is_data = all(each.is_data for each in (equations, places, *(each.recording for each in conditions.values())))
    states = {
        name: replace(state, low=bare_end(state.low), high=bare_end(state.high), interest=copy.deepcopy(state.interest))
        for name, state in form.states.items()
    }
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
        return type(end)(np.nan, Gone("A condition"))
    return Cut(np.nan) if isinstance(end, Cut) else np.nan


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
    return Names("state", methods | states), Names("unknown or derivative", derivatives), Names("parameter", parameters)


def _places(form: Form, xp: ModuleType, _: Array, *parameters: Array) -> list[Array]:
    import jax

    p, places = Names("parameter", dict(zip(form.parameters, parameters, strict=True))), []
    for side, end in enumerate(form.ends):
        place = call(place_of, xp, end, p)
        try:
            if isinstance(place, str) or np.size(place) != 1:
                raise ValueError
            places.append(place if isinstance(place, jax.Array) else float(as_number(np.reshape(place, ())[()])))
        except ValueError:
            state = list(form.states)[side // 2]
            raise InputError(f"Each end of {state} must be a number, a Cut, an Edge or a Free edge.") from None
    return _numbers(xp, places)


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
