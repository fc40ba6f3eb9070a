"""Handing Kargar's economy to the engine, on the host or on a device."""

from collections.abc import Callable

from kargar_model.models.devices import find_devices
from kargar_model.models.kargar.economy import economy_of
from kargar_model.parameters.params import Params
from solvers.adaptive import methods
from solvers.adaptive.outcome import Outcome
from solvers.adaptive.problem import Problem
from solvers.backends.backend import quiet_numerics
from solvers.backends.cache import COMPILING, on_first_miss
from solvers.backends.waiting import Check, in_a_thread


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
