"""Balance-sheet series and leverage cycles."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.empirics.estimators.cycles import cycle_of


def quarterly(values, name=None):
    return pd.Series(values, pd.period_range("1990Q1", periods=len(values), freq="Q"), float, name)


def test_leverage_and_the_dealer_share():
    assert em.leverage(quarterly([100]), quarterly([95])).item() == 20
    assert em.dealer_share(quarterly([1, 3]), quarterly([3, 1])).tolist() == [0.25, 0.75]
    with pytest.raises(km.InputError, match="not positive on 3 dates: 1990Q2 to 1990Q3, 1991Q1"):
        em.leverage(quarterly([100] * 5), quarterly([95, 100, 101, 95, 120]))


def test_miscellaneous_liabilities_and_breaks():
    columns = {"FL664090005.Q": [100, 210, 230], "FL664190005.Q": [95, 200, 215], "FL663190005.Q": [5, 5, 5]}
    columns |= {"FU664090005.Q": [7, 10, 20], "FU664190005.Q": [7, 5, 15]}
    z1 = pd.DataFrame({name: quarterly(values) for name, values in columns.items()})
    assert em.balance_sheet(z1, add_miscellaneous=True)["equity"].tolist() == [10, 15, 20]
    assert em.balance_sheet(z1, remove_breaks=True)["leverage"].tolist() == pytest.approx([20, 11, 130 / 15])
    with pytest.raises(km.InputError, match="no series FL704090005"):
        em.balance_sheet(z1, 70)


def test_innovations():
    assert em.scaled_innovation(quarterly(0.1 + 0.2 * 0.9 ** np.arange(30))).abs().max() < 1e-13
    level = np.random.default_rng(0).uniform(1, 2, 30)
    expected = (level[1:] - np.polyval(np.polyfit(level[:-1], level[1:], 1), level[:-1])) / level[:-1]
    assert em.scaled_innovation(quarterly(level)).to_numpy() == pytest.approx(expected)
    dummies, growth = np.eye(4)[np.arange(29) % 4], np.diff(np.log(level))
    expected = growth - dummies @ np.linalg.lstsq(dummies, growth)[0]
    assert em.aem_factor(quarterly(level)).to_numpy() == pytest.approx(expected)


def test_the_filters():
    weights = cycle_of(np.eye(49)[:, [24]], "bk")[:, 0]
    assert weights[12:15] == pytest.approx([0.2777, 0.2204, 0.0838], abs=5e-5)
    for name in ("bk", "hp"):
        assert np.abs(cycle_of(3 + 0.1 * np.arange(80.0)[:, None], name)).max() < 1e-9
    x, D = np.random.default_rng(0).normal(size=(50, 1)), np.diff(np.eye(50), 2, axis=0)
    assert cycle_of(x, "hp") == pytest.approx(x - np.linalg.solve(np.eye(50) + 1600 * D.T @ D, x))


@pytest.fixture
def sector():
    walks = np.exp(np.random.default_rng(1).normal(0, 0.03, (4, 120)).cumsum(axis=1))
    equity, leverage, gdp, prices = (quarterly(walk) for walk in walks)
    return 10 * leverage * equity * prices, (10 * leverage - 1) * equity * prices, gdp, prices, equity


@pytest.mark.parametrize(("filter", "lost"), [("bk", 24), ("hp", 0)])
def test_cycle_facts(sector, filter, lost):
    result = em.leverage_cycles(*sector[:4], filter=filter)
    cycles = result.cycles
    assert len(cycles) == 120 - lost
    assert (cycles["assets"] - cycles["leverage"] - cycles["equity"]).abs().max() < 1e-10
    assert result.sd["equity"] == pytest.approx(
        100 * cycle_of(np.log(sector[4].to_numpy())[:, None], filter).std(ddof=1)
    )
    expected = stats.pearsonr(cycles["leverage"], cycles["gdp"])
    assert (result.correlations["leverage"]["gdp"], result.p_values["leverage"]["gdp"]) == pytest.approx(expected)


def test_any_kind_of_index_serves(sector):
    expected = em.leverage_cycles(*sector[:4]).sd
    for change in (
        pd.Series.to_timestamp,
        lambda s: s.rename(str),
        lambda s: s.reset_index(drop=True),
        lambda s: s[::-1],
    ):
        pd.testing.assert_series_equal(em.leverage_cycles(*map(change, sector[:4])).sd, expected)


def test_faults_in_series_are_named_with_their_dates(sector):
    assets, liabilities, gdp = sector[:3]
    monthly = pd.Series(1.0, pd.period_range("1990-01", periods=400, freq="M"))
    for bad, message in (
        (gdp.drop(pd.Period("1995Q2")), "Gap in GDP: no value in 1995Q2"),
        (pd.concat([gdp, gdp[5:6]]), "Duplicate dates in GDP: 1991Q2"),
        (gdp.mask(gdp.index == "2000Q1", np.inf), "Infinite values in GDP: 2000Q1"),
        (monthly, "Mixed frequencies.*GDP monthly from 1990-01"),
        (gdp[:20], "share 20 dates.*GDP ends in 1994Q4"),
        (gdp.diff(), "GDP is not positive"),
        (gdp.to_numpy(), "must be a pandas Series"),
    ):
        with pytest.raises(km.InputError, match=message):
            em.leverage_cycles(assets, liabilities, bad)
    assert "GDP begins in 1991Q1" in repr(em.leverage_cycles(assets, liabilities, gdp[4:]))
