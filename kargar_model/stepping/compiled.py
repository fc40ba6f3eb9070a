"""How the engine's kernels are compiled, and kept on disk.

numba's cache has four gaps. It watches only the file that defines a function, though the compiled code includes what
the function calls from other files. It lets a full disk stop the program. It runs the machine code of a damaged entry.
And it loads pickles from a folder whoever can write there.
"""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted, typeof_impl

from solvers.backends.cache import checksum_of, delete_old, is_private
from solvers.backends.sources import digest_of

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
SOURCES = tuple(f"{__package__}.{name}" for name in ("compiled", "engine", "normals", "tabulated"))
"""Kernels use functions and constants from these modules alone."""
_SOURCE = digest_of(*SOURCES)
_CACHE_FAILURES = (OSError, EOFError, pickle.UnpicklingError)
"""No kernel raises these itself, so a call that does has not yet touched its arrays, and can be repeated."""


def _renamed(function: Any, name: str) -> FunctionType:
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = name
    return copy


def _seal_of(entry: Path) -> Path:
    """The file that holds an entry's checksum."""
    return entry.with_name(f"{entry.name}.sha256")


def _is_sealed(entry: Path) -> bool:
    try:
        return _seal_of(entry).read_bytes() == checksum_of(entry, entry.read_bytes())
    except OSError:
        return False


class _Kernel:
    """A compiled function that uses the cache when Python calls it.

    Other kernels call `uncached`, whose code becomes part of theirs. So the cache is only ever read or written under
    `__call__`, and never in the middle of another kernel's compilation.
    """

    def __init__(self, function: Callable[..., Any], uncached: Any) -> None:
        update_wrapper(self, function)
        self.uncached = uncached
        # numba names a function's entries after it, so with the digest in the name an edited source finds none.
        self._prefix = f"{function.__name__}_source_"
        self._dispatcher = numba.njit(cache=True, **_OPTIONS)(_renamed(function, self._prefix + _SOURCE))
        self._folder = Path(self._dispatcher.stats.cache_path)
        # Python runs whatever is in the package's own __pycache__ anyway.
        is_with_the_source = self._folder == Path(function.__code__.co_filename).with_name("__pycache__")
        if not is_with_the_source and not is_private(self._folder):
            raise RuntimeError("The folder is not to be trusted.")
        self._delete_entries(outdated_only=True)
        delete_old(self._folder.glob(f"*.{self._prefix}*.nb[ci].tmp.*"))
        # numba calls this method for each new set of argument types, and touches the cache nowhere else.
        self._compile, self._dispatcher.compile = self._dispatcher.compile, self._compile_from_sealed_entries

    def _unsealed_entries(self) -> list[Path]:
        return [entry for entry in self._folder.glob(f"*.{self._prefix}{_SOURCE}*.nb[ci]") if not _is_sealed(entry)]

    def _compile_from_sealed_entries(self, signature: Any) -> Any:
        """Delete what is damaged before numba can load it, and seal what numba then writes."""
        with global_compiler_lock:
            for entry in self._unsealed_entries():
                entry.unlink(missing_ok=True)
            compiled = self._compile(signature)
            with suppress(OSError):
                for entry in self._unsealed_entries():
                    _seal_of(entry).write_bytes(checksum_of(entry, entry.read_bytes()))
        return compiled

    def _delete_entries(self, outdated_only: bool) -> None:
        with suppress(OSError):
            for entry in self._folder.glob(f"*.{self._prefix}*.nb[ci]"):
                if not outdated_only or _SOURCE not in entry.name:
                    entry.unlink(missing_ok=True)
                    _seal_of(entry).unlink(missing_ok=True)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        try:
            return self._dispatcher(*arguments, **keywords)
        except _CACHE_FAILURES:
            self._delete_entries(outdated_only=False)
        # An unreadable entry is now compiled and saved again. Code that could not be saved is still in memory.
        try:
            return self._dispatcher(*arguments, **keywords)
        except _CACHE_FAILURES:
            self._dispatcher = self.uncached
        return self.uncached(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        """The rest of what numba's functions offer, such as `py_func` and `inspect_asm`."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)

    def __reduce__(self) -> Any:
        return self.uncached.__reduce__()


@typeof_impl.register(_Kernel)
def _type_in_compiled_code(called: _Kernel, context: Any) -> Any:
    return numba.typeof(called.uncached)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile for use from threads, and cache on disk if there is somewhere to."""
    uncached = numba.njit(**_OPTIONS)(function)
    if not is_jitted(uncached):  # NUMBA_DISABLE_JIT is set.
        return uncached
    try:
        return _Kernel(function, uncached)
    except RuntimeError:  # There is no folder that this user, and no other, can write.
        return uncached


def inlined(function: Callable[..., Any]) -> Any:
    return numba.njit(inline="always", **_OPTIONS)(function)
