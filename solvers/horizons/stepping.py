"""Shift-and-invert Arnoldi for u_t = Au: implicit steps through time that all share one factorisation.

Steps of one length k from the start span a Krylov space of (1 - kA)⁻¹. A few dozen of them hold the solution at
every horizon, as a sum of exponentials, so a century costs little more than a year. Steps are added until that sum
stops changing.

J. van den Eshof and M. Hochbruck, "Preconditioning Lanczos Approximations to the Matrix Exponential",
SIAM J. Sci. Comput. 27(4), 2006.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.backends.backend import Array, Floats
from solvers.collocation.arnoldi import NOTHING_NEW as NOTHING_NEW
from solvers.collocation.arnoldi import extend_basis
from solvers.patches.field import Field

FIRST_CHECK, BETWEEN_CHECKS, MAX_STEPS = 24, 8, 160
TOO_FAST = 1e-10
"""A mode that one step shrinks by this factor is rounding error."""


class Steps(NamedTuple):
    """A discretised equation. A *load* is a function as the equations see it, and a *series* is a solution."""

    length: float
    fastest_growth: float
    """The largest c, which no solution can outgrow."""
    step: Callable[[Array], Array]
    """From loads to the series that solve (1 - length·A)u = load. All these functions work on rows."""
    load_of: Callable[[Array], Array]
    load_of_values: Callable[[Array], Array]
    """From values at the mesh's points."""
    field_of: Callable[[Array], Field]


class Evolved(NamedTuple):
    """The last two axes of each array are the starts and the readings."""

    at_times: Floats
    integral: Floats
    """Over all time. It has a meaning only if the solution decays."""
    change: float = np.inf
    """What the last steps altered, as the caller measures it."""


def evolve(
    steps: Steps,
    loads: Floats,
    read: Callable[[Array], Array],
    times: Floats,
    distance: Callable[[Evolved, Evolved], float],
    tolerance: float,
) -> Evolved:
    """From the starts `loads` (starts, terms), until further steps move the result by a `distance` under `tolerance`.

    `read` maps series (rows, terms) linearly to readings (rows, readings).
    """
    starts, sizes = len(loads), np.linalg.norm(loads, axis=1).clip(1e-300)
    basis = np.zeros((starts, MAX_STEPS + 1, loads.shape[1]))
    hessenberg = np.zeros((starts, MAX_STEPS + 1, MAX_STEPS))
    basis[:, 0] = loads / sizes[:, None]
    unread, readings = [], []
    results: list[Evolved] = []
    for count in range(1, MAX_STEPS + 1):
        unread.append(steps.step(basis[:, count - 1]))
        extend_basis(basis[:, : count + 1], hessenberg[:, : count + 1, count - 1], steps.load_of(unread[-1]))
        if count < FIRST_CHECK or count % BETWEEN_CHECKS:
            continue
        readings.append(read(np.vstack(unread)).reshape(len(unread), starts, -1) * sizes[:, None])
        unread = []
        latest = _summed(steps, hessenberg[:, :count, :count], np.concatenate(readings), times)
        change = np.nan_to_num(distance(latest, results[-1]), nan=np.inf) if results else np.inf
        results.append(latest._replace(change=float(change)))
        if change <= tolerance:
            break
    return min(reversed(results), key=lambda result: result.change)


def _summed(steps: Steps, hessenberg: Floats, readings: Floats, times: Floats) -> Evolved:
    """The readings at the times, and their integral, from the modes of each start's small matrix."""
    at_times, integrals = [], []
    for matrix, read in zip(hessenberg, readings.swapaxes(0, 1), strict=True):
        count = 1 + int(np.count_nonzero(np.diag(matrix, -1)))
        factors, modes = np.linalg.eig(np.nan_to_num(matrix[:count, :count]))
        shares = np.linalg.solve(modes, np.eye(count)[0])
        rates = (1 - 1 / factors) / steps.length
        # A mesh, or too few steps, can have modes that grow as no solution can.
        is_kept = (np.abs(factors) > TOO_FAST) & (rates.real < steps.fastest_growth + 0.01 / steps.length)
        amplitudes = ((shares / factors)[:, None] * (modes.T @ read[:count]))[is_kept]
        at_times.append((np.exp(np.outer(times, rates[is_kept])) @ amplitudes).real)
        integrals.append((-1 / rates[is_kept] @ amplitudes).real)
    return Evolved(np.stack(at_times, axis=1), np.array(integrals))
