"""What a user's model is, apart from its parameters' values; and reading what its function returns."""

import keyword
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.shocks import names_by_shock
from kargar_model.models.own.states import Chain, Cut, Edge, End, Free, State, ends_a_path
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import as_spelt_in, folded
from solvers.backends.backend import Array

MAX_UNKNOWNS = 40
"""The time to compile grows faster than the square of their number."""


class Returned(NamedTuple):
    rates: list[Array]
    products: dict[str, Array]
    """A diffusion with several shocks is here as diffusion_x_1, diffusion_x_2 and so on."""
    drifts: list[Array]
    diffusions: list[list[Array]]
    """By state and then by shock. This and `drifts` are empty if the function does not give them."""


@dataclass(frozen=True, eq=False)
class Form:
    function: Callable[..., Any]
    states: dict[str, Any]
    """Each is a `State`, but the last may be a `Chain`."""
    guesses: dict[str, Any]
    parameters: tuple[str, ...]
    algebraic: tuple[str, ...]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError("A model starts with its function of (s, u, p).")
        if not 1 <= len(self.states) <= 2 or not all(isinstance(each, State | Chain) for each in self.states.values()):
            raise InputError(
                'A model has one or two states, as in states={"x": km.State(0, 1)}. A Chain counts as one of them.'
            )
        if not isinstance(next(iter(self.states.values())), State):
            raise InputError("A model needs a State beside its Chain.")
        for side, end in enumerate(self.ends):
            if not isinstance(getattr(end, "stops", getattr(end, "reflects", False)), bool | np.bool_):
                raise InputError(f"At {self.side_name(side)}, `stops` and `reflects` are True or False.")
        if not self.guesses:
            raise InputError('A model needs an unknown and a guess for it, as in unknowns={"h": 0.0}.')
        if len(self.guesses) > MAX_UNKNOWNS:
            raise InputError(f"A model can have at most {MAX_UNKNOWNS} unknowns, and this has {len(self.guesses)}.")
        check_names([*self.states, *self.guesses, "binds"], "states and unknowns")
        check_names(self.parameters, "parameters")
        check_names([name for unknown in self.guesses for name in self.jet_names(unknown)], "unknowns and derivatives")
        for name in self.algebraic:
            if name not in self.guesses:
                raise InputError(f"algebraic: {name!r} is not an unknown. {suggestion(str(name), self.guesses)}")
        if len(self.free_sides) > 1 or (self.free_sides and len(self.states) > 1):
            raise InputError("A model can have one free edge, and only if it has one state.")

    @property
    def name(self) -> str:
        return str(getattr(self.function, "__name__", "model"))

    def jet_names(self, unknown: str) -> dict[str, int]:
        """An unknown and its derivatives, with their places in a jet."""
        a, *rest = self.states
        names = {unknown: 0, f"{unknown}_{a}": 1, f"{unknown}_{a}_{a}": 3}
        for b in rest:
            if self.chain is not None:
                return names | ({f"{unknown}_{b}": 2} if self.chain.own_jumps else {})
            names |= {f"{unknown}_{b}": 2, f"{unknown}_{a}_{b}": 4, f"{unknown}_{b}_{a}": 4, f"{unknown}_{b}_{b}": 5}
        return names

    @property
    def chain(self) -> Chain | None:
        last = list(self.states.values())[-1]
        return last if isinstance(last, Chain) else None

    @property
    def continuous(self) -> dict[str, State]:
        return {name: state for name, state in self.states.items() if isinstance(state, State)}

    @cached_property
    def ends(self) -> list[End]:
        """By *side*: the first state's low and high ends, then the second's."""
        return [end for state in self.continuous.values() for end in (state.low, state.high)]

    def sides_with(self, *kinds: type) -> list[int]:
        return [side for side, end in enumerate(self.ends) if isinstance(end, kinds)]

    @property
    def cut_sides(self) -> list[int]:
        return self.sides_with(Cut)

    @property
    def free_sides(self) -> list[int]:
        return self.sides_with(Free)

    @property
    def stopping_sides(self) -> list[int]:
        """Where a path ends."""
        return [side for side, end in enumerate(self.ends) if ends_a_path(end)]

    @property
    def stopping_place(self) -> str:
        """In words. It is empty if paths go on for ever."""
        places = ("the free edge" if side in self.free_sides else self.side_name(side) for side in self.stopping_sides)
        return " or ".join(places)

    @property
    def continuous_states(self) -> int:
        return len(self.continuous)

    @property
    def artificial_sides(self) -> list[int]:
        """All but the true edges."""
        return self.sides_with(Cut, Edge, Free)

    @property
    def true_sides(self) -> list[int]:
        return [side for side in range(len(self.ends)) if side not in self.artificial_sides]

    def side_name(self, side: int) -> str:
        return f"the {('low', 'high')[side % 2]} end of {list(self.states)[side // 2]}"

    def read(self, result: Any, shape: tuple[int, ...]) -> Returned:
        residuals, products = result if isinstance(result, tuple | list) and len(result) == 2 else (result, {})
        if not (isinstance(residuals, Mapping) and isinstance(products, Mapping)):
            raise InputError(f"{self.name} must return a dictionary of residuals, and then one of by-products.")
        residuals = {as_spelt_in(self.guesses, name): value for name, value in residuals.items()}
        dynamics = [f"{kind}_{state}" for kind in ("drift", "diffusion") for state in self.continuous]
        products = {as_spelt_in(dynamics, name): value for name, value in products.items()}
        self._check_unknowns(residuals)
        for state in self.states.keys() - self.continuous.keys():
            if products.keys() & {f"drift_{state}", f"diffusion_{state}"}:
                raise InputError(f"{state} is a Chain, which has intensities in place of a drift and a diffusion.")
        if missing := [name for name in self.guesses if name not in residuals]:
            raise InputError(f"{self.name} returns no residual for {', '.join(missing)}.")

        named: list[tuple[str, Array]] = []
        diffusions = {}
        for name, value in products.items():
            is_diffusion = name in (f"diffusion_{state}" for state in self.continuous)
            if is_diffusion or name == "price_of_risk" or str(name).startswith("exposure_"):
                shocks = _by_shock(value, shape)
                named += zip(names_by_shock(name, len(shocks)), shocks, strict=True)
                if is_diffusion:
                    diffusions[name] = shocks
            else:
                named.append((name, value))
        check_names([*self.states, *self.guesses, *(name for name, _ in named)], "states, unknowns and by-products")
        flat = dict(named)
        for name, value in [*residuals.items(), *flat.items()]:
            check_value(name, value, shape)
        return Returned([residuals[name] for name in self.guesses], flat, *self._dynamics(products, diffusions))

    def _check_unknowns(self, residuals: Mapping[Any, Any]) -> None:
        for name in residuals:
            if name not in self.guesses:
                hint = suggestion(str(name), self.guesses)
                raise InputError(f"There is a residual for {name!r}, which is not an unknown. {hint}")

    def _dynamics(self, products: Mapping[str, Any], diffusions: dict[str, list[Array]]) -> tuple[Any, Any]:
        wanted = [f"{kind}_{state}" for kind in ("drift", "diffusion") for state in self.continuous]
        missing = [name for name in wanted if name not in products]
        if missing == wanted:
            return [], []
        if missing:
            raise InputError(
                f"The by-products lack {', '.join(missing)}. Give every state's drift and diffusion, or none."
            )
        if len({len(each) for each in diffusions.values()}) > 1 or not all(diffusions.values()):
            raise InputError(
                "Every state's diffusion needs one entry for each shock. Write 0 for a shock that misses it."
            )
        drifts = [products[f"drift_{name}"] for name in self.continuous]
        return drifts, [diffusions[f"diffusion_{name}"] for name in self.continuous]

    def read_conditions(self, end: Edge | Free, result: Any, shape: tuple[int, ...]) -> tuple[dict[str, Array], Array]:
        """Residuals by unknown, and the further one of a free edge."""
        residuals, further = (
            (result[0], list(result[1:])) if isinstance(result, tuple | list) and result else (result, [])
        )
        if not isinstance(residuals, Mapping):
            raise InputError('Conditions must return a dictionary of residuals by unknown, such as {"h": u.h}.')
        by_unknown = {}
        for name, value in residuals.items():
            name = as_spelt_in(self.guesses, name)
            values = list(value) if isinstance(value, tuple | list) else [value]
            if name in self.guesses or not isinstance(end, Free):
                by_unknown[name] = values.pop(0)
            further += values
        self._check_unknowns(by_unknown)
        if len(further) != isinstance(end, Free):
            raise InputError(
                "An Edge has one residual for each unknown that it names, and a Free edge has exactly one more, "
                'as in {"E": u.E, "pasting": u.E_x}.'
            )
        for name, value in [*by_unknown.items(), *(("the free edge's condition", each) for each in further)]:
            check_value(name, value, shape)
        return by_unknown, further[0] if further else None


def _by_shock(value: Any, shape: tuple[int, ...]) -> list[Any]:
    """An array has an entry for each shock, unless it is one shock's value at each of the points."""
    if isinstance(value, list | tuple) or getattr(value, "shape", ()) not in ((), (1,), shape):
        return list(value)
    return [value]


def check_names(names: Iterable[Any], among: str) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            raise InputError(f"{name!r} cannot be a name: use letters, digits and _, and no word of Python's own.")
        if seen.get(folded(name)) == name:
            raise InputError(f"The name {name!r} is used twice among the {among}. Rename one.")
        if folded(name) in seen:
            raise InputError(
                f"Python reads {seen[folded(name)]!r} and {name!r} as one name. Rename one of these {among}."
            )
        seen[folded(name)] = name


def check_value(name: str, value: Any, shape: tuple[int, ...]) -> None:
    is_real = isinstance(value, int | float) or getattr(getattr(value, "dtype", None), "kind", "O") in "biuf"
    if not is_real or np.shape(value) not in ((), (1,), shape):
        found = f"of shape {np.shape(value)}" if is_real else type(value).__name__
        raise InputError(f"{name} must be one real number at each state, and is {found}.")
