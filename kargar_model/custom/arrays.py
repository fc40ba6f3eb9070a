"""`xp`: array functions that work both on numbers and while a model is being differentiated."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

_SPECIAL = ("erf", "erfc", "expit", "gammaln", "ndtr")
_current: ContextVar[ModuleType] = ContextVar("namespace", default=np)


def _find(name: str) -> Any:
    namespace = _current.get()
    if name in _SPECIAL:
        namespace = import_module("scipy.special" if namespace is np else "jax.scipy.special")
    return getattr(namespace, name)


class _Arrays:
    """NumPy's functions by their usual names, and erf, erfc, expit, gammaln and ndtr."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = _find(name)
        if not callable(found) or isinstance(found, type):
            return found
        # It is looked up again at each call, so that `exp = xp.exp` at the top of a file works.
        return lambda *arguments, **options: _find(name)(*arguments, **options)

    def __reduce__(self) -> str:
        return "xp"


xp: Any = _Arrays()


@contextmanager
def using(namespace: ModuleType) -> Iterator[None]:
    token = _current.set(namespace)
    try:
        yield
    finally:
        _current.reset(token)
