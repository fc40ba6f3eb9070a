"""An obstacle-like problem with a known answer: transport toward the centre, and a kinked source."""

import jax
import numpy as np
import pytest

from solvers.backends.backend import HOST, device
from solvers.bases import chebyshev
from solvers.bases.chebyshev import Axis
from solvers.collocation.batch import neighbour_batch, newton_batch
from solvers.collocation.ergodic import Poisson, generator_weights
from solvers.collocation.kernel import Kernel
from solvers.collocation.linear import factorise, solve_linear
from solvers.collocation.newton import march, newton
from solvers.collocation.system import System
from solvers.patches.field import Field
from solvers.patches.grid import make_grid
from solvers.patches.layout import Layout, whole_square


def exact(xp, level, x, y, beyond):
    """Jets of sin(x + y), plus the cube of x + y/2 - level beyond that line."""
    z, wave, slope = (x + y / 2 - level) * beyond, xp.sin(x + y), xp.cos(x + y)
    return wave + z**3, slope + 3 * z**2, slope + 1.5 * z**2, -wave + 6 * z, -wave + 3 * z, -wave + 1.5 * z


def equations(xp, parameters, x, y, f, label, other):
    def operator(u):
        a, b = x * (1 - x), y * (1 - y)
        return (0.5 - x) * u[1] + (0.5 - y) * u[2] + a * a * u[3] + 2 * a * b * u[4] + b * b * u[5] - u[0] - u[0] ** 3

    truth = exact(xp, parameters[0], x, y, label == 1)
    return [operator(f[0]) - operator(truth)], x + y / 2 - parameters[0] + 0.1 * (f[0][0] - xp.sin(x + y))


KERNEL = Kernel(1, equations)
NO_SHAPE = np.zeros(0)


def system(layout, level, backend=HOST):
    return System(backend, KERNEL, make_grid(layout), np.array([level]))


def bands():
    layout = Layout((0, 1), (Axis(12), Axis(12), Axis(12)))
    return layout, layout.fit_shape([0.7 - 0.4 * chebyshev.gauss(12)]), 0.8


def corner():
    layout = Layout((0,), (Axis(12), Axis(12), Axis(12), Axis(12)), corner=1)
    return layout, layout.fit_shape([], 0.65, 1 - 0.7 * chebyshev.gauss(11)), 1.2


@pytest.mark.parametrize("case", [bands, corner])
def test_newton_finds_the_function_and_the_boundary(case):
    layout, shape, level = case()
    guess = Field.interpolate(layout, shape, lambda x, y: np.sin(x + y)[None])
    result = newton(system(layout, level), guess.vector, 1e-12)
    assert result.converged
    field = Field.from_vector(layout, result.vector)
    x, y = np.random.default_rng(0).uniform(size=(2, 300))
    assert field.at(x, y).jets[0, 0] == pytest.approx(exact(np, level, x, y, x + y / 2 > level)[0], abs=1e-8)
    curve = layout.patches[layout.boundary_patches[0]].rail_jets(field.shape, np.linspace(0, 1, 9))[1, :, 0]
    assert curve[0] + curve[1] / 2 == pytest.approx(level, abs=1e-8)


def test_pseudo_time_steps_reach_the_same_solution():
    problem = system(whole_square(Axis(10), Axis(10), label=0), 2.0)
    marched = march(problem, np.eye(100)[0] * 5, 0.01, 1e-12)
    assert marched.converged
    assert marched.vector == pytest.approx(newton(problem, np.zeros(100), 1e-12).vector, abs=1e-10)


@pytest.mark.parametrize("whole", [False, True])
def test_linear_solves_take_many_right_hand_sides(whole):
    layout, shape, level = corner()
    problem = system(layout, level)
    jacobian = problem.jacobian(problem.evaluate(np.append(np.zeros(layout.size), shape)))
    rows = np.random.default_rng(0).normal(size=(3, layout.size + len(shape)))
    rows[1] = 0
    result = solve_linear(jacobian, factorise(jacobian, whole), rows, 1e-9)
    assert result.converged
    assert jacobian.times(result.rows) == pytest.approx(rows, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
def test_a_batch_on_the_device_matches_the_host_and_survives_a_bad_row(shared):
    layout, shape, level = bands()
    host = system(layout, level)
    start = newton(host, np.append(np.zeros(layout.size), shape), 1e-12).vector
    levels, starts = np.array([[0.78], [np.nan], [0.83]]), np.tile(start, (3, 1))
    with jax.enable_x64(True):
        if shared:
            result = neighbour_batch(
                KERNEL, host.grid, factorise(host.jacobian(host.evaluate(start))), levels, starts, 1e-12
            )
        else:
            result = newton_batch(KERNEL, host.grid, levels, starts, 1e-12)
        residual = system(layout, 0.78, device()).evaluate(result.vector[0]).residual
    assert np.asarray(result.converged).tolist() == [True, False, True]
    assert np.abs(np.asarray(residual)).max() < 2e-12
    assert np.asarray(result.vector)[2] == pytest.approx(newton(system(layout, 0.83), start, 1e-12).vector, abs=1e-8)


def test_long_run_means_of_a_wright_fisher_diffusion_are_the_beta_distributions():
    grid = make_grid(whole_square(Axis(8), Axis(6), label=0))
    X, Y = grid.map_jets(HOST, NO_SHAPE)
    x, y = X[0], Y[0]
    a, b = 2.0, 3.0
    generator = generator_weights(((a * (1 - x) - b * x) / 2, 0.3 - y), (np.sqrt(x * (1 - x)), 0 * y))
    means = Poisson.build(grid, X, Y, generator).mean(np.array([x, x**2, y]))
    assert means == pytest.approx([a / (a + b), a * (a + 1) / ((a + b) * (a + b + 1)), 0.3], abs=1e-12)
