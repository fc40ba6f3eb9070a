"""Choosing where JAX runs."""

from typing import Any

from kargar_model.errors import InputError
from solvers.runtime import refuse_forked_process


def find_devices(kind: str) -> list[Any]:
    """All local devices of a kind, "cpu" or "gpu"."""
    if kind not in ("cpu", "gpu"):
        raise InputError(f"device = {kind!r}: it must be 'cpu' or 'gpu'.")
    import jax

    refuse_forked_process()
    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError as error:
        if kind == "cpu":
            raise InputError("JAX has no CPU device. Add cpu to the JAX_PLATFORMS environment variable.") from error
        raise InputError(
            'No GPU is visible to JAX. On a machine with an NVIDIA card, install the gpu extra (pip install ".[gpu]" '
            "in the kargar-model folder); otherwise use the CPU."
        ) from error
