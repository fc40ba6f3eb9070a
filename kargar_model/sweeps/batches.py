"""The part of a sweep that runs in batches: on devices, or in NumPy on the host."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from kargar_model.interface.problem import Problem
from kargar_model.models.devices import find_devices
from kargar_model.models.given import as_problem
from solvers.backends.backend import Floats, quiet_numerics
from solvers.batches.anchor import Anchor
from solvers.batches.survey import Site

if TYPE_CHECKING:
    from solvers.batches.program import Finished

CPU_BATCH = 16
"""On a CPU a larger batch only falls out of cache, and waits longer for its slowest member."""
HOST_BATCH = 64
GPU_BATCH = 256
MIN_BATCH = 3
"""Even when batches are asked for, fewer points than this are not worth a program."""
BYTES_A_NODE = 8 * 544
"""What a point in a batch takes for each node of its mesh."""


@cache
def _say_once(message: str) -> None:
    logging.getLogger("kargar_model").warning(message)


@dataclass(frozen=True)
class Batcher:
    device: str
    batch_size: int | None
    memory: float
    """The budget on each device, in gigabytes."""
    sites: list[Site] | None = None
    """None until the grid is surveyed."""
    on_host: bool = False
    """Whether its batches run in NumPy, and not as a compiled program."""

    def size_for(self, nodes: int, points: int) -> int:
        """How many points one device takes at a time: a power of two unless the user chose it."""
        affordable = max(int((self.memory * 2**30 - 3 * 4 * nodes**2) / (nodes * BYTES_A_NODE)), 1)
        if self.batch_size is None:
            wanted = CPU_BATCH if self.device == "cpu" else max(2 ** int(np.ceil(np.log2(points))), 32)
            wanted = HOST_BATCH if self.on_host else wanted
            return min(wanted, 2 ** int(np.log2(affordable)))
        if self.batch_size > affordable:
            _say_once(
                f"Batches hold {affordable:,} points and not {self.batch_size:,}, "
                f"which would need more than the {self.memory:g} GB that `memory` allows."
            )
        return min(self.batch_size, affordable)

    def surveyed(
        self, points: Sequence[Any], positions: Floats, total: int, worthwhile: int, problem: Problem | None = None
    ) -> Self:
        """With anchors from among `points`, which are an even sample of `total`."""
        batching = (problem or as_problem(points[0])).batching()
        with quiet_numerics():
            return replace(self, sites=batching.survey(points, positions, total, worthwhile))

    def solve(
        self, economies: Sequence[Sequence[float]], anchors: list[list[Anchor]], tolerance: float
    ) -> "dict[int, tuple[Anchor, Finished]]":
        """By their places in the list, the economies that pass every check from one of their `anchors`.

        Each is the start of the engine's vector of parameters. The rest of that is the anchor's.
        """
        solved: dict[int, tuple[Anchor, Finished]] = {}
        for attempt in range(max(map(len, anchors), default=0)):
            waiting = defaultdict(list)
            for index, choices in enumerate(anchors):
                if index not in solved and attempt < len(choices):
                    waiting[choices[attempt]].append(index)
            for anchor, indices in waiting.items():
                size = self.size_for(anchor.fine.layout.size, GPU_BATCH)
                rows = np.tile(anchor.model.parameters, (len(indices), 1))
                rows[:, : len(economies[indices[0]])] = [economies[k] for k in indices]
                for row, result in self._finished(anchor, rows, tolerance, size).items():
                    solved[indices[row]] = anchor, result
        return solved

    def _finished(self, anchor: Anchor, rows: Floats, tolerance: float, size: int) -> "dict[int, Finished]":
        if self.on_host:
            from solvers.batches.on_host import finish_here

            return finish_here(anchor, rows, tolerance, size)
        from solvers.batches.running import finish_all, is_compiled

        devices = find_devices(self.device)
        if self.batch_size is None and not is_compiled(anchor, tolerance, size, devices):
            return {}  # The host solves them meanwhile.
        results = finish_all(anchor, rows, tolerance, size, devices)
        return {row: results.row(row) for row in np.flatnonzero(results.is_solved).tolist()}
