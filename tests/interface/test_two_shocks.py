"""Every shared analysis on one state with two shocks, against the closed forms of Vasicek's model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad

import kargar_model as km
from kargar_model.empirics import simulated_series

K, MEAN, LOADINGS, RHO, FLOOR = 0.5, 0.03, np.array([0.016, -0.012]), 0.05, 0.01
SIGMA = 0.02
SD = SIGMA / np.sqrt(2 * K)
LAW = stats.norm(MEAN, SD)


def value(z, rho=RHO, k=K):
    return (1 + MEAN) / rho + (z - MEAN) / (rho + k)


def within(table, name, mean, sd):
    row = table.loc[name]
    return abs(row["mean"] - mean) <= row["mean_error"] < 1e-5 and abs(row["sd"] - sd) <= row["sd_error"] < 1e-5


def test_long_run_and_conditional_moments(rates):
    chance, edge = LAW.cdf(FLOOR), (FLOOR - MEAN) / SD
    assert within(rates.long_run(), "z", MEAN, SD)
    assert within(rates.long_run(), "binding_floor", chance, np.sqrt(chance * (1 - chance)))
    for given, limits, share in (
        ("binding_floor", (-np.inf, edge), chance),
        ("slack_floor", (edge, np.inf), 1 - chance),
    ):
        table, law = rates.long_run(given), stats.truncnorm(*limits, MEAN, SD)
        assert within(table, "z", law.mean(), law.std())
        assert abs(table.attrs["probability"] - share) <= table.attrs["probability_error"]
    with pytest.raises(km.InputError, match="binding_floor"):
        rates.long_run("binding_flor")


@pytest.mark.slow
def test_quantiles_and_density(rates):
    row = rates.long_run(quantiles=[0.05, 0.9]).loc["z"]
    assert abs(row["5%"] - LAW.ppf(0.05)) < 4 * row["5%_se"] and abs(row["90%"] - LAW.ppf(0.9)) < 4 * row["90%_se"]
    density = rates.stationary_density(bins=40)
    assert density.dims == ("z",) and np.abs(density - LAW.pdf(density["z"])).max() < 0.03 * LAW.pdf(MEAN)


def test_the_boundary_is_a_point_that_moves_with_its_parameter(rates):
    assert rates.free_boundary().to_dict("list") == {"margin": ["floor"], "curve": [0], "z": [pytest.approx(FLOOR)]}
    moves = km.sensitivities(rates, ["c", "k"]).free_boundary()
    assert moves.loc[0, ["c", "k"]].tolist() == pytest.approx([1, 0], abs=1e-7)


def test_sensitivities(rates):
    found = km.sensitivities(rates, ["k", "c", "s2"])
    assert found.at(z=0.05)["V"] == pytest.approx([-0.02 / (RHO + K) ** 2, 0, 0], abs=1e-7)
    table = found.long_run()
    assert table.loc["z", "sd"].tolist() == pytest.approx([-SD / (2 * K), 0, SD * LOADINGS[1] / SIGMA**2], abs=1e-6)
    assert table.loc["binding_floor", ("mean", "c")] == pytest.approx(LAW.pdf(FLOOR), rel=1e-5)


def test_horizons(rates):
    years, z = np.array([1.0, 10.0]), 0.04
    result = km.horizons(rates, years, {"z": z})
    duration, level = -np.expm1(-K * years) / K, MEAN - LOADINGS @ [0.1, -0.2] / K
    log_price = (level - SIGMA**2 / (2 * K**2)) * (duration - years) - (SIGMA * duration) ** 2 / (4 * K) - duration * z
    assert (np.abs(result["bond_yield"] + log_price / years) <= result["bond_yield_error"]).all()
    wait = quad(lambda at: 2 / SIGMA**2 * LAW.sf(at) / LAW.pdf(at), FLOOR, z)[0]
    assert abs(result.passage_years - wait) <= result["passage_years_error"] < 1e-3


def test_a_kept_path_is_followed_again_from_its_shocks_and_read_as_data(rates):
    with pytest.warns(km.AccuracyWarning, match="time step may overstate"):
        paths = km.simulate(rates, paths=200, quarters=200, keep_paths=200, steps_per_quarter=1)
    shocks = paths[["shock_1", "shock_2"]].isel(kept_path=3).to_dataframe().reset_index(drop=True)
    again = km.follow(rates, shocks, steps_per_quarter=1)
    assert again["z"][:-1].values == pytest.approx(paths["z"][3].values, abs=1e-12)
    drawn = paths[["shock_1", "shock_2"]].to_array().values.reshape(2, -1)
    assert np.cov(drawn) == pytest.approx(np.eye(2), abs=0.03)
    data = simulated_series(paths, 3)
    steps = data["z"].diff() - K / 4 * (MEAN - data["z"].shift())
    assert steps[1:].to_numpy() == pytest.approx(data[["shock_1", "shock_2"]][1:] @ LOADINGS / 2, abs=1e-12)


def test_follow_takes_a_column_for_each_shock(rates):
    shocks = np.array([[-2.0, 1.0], [0.0, 0.5], [1.0, 0.0]])
    path, z = km.follow(rates, shocks), [MEAN]
    for row in shocks:  # Exact for shocks that arrive evenly over the quarter.
        z.append(MEAN + (z[-1] - MEAN) * np.exp(-K / 4) - 2 * (row @ LOADINGS) * np.expm1(-K / 4) / K)
    assert path["z"].values == pytest.approx(z, abs=3 * path.to_xarray().attrs["step_error"])
    assert path["dividend_growth"][0] == pytest.approx((0.02 - 0.0005) / 4 + shocks[0] @ [0.03, 0.01] / 2)
    dated = pd.DataFrame({"date": ["2008Q4", "2008Q3", "2009Q1"], "b": [0.5, 1, 0], "a": [0, -2, 1]})
    assert km.follow(rates, dated, column=["a", "b"])["z"].values.tolist() == path["z"].values.tolist()
    for bad in ([-2.0, 1.0], dated.assign(c=0), np.zeros((3, 3))):
        with pytest.raises(km.InputError, match="2 shocks"):
            km.follow(rates, bad)


def test_a_crisis_takes_a_size_for_each_shock(rates):
    result = km.crisis(rates, state={"z": 0.04}, shock=[-1, 0.5], quarters=8, paths=2000)
    impact, years = LOADINGS @ [-1, 0.5], np.arange(9) / 4
    assert result["z"].sel(statistic="mean").values == pytest.approx(impact * np.exp(-K * years), rel=5e-3)
    price = np.exp(-0.03 + 0.005) * value(0.04 + impact) / value(0.04) - 1
    assert result["price"][0, 0] == pytest.approx(price, rel=1e-6)
    for scenario, z in enumerate((0.04, 0.04 + impact)):  # The generator gives the same chance by another route.
        exact = km.horizons(rates, [2], {"z": z})["passage_probability"].item()
        assert abs(result["reach_floor"][scenario, -1] - exact) < 4 * result["reach_floor_se"][scenario, -1]
    with pytest.raises(km.InputError, match="2 numbers, one for each shock"):
        km.crisis(rates)


def test_a_sweep_gives_a_solution_again_from_the_model(vasicek, own):
    sweep = km.sweep(vasicek, {"rho": [0.04, 0.06]}, at={"z": 0.05})
    assert sweep["V_at"].values == pytest.approx(value(0.05, np.array([0.04, 0.06])))
    assert sweep.solution(vasicek, rho=0.06).at(0.05)["V"] == pytest.approx(value(0.05, 0.06))
    with pytest.raises(km.InputError, match="Give the model"):
        sweep.solution(rho=0.06)
    with pytest.raises(km.InputError, match="not made with this model's equations"):
        sweep.solution(own, rho=0.06)


def test_calibration_finds_known_parameters(vasicek):
    targets = [
        {"quantity": "z", "statistic": "sd", "value": SIGMA / np.sqrt(2 * 0.8)},
        {"quantity": "V", "statistic": "at", "z": 0.05, "value": value(0.05, 0.07, 0.8)},
        {"quantity": "binding_floor", "statistic": "mean", "value": stats.norm(MEAN, SIGMA / np.sqrt(1.6)).cdf(0.02)},
    ]
    fit = km.calibrate(vasicek, {"k": (0.3, 1), "rho": (0.03, 0.1), "c": (0, 0.03)}, targets)
    assert [fit.params[name] for name in ("k", "rho", "c")] == pytest.approx([0.8, 0.07, 0.02], rel=1e-5)
    assert "Value at z = 0.05 (years)" in repr(fit)


def test_a_loaded_solution_has_what_needs_no_code(rates, tmp_path):
    rates.save(tmp_path / "rates.h5")
    loaded = km.load(tmp_path / "rates.h5")
    assert loaded.free_boundary().equals(rates.free_boundary())
    options = {"shock": [-1, 0], "quarters": 2, "paths": 64}
    assert km.crisis(loaded, **options).to_xarray().equals(km.crisis(rates, **options).to_xarray())
    for needs_code in (lambda: loaded.long_run("binding_floor"), loaded.horizons, lambda: km.solve(loaded)):
        with pytest.raises(km.InputError, match="needs the model's code"):
            needs_code()
