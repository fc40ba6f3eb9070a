"""Globalisation of Newton's method on one model: pseudo-transient and natural-parameter continuation."""

from collections.abc import Callable, Iterator

import numpy as np

from solvers.backends.backend import HOST, Array, Floats
from solvers.backends.runtime import own_jax_settings
from solvers.bases.chebyshev import Axis, Stretch
from solvers.collocation.affine_newton import invariant_newton
from solvers.collocation.newton import NewtonResult, march, newton
from solvers.collocation.relaxation import Collocated, relax
from solvers.collocation.system import System
from solvers.equations.compiled import compiled_for
from solvers.equations.model import Model
from solvers.patches.field import Field
from solvers.patches.grid import make_grid
from solvers.patches.layout import Layout, whole_square

FINAL = 1e-13
"""The residual at the nodes of a solution that may be returned, unless its mesh's own error dwarfs that."""
ROUGH = 1e-6
"""Enough for a solution that only starts another."""
MAX_MARCH = 700
"""The most nodes at which a failed Newton solve is retried with pseudo-time steps."""
MAX_RELAXED, RELAXING_STEPS = 4000, 30
"""The same on a graded layout, whose steps are cheaper; and how many it may take."""
MAX_PATIENT = 1000
"""On more nodes than this, Newton's method gets half as many steps."""


def comparison_tolerance(tolerance: float) -> float:
    """The nodal residual for a solution that is only compared with: well below what matters."""
    return max(FINAL, 1e-3 * min(tolerance, 1e-5))


def negligible(tolerance: float) -> float:
    """A nodal residual that has no effect on a solution which is returned at this tolerance."""
    return max(FINAL, 1e-5 * min(tolerance, 1e-5))


def system_on(layout: Layout, model: Model) -> System:
    return System(HOST, compiled_for(model).kernel, make_grid(layout), model.parameters)


def square(order: int) -> Layout:
    return whole_square(Axis(order + 1), Axis(order + 1))


def _packed_square(size: int, stretch: float) -> Layout:
    """One patch with its nodes packed toward x = 0 and y = 0, where layers are commonest."""
    return whole_square(Axis(size, Stretch(stretch, 0.5)), Axis(size // 2 + 2, Stretch(stretch / 2, 0.5)))


class Problem:
    def __init__(self, model: Model, progress: Callable[[str], None] | None = None, on_device: bool = False) -> None:
        """With `on_device`, Newton's method runs compiled on JAX's default device."""
        self.model = model
        self.on_device = on_device
        self.progress = progress or (lambda _: None)
        self.evidence: list[Field] = []
        """Where failed attempts ended, for naming the cause."""

    def _newton(
        self,
        system: System,
        start: Floats,
        tolerance: float,
        max_steps: int = 20,
        loosest: float = 0.0,
        persist: bool = True,
    ) -> NewtonResult:
        if not self.model.has_scaled_equations:
            return invariant_newton(system, start, tolerance, 2 * max_steps)
        if not self.on_device:
            return newton(system, start, tolerance, max_steps, loosest, persist)
        import jax

        from solvers.collocation.batch import newton_batch

        with own_jax_settings(jax.config.values["jax_default_device"]):
            batch = newton_batch(system.kernel, system.grid, system.parameters[None], start[None], tolerance, max_steps)
        result = NewtonResult(*(np.asarray(part)[0] for part in batch))
        # Only the host can turn to the whole Jacobian's factors.
        return result if result.converged else newton(system, start, tolerance, max_steps, loosest)

    def _march(self, system: System, start: Array, first_step: float, tolerance: float, max_steps: int) -> NewtonResult:
        if self.model.has_scaled_equations:
            return march(system, start, first_step, tolerance, max_steps)
        point = system.evaluate(start)
        is_rate = self.model.is_rate(point.local.X[0], point.local.Y[0])
        near = march(system, start, first_step, ROUGH * np.abs(point.residual).max(), max_steps, is_rate)
        return self._newton(system, near.vector, tolerance)

    def _relaxed(self, system: System, start: Floats, tolerance: float) -> NewtonResult | None:
        if system.grid.size > MAX_RELAXED:
            return None
        self.progress("Taking pseudo-time steps")
        inertia = self.model.inertia(*system.grid.map_jets(HOST, system.split(start)[1])[:, 0])
        equations = Collocated(system, inertia)
        near = relax(equations, equations.mended(start), ROUGH, RELAXING_STEPS)
        return self._newton(system, near.vector, tolerance, 10) if near is not None and near.converged else None

    def solve(self, guess: Field, tolerance: float = FINAL, persist: bool = True, loosest: float = 0.0) -> Field | None:
        """The solution on the guess's mesh, or None on failure, which comes soon unless it is to `persist`."""
        layout = guess.layout
        self.progress(f"Solving for {len(guess.vector):,} unknowns")
        system = system_on(layout, self.model)
        max_steps = 20 if persist and layout.size <= MAX_PATIENT else 10
        result = self._newton(system, guess.vector, tolerance, max_steps, loosest, persist)
        if persist and not result.converged and layout.is_graded:
            result = self._relaxed(system, guess.vector, tolerance) or result
        elif persist and not result.converged and layout.size <= MAX_MARCH and not layout.shape_size:
            result = self._march(system, guess.vector, first_step=10.0, tolerance=tolerance, max_steps=30)
        return Field.from_vector(layout, result.vector) if result.converged else None

    def _guess_on(self, layout: Layout) -> Floats:
        return Field.interpolate(layout, np.zeros(0), self.model.guess).vector

    def first_solutions(self, plain: Layout) -> Iterator[Field]:
        """Coarse global solutions found from the model's guess: the quickest way first, the surest last."""
        result = self._newton(system_on(plain, self.model), self._guess_on(plain), 30 * ROUGH)
        if result.converged:
            yield Field.from_vector(plain, result.vector)

        layouts = _packed_square(16, 3.0), _packed_square(26, 6.0)
        if self.model.first_layout is not None:
            layouts = plain, plain.with_sizes(2 * axis.size for axis in plain.axes)
        for layout in layouts:
            self.progress("Taking pseudo-time steps")
            result = self._march(system_on(layout, self.model), self._guess_on(layout), 1.0, ROUGH, 150)
            field = Field.from_vector(layout, result.vector)
            if result.converged:
                yield field
            else:
                self.evidence.insert(0, field)

        if (continued := self.by_continuation(layouts[-1])) is not None:
            yield continued

    def by_continuation(self, layout: Layout) -> Field | None:
        """Follow the model's path from its easy end, in steps that lengthen while they succeed."""
        vector, reached, step = self._guess_on(layout), 0.0, 0.0
        for _ in range(40):
            target = min(1.0, reached + step)
            if (model := self.model.part_way(target)) is None:
                return None
            self.progress("Continuing from an easier problem")
            is_first = step == 0
            result = self._newton(system_on(layout, model), vector, ROUGH, max_steps=20 if is_first else 8)
            if not result.converged:
                step /= 3
                if step < 2e-3:
                    return None
            elif target == 1:
                return Field.from_vector(layout, result.vector)
            else:
                vector, reached, step = result.vector, target, 0.25 if is_first else 1.5 * step
        return None
