"""The chord method: Newton's steps with a neighbour's Jacobian, which Anderson's mixing accelerates."""

from solvers.backends.backend import Array
from solvers.collocation.affine_newton import step_size
from solvers.collocation.anderson import accelerate
from solvers.collocation.linear import Inverses, Preconditioner
from solvers.collocation.newton import NewtonResult
from solvers.collocation.system import System


def solve_beside(
    system: System, factors: Preconditioner | Inverses, start: Array, tolerance: Array, is_scaled: bool = True
) -> NewtonResult:
    """One row of a batch, by the factors of a neighbour's Jacobian."""

    def advance(vector: Array) -> tuple[Array, Array]:
        residual = system.evaluate(vector).residual
        step = -factors.solve(system.backend, residual[None])[0]
        return abs(residual).max() if is_scaled else step_size(system, step, vector), step

    vector, size, steps = accelerate(advance, start, tolerance, system.backend)
    return NewtonResult(vector, size, steps, size <= tolerance)
