"""`xp`: array functions that work both on numbers and while a model is being differentiated."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import reduce
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

_SPECIAL = ("erf", "erfc", "expit", "gammaln", "ndtr")
_PACKAGES = ("linalg", "fft")
"""Those that both NumPy and JAX have."""
_current: ContextVar[ModuleType] = ContextVar("namespace", default=np)


def _find(path: tuple[str, ...]) -> Any:
    namespace = _current.get()
    if path[0] in _SPECIAL:
        namespace = import_module("scipy.special" if namespace is np else "jax.scipy.special")
    return reduce(getattr, path, namespace)


def _without_labels(argument: Any) -> Any:
    """A column of pandas or xarray, as its numbers."""
    return argument.to_numpy() if hasattr(argument, "to_numpy") else argument


def _as_array(argument: Any) -> Any:
    return _current.get().asarray(argument) if isinstance(argument, list | tuple | range) else argument


@dataclass(frozen=True)
class _Function:
    """It is looked up again at each call, so that `exp = xp.exp` at the top of a file works."""

    path: tuple[str, ...]

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        function = _find(self.path)
        if _current.get() is np:
            return function(*arguments, **options)
        arguments = tuple(map(_without_labels, arguments))
        options = {name: _without_labels(value) for name, value in options.items()}
        try:
            return function(*arguments, **options)
        except TypeError:
            # Unlike NumPy, JAX takes no list for an array. But a list may also be a shape, or arrays to join.
            options = {name: value if name == "axis" else _as_array(value) for name, value in options.items()}
            return function(*map(_as_array, arguments), **options)


@dataclass(frozen=True)
class _Arrays:
    """NumPy's functions by their usual names, and erf, erfc, expit, gammaln and ndtr."""

    _path: tuple[str, ...] = ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        path = (*self._path, name)
        if name in _PACKAGES and not self._path:
            return _Arrays(path)
        found = _find(path)
        return found if not callable(found) or isinstance(found, type) else _Function(path)


xp: Any = _Arrays()


@contextmanager
def using(namespace: ModuleType) -> Iterator[None]:
    token = _current.set(namespace)
    try:
        yield
    finally:
        _current.reset(token)
