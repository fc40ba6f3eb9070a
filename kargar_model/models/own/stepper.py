"""Simulating a user's model. Its function cannot be called from the kernel, so it is tabulated."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.shocks import names_by_shock
from kargar_model.interface.stepping import Plan, Stepper
from kargar_model.models.own.fitted import BLOCK, INSIDE, mesh_axes
from kargar_model.models.own.states import Levels
from kargar_model.stepping.general import Tables
from kargar_model.stepping.runner import run
from solvers.backends.backend import Floats, quiet_numerics

if TYPE_CHECKING:
    from kargar_model.models.own.solved import SolvedModel

TABLE_POINTS = {1: 16_385, 2: 385}
STEP_TIMES_RATE = 0.01
"""Euler's method overstates a standard deviation by about a quarter of this."""
MOST_STEPS = 4096


class OwnStepper(Stepper):
    strays = "reflected_at_cuts", {"long_name": "Steps reflected at a cut"}
    kernel: Tables

    def __init__(self, solved: "SolvedModel") -> None:
        self._solved, states, ends = solved, solved.continuous, solved.facts["ends"]
        axes = mesh_axes(solved.source.field, solved.source.intervals, TABLE_POINTS[len(states)])
        self._grid = np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1))
        values = solved.read(self._grid)
        has_pole = ~np.isfinite(list(values.values())).all(axis=0)
        for name, inside in solved.read(self._just_inside(self._grid[:, has_pole])).items():
            values[name][has_pole] = inside

        moving = [
            name
            for state in states
            for name in (f"drift_{state}", *names_by_shock(f"diffusion_{state}", solved.problem.shocks))
        ]
        if not np.isfinite([values[name] for name in moving]).all():
            raise InputError("A drift or a diffusion is not finite at some states, so they cannot be simulated.")
        stops = solved.facts.get("stopping_sides", [side for side, end in enumerate(ends) if end == "Free"])
        generator, levels = None, solved.source.intervals[-1]
        if isinstance(levels, Levels) and (chain := solved.source.field.chain):
            generator = chain.generator[np.ix_(*[np.argsort(levels.values)] * 2)]
        self.kernel = Tables.of(axes, values, moving, [end == "Cut" for end in ends], stops, generator)

    def _just_inside(self, points: Floats) -> Floats:
        """A quantity that is infinite at an end is read here, so that it can be interpolated."""
        return self._solved.from_unit(self._solved.to_unit(points).clip(INSIDE, 1 - INSIDE))

    def error_from(self, start: Floats) -> float:
        """Tabulated means against exact ones over a pilot run, relative to each quantity's size there."""
        pilot = Plan(tuple(start), paths=16, periods=100, seed=0, period=1.0, substeps=64, keep=16)
        visited = run(self.kernel, pilot, threads=1).trace[: len(start)]
        visited = visited[:, ~np.isnan(visited[0])]
        names = [name for name in self.kernel.tallied if name not in self._solved.glossary.indicators]
        exact, tabulated = self._solved.read(visited, names), self.read(visited, names)
        # A drift is nearly zero all along a path that comes to rest, so its size over the region is a floor.
        usual = {
            name: 1e-3 * np.nanmedian(np.abs(each))
            for name, each in self._solved.read(self._solved.spread, names).items()
        }
        with quiet_numerics():
            sizes = {
                name: max(np.abs(exact[name]).mean(), usual[name] * name.startswith("drift_"), 1e-7) for name in names
            }
            gaps = [abs(np.mean(exact[name] - tabulated[name])) / sizes[name] for name in names]
        return float(np.fmax.reduce(gaps))

    def warnings(self, error: float, strays: int, steps: int) -> list[str]:
        messages = []
        if strays > 1e-4 * steps:
            messages.append(f"{strays:,} of {steps:,} steps met a cut. Move it, or raise steps_per_quarter.")
        if error > 5e-3:
            messages.append(f"The simulation table's error is {error:.1%} of a quantity's size along the paths.")
        return messages

    def follow(self, start: Floats, draws: Floats) -> tuple[Floats, int]:
        return self.kernel.follow(start, draws)

    def read(self, points: Floats, names: Iterable[str]) -> dict[str, Floats]:
        return self.kernel.read(points, list(names))

    @cached_property
    def _excesses(self) -> Floats:
        """Shape (points of the table, constraints)."""
        (posed, field), parts = (self._solved.fitted.posed, self._solved.fitted.field), []
        x, y = self._solved.to_unit(self._grid).clip(INSIDE, 1 - INSIDE)
        for start in range(0, len(x), BLOCK):
            sample = field.at(x[start : start + BLOCK], y[start : start + BLOCK])
            with quiet_numerics():
                slacks = posed.slacks(sample.x, sample.y, sample.jets.swapaxes(0, 1)).values()
            parts.append(-np.column_stack([np.broadcast_to(each, sample.x.shape) for each in slacks]))
        # A slack that is not a number does not bind.
        return np.nan_to_num(np.vstack(parts), nan=-1e-9, posinf=1e100, neginf=-1e100)

    def excess(self, points: Floats, constraint: str) -> Floats:
        return self.kernel.interpolated(self._excesses, [self._solved.glossary.constraints.index(constraint)], points)[
            0
        ]

    def steps_to_try(self, fastest_rate: float) -> Sequence[int]:
        first = min(math.ceil(0.25 * fastest_rate / STEP_TIMES_RATE), MOST_STEPS)
        return first, 4 * first, 16 * first
