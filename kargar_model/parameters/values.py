"""The parameters of a model other than Kargar's."""

import math
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Self

import tomli_w

from kargar_model.errors import InputError
from kargar_model.parameters.params import as_number, checked_number, suggestion

TOLERANCE = 1e-5


class Values(Mapping[str, Any]):
    """Numbers by name, which can also be read as attributes; and the `goal`, which is the tolerance.

    Those named in `words` are text instead.
    """

    def __init__(self, values: Mapping[str, Any], goal: Any = TOLERANCE, words: Collection[str] = ()) -> None:
        self._values: dict[str, Any] = {
            name: str(value) if name in words else _number(name, value) for name, value in values.items()
        }
        self.goal = checked_number("tolerance", goal, 1e-12, 0.1)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_values", {}):
            raise AttributeError(name)
        return self._values[name]

    def __repr__(self) -> str:
        return repr(self._values)

    @property
    def tolerance(self) -> float:
        """The goal, as for `Params`. A parameter of this name is still there by its key."""
        return self.goal

    def replace(self, /, **changes: Any) -> Self:
        if problems := [self.not_found(name) for name in changes if name not in self]:
            raise InputError("\n".join(problems))
        return type(self)(self._values | changes, self.goal, _words_in(self._values))

    def with_goal(self, goal: Any) -> Self:
        return type(self)(self._values, goal, _words_in(self._values))

    def not_found(self, name: Any) -> str:
        return f"The model has no parameter {name!r}. {suggestion(str(name), self) if self else ''}".strip()

    def model_dump(self, **_: Any) -> dict[str, float]:
        return dict(self._values)

    def to_toml(self) -> str:
        return tomli_w.dumps({"parameters": self._values, "solver": {"tolerance": self.goal}})

    @classmethod
    def from_toml(cls, text: str) -> Self:
        stored = tomllib.loads(text)
        return cls(stored["parameters"], stored["solver"]["tolerance"], _words_in(stored["parameters"]))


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
