"""Every statistic has its own error, and is NaN with a reason where it does not exist or that error swamps it."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import kargar_model as km
from kargar_model.presentation.views import finding_of

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
STORED = Path(__file__).parents[1] / "data" / "format_2"
MOMENTS, ERRORS = ["mean", "sd"], ["mean_error", "sd_error"]
TWINS = {"gamma_A": 3.2, "gamma_B": 3.2}
ALIKE = {"gamma_A": 5, "gamma_B": 5, "gamma_C": 5}


def test_the_errors_follow_the_columns_that_there_were(baseline):
    table = baseline.long_run()
    assert list(table) == MOMENTS + ERRORS and table.attrs["reasons"] == {} and table.notna().all(axis=None)
    assert list(baseline.long_run(quantiles=[0.5])) == [*MOMENTS, "50%", "50%_se", *ERRORS]


def test_the_errors_cover_the_gap_to_a_finer_solution(baseline, solved):
    for event in (None, "binding_A", "slack_A"):
        ours, finer = (each.long_run(event) for each in (baseline, solved(tolerance=1e-7)))
        assert ((ours - finer)[MOMENTS].abs().values <= ours[ERRORS].values).all()
        assert (ours.loc["risk_premium", ERRORS] < 1e-3 * ours.loc["risk_premium", "sd"]).all()


@pytest.mark.slow
def test_the_pole_of_exact_entry_does_not_reach_the_drifts_deviation(solved):
    solution = solved(entry="exact")
    x, y = np.meshgrid(*((density := solution.stationary_density(bins=200))[name] for name in "xy"), indexing="ij")
    simulated = np.sqrt(np.average(solution.at(x, y)["drift_y"] ** 2, weights=density))
    sd, error = solution.long_run().loc["drift_y", ["sd", "sd_error"]]
    assert sd == pytest.approx(simulated, rel=0.03) and sd == pytest.approx(0.00048, abs=3e-6) and error < 0.05 * sd


@pytest.mark.parametrize(("alpha_B", "sd"), [(11.5, 0.003878), (12, 0.005330)])
def test_a_rare_event_gets_a_mesh_of_its_own(solved, alpha_B, sd):
    """The expected values are from patches with four times the solution's nodes. A cut layout agrees to 0.6%."""
    table = solved(alpha_B=alpha_B).long_run("binding_B")
    assert table.loc["y", "sd"] == pytest.approx(sd, rel=1e-3)
    constants = ["binding_A", "binding_B", "multiplier_B", "leverage_ratio"]  # Both are at their limits.
    assert (table["sd"].drop(constants) != 0).all() and table.loc["leverage_ratio", "sd"] == 0


def test_a_deviation_that_is_not_resolved_is_nan_with_a_reason(solved):
    table = solved(alpha_B=11.5, tolerance=1e-3).long_run("binding_B")
    missing = table.index[table["sd"].isna()].tolist()
    assert "diffusion_y" in missing and list(table.attrs["reasons"]) == missing and table["mean"].notna().all()
    assert "error" in table.attrs["reasons"]["diffusion_y"]["sd"]
    varying = table[table["sd"] > 0]
    assert (varying["sd_error"] <= varying["sd"] / 3).all() and json.dumps(table.attrs)


def test_what_is_zero_in_theory_stays_a_number(baseline, solved):
    table = baseline.long_run()
    assert abs(table.loc["drift_x", "mean"]) < table.loc["drift_x", "mean_error"] < 1e-7
    assert table.loc["multiplier_B"].tolist() == [0, 0, 0, 0]
    assert solved(**TWINS).long_run().loc["y", MOMENTS].tolist() == [pytest.approx(5 / 12), 0]
    assert (solved(**ALIKE).long_run()["sd"] == 0).all()


def test_a_level_of_zero_has_a_derivative_but_no_elasticity(solved):
    derivatives = km.sensitivities(solved(alpha_A=15), "alpha_A")
    for table in (derivatives.long_run(True)["mean"], derivatives.steady_state(True)):
        assert table.loc[["drift_x", "drift_y"]].isna().all(axis=None) and table.loc["risk_premium"].notna().all()
    assert "zero" in derivatives.long_run(True).attrs["reasons"]["drift_x"]["mean"]["alpha_A"]
    slope, error = (derivatives.long_run(errors=each).loc["drift_x", "mean"].item() for each in (False, True))
    assert abs(slope) < error < 1e-8
    there = derivatives.at(*solved(alpha_A=15).steady_state, elasticities=True)
    assert np.isnan(there["drift_x"]).all() and np.isfinite(there["volatility"]).all()


def test_a_probability_that_is_not_resolved_has_no_elasticity(solved):
    solution = solved(alpha_B=10.8)
    chance, error = solution.long_run().loc["binding_B", ["mean", "mean_error"]]
    assert 0 <= chance < 1e-9 and chance < error < 1e-7
    assert km.sensitivities(solution, "alpha_B").long_run(True).loc["binding_B"].isna().all()


