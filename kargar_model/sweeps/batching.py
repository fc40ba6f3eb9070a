"""Solving a solved point's neighbours together on the devices."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace

import jax
import numpy as np

from kargar_model.model.economy import Economy, economy_of
from kargar_model.parameters.params import Params
from kargar_model.solving.devices import find_devices
from solvers.backend import Array
from solvers.batch import MEMORY, neighbour_batch
from solvers.deciding.methods import is_acceptable
from solvers.deciding.outcome import Outcome, compare
from solvers.deciding.problem import FINAL, comparison_tolerance, system_on
from solvers.field import Field
from solvers.layout import Layout
from solvers.linear import factorise
from solvers.runtime import own_jax_settings

RUNGS = ((10, 16), (12, 20), (15, 24), (18, 30), (23, 38))
"""The sizes, along and across the bands, of the fitted meshes used in batches. Every new set of array
shapes costs a compilation, so a batch climbs these few and not the free choices of a single solve."""
MAX_RUNG_NODES = 2000
CPU_BATCH = 8
"""On a CPU a larger batch only falls out of cache, and waits longer for its slowest member."""


def _rung(layout: Layout, along: int, across: int) -> Layout:
    sizes = [along] + [across] * (len(layout.axes) - 1)
    if layout.corner is not None:
        sizes[-1] = along
    return layout.with_axes([replace(axis, size=size) for axis, size in zip(layout.axes, sizes, strict=True)])


def levels_for(anchor: Outcome, method: str) -> list[Layout]:
    """The meshes that neighbours are solved on, in turn, each compared with the one before."""
    if method == "global":
        return [anchor.coarser.layout, anchor.field.layout]
    rungs = [_rung(anchor.field.layout, *sizes) for sizes in RUNGS]
    rungs = [rung for rung in rungs if rung.size <= MAX_RUNG_NODES]
    enough = [k for k, rung in enumerate(rungs) if rung.size >= 0.75 * anchor.field.layout.size]
    return rungs[max(enough[0] - 1, 0) :] if enough else []


@dataclass(frozen=True)
class Batcher:
    device: str
    batch_size: int | None
    memory: float
    """The budget on each device, in gigabytes."""

    def size_for(self, nodes: int, points: int) -> int:
        """How many points one device takes at a time: a power of two unless the user chose it."""
        # The three factors, and for each point its history and some 400 intermediate arrays.
        affordable = (self.memory * 2**30 - 3 * 4 * nodes**2) / (8 * nodes * (4 * 3 * MEMORY + 400))
        wanted = CPU_BATCH if self.device == "cpu" else max(2 ** int(np.ceil(np.log2(points))), 32)
        return min(self.batch_size or wanted, 2 ** int(np.log2(max(affordable, 1))))

    def solve_level(
        self, guide: Field, anchor: Economy, parameters: Array, starts: Array, tolerance: float
    ) -> Iterator[Field | None]:
        """Each row's solution on the guide's mesh, by the factors of the anchor's Jacobian there.

        The devices go on with later batches while the caller works on the rows that are ready.
        """
        devices = find_devices(self.device)
        system = system_on(guide.layout, anchor)
        factors = factorise(system.jacobian(system.evaluate(guide.vector)))
        size = self.size_for(guide.layout.size, -(-len(starts) // len(devices)))
        batches = np.minimum(np.arange(-(-len(starts) // size) * size), len(starts) - 1).reshape(-1, size)
        with own_jax_settings():
            shared = [jax.device_put((system.grid, factors), device) for device in devices[: len(batches)]]

        def run(number: int) -> list[Field | None]:
            batch, on_device = batches[number], shared[number % len(shared)]
            with own_jax_settings(devices[number % len(shared)]):
                result = jax.device_get(
                    neighbour_batch(system.kernel, *on_device, parameters[batch], starts[batch], tolerance)
                )
            return [
                Field.from_vector(guide.layout, result.vector[row]) if result.converged[row] else None
                for row in range(min(size, len(starts) - number * size))
            ]

        with ExitStack() as stack:
            queues = [ThreadPoolExecutor(1) for _ in shared]
            for queue in queues:
                stack.callback(queue.shutdown, cancel_futures=True)
            for future in [queues[number % len(queues)].submit(run, number) for number in range(len(batches))]:
                yield from future.result()

    def neighbours(
        self, anchor: Outcome, anchor_params: Params, points: dict[int, Params]
    ) -> Iterator[tuple[int, Outcome]]:
        """Those of `points` that meet every check of a single solve. The rest need an anchor of their own."""
        economies = {index: economy_of(params) for index, params in points.items()}
        estimates = dict.fromkeys(points, np.inf)
        # A global mesh's error differs little between neighbours, so the anchor's improves each start.
        is_global = anchor_params.method == "global"
        guide = anchor.coarser if is_global else anchor.field
        fields = dict.fromkeys(points, guide)
        for number, layout in enumerate(levels_for(anchor, anchor_params.method)):
            if not fields:
                return
            starts = np.array([field.resampled(layout).vector for field in fields.values()])
            if is_global and number:
                starts += anchor.field.vector - guide.resampled(layout).vector
            parameters = np.array([economies[index] for index in fields], float)
            tolerance = FINAL if number else comparison_tolerance(anchor_params.tolerance)
            solved = self.solve_level(
                anchor.field.resampled(layout), economy_of(anchor_params), parameters, starts, tolerance
            )
            previous, fields = fields, {}
            for index, field in zip(previous, solved, strict=True):
                if field is not None and not number and layout.is_proper(field.shape):
                    fields[index] = field
                elif field is not None and number:
                    outcome = compare(economies[index], field, previous[index])
                    if is_acceptable(outcome, points[index]):
                        yield index, outcome
                    elif not outcome.misfitted and outcome.estimate < min(
                        estimates[index], 1e3 * points[index].tolerance
                    ):
                        fields[index], estimates[index] = field, outcome.estimate
