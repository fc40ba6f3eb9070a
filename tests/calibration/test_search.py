import json

import numpy as np
import pytest
from benchmark_calibration import FREE, START, TRUTH, targets_of
from kargar_model.calibration.moments import Trial

import kargar_model as km
from kargar_model.calibration.spec import Target


def target(quantity, statistic, value, **more):
    return {"quantity": quantity, "statistic": statistic, "value": value, **more}


def test_four_parameters_are_recovered_from_twenty_percent_away(baseline):
    assert [abs(START[name] / TRUTH[name] - 1) for name in FREE] == pytest.approx([0.2] * 4)
    result = km.calibrate(km.Params(**START), FREE, targets_of(baseline))
    assert {name: getattr(result.params, name) for name in FREE} == pytest.approx(TRUTH, rel=1e-4)
    assert result.unidentified == [] and result.to_pandas()["miss"].abs().max() < 1e-5


@pytest.mark.slow
def test_every_kind_of_target_has_the_gradient_of_its_differences():
    targets = [
        Target("heterogeneity", "share_of_variance", 1), Target("heterogeneity", "share_of_sd", 1),
        Target("leverage_ratio", "at", 1, x=0.2), Target("volatility", "at", 1, x=0.7, y=0.3),
        Target("y", "steady_state", 1),
        Target("interest_rate", "steady_state", 1), Target("risk_premium", "deleveraging", 1, share=0.15),
    ]  # fmt: skip
    params, free = km.Params(psi_B=1.3), ["gamma_A", "alpha_A", "psi_B"]
    trial = Trial(params, free)
    gradients = np.array([trial.measure(each)[1] for each in targets])
    direction = np.array([1.0, -2.0, 0.5])
    up, down = (
        Trial(
            params.replace(**{name: getattr(params, name) + step * d for name, d in zip(free, direction, strict=True)}),
            free,
            trial,
        )
        for step in (2e-3, -2e-3)
    )
    assert gradients @ direction == pytest.approx(
        [(up.measure(each)[0] - down.measure(each)[0]) / 4e-3 for each in targets], rel=2e-3
    )


def test_parameters_that_the_targets_do_not_identify_are_named():
    free = {"gamma_C": (8, 30), "alpha_B": (1, 10.2)}
    with pytest.warns(km.AccuracyWarning, match="do not identify alpha_B:"):
        result = km.calibrate(
            km.Params(alpha_B=5), free, [target("risk_premium", "mean", 0.0098), target("x", "mean", 0.39, weight=0.1)]
        )
    assert result.unidentified == ["alpha_B"]
    with pytest.warns(km.AccuracyWarning, match="do not identify gamma_A, gamma_B"):
        km.calibrate(
            km.load_params("no_margin"), {"gamma_A": (2, 4), "gamma_B": (4, 7)}, [target("risk_premium", "mean", 0.009)]
        )


def test_a_trial_with_no_equilibrium_shortens_the_step():
    """With identical agents J = δ + (1/ψ - 1)·g, so the first full step in ψ lands where J < 0."""
    same = {f"gamma_{i}": 3 for i in "ABC"} | {f"psi_{i}": 0.5 for i in "ABC"}
    params = km.Params(**same, alpha_A=0, alpha_B=0, kappa=0, rho=0.02, sigma_D=0.1, mu_D=0.03)
    result = km.calibrate(params, {"sigma_D": (0.01, 0.9)}, [target("dividend_yield", "at", 0.002, x=0.5, y=0.5)])
    assert result.to_xarray().attrs["failed_trials"] >= 1
    assert result.params.sigma_D == pytest.approx(np.sqrt((0.05 - 0.002) / 1.5), rel=1e-6)


def test_all_problems_of_a_request_are_listed():
    free = {"gama_A": (1, 4), "rho": (0.5, 0.1), "kappa": (0.02, 0.03), "sigma_D": (0, 0.1)}
    targets = [
        target("risk_premum", "mean", 1),
        target("x", "median", 1),
        target("volatility", "at", 1),
        {"quantity": "x"},
        target("x", "sd", "1,5"),
    ]
    with pytest.raises(km.InputError) as caught:
        km.calibrate(km.Params(), free, targets)
    assert len(str(caught.value).splitlines()) == 9
    assert "Did you mean gamma_A" in str(caught.value) and "Did you mean risk_premium" in str(caught.value)


def test_the_command_writes_a_parameter_file_that_solve_reads(kargar, tmp_path):
    request = "[calibrate.free]\nALPHA_A = [5, 12]\n"
    request += '[[calibrate.targets]]\nquantity = "binding_A"\nstatistic = "mean"\nvalue = 0.5\n'
    (tmp_path / "fit.toml").write_text(request)
    result = json.loads(kargar("calibrate", "--params", "fit.toml", "--json").stdout)
    assert result["parameters"]["alpha_A"]["fitted"] == km.load_params(result["params_out"]).alpha_A
    assert kargar("solve", "--params", result["params_out"], "--out", "fitted.h5").returncode == 0
    assert km.load("fitted.h5").long_run().loc["binding_A", "mean"] == pytest.approx(0.5, abs=1e-5)
    assert kargar("calibrate", "--params", "fit.toml", "--out", "fit.h5", "--force").returncode == 2
    (tmp_path / result["params_out"]).write_text("# my own notes")
    assert kargar("calibrate", "--params", "fit.toml").returncode == 2
    assert (tmp_path / "fit.toml").read_text() == request


@pytest.mark.slow
def test_a_target_beyond_the_last_equilibrium_ends_the_search_soon():
    steps = []
    with pytest.warns(km.AccuracyWarning, match="out of the model's reach"):
        result = km.calibrate(
            "no_margin", {"mu_D": (0, 0.2)}, [target("dividend_yield", "steady_state", 0.003)], progress=steps.append
        )
    attrs = result.to_xarray().attrs
    assert len(steps) == attrs["trials"] - 1 < 20 and "no solution" in steps[0]
    assert 0.036 < result.params.mu_D < 0.04 and result.to_pandas()["miss"].iloc[0] > 0.5
