"""`solve`: from parameters to a solution."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from kargar_model.errors import InputError
from kargar_model.models.devices import find_devices
from kargar_model.models.kargar.economy import economy_of
from kargar_model.parameters.paramfile import load_params
from kargar_model.parameters.params import Params
from kargar_model.results.atomic import PathLike
from kargar_model.results.result import warned
from kargar_model.solving.solution import Solution
from solvers.adaptive import methods
from solvers.adaptive.outcome import Outcome
from solvers.adaptive.problem import Problem
from solvers.backends.backend import quiet_numerics
from solvers.backends.cache import COMPILING, on_first_miss
from solvers.backends.waiting import Check, in_a_thread


def solve(
    params: Params | PathLike,
    *,
    method: str | None = None,
    order: int | None = None,
    tolerance: float | None = None,
    device: str = "cpu",
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve for the equilibrium on the whole state space, with no starting guess.

    Parameters
    ----------
    params
        From `load_params` or `Params`; or a parameter file, or a preset's name.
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
    chosen = with_options(params, method=method, order=order, tolerance=tolerance)
    return warned(as_solution(chosen, find_outcome(chosen, device, progress)))


def solve_quietly(params: Params, progress: Callable[[str], None] | None = None) -> Solution:
    """`solve`, for callers that pass its warnings on in their own result."""
    return as_solution(params, find_outcome(params, progress=progress))


def solution_of(source: Params | Solution | PathLike) -> Solution:
    if isinstance(source, Solution):
        return source
    if not isinstance(source, Params | str | os.PathLike):
        raise InputError(f"Expected a solution or parameters, not {type(source).__name__}.")
    return solve_quietly(with_options(source))


def with_options(params: Params | PathLike, **options: object) -> Params:
    """`params`, or those in that file, with those options that were given."""
    if isinstance(params, str | os.PathLike):
        params = load_params(params)
    if not isinstance(params, Params):
        raise InputError(f"Expected parameters from load_params or Params, not {type(params).__name__}.")
    return params.replace(**{key: value for key, value in options.items() if value is not None})


def start_options(start: Any) -> dict[str, Any]:
    if start is None:
        return {}
    if isinstance(start, Mapping) or np.shape(start) != (2,):
        raise InputError(f"{start!r} is not a state: give a pair (x, y).")
    return {"start_x": start[0], "start_y": start[1]}


def find_outcome(
    params: Params, device: str = "cpu", progress: Callable[[str], None] | None = None, near: Outcome | None = None
) -> Outcome:
    """Solve by the method in `params`, starting from the solution of `near`by parameters if given."""
    if device == "cpu":
        return _outcome(params, progress or (lambda _: None), near, on_device=False)
    import jax

    chosen = find_devices(device)[0]

    def solve_there(stop_if_asked: Check) -> Outcome:
        def report(message: str) -> None:
            stop_if_asked()
            if progress is not None:
                progress(message)

        with jax.default_device(chosen):
            return _outcome(params, report, near, on_device=True)

    # Each mesh is compiled for the device, and Ctrl-C would go unheard until that was done.
    return in_a_thread(solve_there)


def _outcome(params: Params, progress: Callable[[str], None], near: Outcome | None, on_device: bool) -> Outcome:
    with quiet_numerics(), on_first_miss(lambda: progress(COMPILING)):
        return methods.solve(Problem(economy_of(params), progress, on_device), params, near)


def accuracy_warnings(params: Params, is_open: bool, estimate: float) -> list[str]:
    """Why a solution, on an open layout or not, is less than `params` asked for."""
    messages = []
    if params.method == "fitted" and is_open:
        messages.append(
            "The margins' boundaries could not be fitted with patches, so this is the best global solution."
        )
    if estimate > params.tolerance:
        if params.method == "global":
            reason = 'The global method stays at its order; method = "fitted" refines until the tolerance is met.'
        else:
            reason = "Refinement stopped gaining, or reached its limit of size."
        messages.append(
            f"The estimated error, {estimate:.1e}, is above the tolerance of {params.tolerance:g}. {reason}"
        )
    return messages


def as_solution(params: Params, outcome: Outcome) -> Solution:
    messages = accuracy_warnings(params, outcome.field.layout.is_open, outcome.estimate)
    return Solution(
        params,
        outcome.field,
        outcome.estimate,
        float(outcome.inspection.residual),
        tuple(messages),
        bool(outcome.inspection.unstable.any()),
    )
