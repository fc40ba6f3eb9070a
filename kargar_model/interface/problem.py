"""A model with values for its parameters, and with the settings of a run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.glossary import Glossary
from kargar_model.parameters.params import Params, as_listed, suggestion
from kargar_model.parameters.values import Values, as_spelt_in, tolerance_of
from kargar_model.results.storage import header
from solvers.backends.backend import Floats

if TYPE_CHECKING:
    from kargar_model.interface.batching import Batching
    from kargar_model.interface.solved import Solved

Stage = Callable[[str], None]
"""Called with a short message at each stage of a solve."""


class Options(NamedTuple):
    """Of a simulation."""

    paths: int
    quarters: int
    seed: int
    burn_in: int
    steps_per_quarter: int
    keep_paths: int


class Columns(NamedTuple):
    """The variables that results keep. The `later` ones go last, so that a file's older columns keep their places."""

    swept: Mapping[str, tuple[str, ...]]
    """By name, its statistics among "steady", "mean" and "sd"."""
    simulated: Mapping[str, tuple[str, ...]]
    kept: tuple[str, ...]
    """Along whole paths."""
    responses: tuple[str, ...]
    later_kept: tuple[str, ...] = ()
    later_responses: tuple[str, ...] = ()


class Problem(ABC):
    kind_prefix: ClassVar[str] = ""
    """What the kinds of its solutions, sensitivities and simulations start with in a file."""
    crisis_steps: ClassVar[int]
    """Euler steps in a quarter of a crisis experiment."""
    keeps_solutions: ClassVar[bool] = False
    """Whether `restored` can make a solution from a sweep's record."""
    extra_targets: ClassVar[tuple[str, ...]] = ()
    """The statistics that a calibration can aim at in this model alone."""

    params: Params | Values
    glossary: Glossary
    columns: Columns
    shocks: int
    """It is 0 for a model that gives no dynamics."""
    parameter_names: tuple[str, ...]
    """The numbers that there are derivatives in."""
    switches: tuple[str, ...] = ()
    """The parameters that are words. A sweep can vary them too."""
    has_free_edge: bool = False
    stops_at: str = ""
    """Where paths end, in words. If they do, there is no long run."""
    can_solve: bool = True
    """False for what a file holds of a user's model."""

    @property
    def tolerance(self) -> float:
        return tolerance_of(self.params)

    @property
    def has_a_long_run(self) -> bool:
        """As far as can be told without solving."""
        return self.shocks > 0 and not self.stops_at

    @property
    def has_smooth_probabilities(self) -> bool:
        """Whether its method places the boundaries, so that the chance of binding has derivatives."""
        return True

    # Values.

    @abstractmethod
    def with_params(self, params: Any) -> Self:
        """The same model at `params`, which are of the same type as its own."""

    def replace(self, /, **values: Any) -> Self:
        return self.with_params(self.params.replace(**values))

    @abstractmethod
    def faults(self, values: Mapping[str, Any]) -> list[str]:
        """What would be wrong with these changes to the parameters."""

    @abstractmethod
    def solve(self, near: "Solved | None" = None, device: str = "cpu", progress: Stage | None = None) -> "Solved":
        """It raises no warnings. The solution of a `near`by model may make it quicker."""

    # The settings of a run.

    @abstractmethod
    def with_options(self, start: Any = None, **options: Any) -> Self:
        """With those `Options`, the solver's settings and the starting state that are not None."""

    @property
    @abstractmethod
    def options(self) -> Options: ...

    @property
    @abstractmethod
    def start(self) -> dict[str, float]:
        """The starting states that were given. The others start at the steady state."""

    def states_by_name(self, state: Any) -> dict[str, Any]:
        """From some of the states by name, or from all of them in order."""
        states = self.glossary.states
        if state is None:
            return {}
        if hasattr(state, "keys"):
            named = {as_spelt_in(states, name): state[name] for name in state.keys()}  # noqa: SIM118 (or a Series)
            for name in named.keys() - set(states):
                raise InputError(f"There is no state {name!r}. {suggestion(str(name), states)}")
            return {name: named[name] for name in states if name in named}
        listed = as_listed(state)
        if len(listed) != len(states):
            raise InputError(f"{state!r} is not a state: give one number for each of {', '.join(states)}.")
        return dict(zip(states, listed, strict=True))

    def check_fixed(self, state: Mapping[str, float], varied: Iterable[str]) -> None:  # noqa: B027
        """Refuses a state that would no longer exist once these parameters change."""

    def check_dynamics(self, what: str) -> None:
        if not self.shocks:
            raise InputError(f"{what} needs each state's drift and diffusion among the by-products.")

    # Files.

    def task(self, asked: Mapping[str, Any] | None = None, uses: Iterable[str] = ()) -> dict[str, Any]:
        """All a result's inputs that `params` does not hold: what was `asked`, and the options that the run `uses`.

        "start" counts as an option.
        """
        return dict(asked or {})

    def header(
        self, kind: str, estimate: float, messages: Iterable[str], task: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        task = self.task() if task is None else task
        return header(kind, self.params.to_toml(), estimate, messages, task) | self.file_attrs

    @property
    def file_attrs(self) -> dict[str, Any]:
        """What the header of each of its results has besides the usual."""
        return {}

    # Sweeps.

    @abstractmethod
    def batching(self) -> "Batching": ...

    def sweep_identity(self) -> dict[str, Any]:
        """What must be the same for one run to finish another's sweep, besides the parameters and the grid."""
        return self.task()

    def coordinates(self, name: str, values: Sequence[Any]) -> Floats:
        """A parameter's values, on a scale where distance stands for how much the solutions differ."""
        return np.array(values, float)

    def restored(self, record: Mapping[str, Any]) -> "Solved":
        """From the `Solved.record` that a sweep kept, with its `error_estimate`."""
        raise NotImplementedError


class Poses(ABC):
    """What a user holds, and an analysis takes a `Problem` from."""

    @abstractmethod
    def _problem(self) -> Problem: ...


def problem_of(holder: Poses) -> Problem:
    return holder._problem()
