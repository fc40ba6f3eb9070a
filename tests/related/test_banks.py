"""Nuño and Thomas's model, against their paper and an independent first-order solution."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from published_related import BANK_MOMENTS, bank_cases

import kargar_model as km
from kargar_model import empirics
from kargar_model.related import bank_cycles
from kargar_model.related.banks import dynamics, equations, steady


@pytest.fixture(scope="module")
def model():
    return bank_cycles()


def levels(result, economy="banks"):
    return result["steady_state"].sel(economy=economy).to_series()


def test_the_calibration(model):
    expected = {
        "Z": 0.508041, "debt_face_value": 0.955501, "default_threshold": 0.936765, "sigma": 0.037331, "eta": 1.269144,
        "tau": 0.020701, "default_rate": 0.041712, "value_of_equity": 2.552795, "incentive_multiplier": 7.637149,
        "wedge": 0.990295, "output": 1, "assets": 8, "leverage": 18.3,
    }  # fmt: skip
    assert levels(model)[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)
    assert levels(bank_cycles(phi=10.6))[["sigma", "eta", "tau"]].tolist() == pytest.approx(
        [0.056363, 1.247111, 0.056799], abs=1e-6
    )
    assert levels(bank_cycles(theta=0.5))["tau"] == pytest.approx(0.042424, abs=1e-6)
    free = levels(model, "frictionless")
    assert [free["assets"], free["output"], free["investment"] / free["output"]] == pytest.approx(
        [12.2334, 1.1928, 0.2564], abs=5e-5
    )


def test_the_forty_moments_match_the_papers():
    for case, ours in bank_cases().items():
        assert ours.tolist()[:4] == pytest.approx(BANK_MOMENTS[case][:4], rel=0.02), case
        assert ours.tolist()[4:] == pytest.approx(BANK_MOMENTS[case][4:], abs=0.02), case


def test_moments_roots_and_responses_match_an_independent_solution(model):
    assert list(model.moments.values()) == pytest.approx(
        [1.076, 0.577, 6.126, 5.860, 0.497, -0.996, 0.307, 0.406], abs=5e-4
    )
    assert model["roots"].values == pytest.approx([0.9297, 0.9457, 0.94867, 1.08334, 1.13058], abs=5e-6)
    response = model["response"].sel(
        economy="banks", variable=["output", "leverage", "equity", "assets"], quarter=[0, 1]
    )
    falls = [[-0.876, -0.826], [0.408, -0.043], [-0.494, -0.115], [-0.086, -0.158]]
    assert -response.sel(shock="productivity").values == pytest.approx(np.array(falls), abs=5e-4)
    spreads = [[-0.423, -0.303], [0.096, -5.288], [-0.238, 5.063], [-0.143, -0.225]]
    assert response.sel(shock="dispersion").values == pytest.approx(np.array(spreads), abs=5e-4)


def test_the_filter_and_the_exact_moments_match_a_convolution(model):
    weights = dynamics.band_pass()
    assert weights[[12, 13, 24]] == pytest.approx([0.27766, 0.22040, -0.01193], abs=5e-6)
    linear = dynamics.Linear(*(model[name].values for name in dynamics.Linear._fields))
    cycles = np.apply_along_axis(np.convolve, 2, dynamics.responses(linear, 2000), weights)
    assert dynamics.covariances(linear, weights) == pytest.approx(cycles @ cycles.mT, abs=1e-14)


def test_the_frictionless_model_has_its_closed_form_with_full_depreciation(model):
    p = steady.calibrated(model.params)._replace(delta=1.0)
    output = dynamics.responses(dynamics.first_order(p, steady.frictionless_state(p)), 10)[0, 0]
    assert output == pytest.approx(p.s_z * np.convolve(p.rho_z ** np.arange(10), p.alpha ** np.arange(10))[:10])


@settings(max_examples=25)
@given(theta=st.floats(0.1, 0.78), phi=st.floats(5, 20), sigma=st.floats(0.9, 1.3))
def test_a_changed_steady_state_solves_the_equations(model, theta, phi, sigma):
    p = steady.calibrated(model.params.replace(theta=theta, phi=phi))
    assert steady.steady_state(p).phi == pytest.approx(phi)
    p = p._replace(sigma=sigma * p.sigma)
    try:
        rest = steady.steady_state(p)
    except km.SolveError as error:
        assert error.cause == "constraint_may_be_slack"
    else:
        assert equations.with_banks(np, p, rest, rest) == pytest.approx(np.zeros(15), abs=1e-11)


def test_lower_dispersion_raises_output_leverage_and_their_volatility_in_levels(kargar):
    printed = json.loads(kargar("related", "bank-cycles", "--change", "sigma=0.0253", "--json").stdout)
    after = printed["steady_state"]["banks"]
    assert [after["leverage"], after["output"]] == pytest.approx([28.35, 1.121], rel=5e-4)
    in_levels, in_percent = (printed[name] for name in ("unfiltered_sd_in_levels", "unfiltered_sd"))
    assert [in_levels[each]["output"] for each in ("before", "banks")] == pytest.approx([0.0337, 0.0354], abs=5e-5)
    assert [in_percent[each]["output"] for each in ("before", "banks")] == pytest.approx([3.37, 3.16], abs=5e-3)
    assert in_levels["banks"]["leverage"] > in_levels["before"]["leverage"]


@pytest.mark.parametrize(
    ("values", "cause", "words"),
    [
        ({"theta": 0.8396}, "constraint_may_be_slack", "negative equity"),
        ({"capital": 13}, "constraint_may_be_slack", "not above 1"),
        ({"rho_z": 1.01}, "no_unique_stable_solution", "4 roots are stable and 5 must be"),
        ({"rho_sigma": 1}, "no_unique_stable_solution", "unit circle"),
        ({"delta": 0.2}, "target_out_of_reach", "all output"),
        ({"change": {"eta": 1}}, "target_out_of_reach", "riskier"),
    ],
)
def test_refusals_name_their_cause(values, cause, words):
    with pytest.raises(km.SolveError, match=words) as raised:
        bank_cycles(**values)
    assert raised.value.cause == cause


def test_the_highest_survival_rate():
    assert levels(bank_cycles(theta=0.8394))["tau"] == pytest.approx(0, abs=5e-5)


def test_simulated_series_have_the_exact_moments(model):
    series = model.simulate(50_000).reset_index(drop=True)
    found = empirics.leverage_cycles(series["assets"], series["liabilities"], series["gdp"])
    assert found.sd[["gdp", "assets", "leverage", "equity"]].tolist() == pytest.approx(
        list(model.moments.values())[:4], rel=0.03
    )
    assert found.correlations["leverage"]["equity"] == pytest.approx(model.moments["corr_leverage_equity"], abs=1e-3)


@pytest.mark.slow
def test_the_command_its_files_and_its_report(kargar):
    Path("mine.toml").write_text("[parameters]\nTheta = 0.5\n")
    printed = json.loads(
        kargar("related", "bank-cycles", "--params", "mine.toml", "--simulate", "s.csv", "--json").stdout
    )
    assert printed["moments"]["sd_output"] == pytest.approx(1.300, abs=5e-4) and printed["params"]["theta"] == 0.5
    restored = km.load("mine-bank-cycles.h5")
    assert restored.moments == printed["moments"] == bank_cycles("mine.toml").moments
    assert empirics.read("s.csv").values == pytest.approx(restored.simulate().values)
    assert kargar("data", "cycles", "s.csv", "--assets", "assets", "--liabilities", "liabilities").returncode == 0
    assert kargar("report", "mine-bank-cycles.h5").returncode == 0
    for arguments, words in (
        (["--set", "thetta=1"], "Did you mean theta"),
        (["--set", "theta=75"], "between 0 and"),
        (["--change", "phi=3"], "not a structural"),
    ):
        refused = kargar("related", "bank-cycles", *arguments)
        assert refused.returncode == 2 and words in refused.stderr


def test_nothing_else_imports_the_related_models():
    code = (
        "import sys, kargar_model as km, kargar_model.cli as c; c.kargar_application(); km.report, km.load, km.sweep; "
    )
    code += "print([name for name in sys.modules if name.startswith(('kargar_model.related', 'sequence_j'))])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_numpys_error_settings_change_nothing():
    with np.errstate(all="raise"):
        strict = bank_cycles().moments
    assert strict == bank_cycles().moments
