"""Compiled programs that are kept between runs, and that leave the user's JAX as it was.

JAX's own persistent cache is a global setting, has to trace a function before it can look it up,
and never repairs a damaged entry. So executables are stored here instead, under a key that is known
without tracing.
"""

import os
import pickle
import platform
import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from solvers.backends.cache import entry_for, read, write
from solvers.backends.runtime import cpu_device, own_jax_settings
from solvers.backends.waiting import in_a_thread


@cache
def _processor() -> str:
    """Machine code suits one kind of processor, and a cluster's nodes may share a home folder."""
    features = ""
    with suppress(OSError), open("/proc/cpuinfo", encoding="utf-8") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()} {features or platform.node()}"


class Program:
    """`function`, compiled in double precision once for each device and set of array shapes.

    `identity` must change whenever the function's code does. Without one, the function is traced in
    every process, and the traced program serves as its identity.
    """

    def __init__(self, function: Callable[..., Any], identity: str | None = None) -> None:
        self._function = function
        self._identity = identity
        self._executables: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}
        """By signature, so that several devices can compile at once."""
        self._tracing = threading.Lock()
        self._jitted: Any = None

    def __len__(self) -> int:
        """How many executables this process holds."""
        return len(self._executables)

    def __call__(self, *arguments: Any, device: Any = None) -> Any:
        with own_jax_settings(device):
            return self.executable(*arguments, device=device)(*arguments)

    def signature(self, *arguments: Any, device: Any = None) -> tuple[Any, ...]:
        """Calls with the same signature share an executable."""
        return _signature(arguments, device or cpu_device())

    def is_ready(self, *arguments: Any, device: Any = None) -> bool:
        """Whether a call with arguments of these shapes would need no compilation."""
        signature = _signature(arguments, device or cpu_device())
        if signature in self._executables:
            return True
        return self._identity is not None and os.path.exists(_path(self._identity, signature))

    def executable(self, *arguments: Any, device: Any = None) -> Callable[..., Any]:
        """The compiled function for arguments of these shapes. Call it under `own_jax_settings`."""
        device = device or cpu_device()
        signature = _signature(arguments, device)
        with self._locks.setdefault(signature, threading.Lock()):
            if signature not in self._executables:
                with own_jax_settings(device):
                    self._executables[signature] = self._load_or_compile(arguments, signature, device)
        found: Callable[..., Any] = self._executables[signature]
        return found

    def _load_or_compile(self, arguments: tuple[Any, ...], signature: Any, device: Any) -> Any:
        lowered, identity = None, self._identity
        name = f"program_{secrets.token_hex(8)}"
        if identity is None:
            lowered = self._lowered(name, arguments)
            identity = lowered.as_text().replace(name, "program")
        path = _path(identity, signature)
        if (loaded := _load(path, arguments, device)) is not None:
            return loaded
        lowered = lowered or self._lowered(name, arguments)

        def compile_and_store(_: object) -> Any:
            with own_jax_settings(device):
                compiled = lowered.compile()
            _store(path, compiled)
            return compiled

        return in_a_thread(compile_and_store)

    def _lowered(self, name: str, arguments: tuple[Any, ...]) -> Any:
        """An executable from JAX's own cache is saved without its machine code. A new `name` is never there.

        Devices share one trace.
        """
        import jax

        def function(*arguments: Any) -> Any:
            return self._jitted(*arguments)

        function.__name__ = name
        with self._tracing:
            self._jitted = self._jitted or jax.jit(lambda *each: self._function(*each), inline=True)
            return jax.jit(function).lower(*arguments)


def _signature(arguments: tuple[Any, ...], device: Any) -> tuple[Any, ...]:
    import jax

    leaves, structure = jax.tree.flatten(arguments)
    return device, structure, tuple((leaf.shape, leaf.dtype.name) for leaf in leaves)


def _path(identity: str, signature: tuple[Any, ...]) -> Path:
    import jax
    import jaxlib

    device, structure, shapes = signature
    toolchain = jax.__version__, jaxlib.__version__, platform.python_version(), os.environ.get("XLA_FLAGS")
    hardware = _processor(), device.device_kind, device.id, device.client.platform_version
    return entry_for(identity, toolchain, hardware, str(structure), shapes)


def _load(path: Path, arguments: tuple[Any, ...], device: Any) -> Any:
    """The stored executable, or None if there is none that runs."""
    import jax
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := read(path)) is None:
        return None
    try:
        code, inputs, outputs = pickle.loads(content)
        _set_up_libraries(code)
        loaded = deserialize_and_load(code, inputs, outputs, backend=device.client, execution_devices=[device])
        jax.block_until_ready(loaded(*arguments))  # Some faults show only in a call.
    except Exception:  # XLA and pickle raise many kinds, and compiling again mends them all.
        with suppress(OSError):
            path.unlink()
        return None
    return loaded


def _set_up_libraries(code: bytes) -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one. A stored call to one would crash before that."""
    import jax

    if b"lapack_" in code:
        jax.jit(jax.lax.linalg.lu).trace(jax.ShapeDtypeStruct((2, 2), "float32")).lower(lowering_platforms=("cpu",))


def _store(path: Path, compiled: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    with suppress(Exception):  # Some devices' programs cannot be saved.
        write(path, pickle.dumps(serialize(compiled)))
