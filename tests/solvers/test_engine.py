"""The engine alone, on a problem with a free boundary, two fields, two shocks and a closed form."""

import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from solvers.adaptive.long_run import find_steady_state, long_run
from solvers.adaptive.methods import solve
from solvers.adaptive.outcome import Settings
from solvers.adaptive.problem import Problem, square, system_on
from solvers.backends.backend import HOST, device, quiet_numerics
from solvers.equations.failure import Failure, Stage
from solvers.estimates.derivatives import Linearised
from solvers.estimates.moment_derivatives import moment_derivatives
from solvers.patches.field import Field
from tests.solvers.alleles import Alleles

MODEL = Alleles()


def solved(model=MODEL, **settings):
    with quiet_numerics():
        return solve(Problem(model), Settings(**settings))


@pytest.fixture(scope="module")
def field():
    return solved(tolerance=1e-8).field


def true_error(field):
    x, y = np.random.default_rng(0).uniform(size=(2, 5000))
    (u, v), jets = MODEL.exact(np, x, y, x > MODEL.boundary(y)), field.at(x, y).jets
    pairs = (jets[0, 0], u[0]), (jets[0, 1], v[0]), (jets[1, 0], u[1])
    return max(abs(ours - truth).max() / abs(truth).max() for ours, truth in pairs)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-9])
def test_the_tolerance_is_met_and_the_estimate_is_honest(tolerance):
    outcome = solved(tolerance=tolerance, order=8)
    assert outcome.field.layout.bands == (0, 1)
    assert outcome.estimate / 3e3 < true_error(outcome.field) <= outcome.estimate <= tolerance


def test_one_basis_is_worse_and_says_so():
    outcome = solved(method="global")
    assert 1e-6 < true_error(outcome.field) < 3 * outcome.estimate < 0.1


def test_the_boundary_is_the_closed_forms(field):
    x, y = field.layout.patches[0].rail_jets(field.shape, np.linspace(0, 1, 20))[1, :, 0]
    assert x == pytest.approx(MODEL.boundary(y), abs=1e-9)


def test_the_long_run_under_two_shocks_is_that_of_the_beta_distributions(field):
    assert find_steady_state(MODEL, field) == pytest.approx((2 / 5, 2 / 3), abs=1e-10)
    result = long_run(MODEL, field, 1e-6)
    functions = [
        lambda x, y, damped: x,
        lambda x, y, damped: y + 0 * x,
        lambda x, y, damped: MODEL.exact(np, x, y, damped)[0][0],
        lambda x, y, damped: MODEL.exact(np, x, y, damped)[1][0],
        lambda x, y, damped: MODEL.exact(np, x, y, damped)[0][1],
    ]
    means = np.array([MODEL.long_run_mean(each) for each in functions])
    squares = np.array([MODEL.long_run_mean(lambda *at, each=each: each(*at) ** 2) for each in functions])
    assert result.error <= 1e-6 and result.probability_error <= 1e-5
    assert result.moments.mean[:5] == pytest.approx(means, abs=3 * result.error)
    assert result.moments.sd[:5] == pytest.approx(np.sqrt(squares - means**2), abs=3 * result.error)
    chance = MODEL.long_run_mean(lambda x, y, damped: damped)
    assert result.moments.mean[5] == pytest.approx(chance, abs=3 * result.probability_error)


def test_derivatives_follow_the_boundary_and_the_distribution(field):
    directions = np.eye(4)[:2]
    linearised = Linearised(MODEL, field, directions)
    x, y = np.array([0.1, 0.9]), np.array([0.3, 0.6])
    slope = MODEL.exact(np, x, y, x > MODEL.boundary(y))[0][1]
    assert linearised.at(x, y)[0] == pytest.approx(np.array([-slope, [0, 0]]), abs=1e-6)
    assert linearised.steady_state(2 / 5, 2 / 3)[0] == pytest.approx([0, 3 / 25], abs=1e-9)

    def chance(step):
        return MODEL.with_parameters(MODEL.parameters + step).long_run_mean(lambda x, y, damped: damped)

    moments = long_run(MODEL, field, 1e-7).moments
    ours = moment_derivatives(MODEL, field, moments, directions, linearised.change, linearised.shapes)[-1, 0]
    assert ours == pytest.approx([(chance(1e-4 * each) - chance(-1e-4 * each)) / 2e-4 for each in directions], abs=1e-4)


class Coupled(Alleles):
    """Each equation holds the other field's second derivatives too."""

    def outputs(self, xp, x, y, f, regime=None, other=None):
        outputs = super().outputs(xp, x, y, f, regime, other)
        first, second = outputs.rates
        return outputs._replace(rates=[first + x * f[1][3] * f[1][4], second + xp.sin(f[0][5])])


def test_the_jacobian_is_that_of_the_whole_residual(field):
    small = field.resampled(field.layout.with_sizes([4, 5, 4]))
    system = system_on(small.layout, Coupled())
    assert system.backend is HOST
    with jax.enable_x64(True):
        residual = jax.jit(jax.jacfwd(lambda vector: system._replace(backend=device()).evaluate(vector).residual))
        expected = np.asarray(residual(small.vector))
    ours = system.jacobian(system.evaluate(small.vector)).times(np.eye(len(expected))).T
    assert ours == pytest.approx(expected, rel=1e-9, abs=1e-9)


class Rootless(Alleles):
    def outputs(self, xp, x, y, f, regime=None, other=None):
        return super().outputs(xp, x, y, f, regime, other)._replace(rates=[-1 - f[0][0] ** 2, -f[1][0]])


def test_a_problem_with_no_solution_fails_with_its_evidence():
    with pytest.raises(Failure, match="stalled") as caught:
        solved(Rootless())
    assert caught.value.stage is Stage.CONVERGENCE and isinstance(caught.value.evidence[0], Field)
    assert Problem(Rootless()).by_continuation(square(4)) is None


def test_the_engine_needs_nothing_of_the_package_above_it():
    script = """
import sys
from solvers.adaptive import long_run, methods
from solvers.estimates import moment_derivatives
assert not [name for name in sys.modules if name.startswith("kargar")]
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2]).returncode == 0
