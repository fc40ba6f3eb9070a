"""The baseline's term structures and first passage, by the matrix exponential of the collocated generator.

If dM/M = c·dt + a·dZ, then u = E[M·e] solves u_t = 𝓛u + a·∂u + c·u from u = e, where ∂u is u's response to the shock.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm, solve
from scipy.optimize import root

from references.baseline import MU_D, SIGMA_D, Mesh, equilibrium, generator, resampled, response

PASSAGE_MESH = (50, 20)
"""The chance of passage starts with a jump at the curve, which takes more nodes."""


def steady_state(mesh: Mesh, h: np.ndarray) -> tuple[float, float]:
    q = equilibrium(mesh, h)[1]
    x, y = root(lambda state: [mesh.read(q[name], *state) for name in ("drift_x", "drift_y")], [0.4, 0.6], tol=1e-12).x
    return x, y


def _every_function(mesh: Mesh) -> np.ndarray:
    """One for each node. What a linear operator makes of them is its matrix, transposed."""
    return np.eye(mesh.x.size).reshape(-1, *mesh.shape)


def _expected(
    mesh: Mesh, q: dict[str, np.ndarray], c: np.ndarray | float, a: np.ndarray | float, years: Sequence[int]
) -> list[np.ndarray]:
    """For each horizon, the matrix from e to u. The values on the curve follow from the others, by continuity."""
    basis = _every_function(mesh)
    jet = mesh.jet(basis)
    matrix = mesh.joined(generator(q, jet) + a * response(q, jet) + c * basis, basis).reshape(len(basis), -1).T
    on_curve = np.zeros(mesh.shape, bool)
    on_curve[0, -1] = on_curve[1, 0] = True
    seam, inner = np.flatnonzero(on_curve), np.flatnonzero(~on_curve)
    keeping = np.eye(len(basis))[inner]
    extending = keeping.T.copy()
    extending[seam] = -solve(matrix[np.ix_(seam, seam)], matrix[np.ix_(seam, inner)])
    one_year = expm(matrix[inner] @ extending)
    return [extending @ np.linalg.matrix_power(one_year, each) @ keeping for each in years]


def term_structures(mesh: Mesh, h: np.ndarray, years: Sequence[int]) -> dict[str, list[float]]:
    """At the steady state."""
    q, state = equilibrium(mesh, h)[1], steady_state(mesh, h)
    r, eta, one = q["interest_rate"], q["sharpe_ratio"], np.ones(mesh.shape)
    households, eta_now = (1 - mesh.x) * q["J_C"] / q["dividend_yield"], mesh.read(eta, *state)

    def level(matrix: np.ndarray, e: np.ndarray) -> float:
        return mesh.read((matrix @ e.ravel()).reshape(mesh.shape), *state)

    def log_response(matrix: np.ndarray, e: np.ndarray) -> float:
        return mesh.read(response(q, mesh.jet((matrix @ e.ravel()).reshape(mesh.shape))), *state) / level(matrix, e)

    bonds = _expected(mesh, q, -r, -eta, years)
    strips = _expected(mesh, q, MU_D - r - eta * SIGMA_D, SIGMA_D - eta, years)
    dividends = _expected(mesh, q, MU_D, SIGMA_D, years)
    rows = [
        {
            "bond_yield": -np.log(level(bond, one)) / horizon,
            "bond_premium": eta_now * log_response(bond, one),
            "strip_price": level(strip, one),
            "strip_premium": eta_now * (SIGMA_D + log_response(strip, one)),
            "price_elasticity_dividends": eta_now - log_response(strip, one),
            "terminal_price_elasticity": level(strip, eta) / level(strip, one),
            "exposure_elasticity_consumption_C": SIGMA_D + log_response(dividend, households),
            "price_elasticity_consumption_C": eta_now
            + log_response(dividend, households)
            - log_response(strip, households),
        }
        for horizon, bond, strip, dividend in zip(years, bonds, strips, dividends, strict=True)
    ]
    return {name: [row[name] for row in rows] for name in rows[0]}


def first_passage(
    mesh: Mesh, h: np.ndarray, states: Sequence[tuple[float, float]], years: Sequence[int]
) -> tuple[list[float], list[list[float]]]:
    """From each state, the mean time to reach the curve, and the chances of having reached it by each horizon."""
    mesh, h = resampled(mesh, h, PASSAGE_MESH)
    basis = _every_function(mesh)
    matrix = generator(equilibrium(mesh, h)[1], mesh.jet(basis)).reshape(len(basis), -1).T
    off_curve = np.ones(mesh.shape, bool)
    off_curve[0, -1] = off_curve[1, 0] = False
    time, surviving = np.zeros(mesh.shape), np.zeros((len(years), *mesh.shape))
    for patch in range(2):
        side = off_curve & (np.arange(2) == patch)[:, None, None]
        stopped = matrix[np.ix_(side.ravel(), side.ravel())]
        time[side], one_year = solve(stopped, -np.ones(len(stopped))), expm(stopped)
        for chance, horizon in zip(surviving, years, strict=True):
            chance[side] = np.linalg.matrix_power(one_year, horizon).sum(axis=1)
    means = [mesh.read(time, *state) for state in states]
    return means, [[1 - mesh.read(chance, *state) for chance in surviving] for state in states]
