"""Calling a user's function: what it is given, and its mistakes in words, with their line."""

import os
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.own.arrays import using
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import folded
from solvers.backends.backend import Array
from solvers.backends.runtime import own_jax_settings

_HINTS = {
    "TracerBoolConversionError": "`if`, `and`, `or`, `max` and `min` cannot be used on these values. Use xp.where",
    "TracerArrayConversionError": (
        "NumPy's and SciPy's functions cannot be differentiated. Use kargar_model.xp's; "
        "and xp.asarray on a pandas column, or on an array that you index by a state"
    ),
    "ConcretizationTypeError": "`float`, `int` and `math` cannot be differentiated. Use kargar_model.xp",
    "TracerIntegerConversionError": "a parameter is not a Python integer. Write a count as a constant",
}
_GUESS_HINTS = {"truth value": "TracerBoolConversionError", "converted to Python scalars": "ConcretizationTypeError"}
"""A guess is given NumPy's arrays, whose errors have no classes of their own."""
MAX_CONSTRAINTS = 50
"""A regime has a bit for each, and compiled code holds it in a double."""


class Names:
    """Values as attributes. An array is given as a copy, so that `x = s.x; x += 1` leaves `s.x` as it was."""

    def __init__(self, kind: str, values: Mapping[str, Any], hints: Mapping[str, str] | None = None) -> None:
        """The `hints` are for names that it lacks."""
        vars(self).update({folded(name): value for name, value in values.items()}, _kind=kind, _hints=hints or {})

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(folded(name))
        return value.copy() if isinstance(value, np.ndarray) else value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if hint := self._hints.get(name):
            raise AttributeError(f"there is no {self._kind} {name!r}. {hint}")
        known = [each for each in vars(self) if not each.startswith("_")]
        raise AttributeError(f"there is no {self._kind} {name!r}. {suggestion(name, known) if known else ''}".strip())


class Constraints:
    """What `s.binds` has been told. In a regime, constraint k binds if bit k of its number is set."""

    def __init__(self, regime: Array = None) -> None:
        self._regime = regime
        self.slacks: dict[str, Array] = {}
        self.binding: dict[str, Array] = {}

    def binds(self, name: str, slack: Array) -> Array:
        """Declare a constraint, and return where it binds: where the unconstrained choice's `slack` is negative."""
        if not (isinstance(name, str) and name.isidentifier()) or name in self.slacks:
            raise ValueError(f"each constraint needs a name of its own, made of letters, digits and _, not {name!r}")
        if len(self.slacks) == MAX_CONSTRAINTS:
            raise ValueError(f"a model can have at most {MAX_CONSTRAINTS} constraints")
        self.binding[name] = self._is_binding(name, slack, 2 ** len(self.slacks))
        self.slacks[name] = slack
        return self.binding[name]

    def _is_binding(self, name: str, slack: Array, bit: int) -> Array:
        return slack < 0 if self._regime is None else self._regime // bit % 2 == 1

    def regime(self, xp: ModuleType, like: Array) -> Array:
        return sum((2**k * binds for k, binds in enumerate(self.binding.values())), xp.zeros(like.shape, int))

    def switch(self, xp: ModuleType, other: Array) -> Array:
        """The slack of a constraint that differs in the regime `other`."""
        switch = 0.0
        for k, (slack, binds) in enumerate(zip(self.slacks.values(), self.binding.values(), strict=True)):
            switch = xp.where(binds != (other // 2**k % 2 == 1), slack, switch)
        return switch


def call(function: Callable[..., Any], xp: ModuleType, *arguments: Any) -> Any:
    try:
        with ExitStack() as stack:
            stack.enter_context(using(xp))
            if xp is np and "jax" in sys.modules and _mentions_jax(function):
                stack.enter_context(own_jax_settings())  # Otherwise it would compute in single precision.
            return function(*arguments)
    except Exception as error:
        raise as_input_error(error, getattr(function, "__name__", "the model's function")) from error


def _mentions_jax(function: Callable[..., Any]) -> bool:
    homes = (getattr(value, "__module__", None) or getattr(value, "__name__", "") for value in _globals(function))
    return any(isinstance(home, str) and home.split(".")[0] == "jax" for home in homes)


def _globals(function: Callable[..., Any]) -> list[Any]:
    values = getattr(getattr(function, "func", function), "__globals__", {}).values()
    return [value for value in list(values) if isinstance(value, ModuleType) or callable(value)]


def as_input_error(error: BaseException, what: str) -> InputError:
    """With the last line of the user's own that it passed through."""
    kind = next((hint for words, hint in _GUESS_HINTS.items() if words in str(error)), type(error).__name__)
    reason = _HINTS.get(kind) or (str(error).splitlines() or [kind])[0].rstrip(".")
    package = Path(__file__).parents[1]
    libraries: tuple[str, ...] = (sysconfig.get_path("purelib"), sysconfig.get_path("stdlib"), "<frozen")
    libraries += (f"{package}{os.sep}", f"{package.parent / 'solvers'}{os.sep}")
    frames = [each for each in traceback.extract_tb(error.__traceback__) if not each.filename.startswith(libraries)]
    if not frames:
        return InputError(f"In {what}: {reason}.")
    source = f"\n    {frames[-1].line}" if frames[-1].line else ""
    ending = "" if reason.endswith("?") else "."
    return InputError(f"{frames[-1].filename}, line {frames[-1].lineno}: {reason}{ending}{source}")