def test_a_margin_that_binds_somewhere_is_not_said_never_to(solved):
    assert "the banks' margin binds for a share of the time that is too small" in finding_of(solved(alpha_B=10.8))
    assert "the banks' margin never binds" in finding_of(solved())


def test_the_derivatives_errors_cover_the_gap_to_a_finer_solution(baseline, solved):
    ours, finer = (km.sensitivities(each, ["alpha_A", "kappa"]) for each in (baseline, solved(tolerance=1e-7)))
    for name in ("derivative", "elasticity"):
        gap = abs(ours.to_xarray()[name] - finer.to_xarray()[name])
        assert not (gap > ours.to_xarray()[f"{name}_error"]).any()
    assert ours.to_xarray()["derivative"].notnull().all()
    assert (ours.steady_state(True, errors=True).loc["risk_premium"] < 1e-4).all()
    states = np.array([0.1, 0.25, 0.6]), np.array([0.2, 0.6, 0.5])
    for name, errors in ours.at(*states, errors=True).items():
        assert (np.abs(ours.at(*states)[name] - finer.at(*states)[name]) <= 3 * errors).all(), name
    gap = (ours.free_boundary()[list(ours.wrt)] - finer.free_boundary()[list(ours.wrt)]).abs()
    assert (gap <= 3 * ours.free_boundary(errors=True)[list(ours.wrt)]).all(axis=None)


def test_a_table_does_not_depend_on_which_parameters_were_asked_for(baseline):
    one, every = (km.sensitivities(baseline, wrt).long_run(errors=True)["sd"]["rho"] for wrt in ("rho", None))
    assert one.values == pytest.approx(every.values, rel=1e-2)


def test_the_derivatives_of_a_global_solution_say_how_far_off_they_are(baseline, solved):
    ours, fitted = (km.sensitivities(each, "alpha_A") for each in (solved(method="global"), baseline))
    slope, error = (ours.at(0.25, 0.6, errors=each)["risk_premium"].item() for each in (False, True))
    gap = abs(slope - fitted.at(0.25, 0.6)["risk_premium"].item())
    assert 0.1 * slope < gap < error < 1.1 * gap


def test_errors_and_reasons_reach_the_file_the_summary_and_json(kargar, solved):
    derivatives = km.sensitivities(solved(**ALIKE), "gamma_A")
    derivatives.save("alike.h5")
    data = xr.load_dataset("alike.h5")
    assert list(data) == ["derivative", "elasticity", "derivative_error", "elasticity_error", "reason"]
    assert ((data["reason"] != "") == data["elasticity"].isnull()).all()
    xr.testing.assert_identical(km.load("alike.h5").to_xarray(), derivatives.to_xarray())
    assert "A dash for" in repr(derivatives)
    printed = json.loads(kargar("show", "alike.h5", "--json").stdout)
    assert "zero" in printed["reasons"]["mean"]["drift_x"]["gamma_A"]
    assert 0 < printed["elasticity_errors"]["mean"]["risk_premium"]["gamma_A"] < 1e-6


def test_the_sensitivities_of_an_earlier_release_are_judged_as_they_are_loaded():
    stored, restored = xr.load_dataset(STORED / "sensitivities.h5"), km.load(STORED / "sensitivities.h5").to_xarray()
    place = {"statistic": "mean", "quantity": "drift_x"}
    assert stored["elasticity"].sel(place).notnull().all() and restored["elasticity"].sel(place).isnull().all()
    assert restored["derivative"].sel(quantity="x").values == pytest.approx(
        stored["derivative"].sel(quantity="x").values
    )
    assert not (abs(restored["derivative"] - stored["derivative"]) > restored["derivative_error"]).any()


def test_calibration_measures_no_errors_of_derivatives_and_says_why_a_target_is_missing(monkeypatch):
    monkeypatch.setattr("kargar_model.analysis.derivative_sources.coarsened", None)
    target = {"quantity": "risk_premium", "statistic": "sd", "value": 0.0018}
    assert abs(km.calibrate(km.Params(), {"gamma_C": (10, 20)}, [target])["miss"].item()) < 1e-4
    with pytest.raises(km.SolveError, match="no long-run mean of cyclicality_A: it does not settle"):
        km.calibrate(
            km.Params(method="global"),
            {"gamma_C": (10, 20)},
            [target | {"quantity": "cyclicality_A", "statistic": "mean"}],
        )


def test_a_change_relative_to_a_level_of_zero_is_refused_as_a_target():
    target = {"quantity": "drift_x", "statistic": "deleveraging", "share": 0.1, "value": 0.1}
    with pytest.raises(km.SolveError, match="denominator is zero"):
        km.calibrate(km.Params(), {"gamma_C": (10, 20)}, [target])


def test_deleveraging_gives_no_change_relative_to_an_interest_rate_of_zero(solved):
    solution = solved(mu_D=-0.005, rho=0.002)
    x = brentq(lambda x: solution.at(x, 0.5)["interest_rate"], 0, 1)
    result = km.deleverage(solution, 0.1, state=(x, 0.5))
    assert result.to_pandas()["change"].isna().tolist().count(True) == 1
    assert np.isnan(result["change"].sel(quantity="interest_rate")) and "interest_rate" in result.warnings[-1]


