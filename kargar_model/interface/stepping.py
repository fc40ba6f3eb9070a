"""What a solved model offers for simulation: a compiled Euler kernel, and quick readings along its paths."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from solvers.backends.backend import Flags, Floats, Integers


class Plan(NamedTuple):
    start: tuple[float, ...]
    paths: int
    periods: int
    seed: int
    period: float = 0.25
    substeps: int = 1
    burn_in: int = 0
    keep: int = 0
    first_path: int = 0
    """A multiple of the kernel's block."""


class Tally(NamedTuple):
    """Of one block of paths, which are the last axis."""

    moments: Floats
    """Means and then standard deviations of what is tallied."""
    strays: Integers
    """Steps that left the states' range, and were brought back."""
    stopped: Flags
    states: Floats
    """Where the paths are now."""


class Block(Protocol):
    """Some paths that advance together."""

    def advance(self, first_period: int, trace: Floats) -> None:
        """By `len(trace)` periods. `trace` (periods, states and shocks, kept) gets their starts and summed draws."""

    def forget(self) -> None:
        """Start the moments afresh."""

    def tally(self) -> Tally: ...


class Kernel(Protocol):
    @property
    def block(self) -> int:
        """How many paths advance together."""

    @property
    def shocks(self) -> int: ...

    @property
    def tallied(self) -> tuple[str, ...]: ...

    def begin(self, plan: Plan, first_path: int, count: int) -> Block: ...


class Stepper(ABC):
    kernel: Kernel
    strays: tuple[str, dict[str, str]]
    """The name and the attributes under which a result keeps its count of them."""

    @abstractmethod
    def error_from(self, start: Floats) -> float:
        """Of its table, where paths from `start` go."""

    @abstractmethod
    def warnings(self, error: float, strays: int, steps: int) -> list[str]: ...

    @abstractmethod
    def follow(self, start: Floats, draws: Floats) -> tuple[Floats, int]:
        """The path (states, quarters + 1) under `draws` (shocks, quarters, steps), and its count of strays."""

    @abstractmethod
    def read(self, points: Floats, names: Iterable[str]) -> dict[str, Floats]:
        """From a table: any of the problem's `responses`, and the diffusions."""

    @abstractmethod
    def excess(self, points: Floats, constraint: str) -> Floats:
        """Positive where the constraint binds, and smooth across its boundary."""

    @abstractmethod
    def steps_to_try(self, fastest_rate: float) -> Sequence[int]:
        """Steps in a quarter for drawing from the long-run distribution, if the states revert at up to that rate."""
