"""`solve`: from parameters, or a model, to a solution."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from kargar_model.interface.solved import Solved
from kargar_model.models.given import as_problem
from kargar_model.models.kargar.solved import SolvedEconomy
from kargar_model.results.result import warned
from kargar_model.solving.solution import Solution

if TYPE_CHECKING:
    from kargar_model.solving.model_solution import ModelSolution


def solve(
    params: Any,
    *,
    method: str | None = None,
    order: int | None = None,
    tolerance: float | None = None,
    device: str = "cpu",
    progress: Callable[[str], None] | None = None,
) -> Any:
    """Solve for the equilibrium on the whole state space, with no starting guess.

    Parameters
    ----------
    params
        From `load_params` or `Params`; or a parameter file, or a preset's name. A `Model` gives a
        `ModelSolution`, as its own `solve` does.
    method, order, tolerance
        Override the values in `params`.
    device
        "cpu" or "gpu".
    progress
        Called with a short message at each stage.

    Raises
    ------
    SolveError
        If the economy has no equilibrium, or the solution is not converging.

    Warns
    -----
    AccuracyWarning
        If the solution is converging but short of the tolerance.
    """
    problem = as_problem(params).with_options(method=method, order=order, tolerance=tolerance)
    return warned(solution_for(problem.solve(device=device, progress=progress)))


def solution_for(solved: Solved) -> "Solution | ModelSolution":
    """What a user holds."""
    if isinstance(solved, SolvedEconomy):
        return Solution._holding(solved)
    from kargar_model.solving.model_solution import ModelSolution

    return ModelSolution._holding(solved)  # type: ignore[arg-type]
