"""The solution of a user's model."""

from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from kargar_model.errors import InputError, warn
from kargar_model.interface.states import Region
from kargar_model.models.own.files import from_parts, model_from
from kargar_model.models.own.fitted import Fitted
from kargar_model.models.own.labels import glossary_of
from kargar_model.models.own.problem import OwnProblem
from kargar_model.models.own.solved import SolvedModel
from kargar_model.models.own.solving import Answer
from kargar_model.models.own.table import Table
from kargar_model.parameters.params import checked_number
from kargar_model.parameters.values import Values, as_spelt_in
from kargar_model.results.door import above
from kargar_model.results.storage import Groups
from kargar_model.solving.base import AnySolution

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ModelSolution(AnySolution):
    """The solution of a model of your own. Get one from `Model.solve` or `load`.

    Attributes
    ----------
    params : mapping
        The values that it was solved at.
    names : tuple of str
        The states, the unknowns and the by-products.
    error_estimate : float
        The largest error over the region, relative to each quantity's largest size there. It counts the cuts.
    cut_error : float
        The effect of the cuts alone.
    """

    kind = "model_solution"

    def __init__(
        self,
        params: Values,
        source: Fitted | Table,
        facts: dict[str, Any],
        error_estimate: float,
        warnings: tuple[str, ...],
        answer: Answer | None = None,
    ) -> None:
        self.params, self.error_estimate, self.warnings = params, error_estimate, warnings  # type: ignore[assignment]
        self._values, self._source, self._facts, self._answer = params, source, facts, answer
        self.names, self.cut_error = tuple(facts["names"]), float(facts["cut_error"])

    @classmethod
    def of(cls, answer: Answer, values: Values, identity: dict[str, str]) -> Self:
        form = answer.fitted.posed.form
        problem = OwnProblem(form, values, glossary_of(form, {}, ()), identity, bool(form.free_sides))
        return cls._holding(problem.solved_by(answer))

    @classmethod
    def _holding(cls, solved: SolvedModel) -> Self:
        facts = solved.facts, solved.error_estimate, solved.warnings, solved.answer
        solution = cls(solved.problem.params, solved.source, *facts)
        vars(solution)["_solved"] = solved
        return solution

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.2.0 kept the moments here."""
        vars(self).update(state)
        if "_statistics" in state:
            vars(self._solved)["statistics"] = vars(self).pop("_statistics")

    @cached_property
    def _solved(self) -> SolvedModel:
        return from_parts(self._values, self._source, self._facts, self.error_estimate, self.warnings, self._answer)

    @property
    def region(self) -> Region:
        """For each state, the interval over which the error is estimated. It keeps away from cuts."""
        return self._solved.region

    @property
    def edges(self) -> Region:
        """Each state's ends, with a free edge where it was found, and each cut where it was moved to."""
        return self._solved.edges

    def at(self, /, *in_order: ArrayLike, **states: ArrayLike) -> dict[str, Any]:
        """Every quantity, by name, at states that broadcast against each other."""
        return self._solved.read(self._solved.checked(in_order, states))

    @property
    def steady_state(self) -> dict[str, float]:
        """The states at which every drift is zero, or pushes against a reflecting edge.

        A chain is at its likeliest value. `steady_state_at` takes any other.
        """
        rest = self._solved.rest.tolist()
        for message in self._solved.rest_warnings:
            warn(message)
        return dict(zip(self.region, rest, strict=True))

    def steady_state_at(self, value: float, /) -> dict[str, float]:
        """The steady state while the model's `Chain` stays at this value."""
        if not (chain := self._solved.chain):
            raise InputError("This model has no Chain. Use `steady_state`.")
        given = {name: checked_number(name, value, -inf, inf) for name in chain}
        return dict(zip(self.region, self._solved.rest_given(given).tolist(), strict=True))

    def plot(self, quantity: str | None = None, *, ax: "Axes | None" = None, **fixed_and_style: Any) -> "Axes":
        """A quantity over the region: a line or, with two states of which none is held fixed by name, a map.

        A chain that is not held has a line for each value.

        By default it is the first in the model's `headline`, or else the first unknown.
        """
        options = {as_spelt_in(self.region, name): value for name, value in fixed_and_style.items()}
        held = {name: options.pop(name) for name in self.region if name in options}
        return above("plot_solution")(self._solved, quantity or self._solved.glossary.leading[0], held, ax, options)

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        return cls._holding(model_from(groups))
