"""What a command, which has its process to itself, does to start sooner."""

import atexit
import gc
from importlib import import_module
from typing import Any

_UNUSED_IN_NUMPY = ("f2py", "testing")


def collect_less_garbage() -> None:
    """Scanning the libraries' objects, as they load and again at exit, takes a third of a short command."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


class _Deferred:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(import_module(self._name), attribute)


def defer_unused_imports() -> None:
    """SciPy copies all of NumPy's names, which would import two large parts of it. They now load if they are used."""
    import numpy

    for name in _UNUSED_IN_NUMPY:
        vars(numpy).setdefault(name, _Deferred(f"numpy.{name}"))
