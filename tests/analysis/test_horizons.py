"""Against finite differences fitted to the boundary, closed forms, the price of the claim, and simulation."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kargar_model as km

YEARS = [1, 5, 10, 30, 100]
REFERENCE = {
    "bond_yield": [0.0226251, 0.0225166, 0.0223829, 0.0219244, 0.0208861],
    "strip_price": [0.991127, 0.956089, 0.913362, 0.755530, 0.368442],
    "strip_premium": [0.00828746, 0.00844855, 0.00863320, 0.00923461, 0.01034320],
    "price_elasticity_dividends": [0.235393, 0.234709, 0.233925, 0.231372, 0.226666],
    "terminal_price_elasticity": [0.237737, 0.246929, 0.257641, 0.291705, 0.354666],
    "exposure_elasticity_consumption_C": [0.015442, 0.017175, 0.019135, 0.025036, 0.033036],
    "price_elasticity_consumption_C": [0.235390, 0.234777, 0.234138, 0.232244, 0.228173],
}
BOND_PREMIUM = [-0.0000640, -0.0002981, -0.0005525, -0.0013500, -0.0027886]
"""Good to 2e-7."""
PASSAGE = {
    0.3: ("leave", 89.1798, [0.0, 0.0003, 0.0131]),
    0.402217: ("leave", 37.0359, [0.0243, 0.3022, 0.4634]),
    0.5: ("enter", 19.5554, [0.0022, 0.2189, 0.4464]),
    0.6: ("enter", 42.5999, [0.0, 0.0001, 0.0121]),
}
CUT = {"alpha_A": 11, "max_leverage_A": 2.45}


def test_the_term_structures_match_finite_differences(baseline):
    table = km.horizons(baseline, years=YEARS).to_pandas()
    for name, values in REFERENCE.items():
        assert table[name].tolist() == pytest.approx(values, rel=1e-4), name
    assert table["bond_premium"].tolist() == pytest.approx(BOND_PREMIUM, rel=1e-4, abs=2.5e-7)
    assert table["exposure_elasticity_dividends"].tolist() == pytest.approx([0.035] * 5, rel=1e-8)


@pytest.mark.parametrize("x", PASSAGE)
def test_first_passage_matches_finite_differences(baseline, x):
    way, mean, chances = PASSAGE[x]
    result = km.horizons(baseline, years=[1, 5, 10], state=(x, 0.584606))
    assert result.to_xarray().attrs["passage"] == way and result.passage_years == pytest.approx(mean, rel=1e-4)
    assert result["passage_probability"].values == pytest.approx(chances, abs=1e-3)


def test_the_errors_cover_the_gap_to_a_finer_solution(baseline, solved):
    ours, finer = (km.horizons(each, YEARS, (0.35, 0.6)) for each in (baseline, solved(tolerance=1e-7)))
    for name in [name for name in ours.to_xarray().data_vars if not name.endswith("_error")]:
        assert (abs(ours[name] - finer[name]) <= ours[f"{name}_error"]).all(), name


def test_the_far_end_has_the_rightmost_eigenvalues(baseline):
    table = km.horizons(baseline, years=[2000, 2100]).to_pandas()
    assert np.diff(table["bond_yield"] * table.index)[0] / 100 == pytest.approx(0.0189397, rel=1e-4)
    assert -np.diff(np.log(table["strip_price"]))[0] / 100 == pytest.approx(0.0112276, rel=1e-4)


@settings(max_examples=8)
@given(x=st.floats(0.05, 0.95), y=st.floats(0.05, 0.95))
def test_the_short_end_is_the_interest_rate_and_the_price_of_risk(solved, x, y):
    solution = solved("no_margin")
    table, there = km.horizons(solution, [0, 0.001], (x, y)).to_pandas(), solution.at(x, y)
    assert table["bond_yield"].tolist() == pytest.approx([there["interest_rate"]] * 2, rel=1e-4)
    assert table.filter(regex="^price_elasticity_[cd]").values == pytest.approx(there["sharpe_ratio"], rel=1e-3)
    assert table.filter(regex="^exposure_elasticity_c").diff().iloc[1].abs().max() < 1e-4


def test_one_type_has_flat_term_structures(solved):
    result = km.horizons(solved(gamma_A=5, gamma_B=5, gamma_C=5), YEARS, (0.3, 0.4))
    assert result["bond_yield"].values == pytest.approx(0.0259625, rel=1e-7)
    assert result["bond_premium"].values == pytest.approx(0, abs=1e-10)
    assert result["strip_price"].values == pytest.approx(np.exp(-0.0100875 * np.array(YEARS)), rel=1e-7)
    assert result["strip_premium"].values == pytest.approx(5 * 0.035**2, rel=1e-7)
    assert result["exposure_elasticity"].values == pytest.approx(0.035, rel=1e-7)
    assert result["price_elasticity"].values == pytest.approx(0.175, rel=1e-7)
    assert result.passage_years == np.inf and not result["passage_probability"].any() and "never binds" in repr(result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
@pytest.mark.parametrize(
    ("changes", "state", "within"),
    [
        ({}, None, 1e-5),
        ({"preset": "equal_risk_aversion"}, None, 1e-4),
        ({"alpha_A": 6}, None, 1e-4),
        (CUT, None, 1e-4),
        ({"entry": "exact"}, None, 1e-4),
        ({"share_A": 0}, (0.3, 0.5), 1e-4),
    ],
)
def test_the_strips_sum_to_the_claim(solved, changes, state, within):
    solution = solved(**changes)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    root = 55 * (nodes + 1) / 2  # Of the horizon, which runs to 3,025 years.
    strips = km.horizons(solution, root**2, state, margin="B")["strip_price"]
    claim = solution.at(*(state or solution.steady_state))["price_dividend_ratio"]
    assert strips.values @ (55 * root * weights) == pytest.approx(claim, rel=within)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "state", "name"), [(CUT, (0.62, 0.6), "reach_A"), ({"method": "global"}, (0.42, 0.6), "leave_A")]
)
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_passage_on_other_layouts_matches_simulation(solved, changes, state, name):
    solution = solved(**changes)
    simulated = km.crisis(solution, state=state, shock=0).to_xarray().sel(scenario="shock", quarter=[20, 40])
    exact = km.horizons(solution, [5, 10], state)["passage_probability"].values
    assert exact[-1] > 0.05 and (abs(exact - simulated[name]) < 4 * simulated[f"{name}_se"] + 1e-3).all()


def test_a_type_that_does_not_exist_has_no_elasticities(solved):
    elasticities = km.horizons(solved(share_A=0), [5])["price_elasticity"]
    assert np.isnan(elasticities.values).tolist() == [[False, True, False, False]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"years": []}, "list of from 1"),
        ({"years": [1, -2]}, "between 0 and"),
        ({"years": [float("nan")]}, "NaN"),
        ({"years": ["ten"]}, "must be a number"),
        ({"state": (1.2, 0.5)}, "start_x"),
        ({"state": {"x": 0.3, "z": 0.5}}, "no state 'z'"),
        ({"state": (0.3,)}, "one number for each of x, y"),
        ({"margin": "C"}, "choices are A, B"),
    ],
)
def test_bad_input_is_named(baseline, options, words):
    with pytest.raises(km.InputError, match=words):
        km.horizons(baseline, **options)


@pytest.mark.slow
def test_the_command_its_file_and_its_report(kargar):
    printed = json.loads(kargar("horizons", "--params", "baseline", "--years", "10,1", "--json").stdout)
    assert printed["years"] == [10, 1] and printed["passage_years"] == pytest.approx(37.0359, rel=1e-4)
    restored = km.load("baseline-horizons.h5")
    assert restored["bond_yield"].values.tolist() == printed["bond_yield"]
    assert restored.plot("price_elasticity").lines[0].get_xdata().tolist() == [1, 10]
    assert kargar("horizons", "--params", "baseline").returncode == 2
    assert kargar("report", "baseline-horizons.h5").returncode == 0
