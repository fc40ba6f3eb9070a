"""`Model`: a user's own equations."""

import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from kargar_model.custom.defaults import Defaults
from kargar_model.errors import InputError
from kargar_model.models.own import checks
from kargar_model.models.own.form import Form
from kargar_model.models.own.posed import Posed
from kargar_model.models.own.solving import solve_posed
from kargar_model.models.own.states import State
from kargar_model.models.own.trace import traced
from kargar_model.parameters.values import TOLERANCE, Values, as_spelt_in, cannot_be_changed, tolerance_of
from kargar_model.results.door import above
from kargar_model.results.result import warned
from kargar_model.solving.model_solution import ModelSolution, as_start
from solvers.backends.backend import quiet_numerics


class Model:
    """Equations in one or two states, given by one function of a point. docs/own-models.md is the guide.

    Parameters
    ----------
    function
        Takes the states `s`, the unknowns and their derivatives `u`, and the parameters `p`. Returns a dictionary
        with each unknown's residual, signed as flow + generator - discount·value, and one of by-products.
    states
        A `State` by name.
    unknowns
        Each one's guess by name: a number, or a function of `(s, p)`.
    parameters
        Numbers by name.
    algebraic
        The unknowns whose residuals are not rates of change.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        states: Mapping[str, State],
        unknowns: Mapping[str, Any],
        parameters: Mapping[str, float] | None = None,
        algebraic: Iterable[str] = (),
    ) -> None:
        self._values = Values(_by_name("parameters", {} if parameters is None else parameters))
        states, unknowns = _by_name("states", states), _by_name("unknowns", unknowns)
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
        values, model = values_of(self, parameters, tolerance), as_traced(self)
        posed = posed_at(model, values)
        answer = solve_posed(posed if start is None else as_start(start, posed), tolerance_of(values), progress)
        return warned(ModelSolution.of(answer, values, identity_of(model)))

    def sweep(self, grid: Any, **options: Any) -> Any:
        """`kargar_model.sweep` for this model, which also takes `tolerance`, `parameters` and states `at`."""
        return above("sweep_model")(self, grid, **options)


def _by_name(what: str, given: Any) -> dict[str, Any]:
    """From a mapping, or from anything else with keys, such as a pandas Series."""
    names = list(given.keys()) if hasattr(given, "keys") else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise InputError(f"{what} must be a dictionary by name, not {type(given).__name__}.")
    if len(set(names)) < len(names):
        raise InputError(f"{what} has {max(names, key=names.count)} more than once. Keep one.")
    return {name: given[name] for name in names}


def as_traced(model: Model) -> Model:
    """The model as its functions are at this moment, for good. Every solve and sweep starts here."""
    fixed = copy.copy(model)
    fixed._form = traced(model._form)
    return fixed


def values_of(model: Model, changes: Any = None, tolerance: Any = TOLERANCE) -> Values:
    return Values(model._values.replace(**_by_name("parameters", {} if changes is None else changes)), tolerance)


def identity_of(model: Model) -> dict[str, str]:
    """Its name, and a text that changes whenever its equations do."""
    form = traced(model._form)
    return {"model": form.name, "equations": form.digest}


def posed_at(model: Model, values: Values) -> Posed:
    posed = Posed.of(model._form, np.array(list(values.values())))
    with quiet_numerics():
        checks.check_intervals(posed)
    return posed.outlined()
