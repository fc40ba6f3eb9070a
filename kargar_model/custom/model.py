"""`Model`: a user's own equations."""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kargar_model.custom import checks
from kargar_model.custom.form import Form
from kargar_model.custom.posed import Posed
from kargar_model.custom.solution import ModelSolution, as_start
from kargar_model.custom.solving import solve_posed
from kargar_model.custom.states import State
from kargar_model.errors import InputError
from kargar_model.parameters.values import TOLERANCE, Values
from kargar_model.results.door import above
from kargar_model.results.result import warned
from solvers.backend import Array, quiet_numerics
from solvers.runtime import own_jax_settings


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
        self._values = Values(_by_name("parameters", parameters or {}))
        algebraic = (algebraic,) if isinstance(algebraic, str) else tuple(algebraic)
        states, unknowns = _by_name("states", states), _by_name("unknowns", unknowns)
        self._form = Form(function, states, unknowns, tuple(self._values), algebraic)
        self._compiled_as: str | None = None

    @property
    def parameters(self) -> dict[str, float]:
        """A copy of the default values, by name."""
        return dict(self._values)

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
        values = values_of(self, parameters, tolerance)
        posed = posed_at(self, values)
        answer = solve_posed(posed if start is None else as_start(start, posed), values.goal, progress)
        return warned(ModelSolution.of(answer, values, identity_of(self)))

    def sweep(self, grid: Any, **options: Any) -> Any:
        """`kargar_model.sweep` for this model, which also takes `tolerance`, `parameters` and states `at`."""
        return above("sweep_model")(self, grid, **options)

    @cached_property
    def _identity(self) -> dict[str, str]:
        return {"model": self._form.name, "equations": _digest(posed_at(self, self._values))}

    def _follow_changes(self) -> None:
        """In a notebook, a global or a helper that the function uses may have changed since it was compiled."""
        probe = _probe(posed_at(self, self._values))
        if self._compiled_as not in (None, probe):
            self._form = replace(self._form)  # A new form is compiled afresh.
            vars(self).pop("_identity", None)
        self._compiled_as = probe


def _by_name(what: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{what} must be a dictionary by name, not {type(given).__name__}.")
    return dict(given)


def values_of(model: Model, changes: Any = None, tolerance: Any = TOLERANCE) -> Values:
    """Every solve and sweep starts here."""
    model._follow_changes()
    return Values(model._values.replace(**_by_name("parameters", changes or {})), tolerance)


def identity_of(model: Model) -> dict[str, str]:
    """Its name, and a text that changes whenever its equations do."""
    return model._identity


def posed_at(model: Model, values: Values) -> Posed:
    posed = Posed.of(model._form, np.array(list(values.values())))
    with quiet_numerics():
        checks.check_intervals(posed)
        return posed.outlined()


def _probe(posed: Posed) -> str:
    """A digest of the function's values at some fixed points, in every regime. It is much quicker than tracing."""
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 64)
    y, jets = rng.permutation(x), 0.01 * rng.standard_normal((posed.fields, 6, len(x)))
    with quiet_numerics():
        jets[:, 0] += posed.guess(x, y)
        outputs = posed.outputs(np, x, y, jets, np.arange(len(x)), np.arange(len(x)) + 1)
    rows = np.broadcast_arrays(*outputs.rates, *outputs.quantities.values(), outputs.switch)
    return hashlib.sha256(np.array(rows, float).tobytes()).hexdigest()


def _digest(posed: Posed) -> str:
    """Of the traced operations, so that comments do not count and functions in other files do."""
    import jax
    import jax.numpy as jnp

    def traced(parameters: Array, x: Array, f: Array) -> Any:
        outputs = posed.with_parameters(parameters).outputs(jnp, x, x, f)
        return outputs.rates, list(outputs.quantities.values())

    with own_jax_settings():
        program = jax.make_jaxpr(traced)(posed.parameters, np.zeros(3), np.zeros((posed.fields, 6, 3)))
    constants = [np.asarray(each).tolist() for each in program.consts]
    interests = [state.interest for state in posed.form.states.values()]
    described = (program, constants, posed.names, posed.form.parameters, posed.algebraic, interests)
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]
