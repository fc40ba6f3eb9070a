"""The solution of Kargar's model."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from kargar_model.interface.solved import solved_in
from kargar_model.models.kargar.files import economy_from
from kargar_model.models.kargar.problem import EconomyProblem
from kargar_model.models.kargar.quantities import LEVERAGES, QUANTITIES
from kargar_model.models.kargar.solved import SolvedEconomy
from kargar_model.parameters.params import Params
from kargar_model.results.door import above
from kargar_model.results.storage import Groups
from kargar_model.solving.base import AnySolution
from solvers.estimates.steady import SteadyState
from solvers.fields import Field

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WORTH_KEEPING = ("steady_state", "curves", "long_run")


class Solution(AnySolution):
    """An equilibrium on the whole state space. Get one from `solve` or `load`.

    Attributes
    ----------
    params : Params
        The values that it was solved at.
    error_estimate : float
        The largest error over the square, relative to each quantity's largest size, at its worst
        over the consumption ratios, risk premium, volatility, interest rate and leverages.
    residual : float
        The largest HJB residual between the collocation nodes.
    warnings : tuple of str
        Why the solution is less than was asked for; empty if it is not.
    """

    kind = "solution"

    def __init__(
        self,
        params: Params,
        field: Field,
        error_estimate: float,
        residual: float,
        warnings: tuple[str, ...],
        unstable_regime: bool = False,
    ) -> None:
        self.params = params
        self.error_estimate = error_estimate
        self.residual = residual
        self.warnings = warnings
        self._field = field
        self._unstable_regime = unstable_regime

    @classmethod
    def _holding(cls, solved: SolvedEconomy) -> Self:
        facts = solved.error_estimate, solved.residual, solved.warnings, solved.unstable_regime
        solution = cls(solved.problem.params, solved.field, *facts)
        vars(solution)["_solved"] = solved
        return solution

    def __setstate__(self, state: dict[str, Any]) -> None:
        """What an earlier release had computed moves to a `SolvedEconomy` of today."""
        computed = vars(state.pop("_solved", self)).copy()
        vars(self).update(state)
        vars(self._solved).update({name: computed[name] for name in _WORTH_KEEPING if name in computed})

    @cached_property
    def _solved(self) -> SolvedEconomy:
        facts = self.error_estimate, self.residual, self.warnings, self._unstable_regime
        return EconomyProblem(self.params).solved(self._field, *facts)

    @property
    def method(self) -> str:
        """The method that was used: "global" also where the fitted method fell back on it."""
        return self._solved.method

    def at(self, x: ArrayLike, y: ArrayLike) -> dict[str, Any]:
        """Every quantity, by name, at the states (x, y), which broadcast against each other."""
        return self._solved.read(self._solved.checked((x, y), {}), QUANTITIES)

    @property
    def steady_state(self) -> SteadyState:
        """The stochastic steady state (x, y), where both drifts are zero."""
        return self._solved.steady_state

    def cyclicality(self, x: ArrayLike, y: ArrayLike) -> dict[str, Any]:
        """How each leverage moves with the shock: the diffusion of its logarithm, per √year.

        It is positive where that leverage is procyclical.
        """
        found = self._solved.read(self._solved.checked((x, y), {}), [f"cyclicality_{name}" for name in "ABC"])
        return dict(zip(LEVERAGES, found.values(), strict=True))

    def plot(
        self,
        quantity: str = "risk_premium",
        *,
        x: float | None = None,
        y: float | None = None,
        ax: "Axes | None" = None,
        **line: Any,
    ) -> "Axes":
        """A map of a quantity over the square or, with `x` or `y` held fixed, a slice through it.

        Further keywords, such as `label` and `color`, style the slice's line.
        """
        held = {name: value for name, value in (("x", x), ("y", y)) if value is not None}
        return above("plot_solution")(self._solved, quantity, held, ax, line)

    @classmethod
    def _from_groups(cls, groups: Groups) -> Self:
        return cls._holding(economy_from(groups))


def solved_of(solution: Solution) -> SolvedEconomy:
    """For what is about Kargar's model alone."""
    solved = solved_in(solution)
    assert isinstance(solved, SolvedEconomy)
    return solved
