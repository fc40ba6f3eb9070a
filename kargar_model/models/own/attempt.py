"""A user's model solved on one pair of meshes, with its cuts in one place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from kargar_model.models.own.fitted import Fitted, relative_errors, spread_over
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.residuals import Scan, scan
from solvers.adaptive.outcome import Outcome

Progress = Callable[[str], None] | None
FEWEST_SEEN = 3
OF_MORE_TERMS = 6.0
"""At a square root, two more terms on the same piece remove only about a sixth of the error."""


@dataclass(frozen=True)
class Attempt:
    fitted: Fitted
    outcome: Outcome

    @classmethod
    def of(cls, posed: Posed, outcome: Outcome) -> Self:
        return cls(Fitted(replace(posed, start=None, start_edge=None), outcome.field), outcome)

    @property
    def estimate(self) -> float:
        """From the meshes alone."""
        return self.outcome.estimate

    @property
    def sees_its_region(self) -> bool:
        """With the cuts far out, the points at which two meshes are compared can all miss it."""
        x, y, *_ = self.outcome.inspection.sample
        is_measured = self.fitted.posed.is_measured(np, x, y)
        counts = [len(np.unique(each[is_measured])) for each in (x, y)]
        return min(counts[: self.fitted.posed.form.continuous_states]) >= FEWEST_SEEN

    @property
    def start(self) -> Fitted:
        """For a nearby problem. Graded pieces are inherited, and those of the finer mesh would be too many."""
        return replace(self.fitted, field=self.outcome.coarser) if self.fitted.field.layout.is_graded else self.fitted

    @cached_property
    def scanned(self) -> Scan:
        return max(scan(self.fitted), self._on_the_edges())

    def _on_the_edges(self) -> Scan:
        """The meshes are compared just inside the square, but a quantity can move as a square root up to an edge."""
        fine, coarse, found = self.fitted, self.start, [Scan()]
        form = fine.posed.form
        for side in [*form.conditions, *form.true_sides] if fine.field.layout.is_graded else ():
            number, end = divmod(side, 2)
            states = spread_over(fine.region, fine.intervals, 33)
            is_there = states[number] == (states[number].max() if end else states[number].min())
            ours, theirs = fine.at(*states), coarse.at(*states)
            if side in form.true_sides:  # A by-product there may be only a limit, with an error of its own.
                ours = {name: ours[name] for name in form.guesses}
                theirs = {name: theirs[name] for name in form.guesses}
            theirs = {name: np.where(is_there & np.isfinite(each), each, ours[name]) for name, each in theirs.items()}
            widths = [np.diff(each.field.piece_ends[number])[-end] for each in (fine, coarse)]
            caution = 1.0 if widths[0] < 0.9 * widths[1] else OF_MORE_TERMS
            advice = (
                f"The solution is too steep at {fine.posed.form.side_name(side)}, and is more accurate just inside."
            )
            found.append(Scan(caution * max(relative_errors(ours, theirs).values()), advice))
        return max(found)

    @property
    def error(self) -> float:
        """With what the residual between the nodes shows."""
        return max(self.estimate, self.scanned.error)


def better(first: Attempt | None, second: Attempt | None) -> Attempt | None:
    return second if first is None or (second is not None and second.error < first.error) else first
