"""Simulating Kargar's economy, by the kernel that is written for its two states and one shock."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from kargar_model.interface.stepping import Plan, Stepper
from kargar_model.models.kargar.glossary import FURTHER
from kargar_model.models.kargar.table import Table, table_of
from kargar_model.stepping.engine import BLOCK, follow_draws
from kargar_model.stepping.runner import run
from solvers.backends.backend import Floats

if TYPE_CHECKING:
    from kargar_model.models.kargar.solved import SolvedEconomy

TABLE_TOLERANCE = 2e-3
CELLS = (96, 192, 384)


def engine_warnings(table_error: float, pulled_back: int, steps: int) -> list[str]:
    messages = []
    if table_error > 5e-3:
        messages.append(f"The simulation table's error is {table_error:.1%} of the risk premium's standard deviation.")
    if pulled_back > 1e-4 * steps:
        messages.append(
            f"{pulled_back:,} of {steps:,} steps left the square and were pulled back. Raise steps_per_quarter."
        )
    return messages


class EconomyStepper(Stepper):
    """Its table is fine enough where the economy lives.

    The error is the root-mean-square gap to the exact risk premium at the states that a pilot run
    visits, as a share of the premium's standard deviation over them.
    """

    strays = "pulled_back", {"long_name": "Steps pulled back into the square", "units": "1"}
    kernel: Table

    def __init__(self, solved: "SolvedEconomy") -> None:
        self._solved = solved
        pilot = Plan(solved.steady_state, BLOCK, 16, seed=0, period=25.0, substeps=100, keep=BLOCK)
        for cells in CELLS:
            self.kernel, self._cells = table_of(solved, cells), cells
            x, y = run(self.kernel, pilot, threads=1).trace[:2, :, 1:]
            exact = solved.at(x, y, ["risk_premium"])["risk_premium"]
            gap = np.sqrt(np.mean((self.kernel.at(x, y)["risk_premium"] - exact) ** 2))
            self.error = float(gap / max(exact.std(), 1e-4 * np.abs(exact).max()))
            if self.error <= TABLE_TOLERANCE:
                break

    @cached_property
    def _further(self) -> Table:
        return table_of(self._solved, self._cells, instead=FURTHER)

    def error_from(self, start: Floats) -> float:
        return self.error

    def warnings(self, error: float, strays: int, steps: int) -> list[str]:
        return engine_warnings(error, strays, steps)

    def follow(self, start: Floats, draws: Floats) -> tuple[Floats, int]:
        (shocks,), table = draws, self.kernel
        path = np.repeat(start[:, None], len(shocks) + 1, axis=1)
        return path, follow_draws(table.values, table.odds, table.entry, 0.25 / shocks.shape[1], shocks, path)

    def read(self, points: Floats, names: Iterable[str]) -> dict[str, Floats]:
        x, y = points
        names, found = list(names), {"x": x, "y": y} | self.kernel.at(x, y)
        if not found.keys() >= set(names):
            found = self._further.at(x, y) | found
        return {name: found[name] for name in names}

    def excess(self, points: Floats, constraint: str) -> Floats:
        return self.kernel.at(*points)[f"excess_{constraint}"]

    def steps_to_try(self, fastest_rate: float) -> Sequence[int]:
        """Wealth shares take decades to revert."""
        return (1,)
