"""The built-in model and the gallery's `kargar` are one economy, so every shared analysis must agree."""

import numpy as np
import pytest

import kargar_model as km
from kargar_model.custom.gallery.kargar import model
from kargar_model.empirics import simulated_series

SHARED = ["x", "y", "risk_premium", "volatility", "interest_rate", "sharpe_ratio", "leverage_A", "leverage_B"]
WITH_THE_MARGIN = [*SHARED, "multiplier_A", "price_dividend_ratio", "binding_A"]
STATE = {"x": 0.3, "y": 0.6}
SAMPLING = 4
"""Standard errors. The two models draw other shocks."""


def moments(given=None):
    def read(solution, _):
        table = solution.long_run(given).loc[WITH_THE_MARGIN]
        return table[["mean", "sd"]], table[["mean_error", "sd_error"]]

    return read


def quantiles(solution, _):
    table = solution.long_run(quantiles=[0.05, 0.5]).loc[SHARED]
    return table[["5%", "50%"]], SAMPLING * table[["5%_se", "50%_se"]]


def density(solution, _):
    found = solution.stationary_density(bins=60)
    means = [(found * found[name]).sum() / found.sum() for name in "xy"]
    # There are 2,048 paths, with about twenty independent draws in each.
    return means, SAMPLING * solution.long_run().loc[["x", "y"], "sd"] / np.sqrt(2048 * 20)


def boundary(solution, _):
    return solution.free_boundary()[["x", "y"]], 10 * solution.error_estimate


def sensitivities(solution, _):
    data = km.sensitivities(solution, ["gamma_C", "alpha_A"]).to_xarray().sel(quantity=WITH_THE_MARGIN)
    return data["derivative"], data["derivative_error"]


def sensitivities_at_a_state(solution, _):
    found = km.sensitivities(solution, ["gamma_C", "alpha_A"])
    return tuple([found.at(**STATE, errors=errors)[name] for name in SHARED[2:]] for errors in (False, True))


def boundary_sensitivities(solution, _):
    found = km.sensitivities(solution, ["gamma_C", "alpha_A"])
    return tuple(found.free_boundary(errors=errors)[["gamma_C", "alpha_A"]] for errors in (False, True))


def horizons(solution, _):
    data = km.horizons(solution, [1, 10], STATE).to_xarray().sel(cash_flow="dividends")
    names = ["bond_yield", "strip_price", "strip_premium", "price_elasticity", "passage_probability", "passage_years"]
    return tuple(np.hstack([data[name + suffix] for name in names]) for suffix in ("", "_error"))


def simulation(solution, _):
    data = km.simulate(solution, paths=512, quarters=200, steps_per_quarter=4, start=STATE)
    columns = data[["x_mean", "risk_premium_mean", "risk_premium_sd", "binding_A_mean"]].to_dataframe()
    return columns.mean(), SAMPLING * columns.sem()


def follow(solution, _):
    path = km.follow(solution, [-1.2, -2.0, 0.3], state=STATE, steps_per_quarter=16).to_xarray()
    values = path[[*SHARED, "price", "excess_return"]].to_dataframe()
    # They take the same steps, and differ by their tables, whose errors are below this.
    return values, 1e-4 * values.abs().max().to_numpy()


def crisis(solution, _):
    data = km.crisis(solution, state=STATE, shock=-3, quarters=8, paths=1024).to_xarray()
    responses = data[["x", "risk_premium", "leverage_A", "price"]].to_array()
    mean, low, high = (responses.sel(statistic=each) for each in ("mean", "p16", "p84"))
    # The bands give the sampling error. The impact has none, and the models take 4 and 16 steps a quarter.
    errors = SAMPLING * (high - low) / 2 / np.sqrt(1024) + 1e-3 * abs(mean)
    return np.vstack([mean, data["reach_A"]]), np.vstack([errors, SAMPLING * data["reach_A_se"] + 1e-3])


