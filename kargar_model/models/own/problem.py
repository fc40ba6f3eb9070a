"""A user's model with values."""

import copy
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from kargar_model.errors import InputError
from kargar_model.interface.glossary import Glossary
from kargar_model.interface.problem import Columns, Options, Problem, Stage
from kargar_model.interface.solved import Solved
from kargar_model.models.own import checks
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.solved import NEEDS_THE_CODE, SolvedModel, facts_for
from kargar_model.models.own.solving import Answer, solve_posed
from kargar_model.models.own.trace import TracedForm
from kargar_model.parameters.params import Params
from kargar_model.parameters.values import Values
from solvers.backends.backend import Floats, quiet_numerics
from solvers.bases import chebyshev

if TYPE_CHECKING:
    from kargar_model.interface.batching import Batching

DEFAULTS = {"paths": 1000, "quarters": 1000, "steps_per_quarter": 16}
NOT_A_START = "start must be a solution of a model with the same states and unknowns."


def starting_from(start: Solved, posed: Posed) -> Posed:
    form = posed.form
    if start.glossary.states != tuple(form.states) or not {*form.guesses} <= {*start.glossary.names}:
        raise InputError(NOT_A_START)
    if [len(each) for each in start.chain.values()] != ([len(form.chain.values)] if form.chain else []):
        raise InputError(NOT_A_START)

    def unknowns_at(*states: Floats) -> Floats:
        if start.chain:  # Its values may differ, as the parameters do. The regimes are matched by their rank.
            (theirs,), ours = start.chain.values(), np.sort(form.chain_at(list(posed.values))[0])
            states = *states[:-1], theirs[np.abs(states[-1][:, None] - ours).argmin(axis=1)]
        return np.array(list(start.read(np.array(states), form.guesses).values()))

    edges = [next(iter(start.edges.values()))[side] for side in form.free_sides]
    return replace(posed, start=unknowns_at, start_edge=edges[0] if edges else None)


def _shocks_of(glossary: Glossary) -> int:
    state, count = glossary.states[0], 0
    if f"drift_{state}" not in glossary.names:
        return 0
    if f"diffusion_{state}" in glossary.names:
        return 1
    while f"diffusion_{state}_{count + 1}" in glossary.names:
        count += 1
    return count


