"""Patterns of binding margins that need a cut layout."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from robustness import error_against, much_finer

import kargar_model as km
from kargar_model.models.kargar.quantities import MEASURED
from kargar_model.solving.solution import solved_of
from solvers.adaptive.cutting import refine_cut
from solvers.adaptive.problem import Problem
from solvers.backends.backend import quiet_numerics
from solvers.bases.chebyshev import Stretch
from solvers.cutcell.field import CutField
from tests.solving.finite_differences import solve_by_differences

STORED = Path(__file__).parents[1] / "data" / "format_2"
THREE_REGIMES = {"alpha_A": 11, "max_leverage_A": 2.45}
PATTERNS = {
    "a curve ending near a corner": {"alpha_A": 0, "max_leverage_A": 2.2},
    "three regimes meeting": {"max_leverage_A": 2.5},
    "one regime in two pieces": THREE_REGIMES,
    "slivers beside an edge": {"alpha_A": 4.8},
    "a margin on the point of binding": {"gamma_C": 15.6, "psi_B": 1.6},
}


@pytest.mark.slow
@pytest.mark.parametrize("changes", PATTERNS.values(), ids=PATTERNS)
def test_five_digits_by_default(solved, changes):
    solution = solved(**changes)
    assert solution.method == "fitted" and solution.error_estimate <= 1e-5 and not solution.warnings
    assert solution.long_run().attrs["probability_error"] <= 1e-4


@pytest.mark.slow
def test_the_estimate_covers_the_error(solved):
    solution = solved(**THREE_REGIMES)
    assert 0 < error_against(solution, much_finer(solution)) < 3 * solution.error_estimate


@pytest.mark.slow
def test_finite_differences_approach_it_where_three_regimes_meet(solved):
    solution, errors = solved(**THREE_REGIMES), []
    for columns, rows in ((80, 30), (160, 60)):
        x, y, theirs = solve_by_differences(solution.params, columns, rows)
        ours = solution.at(x, y)
        errors.append(max(np.abs(ours[name] - theirs[name]).max() / np.abs(ours[name]).max() for name in MEASURED))
    assert errors[1] < errors[0] / 2.5 and errors[1] < 1e-3


def test_on_the_baseline_it_agrees_with_the_reference(solved, reference):
    rough = solved_of(solved(method="global"))
    with quiet_numerics():
        outcome = refine_cut(Problem(rough.economy), rough.field, (Stretch(2.0), Stretch()), 1e-5)
    solution = km.Solution(km.Params(), outcome.field, outcome.estimate, 0.0, ())
    ours = solution.at(reference["x"], reference["y"])
    for name in set(MEASURED) & set(reference):
        assert ours[name] == pytest.approx(reference[name].values, abs=1e-5 * reference[name].abs().max())
    assert solution.long_run()["mean"].values == pytest.approx(solved().long_run()["mean"].values, rel=2e-5, abs=1e-8)
    curve, theirs = solution.free_boundary(), solved().free_boundary()
    assert curve["x"].values == pytest.approx(np.interp(curve["y"], theirs["y"], theirs["x"]), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [THREE_REGIMES, {"alpha_A": 4.8}])
def test_each_margin_changes_across_its_curves_and_nowhere_else(solved, changes):
    solution = solved(**changes)
    curves, x = solution.free_boundary(), np.linspace(0, 1, 2001)[1:-1]
    for (margin, _), curve in curves.groupby(["margin", "curve"]):
        inside = curve.iloc[len(curve) // 4]
        left, right = solution.at(inside["x"] + np.array([-1e-4, 1e-4]), inside["y"])[f"binding_{margin}"]
        assert left != right
        ends = curve[["x", "y"]].iloc[[0, -1]].to_numpy()
        is_closed, reaches_edges = np.abs(ends[0] - ends[1]).max() < 1e-3, np.minimum(ends, 1 - ends).min(axis=1) < 1e-3
        assert is_closed or reaches_edges.all()
    for margin, y in (("A", 0.1), ("A", 0.8), ("B", 0.1), ("B", 0.8)):
        crossings = sum(
            np.diff(curve["y"] > y).sum() for _, curve in curves.query(f"margin == '{margin}'").groupby("curve")
        )
        assert np.diff(solution.at(x, y)[f"binding_{margin}"]).sum() == crossings


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A probability's derivative")
def test_sensitivities_are_the_differences_of_solutions(solved):
    derivatives = km.sensitivities(solved(**THREE_REGIMES), "gamma_C")
    up, down = (solved(**THREE_REGIMES, gamma_C=15 + step) for step in (0.1, -0.1))
    states = [0.2, 0.5, 0.9], [0.1, 0.6, 0.9]
    slope = (up.at(*states)["risk_premium"] - down.at(*states)["risk_premium"]) / 0.2
    assert derivatives.at(*states)["risk_premium"][:, 0] == pytest.approx(slope, rel=1e-3)
    assert derivatives.steady_state().loc["x"].item() == pytest.approx(
        (up.steady_state.x - down.steady_state.x) / 0.2, 1e-3
    )
    moments, expected = (
        derivatives.long_run().droplevel(1, axis=1),
        (up.long_run() - down.long_run())[["mean", "sd"]] / 0.2,
    )
    assert moments.loc["risk_premium"].values == pytest.approx(expected.loc["risk_premium"].values, rel=1e-3)
    assert moments.loc["binding_A"].values == pytest.approx(expected.loc["binding_A"].values, abs=2e-4)
    moved = (up.free_boundary()["x"].iloc[-1] - down.free_boundary()["x"].iloc[-1]) / 0.2
    assert derivatives.free_boundary()["gamma_C"].iloc[-1] == pytest.approx(moved, rel=1e-3)


@pytest.mark.slow
def test_simulation_agrees_with_the_exact_moments_and_the_report_draws(solved, tmp_path):
    solution = solved(**THREE_REGIMES)
    paths = km.simulate(solution, paths=4000, quarters=2000, burn_in=400, steps_per_quarter=2)
    for name in ("risk_premium", "binding_A", "x"):
        means = paths[f"{name}_mean"].values
        assert means.mean() == pytest.approx(solution.long_run().loc[name, "mean"], abs=4 * means.std() / 4000**0.5)
    km.report(solution, tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<img") == 5


@pytest.mark.slow
def test_only_files_with_a_cut_layout_are_of_format_2(tmp_path):
    params = km.Params(**THREE_REGIMES, tolerance=1e-3)
    sweep = km.sweep(params, {"max_leverage_A": [2.45, 9]}, out=tmp_path / "sweep.h5")
    assert (sweep["status"] == "solved").all() and sweep.to_xarray().attrs["format_version"] == 2
    for cap, version in ((2.45, 2), (9, 1)):
        solution = sweep.solution(max_leverage_A=cap)
        assert isinstance(solution._field, CutField) == (version == 2)
        solution.save(tmp_path / "one.h5")
        assert xr.load_dataset(tmp_path / "one.h5").attrs["format_version"] == version
        xr.testing.assert_identical(km.load(tmp_path / "one.h5").to_xarray(), solution.to_xarray())
    assert sweep.solution(max_leverage_A=2.45).at(0.4, 0.3) == km.solve(params).at(0.4, 0.3)


def test_files_of_format_2_still_open_whole():
    solution = km.load(STORED / "solution.h5")
    with xr.open_dataset(STORED / "solution.h5") as grid:
        xr.testing.assert_allclose(solution.to_xarray(grid.sizes["x"])[list(grid)], grid, rtol=1e-8, atol=1e-12)
    sweep = km.load(STORED / "sweep.h5")
    for cap in sweep["max_leverage_A"].values:
        expected = sweep["x_steady"].sel(max_leverage_A=cap).item()
        assert sweep.solution(max_leverage_A=cap).steady_state.x == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("lost", ["owners", "frames", "shears", "strips"])
def test_a_damaged_layout_is_refused(tmp_path, lost):
    with h5py.File(shutil.copy(STORED / "solution.h5", tmp_path), "a") as file:
        layout = json.loads(file["coefficients"].attrs["layout"])
        file["coefficients"].attrs["layout"] = json.dumps(layout | {lost: layout[lost][:-1]})
    with pytest.raises(km.InputError, match="damaged"):
        km.load(tmp_path / "solution.h5")


@pytest.mark.slow
def test_a_curve_just_beside_the_side_of_a_box_does_not_stall_refinement():
    """Here three regimes meet within 1e-4 of x = 0.25."""
    assert km.solve(km.Params(alpha_A=8, alpha_B=13, max_leverage_A=3.18)).error_estimate <= 1e-5
