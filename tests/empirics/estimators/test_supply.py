"""The sensitivities of leverage, on simulated data whose truth is known."""

import json

import numpy as np
import pytest
from made_data import leverage_and_yields
from scipy.signal import lfilter
from supply_coverage import TRUTH, coverage

import kargar_model as km
from kargar_model import empirics
from kargar_model.empirics.estimators.supply import forward_rates, long_run_covariance


def estimated(data, **options):
    return empirics.leverage_sensitivities(data["leverage"], data.filter(like="rK"), data.filter(like="rB"), **options)


def test_forward_rates_follow_a_step_function_of_yields():
    forwards = forward_rates(np.array([[0.04, 0.08]]), [0.5, 1])
    assert forwards[0] == pytest.approx([0.01, 0.01, 3 * 0.02 - 0.02, 0.02])


def test_the_long_run_variance_of_autoregressions():
    noise = np.random.default_rng(0).standard_normal((2, 100_000))
    series = np.column_stack([lfilter([1], [1, -rho], each) for rho, each in zip((0.6, -0.3), noise, strict=True)])
    assert long_run_covariance(series) == pytest.approx(np.diag([1 / 0.4**2, 1 / 1.3**2]), rel=0.05, abs=0.03)


@pytest.mark.parametrize("truth", [TRUTH, (12.0, 12.0, 0.99), (40.0, 10.0, 0.8)])
def test_the_truth_is_recovered(truth):
    fit = estimated(leverage_and_yields(6000, truth, seed=1))
    assert (abs(fit.coefficients - np.array(truth)) < 3 * fit.standard_errors).all()
    assert (fit.standard_errors < 0.25 * np.array(truth)).all()


@pytest.mark.filterwarnings("ignore::kargar_model.errors.DataWarning")
def test_ones_own_instruments_remove_the_bias_of_feedback():
    data = leverage_and_yields(6000, TRUTH, seed=2, feedback=0.02)
    plain, instrumented = estimated(data), estimated(data, instruments=data.filter(like="shock"))
    assert (abs(instrumented.coefficients - np.array(TRUTH)) < 3 * instrumented.standard_errors).all()
    assert abs(plain.coefficients["SK"] - TRUTH[0]) > 5 * plain.standard_errors["SK"]


@pytest.mark.slow
def test_the_intervals_cover_about_as_often_as_they_claim():
    assert coverage(1000, 0.5, 100)[["SK", "SB", "gamma"]].tolist() == pytest.approx([0.95] * 3, abs=0.05)


def test_the_command(kargar):
    data = leverage_and_yields(252, TRUTH, seed=1)
    data.assign(**{name: 100 * data[name] for name in data.filter(like="rK")}).to_csv("banks.csv")
    arguments = [
        "data",
        "supply",
        "banks.csv",
        "--leverage",
        "leverage",
        "--capital-yields",
        "rK_*",
        "--liquid-yields",
        "rB_*",
    ]
    assert "look like percentages" in kargar(*arguments).stderr
    printed = json.loads(kargar(*arguments, "--percent", "rK_*", "--maturities", "1,5,10,30", "--json").stdout)
    assert printed["coefficients"] == pytest.approx(estimated(data).coefficients.to_dict(), rel=1e-5)


def test_bad_input_is_named():
    data = leverage_and_yields(100, TRUTH, seed=0)
    cases = [
        (data.rename(columns={"rK_5": "rK_five"}), {}, "maturities in years"),
        (data, {"maturities": [1, 5]}, "a different maturity for each"),
        (data, {"instruments": data[["shock_1", "shock_2"]]}, "at least three instruments"),
        (data.assign(leverage=4.0), {}, "does not vary"),
        (data.iloc[:20], {}, "at least 40"),
    ]
    for frame, options, words in cases:
        with pytest.raises(km.InputError, match=words):
            estimated(frame, **options)