class OwnProblem(Problem):
    """`form` is None for what a file holds. The settings of a run go into a result's task, not its parameters."""

    kind_prefix = "model_"
    crisis_steps = DEFAULTS["steps_per_quarter"]
    params: Values

    def __init__(
        self,
        form: TracedForm | None,
        params: Values,
        glossary: Glossary,
        identity: dict[str, str],
        has_free_edge: bool,
        stops_at: str | None = None,
    ) -> None:
        self.form, self.params, self.glossary, self.identity = form, params, glossary, identity
        self.has_free_edge, self.can_solve = has_free_edge, form is not None
        self.stops_at = (
            form.stopping_place
            if form is not None
            else "the free edge" * has_free_edge
            if stops_at is None
            else stops_at
        )
        self.parameter_names, self.shocks = tuple(params), _shocks_of(glossary)
        self.columns = Columns(
            swept=dict.fromkeys(glossary.names if self.has_a_long_run else (), ("steady", "mean", "sd")),
            simulated=dict.fromkeys(glossary.names, ("mean", "sd")),
            kept=glossary.names,
            responses=tuple(name for name in glossary.substantive if name not in glossary.indicators),
        )
        self._options: dict[str, int] = dict(DEFAULTS)
        self._start: dict[str, float] = {}

    @classmethod
    def of(cls, form: TracedForm, params: Values, glossary: Glossary) -> Self:
        return cls(form, params, glossary, {"model": form.name, "equations": form.digest}, bool(form.free_sides))

    def with_params(self, params: Values) -> Self:
        changed = copy.copy(self)
        changed.params = params
        return changed

    def faults(self, values: Mapping[str, Any]) -> list[str]:
        return [f"{name}: its values must be finite." for name, value in values.items() if not np.isfinite(value)]

    @property
    def posed(self) -> Posed:
        if self.form is None:
            raise InputError(f"Solving again {NEEDS_THE_CODE}")
        posed = Posed.of(self.form, np.array(list(self.params.values())))
        with quiet_numerics():
            checks.check_intervals(posed)
        return posed.outlined()

    def solve(self, near: Solved | None = None, device: str = "cpu", progress: Stage | None = None) -> SolvedModel:
        """It always starts from the guesses. The equations may have several roots, and those choose among them."""
        if device != "cpu":
            raise InputError(
                f"device = {device!r}: one solve of your own model runs on the CPU. A sweep can use a GPU."
            )
        return self.solve_from(None, progress)

    def solve_from(self, start: Solved | None, progress: Stage | None = None) -> SolvedModel:
        """From the solution `start`, in place of the guesses."""
        posed = self.posed if start is None else starting_from(start, self.posed)
        return self.solved_by(solve_posed(posed, self.tolerance, progress))

    def solved_by(self, answer: Answer) -> SolvedModel:
        facts = facts_for(answer.fitted, answer.cut_error, self)
        return SolvedModel(self, answer.fitted, facts, float(answer.estimate), tuple(answer.warnings), answer)

    def with_options(self, start: Any = None, **options: Any) -> Self:
        given = {name: value for name, value in options.items() if value is not None}
        changed = self.with_params(self.params.with_goal(given.pop("tolerance", self.tolerance)))
        for name in given.keys() & {"method", "order"}:
            raise InputError(f"{name} does not apply to a model of your own.")
        checked = Params(**self._options | given)  # The limits are those of Kargar's model.
        changed._options = {name: getattr(checked, name) for name in self._options | given}
        states = self._start | dict(Values(self.states_by_name(start)))
        changed._start = self.states_by_name(states)
        return changed

    @property
    def options(self) -> Options:
        checked = Params(**self._options)
        return Options._make(getattr(checked, name) for name in Options._fields)

    @property
    def start(self) -> dict[str, float]:
        return dict(self._start)

    def check_fixed(self, state: Mapping[str, float], varied: Iterable[str]) -> None:
        if self.form is None or self.form.chain is None or (chain := list(self.form.states)[-1]) not in state:
            return
        values = np.array(list(self.params.values()))
        levels = np.array(self.form.chain_at(list(values))[0], float)
        level = np.abs(levels - state[chain]).argmin()
        for name in varied:
            nudged = values + 1e-3 * (np.abs(values) + 1e-3) * (np.array(self.parameter_names) == name)
            if self.form.chain_at(list(nudged))[0][level] != levels[level]:
                raise InputError(
                    f"{chain} = {state[chain]:g} is a value of the Chain that moves with {name}. Let the values be "
                    "0, 1, …, and choose the number with xp.where."
                )

    def task(self, asked: Mapping[str, Any] | None = None, uses: Iterable[str] = ()) -> dict[str, Any]:
        settings = self.options._asdict() | ({"start": self.start} if self.start else {})
        return self.identity | dict(asked or {}) | {name: settings[name] for name in uses if name in settings}

    @property
    def file_attrs(self) -> dict[str, Any]:
        return {"format_version": 2, "model": self.identity["model"], "glossary": self.glossary.to_json()}

    def batching(self) -> "Batching":
        from kargar_model.models.own.batching import OwnBatching

        return OwnBatching(self)

    def sweep_identity(self) -> dict[str, Any]:
        """Other guesses may lead to other roots.

        They are not traced, so they are known by their values; without the last digits, in which processors differ.
        """
        with quiet_numerics():
            guesses = self.posed.guess(chebyshev.gauss(16), np.roll(chebyshev.gauss(16), 5))
        digest = hashlib.sha256(" ".join(f"{each:.6g}" for each in guesses.flat).encode()).hexdigest()[:16]
        return self.task({"guesses": digest})
