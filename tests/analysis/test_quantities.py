"""The ratios and cyclicalities, conditional moments, quantiles, and sensitivities as a result."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km

DERIVED = ["price_dividend_ratio", "leverage_ratio", "cyclicality_A", "cyclicality_B"]
CUT = {"alpha_A": 11, "max_leverage_A": 2.45}


@given(x=st.floats(0.01, 0.99), y=st.floats(0.01, 0.99))
def test_a_cyclicality_is_the_slope_of_log_leverage_along_the_shock(baseline, x, y):
    here, step = baseline.at(x, y), 1e-5
    up, down = (baseline.at(x + sign * here["diffusion_x"], y + sign * here["diffusion_y"]) for sign in (step, -step))
    for who in "AB" if up["binding_A"] == down["binding_A"] else "":
        slope = np.log(up[f"leverage_{who}"] / down[f"leverage_{who}"]) / (2 * step)
        assert here[f"cyclicality_{who}"] == pytest.approx(slope, rel=1e-5, abs=1e-8)
    assert here["price_dividend_ratio"] * here["dividend_yield"] == pytest.approx(1)
    assert here["leverage_ratio"] * here["leverage_B"] == pytest.approx(here["leverage_A"])


def test_the_new_rows_follow_the_old(baseline):
    assert baseline.long_run().index[-5:].tolist() == ["diffusion_y", *DERIVED]
    assert baseline.at(*baseline.steady_state)["price_dividend_ratio"] == pytest.approx(97.774956, rel=1e-6)


@pytest.fixture(scope="module")
def visited(baseline):
    paths = km.simulate(baseline, paths=1024, keep_paths=1024, quarters=300, burn_in=1500, steps_per_quarter=2)
    return paths.drop_dims("path").to_dataframe()


@pytest.mark.parametrize(("event", "premium"), [("binding_A", 0.0110), ("slack_A", 0.0077)])
def test_moments_and_quantiles_given_the_margin_match_simulation(baseline, visited, event, premium):
    table = baseline.long_run(given=event, quantiles=[0.25, 0.5])
    assert table.loc["risk_premium", "mean"] == pytest.approx(premium, rel=0.01)
    chosen = visited[visited["binding_A"] == (event == "binding_A")][["risk_premium", "x", *DERIVED]]
    rows, spread = table.loc[chosen.columns], chosen.std()
    for ours, theirs in ((rows["mean"], chosen.mean()), (rows["sd"], spread), (rows["25%"], chosen.quantile(0.25))):
        assert (abs(ours - theirs) < 0.1 * spread).all()
    assert (rows["50%_se"] < 0.03 * spread).all() and (rows["50%_se"] > 0).all()


@pytest.mark.parametrize("changes", [{}, CUT])
def test_the_two_conditional_moments_make_up_the_whole(solved, changes):
    solution = solved(**changes)
    whole, parts = solution.long_run(), [solution.long_run(event) for event in ("binding_A", "slack_A")]
    squares = sum(part.attrs["probability"] * (part["sd"] ** 2 + part["mean"] ** 2) for part in parts)
    assert squares.values == pytest.approx((whole["sd"] ** 2 + whole["mean"] ** 2).values, rel=1e-6, abs=1e-12)


@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_a_global_solution_has_conditional_moments_too(baseline, solved):
    ours, fitted = (
        each.long_run("slack_A").loc["risk_premium", "mean"] for each in (solved(method="global"), baseline)
    )
    assert ours == pytest.approx(fitted, rel=0.01)


def test_events_and_quantiles_that_cannot_be_had_are_refused(baseline, solved):
    for options, words in (
        ({"given": "binding_B"}, "never binds"),
        ({"given": "bindingA"}, "Did you mean binding_A"),
        ({"quantiles": [5]}, "0.05 for 5%"),
    ):
        with pytest.raises(km.InputError, match=words):
            baseline.long_run(**options)
    with pytest.raises(km.SolveError, match="too rare"):
        solved("tight_margin").long_run("slack_A")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
@pytest.mark.parametrize(("changes", "within"), [({}, 2e-3), (CUT, 2e-2)])
def test_their_derivatives_match_differences(solved, changes, within):
    derivatives = km.sensitivities(solved(**changes), "gamma_C")
    up, down = (solved(**changes, gamma_C=15 + step) for step in (0.1, -0.1))
    moments = (up.long_run() - down.long_run()).loc[DERIVED, ["mean", "sd"]].values / 0.2
    assert derivatives.long_run().loc[DERIVED].values == pytest.approx(moments, rel=within)
    for name in DERIVED:
        slope = (up.at(0.3, 0.6)[name] - down.at(0.3, 0.6)[name]) / 0.2
        assert derivatives.at(0.3, 0.6)[name] == pytest.approx(slope, rel=within, abs=1e-8)


def test_cyclicality_is_a_target(baseline):
    target = {
        "quantity": "cyclicality_A",
        "statistic": "mean",
        "value": baseline.long_run().loc["cyclicality_A", "mean"],
    }
    fit = km.calibrate(km.Params(alpha_A=11), {"alpha_A": (8, 13)}, [target])
    assert fit.params.alpha_A == pytest.approx(10, rel=1e-4)


def test_sweeps_have_them(baseline):
    row = km.sweep(km.Params(), {"alpha_A": [10, 11]}).to_pandas().loc[10]
    assert [row[f"{name}_mean"] for name in DERIVED] == pytest.approx(
        baseline.long_run().loc[DERIVED, "mean"].tolist(), rel=1e-4
    )


@pytest.mark.slow
def test_opposite_cycles_has_them_in_simulated_changes_too(solved):
    solution = solved("opposite_cycles")
    means = solution.long_run()["mean"]
    assert means["cyclicality_A"] > 0 > means["cyclicality_B"]
    paths = km.simulate(solution, paths=200, keep_paths=200, quarters=400, burn_in=1000)
    assert correlations(paths) == pytest.approx([0.81, -0.99], abs=0.03)


def correlations(paths):
    """Of the dealers' and the banks' changes in leverage with the shock."""
    shocks = paths["shock"].values[:, :-1].ravel()
    return [np.corrcoef(np.diff(paths[f"leverage_{who}"]).ravel(), shocks)[0, 1] for who in "AB"]


@pytest.mark.slow
def test_sensitivities_are_a_whole_result(kargar, baseline):
    printed = json.loads(kargar("sensitivities", "--params", "baseline", "--wrt", "alpha_a,gamma_C", "--json").stdout)
    restored, fresh = km.load("baseline-sensitivities.h5"), km.sensitivities(baseline, ["alpha_A", "gamma_C"])
    assert type(restored) is km.Sensitivities and restored.params == baseline.params
    assert restored.at(0.3, 0.6)["volatility"] == pytest.approx(fresh.at(0.3, 0.6)["volatility"])
    exact = fresh.long_run(elasticities=True).loc["risk_premium", "sd"]
    assert printed["elasticities"]["sd"]["risk_premium"] == pytest.approx(exact.to_dict())
    assert [bar.get_width() for bar in restored.plot("risk_premium", "sd").patches] == pytest.approx(exact.tolist())
    assert kargar("report", "baseline-sensitivities.h5").returncode == 0
    assert "Did you mean gamma_" in kargar("sensitivities", "--params", "baseline", "--wrt", "gama_A").stderr


@pytest.mark.slow
def test_dealers_can_be_procyclical_with_a_margin_that_binds_only_occasionally(solved):
    preferences = {"gamma_A": 4, "gamma_B": 9, "gamma_C": 9.5, "psi_A": 0.75, "psi_B": 0.6, "psi_C": 2.2}
    solution = solved(**preferences, kappa=0.01, share_A=0.03, share_B=0.015, alpha_A=12.7, alpha_B=0)
    paths = km.simulate(solution, paths=300, keep_paths=300, quarters=400, burn_in=2000)
    assert solution.long_run().loc["binding_A", "mean"] == pytest.approx(0.178, abs=0.001)
    assert float(paths["binding_A"].mean()) == pytest.approx(0.178, abs=0.03)
    assert correlations(paths) == pytest.approx([0.95, -0.94], abs=0.02)
