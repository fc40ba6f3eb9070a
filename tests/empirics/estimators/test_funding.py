"""Leverage demand and supply shocks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_data import IMPACT, PRICES, funding_economy
from statsmodels.tsa.api import VAR

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.empirics.estimators import bootstrap
from kargar_model.empirics.estimators.identification import covariance, impact_matrix


def test_the_closed_form():
    C = np.array([-45, 1.5]) / 39
    A = impact_matrix(np.array([[0.45, 1.8], [1.8, 41]]), C, 1)
    assert pytest.approx(IMPACT) == A and pytest.approx(PRICES) == A.T @ C
    published = np.array([[0.58, -0.34], [5.16, 3.87]])
    C = np.linalg.solve(published.T, np.array([-1, 1]) * 2.12 / 4)
    assert C[0] == pytest.approx(-1.197, abs=5e-4)
    assert impact_matrix(published @ published.T, C, 1) == pytest.approx(published)


@given(st.integers(0, 10_000), st.floats(0.1, 10), st.sampled_from([2, 3]))
def test_any_impact_matrix_meets_its_conditions(seed, kappa, size):
    rng = np.random.default_rng(seed)
    Sigma, C = covariance(rng.normal(size=(6, size))), rng.normal(size=size)
    A = impact_matrix(Sigma, C, kappa)
    prices = A.T @ C
    assert pytest.approx(Sigma) == A @ A.T and not A[:2, 2:].any()
    assert prices[0] < 0 and prices[1] == pytest.approx(-kappa * prices[0])
    assert prices @ prices == pytest.approx(C @ Sigma @ C)


def test_a_simulated_economy_is_recovered():
    leverage, funding, returns, shocks = funding_economy(20_000)
    result = em.leverage_shocks(leverage, funding, returns, draws=0)
    assert result.impact.to_numpy() == pytest.approx(IMPACT, rel=0.08) and result.signs_hold
    assert result.prices.to_numpy() == pytest.approx(PRICES, abs=0.02)
    assert result.annual_prices["supply"] == 4 * result.prices["supply"]
    assert np.abs(result.shocks - shocks[1:]).mean().max() < 0.05
    var = VAR(np.column_stack([funding, leverage])).fit(1)
    assert result.components.sum(axis=1).to_numpy() == pytest.approx(var.resid[:, 1])
    assert result.responses["supply"].to_numpy() == pytest.approx(var.ma_rep(20) @ result.impact["supply"].to_numpy())
    assert result.kappa_sweep.loc[1.0, "b_s"] == result.parameters["b_s"]
    assert em.two_pass(returns, result.shocks, restriction="symmetric").prices.to_numpy() == pytest.approx(
        result.prices
    )


def test_the_price_of_unsplit_leverage_is_what_two_passes_find():
    leverage, funding, returns, _ = funding_economy(300)
    first = em.leverage_shocks(leverage, funding, returns, draws=0)
    exact = returns[1:] - returns[1:].mean() + first.betas @ first.prices
    result = em.leverage_shocks(leverage, funding, exact, draws=0)
    innovation = result.components.sum(axis=1).rename("u")
    for name, intercept in (("with_intercept", True), ("without_intercept", False)):
        plain = em.two_pass(exact, innovation, intercept=intercept)
        assert result.raw_leverage_price[name] == pytest.approx(plain.prices["u"])
    assert result.raw_leverage_betas.to_numpy() == pytest.approx(plain.betas["u"].to_numpy())


def test_the_market_gets_a_shock_of_its_own():
    leverage, funding, returns, shocks = funding_economy(20_000)
    rng = np.random.default_rng(5)
    third = 0.3 + rng.normal(size=20_000)
    market = pd.Series((shocks + PRICES) @ [-1, 2] + 3 * third)
    returns = returns + np.outer(third, rng.uniform(0, 3, 30))
    result = em.leverage_shocks(leverage, funding, returns, market=market, draws=0)
    assert result.impact.to_numpy() == pytest.approx(np.array([[0.6, -0.3, 0], [5, 4, 0], [-1, 2, 3]]), rel=0.1)
    assert result.prices.tolist() == pytest.approx([-0.5, 0.5, 0.3], abs=0.03) and len(result.betas) == 31
    short = em.leverage_shocks(leverage[:300], funding, returns, market=market, draws=60)
    assert short.intervals.loc["annual_price_market", "low"] < 1.2 < short.intervals.loc["annual_price_market", "high"]


def test_each_asset_uses_its_own_dates():
    leverage, funding, returns, _ = funding_economy(200)
    returns.iloc[:80, :10] = returns.iloc[120, 20] = np.nan
    with pytest.warns(em.DataWarning, match="Gap in asset_20: no value in 120"):
        result = em.leverage_shocks(leverage, funding, returns, draws=20)
    u = VAR(np.column_stack([funding, leverage])).fit(1).resid
    own = [(series.dropna(), u[series.notna()]) for _, series in returns[1:].items()]
    C = np.linalg.lstsq([np.cov(r, v.T, ddof=0)[0, 1:] for r, v in own], [r.mean() for r, _ in own])[0]
    assert result.prices.to_numpy() == pytest.approx(result.impact.to_numpy().T @ C)
    assert np.isfinite(result.intervals).all(axis=None)


def test_failed_signs_are_reported_and_not_forced():
    leverage, funding, returns, _ = funding_economy(2000, prices=np.array([0.5, 0.5]))
    with pytest.warns(em.DataWarning, match="sign restrictions FAIL"):
        result = em.leverage_shocks(leverage, funding, returns, draws=10)
    assert not result.signs_hold and result.share_failing_signs == 1
    assert result.failed_signs == list(result.parameters.index[result.parameters < 0])
    with pytest.raises(km.InputError, match="C = 0"):
        em.leverage_shocks(leverage, funding, returns[1:] - returns[1:].mean(), draws=0)


@pytest.mark.slow
def test_the_bootstrap_measures_the_sampling_spread():
    estimates = [em.leverage_shocks(*funding_economy(400, seed=seed)[:3], draws=0) for seed in range(100)]
    spread = pd.DataFrame([[*each.parameters, each.annual_prices["supply"]] for each in estimates]).std()
    ticks = []
    result = em.leverage_shocks(*funding_economy(400)[:3], draws=200, progress=lambda *tick: ticks.append(tick))
    intervals = result.intervals.drop("annual_price_demand")
    assert ((intervals["high"] - intervals["low"]) / 3.92).tolist() == pytest.approx(spread.tolist(), rel=0.35)
    assert (intervals["low"] < [0.6, 0.3, 5, 4, 2]).all() and (intervals["high"] > [0.6, 0.3, 5, 4, 2]).all()
    assert ticks[0] == (0, 200) and ticks[-1] == (200, 200)
    first, again, other = (em.leverage_shocks(*funding_economy(100)[:3], draws=9, seed=s).intervals for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)


def test_the_bootstrap_gives_no_confidence_interval_for_the_fit():
    leverage, funding, returns, _ = funding_economy(143)
    alphas = np.random.default_rng(0).normal(0, 1.2, returns.shape[1])
    result = em.leverage_shocks(leverage, funding, returns + alphas, draws=40)
    assert result.r2_uncentred < 0.9 < result.r2_if_exact["low"] and "r2_uncentred" not in result.intervals.index


def test_blocks_and_the_bias_correction():
    dates = bootstrap.block_dates(np.random.default_rng(0), (500,), 20, 8)
    assert set(dates[:, 0]) == set(range(13)) and (np.diff(dates[:, :8]) == 1).all() and dates.shape == (500, 20)
    u = np.random.default_rng(0).normal(size=(1, 50, 2)) @ IMPACT.T
    Sigma = covariance(u)
    assert bootstrap.corrected(u, Sigma[:, None]) == pytest.approx(u)
    shrink = np.outer([0.9, 0.5], [0.9, 0.5])
    assert covariance(bootstrap.corrected(u, (Sigma * shrink)[:, None])) == pytest.approx(Sigma / shrink)


def test_the_funding_index_rises_with_stress():
    days = pd.bdate_range("2000-01-01", "2004-12-31")
    rng = np.random.default_rng(0)
    stress = pd.Series(rng.normal(size=len(days)), days, name="ted")
    other = (100 * stress + 50 * rng.normal(size=len(days))).rename("noise")
    ends = pd.concat([stress, other], axis=1).resample("ME").last()
    expected = ((ends - ends.mean()) / ends.std()).sum(axis=1)[2::3] / np.sqrt(2)
    assert em.funding_index(stress, other).to_numpy() == pytest.approx(expected.to_numpy())
    with pytest.raises(km.InputError, match="moves against the other measures"):
        em.funding_index(stress, -other)
