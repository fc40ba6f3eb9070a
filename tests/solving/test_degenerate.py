"""Economies with a missing type, no births, or types that are alike."""

import numpy as np
import pytest
from robustness import draw

import kargar_model as km

MOMENTS = ["mean", "sd"]
NO_DEALERS = {"share_A": 0, "kappa": 0.008, "rho": 0.0084}
EXACT_NO_DEALERS = {"share_A": 0, "entry": "exact", "tolerance": 5e-3}


@pytest.mark.slow
def test_with_no_dealers_the_economy_rests_where_there_are_none(solved):
    solution = solved(**NO_DEALERS)
    assert solution.steady_state.y == 0
    assert solution.at(*solution.steady_state)["risk_premium"] == pytest.approx(0.010521, abs=1e-6)
    assert solved(**NO_DEALERS, gamma_A=3.5).steady_state == pytest.approx(solution.steady_state, abs=1e-5)


@pytest.mark.parametrize(("changes", "y", "alone"), [(NO_DEALERS, 0, 5.5), ({"share_B": 0}, 1, 2.5)])
def test_one_kind_of_intermediary_is_the_economy_in_which_both_are_that_kind(solved, changes, y, alone):
    solution = solved(**changes)
    half = (solution.params.share_A + solution.params.share_B) / 2
    twins = solved(**changes | {"gamma_A": alone, "gamma_B": alone, "share_A": half, "share_B": half})
    names = ["x", "risk_premium", "volatility", "interest_rate"]
    ours, theirs = (each.long_run()[MOMENTS] for each in (solution, twins))
    assert ours.loc[names].to_numpy() == pytest.approx(theirs.loc[names].to_numpy(), rel=2e-4)
    assert ours.loc["y"].tolist() == [y, 0]


def test_exact_entry_with_no_dealers(solved):
    moments = solved(**EXACT_NO_DEALERS).long_run()[MOMENTS]
    assert moments.loc["y"].tolist() == [0, 0]
    assert moments.loc["risk_premium"].tolist() == pytest.approx([0.01257, 0.00081], abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "start", "state"),
    [
        (EXACT_NO_DEALERS, (0.3, 0), "y"),
        (NO_DEALERS, (0.3, 0), "y"),
        ({"share_B": 0, "gamma_A": 5.5, "gamma_B": 2.5, "kappa": 0.008, "rho": 0.0084}, (0.3, 1), "y"),
        ({"kappa": 0, "rho": 0.03, "tolerance": 1e-2}, (0, 0.5), "x"),
    ],
)
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_paths_stay_on_an_edge_that_no_birth_leaves(solved, changes, start, state):
    paths = km.simulate(solved(**changes), paths=8, quarters=20_000, start=start, keep_paths=8)
    assert (paths[state] == start["xy".index(state)]).all()


@pytest.mark.slow
def test_a_variance_below_zero_counts_as_error(baseline, monkeypatch):
    from solvers.collocation.ergodic import Poisson

    real, expected = Poisson.mean, baseline.long_run().loc["risk_premium", "mean"]
    monkeypatch.setattr(Poisson, "mean", lambda self, f: real(self, f) - 1e-4)
    mean = km.solve(baseline.params).long_run().loc["risk_premium", "mean"]
    assert mean == pytest.approx(expected, rel=1e-5)  # From a cut layout, which has its own generator.
    monkeypatch.setattr("solvers.adaptive.long_run.can_be_cut", lambda layout: False)
    with pytest.raises(km.SolveError, match="not converging"):
        km.solve(baseline.params).long_run()


def test_with_no_dealers_nothing_is_due_to_heterogeneity(solved):
    comparison = km.compare(solved(share_A=0, alpha_A=12, alpha_B=0), paths=128, quarters=400)
    assert comparison.shares["share"].abs().max() < 1e-3


