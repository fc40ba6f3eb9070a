"""Data in the wrong units, outside the possible range, or out of step in time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_data import funding_economy, treasury_market

import kargar_model as km
from kargar_model import empirics as em

pytestmark = pytest.mark.usefixtures("cases")
MONTHS = pd.period_range("1990-01", periods=120, freq="M")
LEVERAGE, FUNDING, RETURNS = (each.set_axis(MONTHS) for each in funding_economy(120, assets=6)[:3])
RETURNS = RETURNS / 100
FACTOR, BILL = RETURNS.mean(axis=1).rename("f"), pd.Series(np.linspace(0.002, 0.005, 120), MONTHS, name="RF")
TREASURIES = treasury_market(120)[0].set_axis(MONTHS)
TAKING_RETURNS = {
    "two_pass": lambda returns: em.two_pass(returns, FACTOR),
    "predict": lambda returns: em.predict(returns["asset_0"], LEVERAGE),
    "beta_sorts": lambda returns: em.beta_sorts(returns, FACTOR, groups=2),
    "beta_sorts, market": lambda returns: em.beta_sorts(RETURNS, FACTOR, groups=2, market=returns["asset_0"]),
    "mimicking_portfolio": lambda returns: em.mimicking_portfolio(FACTOR, returns),
    "mimicking_portfolio, bonds": lambda r: em.mimicking_portfolio(FACTOR, RETURNS.iloc[:, 2:], bonds=r.iloc[:, :2]),
    "leverage_shocks": lambda returns: em.leverage_shocks(LEVERAGE, FUNDING, returns, draws=0),
    "liquidity_shocks": lambda returns: em.liquidity_shocks(
        TREASURIES["noise"], TREASURIES["positions"], returns=returns["asset_0"], lags=1, draws=5
    ),
    "excess_returns": lambda returns: em.excess_returns(returns, BILL),
}


def spoilt(data, value):
    data = data.copy()
    data.iloc[(70, 0) if data.ndim == 2 else 70] = value
    return data


def messages_of(function, *arguments):
    with pytest.warns(em.DataWarning) as caught:
        function(*arguments)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("name", TAKING_RETURNS)
def test_no_estimator_takes_an_impossible_return_silently(name):
    for value in (-66, -99.99, -9.99):
        with pytest.raises(km.InputError, match=f"asset_0.* is {value} in 1995-11"):
            TAKING_RETURNS[name](spoilt(RETURNS, value))
    for value, message in ((-1.5, "more than everything"), (-0.9999, "usual code"), (999, "gain of over")):
        assert message in messages_of(TAKING_RETURNS[name], spoilt(RETURNS, value))


@given(st.integers(0, 1000), st.sampled_from([1, 100, 10_000]), st.floats(0.01, 0.2))
def test_possible_returns_pass_in_any_unit(seed, unit, volatility):
    rng = np.random.default_rng(seed)
    returns = pd.DataFrame(np.expm1(volatility * rng.standard_t(5, (120, 4)).clip(max=10)), MONTHS)
    returns.iloc[-1, 0] = -1
    scaled = em.two_pass(unit * returns, FACTOR)
    assert not scaled.warnings and scaled.prices.item() == pytest.approx(em.two_pass(returns, FACTOR).prices.item())


def test_a_missing_code_in_any_other_series_is_refused():
    for run in (
        lambda: em.two_pass(RETURNS, spoilt(FACTOR, -66)),
        lambda: em.predict(FACTOR, spoilt(LEVERAGE, -999)),
        lambda: em.leverage_shocks(LEVERAGE, spoilt(FUNDING, -99.99), RETURNS, draws=0),
        lambda: em.real_effects(spoilt(LEVERAGE, -999), FUNDING, log=False),
        lambda: em.excess_returns(RETURNS, spoilt(BILL, -99)),
        lambda: em.convert(spoilt(LEVERAGE, -9999), "quarterly", "mean"),
    ):
        with pytest.raises(km.InputError, match="in 1995-11.*code for a missing value"):
            run()


def test_a_crsp_code_in_a_file_is_a_missing_return(data):
    result = data("sort crsp_codes.csv --assets s* --factor f --window 12 --groups 2 --json")
    assert result["performance"]["mean"]["high-low"] == pytest.approx(-0.031, abs=5e-4)
    assert "-66.0 (line 22, column s2) is taken as missing" in result["warnings"][0]
    Path("percent.csv").write_text("date,r\n2001-01,3.5\n2001-02,-66\n2001-03,-4\n")
    assert em.read("percent.csv")["r"].tolist() == [3.5, -66, -4]


def test_files_in_percent_and_in_decimals_are_not_mixed(data):
    line = "price portfolios.csv factors_low_rate.csv --assets A,B,C,D --factors Mkt-RF --risk-free RF --json"
    assert "portfolios.csv are in decimals, but RF of factors_low_rate.csv is in percent" in data(line, status=2)
    assert "units differ" in data(f"{line} --percent Mkt-RF", status=2)
    result = data(f"{line} --percent factors_low_rate:*")
    assert result["prices"]["Mkt-RF"] == pytest.approx(0.01075, abs=5e-6) and not result["warnings"]
    assert result["t_values"]["Mkt-RF"] == pytest.approx(2.29, abs=0.005)
    # By itself this bill rate could be 12% a year in decimals.
    pd.read_csv("factors_low_rate.csv").assign(RF=0.01).to_csv("factors_low_rate.csv", index=False)
    assert "units differ" in data(line, status=2)
    (100 * em.read("portfolios.csv")).to_csv("portfolios.csv")
    assert "portfolios.csv are in percent, but RF" in data(f"{line} --percent Mkt-RF,RF", status=2)


def test_the_bill_rate_has_the_returns_units_and_period():
    for returns, bill in ((RETURNS, 0 * BILL + 0.05), (RETURNS, 12 * BILL), (100 * RETURNS, 1200 * BILL)):
        with pytest.raises(km.InputError, match="in percent, or per year"):
            em.excess_returns(returns - returns.mean(), bill)
    assert "Is it in decimals" in messages_of(em.excess_returns, 100 * RETURNS, BILL)
    for returns, bill in ((100 * RETURNS, 100 * BILL), (100 * RETURNS, 0 * BILL + 0.01), (RETURNS + 0.05, BILL + 0.05)):
        assert em.excess_returns(returns, bill).equals(returns.sub(bill, axis=0))


def test_other_slips_of_units_are_pointed_out():
    mixed = RETURNS.assign(asset_0=100 * RETURNS["asset_0"])
    for name in ("two_pass", "beta_sorts", "beta_sorts, market", "mimicking_portfolio", "leverage_shocks"):
        assert "asset_0 looks like percent" in messages_of(TAKING_RETURNS[name], mixed)
    assert "Mkt-RF looks like percent" in messages_of(em.two_pass, RETURNS, (100 * FACTOR).rename("Mkt-RF"))
    for levels in (1 + FACTOR, 100 + FACTOR.cumsum()):
        assert "a price or a gross return" in messages_of(em.predict, levels, LEVERAGE)
    assert "too large for that" in messages_of(em.convert, 100 * BILL, "quarterly", "compound")
    assert "in billions" in messages_of(em.leverage, 1000 * LEVERAGE, 0.9 * LEVERAGE)
    assert "same units" in messages_of(em.dealer_share, 100 * LEVERAGE, LEVERAGE)
    assert "in levels" in messages_of(lambda: em.leverage_shocks(LEVERAGE.diff(), FUNDING, RETURNS, draws=0))
    assert "Is it a level" in messages_of(lambda: em.liquidity_shocks(**TREASURIES, logged=True, lags=1, draws=5))
    assert "looks like years" in messages_of(em.scaled_innovation, LEVERAGE.set_axis(range(1900, 2020)))


def test_the_data_beside_the_model_have_its_units():
    good = pd.DataFrame({"excess_return": FACTOR, "dealer_share": LEVERAGE / 200}).reset_index(drop=True)
    for name in good:
        with pytest.raises(km.InputError, match="--percent"):
            em.model_against_data(km.Params(), good.assign(**{name: 100 * good[name]}))


def test_percent_signs_divide_once(data):
    Path("signs.csv").write_text("date,r\n2001-01,5%\n2001-02,4\n")
    assert "already read as decimals" in data("read signs.csv --percent r", status=2)
    assert "4 (line 3, column r) lacks the percent sign" in data("read signs.csv --json")["warnings"][0]


def test_daily_data_that_cover_weekends_have_a_longer_year():
    days = pd.period_range("2001-01-01", periods=120, freq="D")
    result = em.mimicking_portfolio(FACTOR.set_axis(days), RETURNS.set_axis(days))
    assert list(result.tables.values())[1].loc["f", "mean"] == pytest.approx(365 * FACTOR.mean())


def test_weeks_end_on_the_weekly_files_day(data):
    line = "read daily.csv wednesdays.csv --frequency weekly --json --how"
    result = data(f"{line} last")
    for name in ("noise", "positions"):
        assert list(result["series"][name].values())[:3] == [3, 10, 17]
    assert not result["warnings"] and result["facts"]["Weeks of daily data"] == "end on Wednesday"
    assert list(data(f"{line} sum")["series"]["noise"].values()) == [None, 4 + 5 + 8 + 9 + 10, 71, None]
    fridays = data(f"{line} last --weekday Friday")
    assert list(fridays["series"]["noise"].values()) == [5, 12, 19] and "out of step" in fridays["warnings"][0]
    data("read wednesdays.csv --out wednesdays.csv.txt")
    assert "give --weekday" in data(f"{line.replace('days.csv', 'days.csv.txt')} last")["warnings"][0]
    assert "only to daily files" in data("read wednesdays.csv --weekday friday", status=2)


@pytest.mark.slow
@given(st.integers(0, 4), st.integers(0, 400))
def test_weeks_that_end_on_any_day_are_those_of_pandas(weekday, offset):
    days = pd.Series(np.arange(60.0), pd.bdate_range(pd.Timestamp("2001") + pd.Timedelta(days=offset), periods=60))
    name = ("monday", "tuesday", "wednesday", "thursday", "friday")[weekday]
    for how in ("last", "mean"):
        expected = days.resample(f"W-{name[:3].upper()}").agg(how)[1:-1].to_period("W")
        assert em.convert(days, "weekly", how, weekday=name)[expected.index].tolist() == expected.tolist()


def test_series_out_of_step_are_pointed_out():
    daily = pd.Series(np.random.default_rng(0).uniform(2, 3, 200), pd.bdate_range("2001", periods=200))
    wednesdays = daily[daily.index.day_of_week == 2] - 1
    message = messages_of(em.leverage, em.convert(daily, "weekly", "last").dropna(), wednesdays)
    assert "assets on Fridays, liabilities on Wednesdays" in message
    assets = em.convert(daily, "weekly", "last", weekday="wednesday")
    assert em.leverage(assets, wednesdays).tolist() == pytest.approx((wednesdays + 1).tolist())
    fiscal = LEVERAGE.set_axis(pd.date_range("1990-01-31", periods=120, freq="3ME"))
    fiscal.to_csv("fiscal.csv")
    for message in (messages_of(em.scaled_innovation, fiscal), messages_of(em.read, "fiscal.csv")):
        assert "1990-01-31 are taken as the calendar period 1990Q1" in message


def test_a_curve_is_fitted_whatever_numpy_is_told_to_raise():
    quotes = em.read_bonds("quotes_about_to_mature.csv")
    with np.errstate(all="raise"):
        assert em.noise(quotes, shortest=0, longest=100).noise.item() == pytest.approx(2.57, abs=0.005)


def test_bonds_about_to_mature_are_not_fitted(data):
    line = "noise quotes_about_to_mature.csv --json"
    result = data(line)
    assert result["noise"]["2001-03-30"] < 0.002 and not result["warnings"]
    assert data(f"{line} --shortest 0 --longest 100")["noise"]["2001-03-30"] == pytest.approx(2.57, abs=0.005)
    quotes = em.read_bonds("quotes_about_to_mature.csv")
    quotes.loc[0, "maturity"] = 0
    assert em.noise(quotes).errors.notna().equals(quotes["maturity"].between(1 / 12, 10).rename(None))


def test_outlying_issues_are_named_and_can_be_dropped(data):
    (warning,) = data("noise quotes_with_tips.csv --json")["warnings"]
    assert warning.count("type TIPS") == 5 and "type note" not in warning
    result = data("noise quotes_with_tips.csv --drop-outliers --json")
    assert result["noise"]["2001-03-30"] < 0.002 and "were left out" in result["warnings"][0]
