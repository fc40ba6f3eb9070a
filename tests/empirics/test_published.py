"""The publishers' own files. The expected figures come from an independent implementation."""

import json

import numpy as np
import pandas as pd
import pytest

from kargar_model import empirics as em

HKM = "hkm/He_Kelly_Manela_Factors_And_Test_Assets.csv"
FACTORS = "french/F-F_Research_Data_Factors.CSV"


@pytest.fixture
def data(kargar, published):
    def run(line, *patterns):
        result = kargar("data", *line.split(), *(file for each in patterns for file in published.glob(each)), "--json")
        return json.loads(result.stdout) if result.returncode == 0 else result.stderr

    return run


def test_every_file_is_read(published):
    files = [file for file in published.glob("*/*") if file.suffix.lower() in (".csv", ".prn")]
    frames = {file.name: em.read(file) for file in files}
    assert frames["25_Portfolios_5x5.CSV"].shape == (1115, 25) and frames["ltab129d.prn"].index.freqstr == "Q-DEC"
    assert frames["TEDRATE.csv"].loc["1986-01-03"].item() == 0.99
    assert frames["F-F_Momentum_Factor.CSV"].loc["1927-02", "Mom"] == pytest.approx(-0.0214)


def test_he_kelly_and_manelas_prices_of_risk(data):
    result = data(
        "price --assets FF25_* --factors intermediary_capital_risk_factor,mkt_rf --risk-free rf --intercept", HKM
    )
    expected = {"intercept": 0.0048, "intermediary_capital_risk_factor": 0.0688, "mkt_rf": 0.0119}
    assert result["prices"] == pytest.approx(expected, abs=5e-5) and round(result["r2_centred"], 2) == 0.53
    assert result["robust_t_values"]["intermediary_capital_risk_factor"] == pytest.approx(2.10, abs=0.005)


@pytest.mark.parametrize("unit", [1, 100])
def test_real_returns_raise_no_doubt_in_decimals_or_percent(published, unit):
    hkm, bill = unit * em.read(published / HKM), unit * em.read(published / FACTORS)["RF"]
    for assets in ("FF25", "US_bonds", "Sov_bonds", "Options", "CDS", "Commod", "FX", "All", "FF25|CDS"):
        returns = em.excess_returns(hkm.filter(regex=f"^({assets})"), hkm["rf"])
        assert not em.beta_sorts(returns["2002":"2009"], hkm["mkt_rf"], window=12, groups=2).warnings
    portfolios = unit * em.read(published / "french/25_Portfolios_5x5.CSV")
    for first, last in (("1930", "1932"), ("1973", "1974"), ("1981", "1981"), ("2009", "2015")):
        returns = em.excess_returns(portfolios[first:last], bill[first:last])
        assert returns.equals(portfolios[first:last].sub(bill[first:last], axis=0))


def test_a_french_file_that_lost_its_notice_is_refused(data, published):
    (100 * em.read(published / FACTORS)).to_csv("factors.csv")
    refusal = data("price factors.csv --assets 25_*:* --factors Mkt-RF --risk-free RF --start 2010", "french/25_*")
    assert "are in decimals, but RF of factors.csv is in percent" in refusal


def test_the_factors_follow_the_published_ones(published):
    hkm = em.read(published / HKM)
    assert em.scaled_innovation(hkm["intermediary_capital_ratio"]).corr(hkm["intermediary_capital_risk_factor"]) > 0.999
    old = em.balance_sheet(em.read(published / "z1_2010/ltab129d.prn")["1969Q4":])
    assert np.log(old["leverage"]).diff().corr(hkm["aem_leverage_factor"]) == pytest.approx(0.82, abs=0.01)


def test_the_cycle_facts(data):
    result = data("cycles --start 1963Q1 --end 2011Q3", "fred/BOGZ*", "fred/GDP*")
    assert list(result["sd"].values()) == pytest.approx([8.61, 10.10, 8.28, 1.46], abs=0.005)
    r = result["correlations"]
    found = [r["leverage"]["assets"], r["leverage"]["equity"], r["leverage"]["gdp"], r["assets"]["gdp"]]
    assert found == pytest.approx([0.62, -0.58, 0.26, 0.42], abs=0.005)
    for table, sector, count in (("l111", 76, 52), ("l128", 61, 42)):
        refusal = data(f"cycles --start 1963Q1 --end 2011Q3 --sector {sector}", f"z1_2017/{table}.csv", "fred/GDP*")
        assert f"not positive on {count} dates" in refusal
    refusal = data("cycles --start 1963Q1 --remove-breaks", "z1_2017/*130.csv", "fred/GDP*")
    assert "not positive" in refusal and "2008Q" in refusal


def test_leverage_shocks(data):
    line = (
        "shocks --leverage aem_leverage_ratio --funding TEDRATE,Noise_bp --risk-free RF --frequency quarterly --draws 0"
    )
    files = HKM, FACTORS, "french/25_*", "french/10_*", "fred/TEDRATE.csv", "other/hpw*"
    result = data(f"{line} --assets 25_*:*,10_*:*,US_bonds_*,Options_*", *files)
    assert list(result["parameters"].values()) == pytest.approx([0.70, 0.11, 4.53, 5.87], abs=0.005)
    assert [result["annual_prices"]["supply"], result["r2_uncentred"]] == pytest.approx([1.77, 0.70], abs=0.005)
    assert result["signs_hold"] and result["facts"]["Innovations"] == "1987Q2 to 2012Q4"


def test_prediction(published):
    z1 = pd.concat([em.read(published / f"z1_2017/{name}.csv") for name in ("l130", "l110")], axis=1)["1952Q1":]
    share = em.dealer_share(*(em.balance_sheet(z1, sector, add_miscellaneous=True)["equity"] for sector in (66, 70)))
    market = em.convert(em.read(published / FACTORS), "quarterly", "compound")["Mkt-RF"]
    goyal = em.read(published / "other/welch_goyal_quarterly.csv")
    index = goyal["Index"]
    controls = pd.DataFrame(
        {"cay": goyal["cay"], "pd": index / goyal["D12"], "cape": index / goyal["E12"].rolling(40).mean()}
    )
    level, cycle = (em.predict(market, share, controls, start=1990, end=2016, cycle=each) for each in (False, True))
    for result, expected in ((level, [-1.33, 1.56]), (cycle, [-1.59, 1.88])):
        found = [result.coefficients["dealer_share"], result.standard_errors["dealer_share"]]
        assert found == pytest.approx(expected, abs=0.005)
    assert level.r2 == pytest.approx(0.20, abs=0.005)


def test_mimicking_portfolios(data):
    data("series --start 1970 --out series.csv", "z1_2017/l1[13]0.csv")
    line = (
        "mimic series.csv --factor hifac --rivals aem_leverage_factor,intermediary_capital_risk_factor --risk-free RF"
    )
    line += " --assets 6_*:* --excess Mom --bonds US_bonds_0?,US_bonds_10 --frequency quarterly"
    files = HKM, "french/6_*", "french/F-F*"
    assert "no value in 1973Q3 to 1974Q4" in data(line, *files)
    result = data(f"{line} --allow-gaps", *files)
    assert list(result["sharpe_ratio"].values()) == pytest.approx([0.10, 0.50, 0.25], abs=0.005)