@pytest.mark.parametrize("years", [[0.25, 1, 10], [0.25], [10, 0.25, 100, 1]])
def test_the_chance_of_passage_never_falls_and_is_within_its_error(baseline, years):
    """From x = 0.05 the boundary is 0.4 away, and x moves by under 0.005 a year, so it takes decades."""
    result = km.horizons(baseline, years, (0.05, 0.3)).to_xarray().sortby("years")
    assert (np.diff(result["passage_probability"]) >= 0).all()
    soon = result.sel(years=slice(10))
    assert (soon["passage_probability"] <= soon["passage_probability_error"]).all()
    assert (soon["passage_probability_error"] < 1e-3).all()


def test_computed_horizons_are_selected_as_they_are_typed(baseline):
    yields = km.horizons(baseline, [*np.arange(1, 4) * 0.1, 1 / 3])["bond_yield"]
    assert [yields.sel(years=each) for each in (0.3, 1 / 3)] == yields.values[2:].tolist()


def test_horizons_say_why_a_number_is_missing(solved):
    result = km.horizons(solved(share_A=0), [5])
    assert "There is no consumption_A" in " ".join(result.reasons) and "no wealth" in repr(result)
    assert "too long" in km.horizons(solved(alpha_A=15), [5]).reasons[0]
    assert km.load(STORED / "horizons.h5")["bond_yield"].notnull().all()


_NUMBERS = st.floats(-1e3, 1e3)
_ERRORS = st.floats(0, 1e3)


@given(_NUMBERS, _ERRORS, _NUMBERS, _ERRORS, st.floats(-1, 1), st.floats(-1, 1))
def test_a_ratio_is_nan_with_a_reason_or_near_any_ratio_that_the_errors_allow(top, in_top, bottom, in_bottom, a, b):
    from solvers.estimates.significance import Measured, ratio

    found = ratio(Measured.of(np.array(top), in_top), Measured.of(np.array(bottom), in_bottom))
    assert np.isnan(found.values) == (found.reasons != 0)
    if np.isfinite(found.values):
        truth = (top + a * in_top) / (bottom + b * in_bottom)
        assert abs(truth - found.values) <= 1.5001 * found.errors + 1e-12 * abs(truth) + 1e-300


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 3, 4, 8])
def test_on_random_economies_each_entry_is_nan_or_within_three_errors_of_a_finer_solve(number):
    from statistic_errors import checked, economies

    table = checked(economies(9, seed=2)[number])
    assert table["ratio"].count() > 0.75 * len(table)
    assert table[table["ratio"] > 3].empty


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [None, pytest.param(4, marks=pytest.mark.slow)])
def test_a_sweep_records_each_moments_error_after_its_other_columns(baseline, batch_size):
    table = km.sweep(km.Params(), {"gamma_C": [14.8, 14.9, 15, 15.1]}, batch_size=batch_size).to_pandas()
    later = list(table)[list(table).index("cyclicality_B_sd") + 1 :]
    assert later[-1] == "reasons" and all(name.endswith("_error") for name in later[:-1])
    row, single = table.loc[15], baseline.long_run()
    for name, kind in (("risk_premium", "mean"), ("risk_premium", "sd"), ("binding_A", "mean")):
        assert abs(row[f"{name}_{kind}"] - single.loc[name, kind]) < row[f"{name}_{kind}_error"] < 1e-4
    assert (table["reasons"] == "").all()


def test_a_sweep_says_why_a_moment_is_missing():
    row = km.sweep(km.Params(method="global"), {"gamma_C": [15]}).to_pandas().iloc[0]
    assert np.isnan(row["cyclicality_A_mean"]) and "cyclicality_A_mean: it does not settle" in row["reasons"]


@pytest.mark.slow
def test_a_calibration_gives_the_error_of_each_target():
    targets = [
        {"quantity": "risk_premium", "statistic": "sd", "value": 0.0018},
        {"quantity": "cyclicality_A", "statistic": "steady_state", "value": -0.005, "weight": 1e-6},
        {"quantity": "heterogeneity", "statistic": "share_of_sd", "value": 0.07, "weight": 1e-6},
        {"quantity": "risk_premium", "statistic": "deleveraging", "share": 0.1, "value": 0.1, "weight": 1e-6},
    ]
    fit = km.calibrate(km.Params(), {"gamma_C": (10, 20)}, targets)
    finer, table = km.solve(fit.params, tolerance=1e-7), fit.to_pandas()
    truth = [
        finer.long_run().loc["risk_premium", "sd"],
        finer.at(*finer.steady_state)["cyclicality_A"],
        km.deleverage(finer, 0.1)["change"].sel(quantity="risk_premium").item(),
    ]
    rows = table.iloc[[0, 1, 3]]
    assert (abs(rows["model"] - truth) < rows["model_error"]).all()
    assert table["model_error"].between(1e-12, 1e-3).all() and "Model error" not in repr(fit)
