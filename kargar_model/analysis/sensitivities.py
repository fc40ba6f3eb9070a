"""`sensitivities`: exact derivatives of a solution in its parameters, and the two kinds of result that hold them."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from kargar_model.analysis.derivative_tables import DerivativeTables, with_unknown_errors
from kargar_model.errors import InputError, warn
from kargar_model.interface.problem import Problem
from kargar_model.models.given import as_problem, as_solved
from kargar_model.parameters.params import suggestion
from kargar_model.parameters.values import as_spelt_in
from solvers.backends.backend import Floats


def sensitivities(solution: Any, wrt: Sequence[str] | str | None = None) -> "Sensitivities | ModelSensitivities":
    """Derivatives of a solution in the model parameters named in `wrt`; by default, in all of them."""
    names = differentiated_in(as_problem(solution), wrt)
    solved = as_solved(solution)
    result = _BY_KIND[f"{solved.problem.kind_prefix}sensitivities"].of(solved, names)
    for message in result._doubts:  # A failure too should be raised by this call, and not by a later one.
        warn(message)
    return result


def differentiated_in(problem: Problem, wrt: Sequence[str] | str | None) -> tuple[str, ...]:
    known = problem.parameter_names
    names = known if wrt is None else (wrt,) if isinstance(wrt, str) else tuple(wrt)
    names = tuple(as_spelt_in(known, name) for name in names)
    for name in names:
        if name not in known:
            hint = suggestion(str(name), known) if known else ""
            raise InputError(f"There is no derivative in {name!r}: the model has no parameter {name!r}. {hint}".strip())
    if not names:
        raise InputError("wrt is empty: name at least one parameter.")
    return names


class Sensitivities(DerivativeTables):
    """Derivatives in the parameters `wrt`. Get one from `sensitivities`.

    With `elasticities=True` each method returns (∂q/∂p)·p/q in place of ∂q/∂p, and with `errors=True` the absolute
    errors of those numbers. One that does not exist, such as the elasticity of a level of zero, or that its error
    swamps, is NaN. A table's `.attrs["reasons"]` says why, by row and then by column.
    """

    kind = "sensitivities"

    def __init__(self, solution: Any, wrt: tuple[str, ...], directions: Floats) -> None:
        self._start(solution, wrt)
        self._directions = directions

    def at(self, x: ArrayLike, y: ArrayLike, elasticities: bool = False, *, errors: bool = False) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        found = self._at(self._solved.checked((x, y), {}), elasticities, errors)
        return {name: values for name, values in found.items() if name not in self._solved.glossary.states}


class ModelSensitivities(DerivativeTables):
    """The same for a model of your own. The errors count the effect of any cuts.

    One that was loaded from a file has its tables, but not `at` and `free_boundary`, which need the model's code.
    """

    kind = "model_sensitivities"
    view = "kargar_model.presentation.views.sensitivities"

    def __init__(self, solution: Any, fitted: Any, wrt: Any, stored: Any = None) -> None:
        names = differentiated_in(as_problem(solution), wrt)
        self._start(solution, names, None if fitted is not None else with_unknown_errors(stored))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_data" in state and state.get("_live") is None:  # Release 0.2.0 pickled a file's tables under this name.
            self._stored = with_unknown_errors(state["_data"])

    def at(
        self, /, *in_order: ArrayLike, elasticities: bool = False, errors: bool = False, **states: ArrayLike
    ) -> dict[str, Any]:
        """Every quantity's derivatives at fixed states. The last axis follows `wrt`."""
        return self._at(self._solved.checked(in_order, states), elasticities, errors)


_BY_KIND: dict[str, type[Sensitivities | ModelSensitivities]] = {
    each.kind: each for each in (Sensitivities, ModelSensitivities)
}
