"""The measuring code gives the same numbers under jit and vmap as in NumPy."""

import jax
import numpy as np
import pytest

from kargar_model.solving.solution import solved_of
from solvers.adaptive.long_run import coarser_for_moments
from solvers.adaptive.methods import solve
from solvers.adaptive.outcome import Settings
from solvers.adaptive.problem import Problem
from solvers.backends.backend import quiet_numerics
from solvers.estimates.accuracy import change_from, error_estimate, inspect
from solvers.estimates.moments import compare_moments, moments_on, shortfall
from solvers.estimates.steady import settle
from solvers.patches.field import Field
from solvers.patches.grid import make_grid
from solvers.patches.pytrees import traceable
from tests.solvers.alleles import Alleles


def measure(model, fine, coarse, grids):
    inspection = inspect(model, fine)
    change = change_from(model, coarse, fine, inspection)
    result = compare_moments(model, moments_on(model, fine, grids[0]), moments_on(model, coarse, grids[1]))
    rest, found = settle(model, fine, np.array([[0.4, 0.6]]))
    return {
        "errors": (change, inspection.residual, inspection.regime_error, error_estimate(inspection, change)),
        "checks": (inspection.has_unique_regimes, fine.layout.is_proper(fine.shape), found[0]),
        "steady state": rest[0],
        "mean": result.moments.mean,
        "sd": result.moments.sd,
        "errors of moments": (result.error, result.probability_error, shortfall(result)),
    }


def assert_traces(model, field):
    """The second row has other parameters, so its field is not a solution, and all its errors are large."""
    coarse = field.resampled(coarser_for_moments(field.layout))
    grids = make_grid(field.layout), make_grid(coarse.layout)
    rows = np.array([model.parameters, model.parameters * (1 + 0.01 * (np.arange(len(model)) == 1))])
    scales = np.array([1.0, 1.0001])

    def one(parameters, scale, fine, coarse, grids):
        fine = Field(fine.layout, scale * fine.coefficients, fine.shape)
        return measure(model.with_parameters(parameters), fine, coarse, grids)

    with jax.enable_x64(True):
        # The program runs once, so optimising its machine code would take far longer than it saves.
        options = {"xla_backend_optimization_level": 0}
        batch = jax.jit(jax.vmap(one, (0, 0, None, None, None)), compiler_options=options)
        traced = jax.device_get(batch(rows, scales, traceable(field), traceable(coarse), grids))
    for row in range(2):
        with quiet_numerics():
            expected = one(rows[row], scales[row], field, coarse, grids)
        for name, values in expected.items():
            ours = [each[row] for each in traced[name]] if isinstance(values, tuple) else traced[name][row]
            assert np.array(ours, float) == pytest.approx(np.array(values, float), rel=1e-6, abs=1e-9), name
    assert all(each[0] for each in traced["checks"])


@pytest.mark.slow
def test_with_two_shocks():
    with quiet_numerics():
        field = solve(Problem(Alleles()), Settings(1e-3, order=8)).field
    assert_traces(Alleles(), field)


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "changes"), [("tight_margin", {}), ("baseline", {"method": "global"})])
def test_on_a_fan_and_on_one_open_patch(solved, preset, changes):
    inner = solved_of(solved(preset, **changes))
    assert_traces(inner.economy, inner.field)
