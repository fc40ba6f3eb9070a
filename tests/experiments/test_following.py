"""Paths under given shocks, the crisis's further responses, and the comparison with y held."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kargar_model as km
from kargar_model.errors import DataWarning


@pytest.mark.parametrize("changes", [{}, {"entry": "exact"}])
def test_a_kept_paths_shocks_give_that_path(solved, changes):
    kept = km.simulate(solved(**changes), paths=3, keep_paths=3, quarters=500, start=(0.3, 0.7)).sel(kept_path=2)
    path = km.follow(solved(**changes), shocks=kept["shock"], state=(0.3, 0.7))
    for name, values in kept.drop_dims("path").data_vars.items():
        assert path[name].values[:-1] * 1.0 == pytest.approx(values.values * 1.0, rel=1e-9, abs=1e-12), name


def test_finer_steps_follow_a_finely_simulated_path_better(baseline):
    kept = km.simulate(baseline, paths=8, keep_paths=8, quarters=400, steps_per_quarter=32)
    gaps = {
        steps: np.mean(
            [
                abs(km.follow(baseline, kept["shock"][k], steps_per_quarter=steps)["x"][:-1] - kept["x"][k])
                for k in range(8)
            ]
        )
        for steps in (1, 32)
    }
    assert gaps[32] < gaps[1] / 3


def test_the_price_is_dividends_over_their_yield(baseline):
    path = km.follow(baseline, [-1.2, -2.0, 0.3]).to_pandas()
    dividends = np.exp(3 * (0.022 - 0.035**2 / 2) / 4 - 2.9 * 0.035 / 2)
    ratio = path["price_dividend_ratio"]
    assert path["price"].iloc[-1] == pytest.approx(dividends * ratio[3] / ratio[0] - 1)


@pytest.mark.slow
def test_a_dated_file_a_series_and_a_list_agree(kargar, baseline):
    Path("shocks.csv").write_text("date;shock;other\n2008Q4;-2,0;1\n2008Q3;-1,2;1\n2009Q1;0,3;1\n")
    printed = json.loads(kargar("follow", "--params", "baseline", "--shocks", "shocks.csv", "--json").stdout)
    assert printed["date"] == ["2008Q3", "2008Q4", "2009Q1", "2009Q2"]
    listed = kargar("follow", "--params", "baseline", "--shocks=-1.2,-2,0.3", "--out", "list.h5", "--json")
    series = pd.Series([-1.2, -2, 0.3], pd.date_range("2008-09-30", periods=3, freq="QE"))
    assert json.loads(listed.stdout)["x"] == printed["x"] == pytest.approx(km.follow(baseline, series)["x"].values)
    assert km.load("baseline-follow.h5").plot("x").lines[0].get_xdata()[0] == 2008.5
    assert kargar("report", "baseline-follow.h5").returncode == 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date,shock\n2008Q1,1\n2008Q2,1\n2008Q4,1\n", "no value in 2008Q3"),
        ("date,shock\n2008-01,1\n2008-02,1\n2008-03,1\n", "monthly"),
        ("date,a,b\n2008Q1,1,2\n2008Q2,1,2\n", "which one has the shocks: a, b"),
        ("quarter,shock\n1,1\n2,1\n3,1\n", "those of `kargar data read`"),
        ("shock\n1.5\n-2.5\n", "undated shocks as a list"),
        ("date,shock\n2008Q1,1\n2008Q2,-350\n", "standard deviations"),
    ],
)
def test_a_bad_file_is_named(baseline, tmp_path, text, words):
    (tmp_path / "shocks.csv").write_text(text)
    with pytest.raises(km.InputError, match=words):
        km.follow(baseline, tmp_path / "shocks.csv")


@pytest.mark.parametrize("shocks", [[], [1, np.nan], [[1, 2], [3, 4]], None])
def test_a_bad_list_is_refused(baseline, shocks):
    with pytest.raises(km.InputError, match="shock"):
        km.follow(baseline, shocks)


@pytest.mark.slow
def test_a_crisis_gives_prices_and_the_chance_of_leaving(baseline):
    result = km.crisis(baseline)
    attrs = result.to_xarray().attrs
    before, after = baseline.at(*attrs["state"]), baseline.at(*attrs["state_after_shock"])
    mean = result.to_pandas().xs("mean")
    assert mean["price"][0] == pytest.approx(np.exp(-0.07) * before["dividend_yield"] / after["dividend_yield"] - 1)
    for name in ("price", "dividend_yield", "sharpe_ratio", "leverage_ratio"):
        assert mean[name][1] == pytest.approx(mean[name][0], rel=0.02), name
    leaving = result.to_xarray().sel(scenario="no shock", quarter=[4, 20, 40])
    assert (abs(leaving["leave_A"] - [0.0243, 0.3022, 0.4634]) < 3 * leaving["leave_A_se"]).all()


@pytest.mark.slow
def test_the_premium_varies_less_with_y_held(baseline):
    result = km.compare(baseline)
    assert float(result["risk_premium_y_held_sd"].mean()) == pytest.approx(0.00163, rel=0.01)
    assert result.shares_y_held.loc["variance", "share"] == pytest.approx(1 - (0.00163 / 0.00173) ** 2, abs=0.01)


def test_a_negative_share_is_explained(solved):
    result = km.compare(solved("tight_margin"), paths=256)
    assert result.shares.loc["variance", "share"] < -1 and "banks take up" in repr(result)


def test_growth_rates_are_not_taken_for_shocks_in_silence(baseline):
    growth, p = np.array([-0.005, -0.021, -0.011]), baseline.params
    with pytest.warns(km.AccuracyWarning, match="If these are growth rates"):
        km.follow(baseline, growth)
    path = km.follow(baseline, (growth - (p.mu_D - p.sigma_D**2 / 2) / 4) / (p.sigma_D / 2))  # The manual's formula.
    assert path["dividend_growth"].values[:-1] == pytest.approx(growth) and path.warnings == ()


NEWEST_FIRST = ["2009Q1", "2008Q4", "2008Q3"]


@pytest.mark.parametrize(
    "dates",
    [
        {"date": NEWEST_FIRST},
        {"Unnamed: 0": NEWEST_FIRST},
        {"when": pd.to_datetime(["2009-03-31", "2008-12-31", "2008-09-30"])},
        {"date": pd.PeriodIndex(NEWEST_FIRST, freq="Q")},
        {"yyyyq": [20091, 20084, 20083]},
        {"year": [2009, 2008, 2008], "quarter": [1, 4, 3]},
    ],
    ids=lambda dates: "-".join(dates),
)
def test_a_table_is_read_as_its_file_is(baseline, tmp_path, dates):
    table = pd.DataFrame(dates | {"shock": [0.3, -2.0, -1 / 3]})
    table.to_csv(tmp_path / "shocks.csv", index=False)
    expected = km.follow(baseline, tmp_path / "shocks.csv").to_xarray()
    assert expected["shock"].values[:3].tolist() == [-1 / 3, -2.0, 0.3] and expected["date"][0] == "2008Q3"
    for given in (table, table.iloc[[1, 0, 2]], table.rename(columns={"shock": "gdp"}), table.assign(note="a")):
        assert km.follow(baseline, given).to_xarray().identical(expected)


def test_other_labels_put_shocks_in_order(baseline):
    shocks = [0.3, -2.0, -1.0]
    dated = xr.DataArray(shocks, {"time": pd.to_datetime(["2009-03-31", "2008-12-31", "2008-09-30"])})
    for given in (dated, pd.DataFrame({"quarter": [3, 2, 1], "shock": shocks})):
        assert km.follow(baseline, given)["shock"].values[:3].tolist() == shocks[::-1]
    with pytest.warns(DataWarning, match="whole numbers out of order"):
        km.follow(baseline, pd.Series(shocks, [2, 0, 1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,shock\n2008-01,1\n2008-02,1\n2008-03,1\n", r"The shocks are monthly\."),
        ("date,shock\n2008Q1,1\n2008Q2,1\n2008Q4,1\n", "no value in 2008Q3"),
        ("date,shock\n2008Q3,\n2008Q4,\n2009Q1,\n", "There are no shocks: every value is missing"),
        (
            "date,shock\n2008Q3,-1\n2008Q4,#DIV/0!\n2009Q1,0.5\n",
            r"'#DIV/0!' \(line 3, column shock\) is not a number\.$",
        ),
        ("date,shock\n2008Q3,-1\n2008Q4,1\n2008Q4,2\n", r"Duplicate dates: 2008Q4 \(first on line 4\)\.$"),
        ("date,shock\n08Q3,-1\n08Q4,1\n", r"--century 1950\.\nOptions for reading a file are those of"),
    ],
)
def test_a_file_and_its_table_get_the_same_refusal_and_no_wrong_advice(baseline, tmp_path, text, message):
    (file := tmp_path / "shocks.csv").write_text(text)
    for given in (file, pd.read_csv(file)):
        with pytest.raises(km.InputError, match=message):
            km.follow(baseline, given)


def test_numpys_error_settings_change_nothing(baseline):
    def run():
        return km.crisis(baseline, paths=50).to_xarray(), km.follow(baseline, [-20] * 2200).to_xarray()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        expected = run()
        with np.errstate(all="raise"):
            assert all(each.identical(other) for each, other in zip(run(), expected, strict=True))
            assert set(np.geterr().values()) == {"raise"}
