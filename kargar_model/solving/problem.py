"""One economy's collocation problem: Newton on a mesh, and ways to find a first solution."""

from collections.abc import Callable, Iterator

import numpy as np

from kargar_model.model.diagnosis import one_type_yields
from kargar_model.model.economy import Economy
from kargar_model.model.equilibrium import KERNEL
from solvers.backend import HOST, Array
from solvers.chebyshev import Axis, Stretch
from solvers.field import Field
from solvers.grid import make_grid
from solvers.layout import Layout, whole_square
from solvers.newton import NewtonResult, march, newton
from solvers.runtime import own_jax_settings
from solvers.system import System

FINAL = 1e-13
"""The residual at the nodes of a solution that may be returned."""
ROUGH = 1e-6
"""Enough for a solution that only starts another."""
MAX_MARCH = 700
"""The most nodes at which a failed Newton solve is retried with pseudo-time steps."""


def system_on(layout: Layout, economy: Economy) -> System:
    return System(HOST, KERNEL, make_grid(layout), np.array(economy, float))


def zero_field(layout: Layout) -> Field:
    return Field(layout, np.zeros((3, layout.size)), np.zeros(0))


class Problem:
    def __init__(
        self, economy: Economy, progress: Callable[[str], None] | None = None, on_device: bool = False
    ) -> None:
        self.economy = economy
        self.on_device = on_device
        self.progress = progress or (lambda _: None)
        self.evidence: list[Field] = []
        """Where failed attempts ended, for naming the cause."""

    def _newton(self, system: System, start: Array, tolerance: float, max_steps: int = 20) -> NewtonResult:
        if not self.on_device:
            return newton(system, start, tolerance, max_steps)
        import jax

        from solvers.batch import newton_batch

        with own_jax_settings(jax.config.values["jax_default_device"]):
            batch = newton_batch(KERNEL, system.grid, system.parameters[None], start[None], tolerance, max_steps)
        return NewtonResult(*(np.asarray(part)[0] for part in batch))

    def solve(self, guess: Field, tolerance: float = FINAL, persist: bool = True) -> Field | None:
        """The solution on the guess's mesh, or None on failure, which comes soon unless it is to `persist`."""
        layout = guess.layout
        self.progress(f"Solving for {len(guess.vector):,} unknowns")
        system = system_on(layout, self.economy)
        result = self._newton(system, guess.vector, tolerance, max_steps=20 if persist and layout.size <= 1000 else 10)
        if persist and not result.converged and layout.size <= MAX_MARCH and not layout.shape_size:
            result = march(system, guess.vector, first_step=10.0, tolerance=tolerance, max_steps=30)
        return Field.from_vector(layout, result.vector) if result.converged else None

    def first_solutions(self, plain: Layout) -> Iterator[Field]:
        """Coarse global solutions found without a guess: the quickest way first, the surest last."""
        result = self._newton(system_on(plain, self.economy), zero_field(plain).vector, 30 * ROUGH)
        if result.converged:
            yield Field.from_vector(plain, result.vector)
        for size, stretch in ((16, 3.0), (26, 6.0)):
            self.progress("Taking pseudo-time steps")
            layout = whole_square(Axis(size, Stretch(stretch, 0.5)), Axis(size // 2 + 2, Stretch(stretch / 2, 0.5)))
            result = march(system_on(layout, self.economy), zero_field(layout).vector, 1.0, ROUGH)
            field = Field.from_vector(layout, result.vector)
            if result.converged:
                yield field
            else:
                self.evidence.insert(0, field)
        self.progress("Continuing from identical agents")
        if continued := self.continue_from_identical_agents(layout):
            yield continued

    def continue_from_identical_agents(self, layout: Layout) -> Field | None:
        """Move all preferences from those of the type with the safest price to their own."""
        p = self.economy
        anchor = int(np.argmax(one_type_yields(p)))

        def economy_at(share: float) -> Economy:
            moved = {}
            for i, name in enumerate("ABC"):
                moved[f"gamma_{name}"] = p.gamma[anchor] * (p.gamma[i] / p.gamma[anchor]) ** share
                moved[f"psi_{name}"] = p.psi[anchor] + share * (p.psi[i] - p.psi[anchor])
            return p._replace(**moved)

        vector, reached, step = zero_field(layout).vector, 0.0, 0.0
        for _ in range(40):
            target = min(1.0, reached + step)
            result = self._newton(system_on(layout, economy_at(target)), vector, ROUGH, max_steps=8 if step else 20)
            if result.converged and target == 1:
                return Field.from_vector(layout, result.vector)
            if result.converged:
                vector, reached, step = result.vector, target, 1.5 * step or 0.25
            elif (step := step / 3) < 2e-3:
                break
        return None
