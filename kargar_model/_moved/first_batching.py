"""The first release's batches, which left all the measuring to the host. `sweeps.batches` replaces them."""

from collections.abc import Iterator
from contextlib import closing

import jax
import numpy as np

from kargar_model.models.devices import find_devices
from kargar_model.models.kargar.economy import Economy, economy_of
from kargar_model.parameters.params import Params
from kargar_model.sweeps import batches
from solvers.adaptive.methods import is_acceptable
from solvers.adaptive.outcome import Outcome, compare
from solvers.adaptive.problem import FINAL, comparison_tolerance, system_on
from solvers.backends.backend import Array
from solvers.backends.runtime import own_jax_settings
from solvers.backends.waiting import in_threads
from solvers.batches.anchor import MAX_RUNG_NODES, RUNGS, on_rung
from solvers.collocation.batch import neighbour_batch
from solvers.collocation.linear import factorise
from solvers.patches.field import Field
from solvers.patches.layout import Layout

CPU_BATCH = batches.CPU_BATCH


def levels_for(anchor: Outcome, method: str) -> list[Layout]:
    """The meshes that neighbours are solved on, in turn, each compared with the one before."""
    if method == "global":
        return [anchor.coarser.layout, anchor.field.layout]
    rungs = [on_rung(anchor.field.layout, rung) for rung in range(len(RUNGS))]
    rungs = [rung for rung in rungs if rung.size <= MAX_RUNG_NODES]
    enough = [k for k, rung in enumerate(rungs) if rung.size >= 0.75 * anchor.field.layout.size]
    return rungs[max(enough[0] - 1, 0) :] if enough else []


class Batcher(batches.Batcher):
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
        groups = np.minimum(np.arange(-(-len(starts) // size) * size), len(starts) - 1).reshape(-1, size)
        with own_jax_settings():
            shared = [jax.device_put((system.grid, factors), device) for device in devices[: len(groups)]]

        def run(number: int, _: object) -> list[Field | None]:
            batch, on_device = groups[number], shared[number % len(shared)]
            with own_jax_settings(devices[number % len(shared)]):
                result = jax.device_get(
                    neighbour_batch(system.kernel, *on_device, parameters[batch], starts[batch], tolerance)
                )
            return [
                Field.from_vector(guide.layout, result.vector[row]) if result.converged[row] else None
                for row in range(min(size, len(starts) - number * size))
            ]

        with closing(in_threads(run, range(len(groups)), len(shared))) as results:
            for fields in results:
                yield from fields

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
