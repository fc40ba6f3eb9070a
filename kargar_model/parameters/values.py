"""The parameters of a model other than Kargar's."""

import math
import tomllib
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, Self

import tomli_w

from kargar_model.errors import InputError
from kargar_model.parameters.params import as_number, checked_number, suggestion

TOLERANCE = 1e-5


def folded(name: str) -> str:
    """A name as Python reads it in code, where the micro sign is the Greek mu, and the two phis are one."""
    return unicodedata.normalize("NFKC", name)


def as_spelt_in(names: Iterable[str], word: Any) -> Any:
    """The one of `names` that Python takes `word` for; or `word`, if there is none."""
    names = list(names)
    if not isinstance(word, str) or word in names:
        return word
    return next((name for name in names if folded(name) == folded(word)), word)


def cannot_be_changed(name: Any) -> InputError:
    return InputError(
        f"{name} cannot be changed in place. Solve again with the new value: model.solve(parameters={{{name!r}: ...}})."
    )


class Values(Mapping[str, Any]):
    """Numbers by name, which can also be read as attributes; and the `goal`, which is the tolerance.

    Those named in `words` are text instead. None of them can be changed.
    """

    _values: dict[str, Any]

    def __init__(self, values: Mapping[str, Any], goal: Any = TOLERANCE, words: Collection[str] = ()) -> None:
        numbers = {name: str(value) if name in words else _number(name, value) for name, value in values.items()}
        vars(self).update(_values=numbers, goal=checked_number("tolerance", goal, 1e-12, 0.1))

    def __getitem__(self, name: str) -> Any:
        return self._values[name if name in self._values else as_spelt_in(self._values, name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getattr__(self, name: str) -> Any:
        if "_values" not in vars(self) or name not in self:
            raise AttributeError(name)
        return self[name]

    def __setitem__(self, name: str, value: Any) -> None:
        raise cannot_be_changed(name)

    __setattr__ = __setitem__

    def __repr__(self) -> str:
        return repr(self._values)

    @property
    def goal(self) -> float:
        """The tolerance, unless the model has a parameter of this name. Code of ours uses `tolerance_of`."""
        return float(self.get("goal", tolerance_of(self)))

    @property
    def tolerance(self) -> float:
        """As for `Params`, unless the model has a parameter of this name."""
        return float(self.get("tolerance", tolerance_of(self)))

    def replace(self, /, **changes: Any) -> Self:
        if problems := [self.not_found(name) for name in changes if name not in self]:
            raise InputError("\n".join(problems))
        changes = {as_spelt_in(self._values, name): value for name, value in changes.items()}
        return type(self)(self._values | changes, tolerance_of(self), _words_in(self._values))

    def with_goal(self, goal: Any) -> Self:
        return type(self)(self._values, goal, _words_in(self._values))

    def not_found(self, name: Any) -> str:
        return f"The model has no parameter {name!r}. {suggestion(str(name), self) if self else ''}".strip()

    def model_dump(self, **_: Any) -> dict[str, float]:
        return dict(self._values)

    def to_toml(self) -> str:
        return tomli_w.dumps({"parameters": self._values, "solver": {"tolerance": tolerance_of(self)}})

    @classmethod
    def from_toml(cls, text: str) -> Self:
        stored = tomllib.loads(text)
        return cls(stored["parameters"], stored["solver"]["tolerance"], _words_in(stored["parameters"]))


def tolerance_of(params: Any) -> float:
    """The solver's tolerance in `Params` or `Values`, whatever a model calls its own parameters."""
    return float(vars(params)["goal"] if isinstance(params, Values) else params.tolerance)


def _words_in(values: Mapping[str, Any]) -> list[str]:
    return [name for name, value in values.items() if isinstance(value, str)]


def _number(name: str, value: Any) -> float:
    try:
        number = float(as_number(value))
        if math.isinf(number):
            raise ValueError("it must be finite")
    except ValueError as error:
        raise InputError(f"{name} = {repr(value)[:60]}: {error}.") from None
    return number
