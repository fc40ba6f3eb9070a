"""Two types of households with a liquid and an illiquid asset, solved by the sequence-jacobian library."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sequence_jacobian import grids
from sequence_jacobian.hetblocks.hh_twoasset import hh

from kargar_model.errors import SolveError
from kargar_model.parameters.values import Values
from kargar_model.related.liquidity.earnings import earnings_chain
from kargar_model.related.liquidity.markets import Demand
from kargar_model.related.liquidity.parameters import GRIDS
from solvers.backends.backend import Array

MOST_LIQUID, MOST_ILLIQUID = 200, 2000
FIRST_SLOPE, CLEARED, MAX_TRIALS = 5.0, 1e-7, 20
STEP = 1e-6
MAX_AT_TOP = 0.02
"""Of the households, at the top of either grid."""


# The library reads these two functions' source for the names of their results, so they return bare names.


def _costs(ra: float, offset: float, scale: float, chi2: float) -> tuple[float, float]:
    """The library divides the adjustment by (1 + ra)·a + chi0, and the paper by a + offset."""
    chi0 = (1 + ra) * offset
    chi1 = scale * (1 + ra) ** (chi2 - 1)
    return chi0, chi1


def _income(Z: float, e_grid: Array) -> Array:
    z_grid = Z * e_grid
    return z_grid


BLOCK = hh.add_hetinputs([_costs, _income])


def _types(p: Values) -> list[tuple[float, dict[str, Any]]]:
    """Each one's share, and all of its inputs but the illiquid return."""
    chain, (liquid, illiquid, multipliers, _) = earnings_chain(), GRIDS[p.grid]
    shared = {
        "Pi": chain.transition,
        "e_grid": chain.income,
        "b_grid": grids.asset_grid(0, MOST_LIQUID, liquid),
        "a_grid": grids.asset_grid(0, MOST_ILLIQUID, illiquid),
        "k_grid": grids.asset_grid(0, 1, multipliers)[::-1].copy(),
        "Z": 1 - p.alpha - p.taxes,
        "rb": 0.0,
        "offset": p.chi0,
        "scale": p.chi1,
        "chi2": p.chi2,
    }
    patient = p.patient_share, shared | {"beta": p.beta_patient, "eis": p.eis_patient}
    impatient = 1 - p.patient_share, shared | {"beta": p.beta_impatient, "eis": p.eis_impatient}
    return [each for each in (patient, impatient) if each[0] > 0]


def _steady(inputs: dict[str, Any], rA: float) -> Any:
    try:
        with np.errstate(all="ignore"):
            state = BLOCK.steady_state(inputs | {"ra": rA})
    except ValueError as error:
        raise SolveError(f"The households' problem is not converging at rA = {rA:.5g}: {error}") from error
    if not (np.isfinite([state["A"], state["B"], state["C"]]).all() and state["A"] > 0):
        raise SolveError(f"The households' problem has no finite solution at an illiquid return of {rA:.5g}.")
    return state


def _cleared(p: Values, progress: Callable[[str], None]) -> tuple[float, list[tuple[float, Any]]]:
    """The illiquid return at which households get all of capital's income, and each type's share and state there."""
    income, types = p.rK * p.alpha / (p.rK + p.delta), _types(p)
    log_rate, slope, last = np.log(p.rK * 0.0096 / 0.00875), FIRST_SLOPE, None
    for trial in range(1, MAX_TRIALS + 1):
        progress(f"Solving the households' steady state, trial {trial}")
        states = [(share, _steady(inputs, np.exp(log_rate))) for share, inputs in types]
        gap = log_rate + np.log(sum(share * state["A"] for share, state in states) / income)
        if abs(gap) < CLEARED:
            return float(np.exp(log_rate)), states
        if last is not None:
            slope = max((gap - last[1]) / (log_rate - last[0]), 1.0)
        last, log_rate = (log_rate, gap), log_rate - np.clip(gap / slope, -0.25, 0.25)
    raise SolveError("No illiquid return clears the market for capital. Bring the discount factors nearer the paper's.")


def solve_households(p: Values, progress: Callable[[str], None]) -> Demand:
    if p.alpha + p.taxes >= 1:
        raise SolveError("Households have no income from work: alpha + taxes must be below 1.", "target_out_of_reach")
    rA, states = _cleared(p, progress)
    quarters = GRIDS[p.grid][-1]
    distribution: Array = sum(share * state.internals[BLOCK.name]["D"] for share, state in states)
    if max(distribution[:, -1].sum(), distribution[:, :, -1].sum()) > MAX_AT_TOP:
        raise SolveError("Households save beyond the top of the grids. Lower their discount factors.")
    A, B, C = (sum(share * (state[name] + (name == "C") * state["CHI"]) for share, state in states) for name in "ABC")

    jacobians = np.zeros((3, 3, quarters, quarters + 1))
    for number, (share, state) in enumerate(states, 1):
        progress(f"Computing the Jacobians of household type {number} of {len(states)}")
        found = BLOCK.jacobian(
            state, ["Z", "ra", "rb"], ["A", "B", "C", "CHI"], T=quarters + 1, options={BLOCK.name: {"h": STEP}}
        )
        for column, name in enumerate(("Z", "ra", "rb")):
            responses = found["A"][name], found["B"][name], found["C"][name] + found["CHI"][name]
            jacobians[:, column] += share * np.array(responses)[:, :quarters]
    if not np.isfinite(jacobians).all():
        raise SolveError("The households' Jacobians are not finite.")
    poor = distribution[:, 0, 0].sum()
    return Demand(rA, A, B, C, poor, distribution[:, 0].sum() - poor, jacobians)
