"""The usual way to solve such models: upwind finite differences, with SciPy's sparse LU in Newton's method.

"Upwind" follows the slope's coefficient in the first equation. States reflect at their ends. No error is estimated.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from itertools import combinations_with_replacement
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu


def differences(axis: np.ndarray) -> tuple[Any, Any, Any]:
    """Backward, forward and second differences."""
    gaps, size = np.diff(axis), len(axis)
    slopes = sparse.diags([-1 / gaps, 1 / gaps], [0, 1], shape=(size - 1, size))
    nothing = sparse.csr_matrix((1, size))
    backward, forward = sparse.vstack([nothing, slopes]), sparse.vstack([slopes, nothing])
    widths = (np.append(gaps[0], gaps) + np.append(gaps, gaps[-1])) / 2
    return backward, forward, sparse.diags(1 / widths) @ (forward - backward)


def solve_upwind(
    function: Callable[..., Any],
    axes: Mapping[str, np.ndarray],
    guesses: Mapping[str, float],
    values: Mapping[str, float],
) -> Callable[..., dict[str, np.ndarray]]:
    """Gives a function of the states that interpolates the unknowns and by-products."""
    shape, grids = tuple(map(len, axes.values())), np.meshgrid(*axes.values(), indexing="ij")
    s = SimpleNamespace(**{state: grid.ravel() for state, grid in zip(axes, grids, strict=True)})
    p, size = SimpleNamespace(**values), int(np.prod(shape))

    def along(state: str, matrix: Any) -> Any:
        return reduce(sparse.kron, [matrix if k == state else sparse.identity(len(axes[k])) for k in axes]).tocsr()

    stencils = {state: [along(state, each) for each in differences(axis)] for state, axis in axes.items()}
    central = {state: (backward + forward) / 2 for state, (backward, forward, _) in stencils.items()}
    operators = {"": sparse.identity(size, format="csr")}
    for a, b in combinations_with_replacement(axes, 2):
        operators[f"_{a}_{b}"] = stencils[a][2] if a == b else central[a] @ central[b]
    operators |= {f"_{state}": stencils[state][1] for state in axes}
    unknowns = {name: np.full(size, float(guess)) for name, guess in guesses.items()}

    def jets() -> dict[str, np.ndarray]:
        return {name + suffix: matrix @ f for name, f in unknowns.items() for suffix, matrix in operators.items()}

    def slopes_in(name: str, u: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        nudged = function(s, SimpleNamespace(**u | {name: u[name] + 1e-30j}), p)[0]
        return {equation: residual.imag * 1e30 for equation, residual in nudged.items()}

    first = next(iter(unknowns))
    for _ in range(30):
        u = jets()
        for state, (backward, forward, _) in stencils.items():
            rises = 1.0 * (slopes_in(f"{first}_{state}", u)[first] > 0)
            operators[f"_{state}"] = sparse.diags(rises) @ forward + sparse.diags(1 - rises) @ backward
        u = jets()
        residuals = function(s, SimpleNamespace(**u), p)[0]
        blocks = [[sparse.csr_matrix((size, size)) for _ in unknowns] for _ in unknowns]
        for column, name in enumerate(unknowns):
            for suffix, matrix in operators.items():
                slopes = slopes_in(name + suffix, u)
                for row, equation in enumerate(unknowns):
                    blocks[row][column] += sparse.diags(slopes[equation]) @ matrix
        step = splu(sparse.bmat(blocks, "csc")).solve(np.concatenate([residuals[name] for name in unknowns]))
        for f, change in zip(unknowns.values(), np.split(step, len(unknowns)), strict=True):
            f -= change
        if np.abs(step).max() < 1e-3 * max(np.abs(f).max() for f in unknowns.values()):
            break
    else:
        raise RuntimeError("Newton's method did not converge.")

    found = unknowns | function(s, SimpleNamespace(**jets()), p)[1]
    tables = {name: each.reshape(shape) for name, each in found.items() if np.shape(each) == (size,)}
    return lambda *states: {
        name: RegularGridInterpolator(tuple(axes.values()), table)(np.column_stack(states))
        for name, table in tables.items()
    }
