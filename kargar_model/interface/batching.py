"""What a model offers for solving many nearby points of a sweep at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from kargar_model.interface.solved import MomentTable, Solved
from solvers.backends.backend import Floats
from solvers.batches.anchor import Anchor
from solvers.batches.survey import Site

if TYPE_CHECKING:
    from solvers.batches.program import Finished


@dataclass(frozen=True)
class Points(Sequence[Any]):
    """Some points of a sweep. Checking one's parameters takes longer than a device takes to solve it, so they are
    made only when they are asked for."""

    base: Any
    changes: list[dict[str, Any]]

    def __len__(self) -> int:
        return len(self.changes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Points(self.base, self.changes[index])
        return self.base.replace(**self.changes[index])


class Findings(NamedTuple):
    """What is known of one point. Whatever is None is left to be computed from its solution."""

    solved: Callable[[], Solved]
    """It can take longer to make than a device took to solve the point."""
    error_estimate: float
    warnings: Sequence[str]
    is_accurate: bool
    record: dict[str, Any]
    at_rest: Sequence[float] | None = None
    moments: MomentTable | None = None

    @classmethod
    def of(cls, solved: Solved) -> "Findings":
        return cls(lambda: solved, solved.error_estimate, solved.warnings, solved.is_accurate, solved.record)


class Batching(ABC):
    """`points` are the model's parameters at some points of the sweep."""

    @abstractmethod
    def survey(self, points: Sequence[Any], positions: Floats, total: int, worthwhile: int) -> list[Site]:
        """Anchors from among an even sample of `total` points, for programs that `worthwhile` of them would use."""

    @abstractmethod
    def anchor_of(self, solved: Solved) -> Anchor | None:
        """From a point that was just solved and recorded; or None, if it cannot guide others."""

    @abstractmethod
    def vectors(self, points: Sequence[Any]) -> list[Sequence[float] | None]:
        """How the engine's vector of parameters starts at each point; or None, to leave that point to the host."""

    @abstractmethod
    def findings(self, point: Callable[[], Any], anchor: Anchor, results: "Sequence[Finished]") -> Findings | None:
        """From the results of an anchor and of any variant of it. None if the host should solve the point again."""
