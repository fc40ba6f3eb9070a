"""The representative-intermediary economy: dealers and banks pooled into one type.

It is solved as the same model with A and B alike. They then hold the same portfolio, and nothing
depends on y.
"""

from typing import Any

from kargar_model.parameters.params import Params
from kargar_model.solving.solution import Solution
from kargar_model.studies.economy import solution_of

POOLED = ("gamma", "psi", "alpha", "max_leverage")


def pooled_values(params: Params, model: Any, y: Any) -> dict[str, Any]:
    """The pooled intermediary's parameters: those set in `params`, the rest from `model` at share y."""
    owner = "A" if params.share_A > 0 else "B"  # With no dealers, their margin binds nobody.
    defaults = {
        "gamma": 1 / (y / model.gamma_A + (1 - y) / model.gamma_B),
        "psi": y * model.psi_A + (1 - y) * model.psi_B,
        "alpha": getattr(model, f"alpha_{owner}"),
        "max_leverage": getattr(model, f"max_leverage_{owner}"),
    }
    given = {name: getattr(params, f"{name}_R") for name in POOLED}
    return {name: defaults[name] if given[name] is None else given[name] for name in POOLED}


def for_both(pooled: dict[str, Any]) -> dict[str, Any]:
    return {f"{name}_{agent}": value for name, value in pooled.items() for agent in "AB"}


def representative(solution: Solution) -> Params:
    """Parameters of the economy with one pooled intermediary.

    Its risk tolerance and ψ are the means of A's and B's, weighted by wealth at the solution's steady
    state, and its margin is A's, or B's if there are no dealers. `gamma_R`, `psi_R`, `alpha_R` and
    `max_leverage_R` override these.
    """
    solution = solution_of(solution, "representative")
    params = solution.params
    return params.replace(**for_both(pooled_values(params, params, solution.steady_state.y)))
