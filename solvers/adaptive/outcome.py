"""A solution with the evidence of its error, and what is asked of one."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from solvers.equations.model import Model
from solvers.estimates.accuracy import Inspection, change_from, error_estimate, inspect, is_misfitted
from solvers.patches.field import Field

TRUSTED = 0.01
"""An estimate above this counts as converging only if refinement is clearly lowering it."""
HOPELESS = 0.3


class Goal(Protocol):
    @property
    def method(self) -> str:
        """The name of the method: fitted or global."""

    @property
    def order(self) -> int:
        """The global basis's order, or where the fitted method's refinement starts."""

    @property
    def tolerance(self) -> float: ...


class Settings(NamedTuple):
    """The plainest `Goal`."""

    tolerance: float = 1e-5
    method: str = "fitted"
    order: int = 20


@dataclass(frozen=True)
class Outcome:
    field: Field
    coarser: Field
    """The solution that `field` was compared with."""
    inspection: Inspection
    change: float
    previous: float = np.inf
    """The estimate one level earlier."""

    @property
    def estimate(self) -> float:
        return float(error_estimate(self.inspection, self.change))

    @property
    def converging(self) -> bool:
        return self.estimate <= TRUSTED or self.estimate <= min(HOPELESS, 0.8 * self.previous)

    @property
    def misfitted(self) -> bool:
        return bool(is_misfitted(self.inspection, self.change))


def compare(model: Model, field: Field, coarser: Field, previous: float = np.inf) -> Outcome:
    inspection = inspect(model, field)
    return Outcome(field, coarser, inspection, float(change_from(model, coarser, field, inspection)), previous)
