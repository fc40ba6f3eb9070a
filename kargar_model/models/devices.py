"""Choosing where JAX runs."""

import os
from typing import Any

from kargar_model.errors import InputError
from solvers.backends.runtime import local_devices, refuse_forked_process


def find_devices(kind: str) -> list[Any]:
    """All local devices of a kind, "cpu" or "gpu"."""
    if kind not in ("cpu", "gpu"):
        raise InputError(f"device = {kind!r}: it must be 'cpu' or 'gpu'.")
    refuse_forked_process()  # Its error is no failure to start.
    try:
        return local_devices(kind)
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
