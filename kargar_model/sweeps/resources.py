"""What a sweep may use, and whether a compiled program would pay for itself there."""

import os
import sys
from dataclasses import dataclass
from typing import Any

from kargar_model.errors import InputError
from kargar_model.models.devices import find_devices
from kargar_model.parameters.params import checked_number
from kargar_model.sweeps.batches import MIN_BATCH
from kargar_model.sweeps.cluster import MAX_WORKERS

MIN_BATCHED_POINTS = 100
"""With several CPU devices, a smaller sweep is solved on the host."""
WORTH_A_PROGRAM = 100
"""So many points must share a compiled program, for a user who has chosen a GPU or several devices."""
WORTH_A_CPU_PROGRAM = 64
"""The same for the host's own batches, which need no compilation."""
SMALL_SWEEP = 200
"""Up to this size the host makes no survey, and uses one thread: its batches are so short that two would only pass
Python's lock to and fro."""


@dataclass(frozen=True)
class Resources:
    device: str = "cpu"
    batch_size: int | None = None
    memory: float = 1.0
    workers: int | None = None
    scheduler: str | None = None
    client: Any = None

    def check(self) -> None:
        checked_number("memory", self.memory, 0.01, 1e4, "It is in gigabytes.")
        for name, value, limit in (("batch_size", self.batch_size, 4096), ("workers", self.workers, MAX_WORKERS)):
            if value is not None and (not hasattr(value, "__index__") or not 1 <= value <= limit):
                raise InputError(f"{name} = {value!r}: it must be a whole number from 1 to {limit:,}.")
        if sum(option is not None for option in (self.workers, self.scheduler, self.client)) > 1:
            raise InputError("Give only one of workers, scheduler and client.")
        is_here = self.scheduler is None and self.client is None
        if self.device != "cpu" and (self.device != "gpu" or is_here):
            find_devices(self.device)


def runs_on_host(resources: Resources) -> bool:
    """Only a GPU, or CPU devices that the user has asked JAX for, get the compiled program."""
    return _has_one_cpu_device(resources)


def worth_a_program(resources: Resources, size: int) -> int | None:
    """How many points of a sweep of this `size` must share a pattern to get anchors; or None, for no survey."""
    if runs_on_host(resources):
        return WORTH_A_CPU_PROGRAM if size > SMALL_SWEEP else None
    if resources.batch_size is not None:
        worthwhile = MIN_BATCH
    elif resources.device == "cpu" and size < MIN_BATCHED_POINTS:
        return None
    else:
        worthwhile = min(WORTH_A_PROGRAM, size // 2)
    return worthwhile if size >= worthwhile else None


def _has_one_cpu_device(resources: Resources) -> bool:
    """Asked without importing JAX, which a small sweep never needs."""
    forced = "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ
    if resources.device == "cpu" and (forced or "jax" in sys.modules):
        return len(find_devices("cpu")) == 1
    return resources.device == "cpu"
