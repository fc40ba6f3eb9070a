"""Kargar's model with values."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from kargar_model.interface.problem import Options, Problem, Stage
from kargar_model.interface.solved import Solved
from kargar_model.models.kargar.economy import economy_of
from kargar_model.models.kargar.glossary import COLUMNS, GLOSSARY
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.solved import SolvedEconomy
from kargar_model.models.kargar.solving import accuracy_warnings, find_outcome
from kargar_model.parameters.params import Params, find_problems
from solvers.adaptive.outcome import Outcome
from solvers.backends.backend import Floats
from solvers.fields import Field
from solvers.fields.storing import stored_field

if TYPE_CHECKING:
    from kargar_model.interface.batching import Batching


class EconomyProblem(Problem):
    """`Params` holds the settings of a run too."""

    crisis_steps = 4
    keeps_solutions = True
    extra_targets = ("deleveraging", "share_of_variance", "share_of_sd")
    glossary = GLOSSARY
    columns = COLUMNS
    shocks = 1
    parameter_names = NUMERIC_PARAMETERS
    switches = ("entry",)
    params: Params

    def __init__(self, params: Params) -> None:
        self.params = params

    def with_params(self, params: Params) -> Self:
        return type(self)(params)

    def faults(self, values: Mapping[str, Any]) -> list[str]:
        return [message for _, message in find_problems(self.params.model_dump() | dict(values))]

    @property
    def has_smooth_probabilities(self) -> bool:
        return self.params.method != "global"

    def solve(self, near: Solved | None = None, device: str = "cpu", progress: Stage | None = None) -> SolvedEconomy:
        start = near.outcome if isinstance(near, SolvedEconomy) else None
        return self.solved_by(find_outcome(self.params, device, progress, start))

    def solved_by(self, outcome: Outcome) -> SolvedEconomy:
        messages = accuracy_warnings(self.params, outcome.field.layout.is_open, outcome.estimate)
        residual, unstable = float(outcome.inspection.residual), bool(outcome.inspection.unstable.any())
        return self.solved(outcome.field, outcome.estimate, residual, messages, unstable, outcome)

    def solved(
        self,
        field: Field,
        estimate: float,
        residual: float,
        warnings: Sequence[str],
        unstable_regime: bool,
        outcome: Outcome | None = None,
    ) -> SolvedEconomy:
        economy, tolerance = economy_of(self.params), self.params.tolerance
        return SolvedEconomy(
            economy, field, tolerance, estimate, unstable_regime, self, residual, tuple(warnings), outcome
        )

    def with_options(self, start: Any = None, **options: Any) -> Self:
        options |= {f"start_{name}": value for name, value in self.states_by_name(start).items()}
        given = {key: value for key, value in options.items() if value is not None}
        return self.replace(**given) if given else self

    @property
    def options(self) -> Options:
        return Options._make(getattr(self.params, name) for name in Options._fields)

    @property
    def start(self) -> dict[str, float]:
        given = {"x": self.params.start_x, "y": self.params.start_y}
        return {name: value for name, value in given.items() if value is not None}

    def batching(self) -> "Batching":
        from kargar_model.models.kargar.batching import EconomyBatching

        return EconomyBatching(self)

    def coordinates(self, name: str, values: Sequence[Any]) -> Floats:
        if name == "entry":
            return (np.array(values) == "exact").astype(float)
        numbers = super().coordinates(name, values)
        return 1 / numbers if name.startswith("max_leverage") and numbers.all() else numbers

    def restored(self, record: Mapping[str, Any]) -> SolvedEconomy:
        return self.solved(
            stored_field(record["layout"], record["vector"]),
            float(record["error_estimate"]),
            float(record["residual"]),
            str(record["solution_warnings"]).splitlines(),
            bool(record["unstable_regime"]),
        )
