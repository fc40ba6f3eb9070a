import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import kargar_model as km
import solvers
from kargar_model.models.kargar.quantities import QUANTITIES
from solvers.backends.sources import files_of


def test_at_broadcasts(baseline):
    q = baseline.at(np.linspace(0, 1, 90)[:, None], np.linspace(0, 1, 70))
    assert list(q) == list(QUANTITIES) and q["risk_premium"].shape == (90, 70) and q["binding_A"].dtype == bool
    assert baseline.at(1, 1)["risk_premium"] == pytest.approx(q["risk_premium"][-1, -1], rel=1e-12)
    assert isinstance(baseline.at(0.2, 0.3)["J_A"], float) and baseline.at([], 0.5)["J_A"].shape == (0,)


@pytest.mark.parametrize(
    ("x", "y"), [(1.2, 0.5), (0.5, -0.1), (np.nan, 0.5), ("a", 0.5), ([0.1, 0.2], [0.1, 0.2, 0.3])]
)
def test_states_outside_the_square_are_refused(baseline, x, y):
    with pytest.raises(km.InputError):
        baseline.at(x, y)


def test_cyclicality_is_itos_lemma(baseline):
    x, y, step = np.array([0.3, 0.7, 0.45]), np.array([0.5, 0.5, 0.02]), 1e-6
    q, slopes = baseline.at(x, y), baseline.cyclicality(x, y)
    for name in slopes:
        along_x, along_y = (np.log(baseline.at(x + a, y + b)[name] / q[name]) / step for a, b in ((step, 0), (0, step)))
        assert slopes[name] == pytest.approx(along_x * q["diffusion_x"] + along_y * q["diffusion_y"], abs=1e-6)
    assert slopes["leverage_A"][2] > 0 > slopes["leverage_B"][2]


def test_the_stationary_density_has_the_long_run_moments(baseline):
    density, table = baseline.stationary_density(), baseline.long_run()
    mass = density * float(density.x.diff("x")[0] * density.y.diff("y")[0])
    assert float(mass.sum()) == pytest.approx(1)
    for name in "xy":
        mean = float((mass * mass[name]).sum())
        assert [mean, np.sqrt(float((mass * (mass[name] - mean) ** 2).sum()))] == pytest.approx(
            table.loc[name, ["mean", "sd"]].tolist(), rel=0.01
        )


def test_without_entry_there_is_no_long_run(solved):
    solution = solved("no_margin", kappa=0, rho=0.05, gamma_C=6)
    assert np.isfinite(solution.steady_state).all()
    for method in (solution.long_run, solution.stationary_density):
        with pytest.raises(km.SolveError, match="kappa > 0"):
            method()


@pytest.mark.slow
def test_using_the_package_changes_no_global_setting():
    code = """
import jax, matplotlib
before = dict(jax.config.values)
import kargar_model as km
for name in km.__all__:
    getattr(km, name)
km.solve(km.Params())
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
assert matplotlib.rcParams["font.size"] == 10
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr == ""


def test_the_numerics_know_nothing_of_the_model():
    """import-linter reads the import statements. This also finds what a module loads by name as it is imported."""
    modules = [name.removesuffix(".__init__") for name in files_of("solvers")]
    assert len(modules) == len(list(Path(solvers.__file__).parent.rglob("[!.]*.py")))
    code = f"import sys, {', '.join(modules)}; assert 'kargar_model' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
