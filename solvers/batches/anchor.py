"""A solved model on the meshes that its neighbours will use."""

import secrets
from dataclasses import dataclass, field
from typing import NamedTuple

from solvers.adaptive.long_run import coarser_for_moments, find_steady_state, third_for_moments
from solvers.adaptive.methods import is_acceptable
from solvers.adaptive.outcome import Goal, Outcome, compare
from solvers.adaptive.problem import Problem, comparison_tolerance, negligible
from solvers.equations.model import Model
from solvers.estimates.moments import LongRun, Moments, compare_moments, moments_on, shortfall
from solvers.estimates.steady import SteadyState
from solvers.patches.field import Field
from solvers.patches.layout import Layout

RUNGS = ((10, 16), (12, 20), (15, 24), (18, 30), (23, 38))
"""The sizes, along and across the bands, of the fitted meshes used in batches. Every new set of array
shapes costs a compilation, so a batch takes two of these few and not the free choices of a single solve."""
MAX_RUNG_NODES = 2000
MARGIN = 0.7
"""An anchor keeps to this share of the tolerance, so that most of its neighbours meet the whole."""


class Rungs(NamedTuple):
    """The finer of each pair of meshes, as places in RUNGS."""

    solution: int
    moments: int


@dataclass(frozen=True, eq=False)
class Anchor:
    model: Model
    coarse: Field
    fine: Field
    moment_layouts: tuple[Layout, Layout]
    rest: SteadyState
    token: str = field(default_factory=secrets.token_hex)
    """Lets a worker know an anchor that it has prepared before."""
    variant: "Anchor | None" = None
    """The same model under other settings, in which each of its neighbours is solved as well."""
    moments: tuple[Moments, ...] = ()
    """Any that are known already, whose factors need not be found again."""
    is_shared: bool = True
    """Whether other batches will use it too, so that what is prepared from it is worth keeping."""

    @property
    def third_layout(self) -> Layout:
        """A further mesh for the moments, which checks the other two."""
        known = [each.layout for each in self.moments if each.layout not in self.moment_layouts]
        return known[0] if known else third_for_moments(self.moment_layouts[0])

    @classmethod
    def of(cls, model: Model, outcome: Outcome, long_run: LongRun | None, rest: SteadyState) -> "Anchor | None":
        """On the meshes of a solve and of its moments; or None, if those of the solve suit no other parameters."""
        fine, coarse = outcome.field, outcome.coarser
        if fine.has_fixed_curves or fine.layout.is_graded or coarse.layout.topology != fine.layout.topology:
            return None
        if long_run is None or long_run.moments.layout.has_fixed_curves:
            return cls(model, coarse, fine, (coarser_for_moments(fine.layout), fine.layout), rest)
        known = tuple(each for each in (long_run.coarser, long_run.moments, long_run.third) if each is not None)
        return cls(model, coarse, fine, (known[0].layout, known[1].layout), rest, moments=known)


def on_rung(layout: Layout, rung: int) -> Layout:
    along, across = RUNGS[rung]
    sizes = [along] + [across] * (len(layout.axes) - 1)
    if layout.corner is not None:
        sizes[-1] = along
    return layout.with_sizes(sizes)


def arrangement(layout: Layout) -> object:
    """Layouts of one arrangement, on the same rungs, run in the same compiled program."""
    return len(layout.bands), layout.corner is None, layout.orientation, layout.foot == 0


class Candidate:
    """A solved model that may become an anchor. Each rung is solved at most once."""

    def __init__(self, model: Model, outcome: Outcome, goal: Goal) -> None:
        self.model, self.outcome, self.goal = model, outcome, goal
        self.layout = outcome.field.layout
        self._fields: dict[int, Field | None] = {}

    def _field(self, rung: int) -> Field | None:
        if rung not in self._fields:
            tolerance = negligible(self.goal.tolerance) if rung else comparison_tolerance(self.goal.tolerance)
            guess = self.outcome.field.resampled(on_rung(self.layout, rung))
            self._fields[rung] = Problem(self.model).solve(guess, tolerance, persist=False)
        return self._fields[rung]

    def rungs_needed(self) -> Rungs | None:
        """The lowest on which the solution and its moments meet the tolerance with a margin."""
        if self.layout.is_open:  # The global method has its own meshes.
            return Rungs(0, 0)
        sizes = [on_rung(self.layout, rung).size for rung in range(len(RUNGS))]
        rungs = [rung for rung in range(1, len(RUNGS)) if 0.6 * self.layout.size <= sizes[rung] <= MAX_RUNG_NODES]
        solution = next(filter(self._solves_on, rungs), None)
        if solution is None:
            return None
        moments = (rung for rung in rungs if rung >= solution and self._has_moments_on(rung))
        # If no rung will do, the moments are left to the host, and a device need not try hard.
        return Rungs(solution, next(moments, solution))

    def _solves_on(self, rung: int) -> bool:
        coarse, fine = self._field(rung - 1), self._field(rung)
        if coarse is None or fine is None:
            return False
        outcome = compare(self.model, fine, coarse)
        return is_acceptable(outcome, self.goal) and outcome.estimate <= MARGIN * self.goal.tolerance

    def _has_moments_on(self, rung: int) -> bool:
        fields = (self.outcome.field.resampled(on_rung(self.layout, each)) for each in (rung, rung - 1))
        result = compare_moments(self.model, *(moments_on(self.model, each) for each in fields))
        return bool(shortfall(result) <= MARGIN * self.goal.tolerance)

    def anchor(self, rungs: Rungs) -> Anchor | None:
        rest = find_steady_state(self.model, self.outcome.field)
        if self.layout.is_open:
            layouts = coarser_for_moments(self.layout), self.layout
            return Anchor(self.model, self.outcome.coarser, self.outcome.field, layouts, rest)
        coarse, fine = self._field(rungs.solution - 1), self._field(rungs.solution)
        if coarse is None or fine is None:
            return None
        layouts = on_rung(self.layout, rungs.moments - 1), on_rung(self.layout, rungs.moments)
        return Anchor(self.model, coarse, fine, layouts, rest)