def sweep(_, problem):
    """At a gamma_C of 16 the banks' margin binds where x is small, and the gallery's model has none."""
    table = km.sweep(problem, {"gamma_C": [13, 14]}).to_pandas()
    names = ["risk_premium_mean", "volatility_sd", "binding_A_mean"]
    return table[names], table[[f"{name}_error" for name in names]]


def calibration(_, problem):
    targets = [{"quantity": "risk_premium", "statistic": "mean", "value": 0.0102}]
    fit = km.calibrate(problem, {"gamma_C": (10, 20)}, targets)
    slope = 6e-4  # Of the mean premium in gamma_C, rounded down.
    return fit["fitted"], (fit["model_error"] + abs(fit["model"] - 0.0102)) / slope


ANALYSES = {
    "long run": moments(),
    "binding": moments("binding_A"),
    "slack": moments("slack_A"),
    **{each.__name__: each for each in (boundary, sensitivities_at_a_state, boundary_sensitivities, follow)},
}
SLOW = (quantiles, density, sensitivities, horizons, simulation, crisis, sweep, calibration)


@pytest.mark.parametrize(
    "analysis",
    [
        *(pytest.param(each, id=name) for name, each in ANALYSES.items()),
        *(pytest.param(each, id=each.__name__, marks=pytest.mark.slow) for each in SLOW),
    ],
)
def test_every_shared_analysis_agrees_within_the_stated_errors(analysis, baseline, own):
    (ours, our_errors), (theirs, their_errors) = analysis(baseline, km.Params()), analysis(own, model)
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    gap, allowed = np.abs(ours - theirs), np.asarray(our_errors, float) + np.asarray(their_errors, float)
    assert np.isfinite(gap).mean() > 0.9
    assert not (gap > allowed).any(), np.nanmax(gap / allowed)


def test_solve_takes_a_model(own):
    solution = km.solve(model, tolerance=1e-4)
    assert solution.params.tolerance == 1e-4
    assert solution.at(**STATE)["risk_premium"] == pytest.approx(own.at(**STATE)["risk_premium"], rel=1e-4)
    with pytest.raises(km.InputError, match="method does not apply"):
        km.solve(model, method="global")


def test_the_estimators_find_dealers_and_banks_in_a_users_paths(own, baseline):
    paths = km.simulate(own, paths=1, quarters=40, keep_paths=1, steps_per_quarter=1)
    ours = simulated_series(paths)
    # The built-in model, under the same shocks.
    path = km.follow(baseline, paths["shock"][0].values).to_xarray()
    assert ours["dealer_leverage"].to_numpy() == pytest.approx(path["leverage_A"][1:-1], rel=1e-4)
    assert ours["excess_return"].to_numpy() == pytest.approx(path["excess_return"][:-2], abs=1e-5)
    assert ours["h_A"].to_numpy() == pytest.approx(paths["h_A"][0, 1:])


@pytest.mark.parametrize(
    "study",
    [
        km.compare,
        km.representative,
        lambda solution: km.deleverage(solution, 0.3),
        lambda solution: km.sweep(solution, {"gamma_C": [15]}, compare=True),
        lambda solution: km.calibrate(
            solution, {"gamma_C": (10, 20)}, [{"quantity": "heterogeneity", "statistic": "share_of_sd", "value": 0.2}]
        ),
    ],
)
def test_what_is_about_dealers_and_banks_says_so(own, study):
    with pytest.raises(km.InputError, match="for Kargar's model alone"):
        study(own)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_a_report_sets_the_two_side_by_side(baseline, own, tmp_path, order):
    import pandas as pd

    km.report([baseline, own][::order], tmp_path / "both.html", export=tmp_path)
    table = pd.read_csv(next(tmp_path.glob("both-side-by-side*.csv")), index_col=[0, 1, 2], comment="#")
    assert sorted(table) == ["Kargar's built-in model", "The kargar model"] and table.notna().all(axis=None)
    assert table["The kargar model"].to_numpy() == pytest.approx(table["Kargar's built-in model"], rel=1e-5)
    assert {"risk_premium", "binding_A"} <= set(table.index.get_level_values(2))
    assert (tmp_path / "both-boundaries.pdf").exists()
