"""Why the engine gave up, with what it saw."""

from collections.abc import Sequence
from enum import Enum, auto

from solvers.patches.field import Field


class Stage(Enum):
    CONVERGENCE = auto()
    """No solution was found, or refinement did not settle it."""
    GLOBAL_ORDER = auto()
    """There is a solution, but one basis of the order asked for does not approach it."""
    REGIMES = auto()
    """The solution has points where no regime holds, or several do."""
    STEADY_STATE = auto()
    MOMENTS = auto()
    DERIVATIVES = auto()


class Failure(RuntimeError):
    def __init__(self, stage: Stage, detail: str, evidence: Sequence[Field] = ()) -> None:
        """`evidence` is where the attempts ended, the best first."""
        super().__init__(stage, detail)
        self.stage, self.detail, self.evidence = stage, detail, list(evidence)

    def __str__(self) -> str:
        return self.detail