@pytest.mark.slow
def test_derivatives_with_no_dealers(solved):
    derivatives = km.sensitivities(solved(**NO_DEALERS), ["gamma_A", "gamma_B", "share_A"])
    up, down = (
        solved(**NO_DEALERS, gamma_B=5.5 + step).long_run().loc["risk_premium", MOMENTS] for step in (0.1, -0.1)
    )
    # The edge y = 0 ends at a corner of the boundary, where a probability's derivative halves at a finer tolerance.
    with pytest.warns(km.AccuracyWarning, match="A probability's derivative"):
        moments = derivatives.long_run().loc["risk_premium"].unstack()
    assert moments["gamma_B"].to_numpy() == pytest.approx((up - down).to_numpy() / 0.2, rel=5e-3)
    assert moments["gamma_A"].abs().max() < 1e-6 and moments["share_A"].isna().all()
    assert derivatives.steady_state().loc["y"].tolist() == pytest.approx([0, 0, np.nan], abs=1e-9, nan_ok=True)


def test_derivatives_that_identical_types_do_not_have_are_nan(solved):
    twins = km.sensitivities(solved(gamma_A=3.2, gamma_B=3.2), ["alpha_B", "gamma_C"])
    assert twins.long_run().loc["binding_B", "mean"].isna().tolist() == [True, False]
    assert twins.free_boundary()["alpha_B"].isna().all() and twins.free_boundary()["gamma_C"].notna().all()
    alike = km.sensitivities(solved(gamma_A=5, gamma_B=5, gamma_C=5), "gamma_A").long_run()
    assert np.isnan(alike.loc["x", ("sd", "gamma_A")]) and alike.loc["multiplier_A", ("sd", "gamma_A")] == 0


def _like(params, other, kinds=("gamma", "psi")):
    return {f"{kind}_A": getattr(params, f"{kind}_{other}") for kind in kinds}


TABLE_BIAS = 5e-5
"""Interpolating the drift moves the point where a path comes to rest."""
DEGENERACIES = {
    "none": lambda p: {},
    "no dealers": lambda p: {"share_A": 0},
    "no banks": lambda p: {"share_B": 0},
    "no dealers, exact entry": lambda p: {"share_A": 0, "entry": "exact"},
    "hardly any dealers": lambda p: {"share_A": 1e-7},
    "no births": lambda p: {"kappa": 0, "rho": p.rho + p.kappa},
    "dealers like banks": lambda p: _like(p, "B") | {"alpha_B": p.alpha_A},
    "dealers like households": lambda p: _like(p, "C"),
    "one risk aversion": lambda p: {"gamma_A": p.gamma_C, "gamma_B": p.gamma_C},
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 12])
@pytest.mark.parametrize("kind", DEGENERACIES)
def test_steady_state_moments_and_long_paths_agree(kind, seed):
    """Any warning is an error here, and excuses no comparison."""
    params = draw("usual", len(DEGENERACIES), seed)[list(DEGENERACIES).index(kind)]
    solution = km.solve(params.replace(tolerance=1e-3, **DEGENERACIES[kind](params)))
    rest = solution.steady_state
    paths = km.simulate(solution, paths=256, quarters=8000, burn_in=4000, steps_per_quarter=2, seed=seed)
    if kind == "no births":
        with pytest.raises(km.SolveError, match="kappa = 0"):
            solution.long_run()
        assert max(abs(solution.at(*rest)[name]) for name in ("drift_x", "drift_y")) < 1e-6
        return
    moments = solution.long_run()
    everywhere = solution.to_xarray(21)
    at_rest = solution.at(*rest) | rest._asdict()
    for name in ("x", "y", "risk_premium", "interest_rate", "leverage_B"):
        mean, sd = moments.loc[name, MOMENTS]
        stated = 3 * moments.attrs["error_estimate"] * float(np.abs(everywhere[name]).max()) + TABLE_BIAS * abs(mean)
        means, variances = paths[f"{name}_mean"].values, paths[f"{name}_sd"].values ** 2
        squares = variances + (means - mean) ** 2
        assert means.mean() == pytest.approx(mean, abs=stated + 4 * means.std() / 16), name
        if np.isnan(sd):  # With hardly any dealers y hardly moves, and its stated error must show that it was swamped.
            sd = np.sqrt(squares.mean())
            assert (kind, name) == ("hardly any dealers", "y") and sd < 3 * moments.loc[name, "sd_error"]
        assert squares.mean() == pytest.approx(sd**2, abs=stated * (2 * sd + stated) + 4 * squares.std() / 16), name
        assert abs(at_rest[name] - mean) <= 2 * sd + stated, name
