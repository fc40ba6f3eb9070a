"""Choosing where JAX runs."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kargar_model.errors import InputError
from solvers.runtime import refuse_forked_process

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"


@contextmanager
def _taking_memory_as_needed() -> Iterator[None]:
    """If JAX starts here, it does not take three quarters of each card, unless the user has said that it should."""
    if _PREALLOCATE in os.environ:
        yield
        return
    os.environ[_PREALLOCATE] = "false"
    try:
        yield
    finally:
        os.environ.pop(_PREALLOCATE, None)


def find_devices(kind: str) -> list[Any]:
    """All local devices of a kind, "cpu" or "gpu"."""
    if kind not in ("cpu", "gpu"):
        raise InputError(f"device = {kind!r}: it must be 'cpu' or 'gpu'.")
    import jax

    refuse_forked_process()
    try:
        with _taking_memory_as_needed():
            return list(jax.local_devices(backend=kind))
    except (RuntimeError, AssertionError) as error:  # JAX asserts, with no text, that it has some platform.
        reason = " ".join(str(error).split()).rstrip(".") or "none of its platforms is present"
        if platforms := os.environ.get("JAX_PLATFORMS"):
            reason += f", with JAX_PLATFORMS={platforms}"
        if kind == "cpu":
            raise InputError(
                f"JAX could not start: {reason}. To leave any card alone, set JAX_PLATFORMS=cpu."
            ) from error
        raise InputError(
            f"No GPU is visible to JAX: {reason}. On Linux with an NVIDIA card, install the gpu extra "
            '(pip install ".[gpu]" in the kargar-model folder); otherwise use the CPU.'
        ) from error
