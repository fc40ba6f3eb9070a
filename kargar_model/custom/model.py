"""`Model`: a user's own equations."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from kargar_model.custom.defaults import Defaults
from kargar_model.errors import InputError
from kargar_model.interface.problem import Poses
from kargar_model.interface.solved import solved_in
from kargar_model.models.own.form import Form
from kargar_model.models.own.labels import Labels, checked_headline, checked_labels, glossary_of
from kargar_model.models.own.problem import NOT_A_START, OwnProblem
from kargar_model.models.own.states import Chain, State
from kargar_model.models.own.trace import traced
from kargar_model.parameters.values import TOLERANCE, Values, as_spelt_in, cannot_be_changed
from kargar_model.results.result import warned
from kargar_model.solving.model_solution import ModelSolution
from kargar_model.solving.solver import solution_for

if TYPE_CHECKING:
    from kargar_model.sweeps.result import Sweep


class Model(Poses):
    """Equations in one or two states, given by one function of a point. docs/own-models.md is the guide.

    Parameters
    ----------
    function
        Takes the states `s`, the unknowns and their derivatives `u`, and the parameters `p`. Returns a dictionary
        with each unknown's residual, signed as flow + generator - discount·value, and one of by-products.
    states
        A `State` or a `Chain` by name. A chain counts as the last of them.
    unknowns
        Each one's guess by name: a number, or a function of `(s, p)`.
    parameters
        Numbers by name.
    algebraic
        The unknowns whose residuals are not rates of change.
    labels
        For tables and figures, by the name of a quantity or parameter: its words, or its words and its unit. A unit
        that starts with % shows the numbers times 100. A constraint A is labelled under `binding_A`.
    headline
        The quantities that summaries and figures show.
    """

    _labels: Labels = {}
    _headline: tuple[str, ...] = ()

    def __init__(
        self,
        function: Callable[..., Any],
        states: Mapping[str, State | Chain],
        unknowns: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        algebraic: Iterable[str] = (),
        *,
        labels: Mapping[str, str | tuple[str, str]] | None = None,
        headline: Sequence[str] = (),
    ) -> None:
        self._labels = checked_labels(_by_name("labels", {} if labels is None else labels))
        self._headline = checked_headline(headline)
        self._values = Values(_by_name("parameters", {} if parameters is None else parameters))
        states, unknowns = _by_name("states", states), _by_name("unknowns", unknowns)
        states = dict(sorted(states.items(), key=lambda pair: isinstance(pair[1], Chain)))
        listed = (algebraic,) if isinstance(algebraic, str) else algebraic
        algebraic = tuple(as_spelt_in(unknowns, name) for name in listed)
        self._form = Form(function, states, unknowns, tuple(self._values), algebraic)

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the default values, by name. To solve at others, give `solve` the argument `parameters`."""
        return Defaults(self._values)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "parameters":
            raise InputError("A model's parameters cannot be replaced. Use model.solve(parameters={...}).")
        if type(self) is Model and name in vars(self).get("_values", ()):  # A subclass may have its own uses.
            raise cannot_be_changed(name)
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        form = self._form
        return f"Model {form.name}: {', '.join(form.guesses)} as functions of {', '.join(form.states)}"

    def solve(
        self,
        tolerance: float = TOLERANCE,
        parameters: Mapping[str, float] | None = None,
        start: ModelSolution | None = None,
        *,
        progress: Callable[[str], None] | None = None,
    ) -> ModelSolution:
        """Solve, with any `parameters` changed, and from the solution `start` in place of the guesses.

        Raises
        ------
        InputError
            For a mistake in the model.
        SolveError
            If there is no solution that can be trusted.
        """
        if hasattr(tolerance, "keys"):
            raise InputError("The first argument of solve is the tolerance. Write solve(parameters={...}).")
        problem = self._problem().with_params(values_of(self, parameters, tolerance))
        if start is not None and not isinstance(start, ModelSolution):
            raise InputError(NOT_A_START)
        solution = solution_for(problem.solve_from(solved_in(start) if start else None, progress))
        assert isinstance(solution, ModelSolution)
        return warned(solution)

    def sweep(
        self,
        grid: Any,
        *,
        tolerance: float = TOLERANCE,
        parameters: Mapping[str, float] | None = None,
        at: Mapping[str, float] | None = None,
        out: Any = None,
        progress: Callable[[int, int], None] | None = None,
        **options: Any,
    ) -> "Sweep":
        """`kargar_model.sweep` for this model, at this `tolerance` and with any `parameters` changed."""
        from kargar_model.sweeps.grid import make_grid
        from kargar_model.sweeps.resources import Resources
        from kargar_model.sweeps.run import run_sweep

        if unknown := sorted(set(options) - {each.name for each in fields(Resources)}):
            raise InputError(f"A sweep of your own model has no option {unknown[0]!r}.")
        problem = self._problem().with_params(values_of(self, parameters, tolerance))
        return run_sweep(make_grid(problem, grid, at=at), Resources(**options), out, progress)

    def _problem(self) -> OwnProblem:
        """The model as its functions are at this moment, for good. Every solve and sweep starts here."""
        form = traced(self._form)
        return OwnProblem.of(form, self._values, glossary_of(form, self._labels, self._headline))


def _by_name(what: str, given: Any) -> dict[str, Any]:
    """From a mapping, or from anything else with keys, such as a pandas Series."""
    names = list(given.keys()) if hasattr(given, "keys") else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a dictionary by name, not {type(given).__name__}.")
    if len(set(names)) < len(names):
        raise InputError(f"{what} has {max(names, key=names.count)} more than once. Keep one.")
    return {name: given[name] for name in names}


def values_of(model: Model, changes: Any = None, tolerance: Any = TOLERANCE) -> Values:
    return Values(model._values.replace(**_by_name("parameters", {} if changes is None else changes)), tolerance)
