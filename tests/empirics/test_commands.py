"""The data commands, and the model against data."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_data import funding_economy, treasury_market

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.empirics.estimators.versus import BURN_IN, SLOPE


@pytest.fixture
def economy(kargar):
    leverage, funding, returns, shocks = funding_economy(120, assets=10)
    frame = pd.concat([leverage, funding, returns / 100, pd.DataFrame(shocks, columns=["d", "s"])], axis=1)
    frame = frame.set_axis(pd.period_range("1990Q1", periods=120, freq="Q")).assign(rf=np.linspace(0, 0.01, 120))
    frame["m"] = frame["d"] / 20
    frame.to_csv("economy.csv")
    return frame.assign(**frame.filter(like="asset").sub(frame["rf"], axis=0))


@pytest.mark.slow
def test_commands_give_what_the_functions_do(data, economy):
    assets, common = economy.filter(like="asset"), "economy.csv --risk-free RF --json --force --figure f.png --export t"
    cases = {
        "price --assets asset_* --factors d,s --symmetric": em.two_pass(
            assets, economy[["d", "s"]], restriction="symmetric"
        ),
        "predict --returns asset_0 --predictor d --controls s --omit 2007..2009 --cycle --end 2015": em.predict(
            assets["asset_0"], economy["d"], economy["s"], omit=(2007, 2009), cycle=True, end="2015Q4"
        ),
        "sort --assets asset_* --factor s --market m": em.beta_sorts(assets, economy["s"], market=economy["m"]),
        "mimic --assets asset_* --factor s": em.mimicking_portfolio(economy["s"], assets),
        "shocks --assets asset_* --leverage leverage --funding funding --draws 20 --start 1991": em.leverage_shocks(
            economy["leverage"][4:], economy["funding"], assets, draws=20
        ),
    }
    for line, expected in cases.items():
        printed = data(f"{line} {common}")
        assert printed.pop("warnings") == [] and printed.pop("facts")
        flat = (pd.json_normalize(each).iloc[0].dropna().to_dict() for each in (printed, expected.to_dict()))
        found, wanted = ({key: value for key, value in each.items() if key != "failed_signs"} for each in flat)
        assert found == pytest.approx(wanted)
        assert Path("f.png").read_bytes().startswith(b"\x89PNG") and "<table" in expected._repr_html_()
    assert "\\toprule" in Path("t/prices-of-risk.tex").read_text()


def test_data_outside_the_sample_do_not_shape_the_funding_index(data, economy):
    economy = economy.assign(other=economy["funding"] + economy["d"] * np.linspace(0, 3, 120))
    economy.to_csv("all.csv"), economy[:"2009"].to_csv("part.csv")
    line = "--assets asset_* --leverage leverage --funding funding,other --draws 0 --json"
    assert data(f"shocks all.csv --end 2009 {line}")["impact"] == data(f"shocks part.csv {line}")["impact"]


def test_a_bill_rate_forgotten_or_taken_twice_is_pointed_out(data, economy):
    economy.rename(columns={"asset_0": "Mkt-RF"}).to_csv("named.csv")
    line = "predict named.csv --predictor d --json --returns"
    assert "give --risk-free rf" in data(f"{line} asset_1")["warnings"][0]
    twice = data(f"{line} Mkt-RF --risk-free rf")
    assert "excess return already" in twice["warnings"][0] and twice["facts"]["Bill rate taken off"] == "rf"
    assert not data(f"{line} Mkt-RF")["warnings"]


def test_an_excess_return_and_its_bill_rate_have_one_unit(data):
    Path("f.csv").write_text("date,Mkt-RF,RF\n1990-01,10,1\n1990-02,10,1\n1990-03,10,1\n")
    line = "read f.csv --columns Mkt-RF --frequency quarterly --how compound --json --percent"
    assert "both or neither" in data(f"{line} Mkt-RF", status=2)
    assert data(f"{line} Mkt-RF,RF")["series"]["Mkt-RF"]["1990Q1"] == pytest.approx(1.11**3 - 1.01**3)


def test_miscellaneous_liabilities_are_never_left_out_silently(data):
    levels = 100 + np.random.default_rng(0).random(12)
    lines = {"4090005": levels, "4190005": 90, "3190005": 5}
    columns = {f"FL{sector}{line}.Q": value for sector in (66, 70) for line, value in lines.items()}
    pd.DataFrame(
        columns | {"A": levels + np.arange(12) % 3, "L": 90}, pd.period_range("1990Q1", "1992Q4", freq="Q")
    ).to_csv("z.csv")
    assert "Give --sector" in data("series z.csv --assets FL664090005.Q --liabilities FL664190005.Q", status=2)
    assert "named column L" in data("series z.csv --assets A --liabilities L --json")["warnings"][0]


def test_from_the_var_to_real_effects(data):
    weekly, shocks = treasury_market(400)
    weekly.to_csv("weekly.csv")
    monthly = em.convert(pd.Series(shocks[:, 0], weekly.index), "monthly", "mean").dropna()
    np.exp(monthly.cumsum() / 100 + np.random.default_rng(0).normal(0, 1e-4, len(monthly))).rename("ip").to_csv(
        "ip.csv"
    )
    shown = data(
        "liquidity weekly.csv --vix vix --lags 2 --draws 40 --out mean.csv --draws-out draws.csv --figure var.pdf"
    )
    assert (
        "40 accepted" in shown
        and em.read("draws.csv").shape == (398, 80)
        and list(em.read("mean.csv")) == ["supply", "demand"]
    )
    result = data("effects ip.csv draws.csv --activity ip --shocks supply_* --lags 2 --draws 80 --figure e.svg --json")
    assert 0.5 < result["response"]["mean"]["2"] < 1.1


def test_noise_and_the_dealer_model(data):
    years = np.arange(1, 25) / 2
    flat = pd.DataFrame({"maturity": years, "coupon": 0, "price": 100 * np.exp(-0.04 * years)})
    pd.concat([flat.assign(date=day) for day in ("2001-02-15", "2001-02-16")]).to_csv("bonds.csv", index=False)
    assert data("noise bonds.csv --start 2001-02-16 --json --out n.csv")["noise"] == {
        "2001-02-16": pytest.approx(0, abs=1e-6)
    }
    assert data("dealers --json")["positions"]["A"] == pytest.approx(22 / 9)
    assert "It is a probability" in data("dealers --liquidation 50", status=2)


def test_files_of_two_frequencies(data, economy):
    months = pd.period_range("1990-01", periods=360, freq="M")
    pd.Series(np.random.default_rng(0).normal(1, 4, 360), months, name="stock").to_csv("monthly.csv")
    line = "predict economy.csv monthly.csv --returns stock --predictor leverage --json"
    assert "Mixed frequencies" in data(line, status=2)
    assert "--percent" in data(line + " --frequency quarterly", status=2)
    compounded = (1 + em.read("monthly.csv")["stock"] / 100).groupby(months.asfreq("Q")).prod() - 1
    expected = em.predict(compounded, economy["leverage"]).coefficients.to_dict()
    assert data(line + " --frequency quarterly --percent stock")["coefficients"] == pytest.approx(expected)


def test_mistakes_are_named_and_nothing_is_lost(data, economy):
    original = Path("economy.csv").read_bytes()
    for line, message in {
        "read economy.csv --columns levrage": "Did you mean leverage",
        "read absent.csv": "Cannot read absent.csv",
        "read economy.csv --start 2030": "No data lie from 2030",
        "read economy.csv --start soon": "'soon' is not a date",
        "read economy.csv --out economy.csv --force": "is one of the data files",
        "read economy.csv --figure f.jpg": "must end in .png",
        "read economy.csv --out none/out.csv": "Cannot write",
        "predict economy.csv --returns asset_* --predictor d": "must name one column",
        "cycles economy.csv --gdp leverage": "no Z.1 series of sector 66",
        "shocks economy.csv --assets asset_* --leverage leverage --funding d --draws 10000000": "from 0 to 100,000",
    }.items():
        assert message in data(line, status=2)
    data("read economy.csv --out copy.csv")
    assert "--force" in data("read economy.csv --out copy.csv", status=2)
    assert Path("economy.csv").read_bytes() == original and em.read("copy.csv").equals(em.read("economy.csv"))


def test_gaps_are_listed_and_names_stay_text(data, kargar):
    Path("odd.csv").write_text("date,=1+1,$\\bad$ <b> 5%\n1990Q1,1,2\n1990Q3,2,3\n")
    assert "no value in 1990Q2" in kargar("data", "read", "odd.csv").stderr
    assert "no value in 1990Q2" in data("read odd.csv --json --out o.csv --export t --figure f.png")["warnings"][0]
    assert Path("o.csv").read_text().startswith("date,'=1+1,") and "\n'=1+1," in Path("t/series.csv").read_text()
    assert r"\$\textbackslash{}bad\$" in Path("t/series.tex").read_text()


def test_simulated_paths_are_data(data, baseline):
    simulation = km.simulate(baseline, paths=3, keep_paths=3, quarters=200)
    km.save(simulation, "paths.h5")
    series, path = em.simulated_series(simulation, 1), simulation.isel(kept_path=1)
    assert series["dealer_share"].tolist() == path["y"][1:].values.tolist()
    assert em.leverage(series["dealer_assets"], series["dealer_liabilities"]).to_numpy() == pytest.approx(
        path["leverage_A"][1:]
    )
    # Dated as data are, a quarter's return moves with that quarter's change in the dealers' equity.
    assert series["excess_return"].corr(np.log(series["dealer_equity"]).diff()) > 0.95
    expected = em.leverage_cycles(series["bank_assets"], series["bank_liabilities"], series["gdp"])
    printed = data("cycles paths.h5 --block 2 --assets bank_assets --liabilities bank_liabilities --json")
    assert printed["sd"] == pytest.approx(expected.sd.to_dict()) and printed["correlations"]["leverage"]["gdp"] < -0.9
    line = "series paths.h5 --assets dealer_assets --liabilities dealer_liabilities --block 2 --json"
    built = data(f"{line} --bank-assets bank_assets --bank-liabilities bank_liabilities")["series"]
    assert list(built["dealer_share"].values()) == pytest.approx(series["dealer_share"].tolist())
    km.save(km.simulate(baseline, paths=3, quarters=20), "none.h5")
    assert "--keep-paths" in data("read none.h5", status=2)


@pytest.mark.parametrize("filter", ["bk", "hp"])
def test_the_model_and_the_data_get_the_same_statistics(baseline, filter):
    simulation = km.simulate(baseline, paths=3, keep_paths=3, quarters=91, burn_in=BURN_IN, seed=7)
    result = em.model_against_data(baseline, em.simulated_series(simulation, 2), samples=20, seed=7, filter=filter)
    assert result.table["data"].to_numpy() == pytest.approx(result.samples.loc[2].to_numpy())
    assert result.table["quarters"].tolist() == [90] * 16 + [86]
    assert result.table.loc[SLOPE, "percentile"] == pytest.approx(5 * result.samples[SLOPE].rank()[2], abs=5)


def test_the_comparison_runs_without_data(data):
    table = data("compare --samples 50 --json --figure c.png")["table"]
    assert table["data"][SLOPE] is None and table["quarters"]["bank: corr(leverage, gdp)"] == 195
    assert table["95%"]["bank: corr(leverage, gdp)"] < -0.9
    # The dividend is a random walk, whose filtered variance is the sum of the squared cumulated weights.
    assert table["mean"]["bank: s.d. of gdp (%)"] == pytest.approx(2.0, abs=0.15)


@pytest.mark.slow
def test_the_solver_and_the_empirical_methods_do_without_each_other(tmp_path):
    for code, absent in (
        ("import kargar_model.cli, kargar_model as km; [getattr(km, name) for name in km.__all__]", "statsmodels"),
        ("import kargar_model.empirics", "jax"),
    ):
        assert (
            subprocess.run(
                [sys.executable, "-c", f"{code}; import sys; sys.exit({absent!r} in sys.modules)"]
            ).returncode
            == 0
        )
    code = "import sys; sys.modules['statsmodels'] = None; from kargar_model.cli import main; main()"
    result = subprocess.run([sys.executable, "-c", code, "data", "dealers"], capture_output=True, text=True)
    assert result.returncode == 2 and ".[empirics]" in result.stderr
