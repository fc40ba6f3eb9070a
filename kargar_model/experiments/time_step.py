"""How far Euler's time step moves the results of an experiment."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from kargar_model.errors import SolveError
from kargar_model.interface.solved import Solved
from kargar_model.interface.stepping import Plan
from solvers.backends.backend import Floats

PILOT_PATHS = 128
NOTABLE = 0.01
"""An error gets a warning if it is this share of what it is an error in."""
ADVICE = "Raise steps_per_quarter."
Responses = Callable[[Floats, Floats], Mapping[str, Floats]]
"""From the states (states, paths, quarters) of two scenarios."""


def in_deviations(solved: Solved, steps: int) -> float:
    """The relative error of a standard deviation. It is NaN if there is no steady state to judge it at.

    Euler's method overstates that of a state which reverts at the rate k by k·dt/4, to first order.
    """
    if solved.problem.has_a_long_run:
        with suppress(SolveError):
            return float(np.max(solved.reversion_rates())) * (0.25 / steps) / 4
    return np.nan


def deviation_warnings(error: float) -> list[str]:
    if error > NOTABLE:
        return [f"The time step may overstate standard deviations by {error:.1%}. {ADVICE}"]
    return []


def in_stopping(solved: Solved, plan: Plan, share: float, threads: int | None) -> tuple[float, list[str]]:
    """The bias in the `share` of paths that stopped, and any warning.

    The paths are drawn again with steps of another length, since the bias is in proportion to that.
    """
    from kargar_model.stepping.runner import run

    steps = plan.substeps // 4 or 4 * plan.substeps
    stopped = run(solved.stepper.kernel, plan._replace(substeps=steps, keep=0), threads).stopped
    assert stopped is not None
    other, factor = float(stopped.mean()), abs(plan.substeps / steps - 1)
    ours, theirs = (np.sqrt(each * (1 - each) / plan.paths) for each in (share, other))
    bias = abs(other - share) / factor
    if bias > max(ours, 3 * np.hypot(ours, theirs) / factor):
        return bias, [f"The time step may move the share of paths that stop by {100 * bias:.2g} points. {ADVICE}"]
    return bias, []


def in_responses(
    solved: Solved, starts: Sequence[Floats], quarters: int, steps: int, responses: Responses
) -> dict[str, tuple[Floats, Floats]]:
    """By name and quarter, the error of the mean response, and the standard error of that.

    A few paths are followed again with steps half as long, on the same Brownian motions. The bias is in proportion to
    the step, so it is twice the change.
    """
    random, follow = np.random.default_rng(0), solved.stepper.follow
    paths = np.empty((2, len(starts), len(starts[0]), PILOT_PATHS, quarters + 1))
    for path in range(PILOT_PATHS):
        halves = random.standard_normal((solved.problem.shocks, quarters, steps, 2))
        wholes = halves.sum(axis=-1) / np.sqrt(2)
        for scenario, start in enumerate(starts):
            paths[0, scenario, :, path] = follow(start, wholes)[0]
            paths[1, scenario, :, path] = follow(start, halves.reshape(*wholes.shape[:2], -1))[0]
    ours, finer = responses(*paths[0]), responses(*paths[1])
    biases = {name: 2 * (ours[name] - finer[name]) for name in ours}
    return {name: (np.abs(each.mean(axis=0)), each.std(axis=0) / np.sqrt(PILOT_PATHS)) for name, each in biases.items()}


def response_warnings(errors: Mapping[str, tuple[Floats, Floats]], means: Mapping[str, Any]) -> list[str]:
    """Of the response that is moved most, beside its own peak. What may be the pilot's own noise does not count."""
    shares = {
        name: np.max(error - 3 * noise) / peak
        for name, (error, noise) in errors.items()
        if (peak := np.abs(means[name]).max()) > 1e-12
    }
    notable = {name: share for name, share in shares.items() if share > NOTABLE}
    if not notable:
        return []
    name = max(notable, key=notable.__getitem__)
    return [f"The time step moves the mean response of {name} by {notable[name]:.0%} of its peak. {ADVICE}"]
