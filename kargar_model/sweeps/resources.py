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
"""On CPUs, a smaller sweep is solved on the host."""
WORTH_A_CPU_PROGRAM = 600
"""The host solves about this many points in the time that one program takes to compile."""
WORTH_A_PROGRAM = 100
"""The same, for a user who has chosen a GPU or several devices."""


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


def worth_a_program(resources: Resources, size: int) -> int | None:
    """How many points of a sweep of this `size` must share a program; or None, if none would pay."""
    if resources.batch_size is not None:
        worthwhile = MIN_BATCH
    elif resources.device == "cpu" and size < MIN_BATCHED_POINTS:
        return None
    else:
        worthwhile = WORTH_A_CPU_PROGRAM if _has_one_cpu_device(resources) else min(WORTH_A_PROGRAM, size // 2)
    return worthwhile if size >= worthwhile else None


def _has_one_cpu_device(resources: Resources) -> bool:
    """Asked without importing JAX, which a small sweep never needs."""
    forced = "device_count" in os.environ.get("XLA_FLAGS", "") or "JAX_NUM_CPU_DEVICES" in os.environ
    if resources.device == "cpu" and (forced or "jax" in sys.modules):
        return len(find_devices("cpu")) == 1
    return resources.device == "cpu"
