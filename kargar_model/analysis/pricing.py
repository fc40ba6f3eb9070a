"""Bonds, strips and shock elasticities, for any solved model with a discount factor.

With dM/M = c·dt + a·dZ, the function u = E[M·e] solves u_t = 𝓛u + a·∂u + c·u, where ∂ is the response to a shock.
M is the discount factor S for a bond, a growth process D for a cash flow D·e, and S·D for that flow's price.
"""

from collections.abc import Callable

import numpy as np

from kargar_model.interface.claims import Claims, Process, Share, whole
from solvers.backends.backend import Array, Floats
from solvers.equations.compiled import outputs_at
from solvers.horizons.expectations import Estimate, Outlook
from solvers.horizons.meshes import Mesh

SMALLEST_SIZE = 1e-3
"""A rate or elasticity that is smaller at every horizon has its error judged against this."""


def term_structures(outlook: Outlook, claims: Claims) -> Estimate:
    """By name, along the times, then any cash flows, then for an elasticity the shocks."""

    def measure(mesh: Mesh) -> Estimate:
        changes = []

        def expected(process: Process, payoffs: list[Share]) -> Floats:
            values = np.array([payoff(mesh.sample, mesh.outputs) for payoff in payoffs])
            evolved = outlook.expected(mesh, process, values)
            changes.append(evolved.change)
            return evolved.at_times

        values = _priced(outlook, claims, expected, outlook.times)
        errors = {name: np.full(each.shape, max(changes)) for name, each in values.items()}
        errors["bond_premium"] = np.full(len(outlook.times), changes[0])
        errors["bond_yield"] = changes[0] / outlook.times.clip(1)
        return Estimate(values, errors)

    return outlook.refined(measure, size_of)


def size_of(name: str, values: Floats) -> Array:
    return np.abs(values).max(axis=0).clip(SMALLEST_SIZE)


def at_once(outlook: Outlook, claims: Claims) -> dict[str, Array]:
    """The same at a horizon of zero, where u is e."""
    nudge, start = 1e-4, outlook.sample
    moves = nudge * np.hstack([np.zeros((2, 1)), *outlook.outputs.diffusions])
    x, y = np.array([start.x, start.y]) + np.hstack([moves, -moves])
    sample = outlook.field.at(x.clip(0, 1), y.clip(0, 1))
    outputs = outputs_at(outlook.model, sample)

    def expected(_: Process, payoffs: list[Share]) -> Floats:
        up, down = np.split(np.array([payoff(sample, outputs) for payoff in payoffs]), 2, axis=1)
        return np.hstack([up[:, :1], (up - down)[:, 1:] / (2 * nudge)])[None]

    return _priced(outlook, claims, expected, np.ones(1)) | {"bond_yield": -claims.discount(outlook.outputs).drift}


def _priced(
    outlook: Outlook, claims: Claims, expected: Callable[[Process, list[Share]], Array], times: Floats
) -> dict[str, Array]:
    """`expected` gives u and its responses to the shocks: shape (times, payoffs, 1 + shocks)."""

    def exposures(process: Process) -> Floats:
        return np.hstack(process(outlook.outputs).exposures)

    def elasticities(process: Process, u: Floats) -> Floats:
        return exposures(process) + u[..., 1:] / u[..., :1]

    eta, bond = -exposures(claims.discount), expected(claims.discount, [whole])[:, 0]
    values = {"bond_yield": -np.log(bond[:, 0]) / times, "bond_premium": bond[:, 1:] @ eta / bond[:, 0]}

    exposure, cost = [], []
    for number, (growth, shares) in enumerate(claims.flows.items()):
        processes, count = (growth, _discounted(claims.discount, growth)), len(shares)
        # For a shock at the horizon, the payoff is the process's own exposure then.
        shocks = range(len(eta) if number == 0 else 0)
        grown, priced = (
            expected(each, [*shares.values(), *(_exposure_of(each, shock) for shock in shocks)]) for each in processes
        )
        exposure.append(elasticities(processes[0], grown[:, :count]))
        cost.append(elasticities(processes[1], priced[:, :count]))
        if number == 0:
            values["strip_price"] = priced[:, 0, 0]
            values["strip_premium"] = elasticities(growth, priced[:, 0]) @ eta
            late_exposure, late_cost = (u[:, count:, 0] / u[:, :1, 0] for u in (grown, priced))
            values["terminal_price_elasticity"] = late_exposure - late_cost
    if exposure:
        values["exposure_elasticity"] = np.hstack(exposure)
        values["price_elasticity"] = np.hstack(exposure) - np.hstack(cost)
    return values


def _discounted(discount: Process, growth: Process) -> Process:
    return lambda outputs: discount(outputs).times(growth(outputs))


def _exposure_of(process: Process, shock: int) -> Share:
    return lambda _, outputs: process(outputs).exposures[shock]
