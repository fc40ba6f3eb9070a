"""Two-pass pricing, prediction, sorts and mimicking portfolios."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.asset_pricing import LinearFactorModel
from made_data import autoregression
from statsmodels.api import OLS, add_constant

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.empirics.estimators.prediction import hodrick_variance


def panel(rng, periods=600, prices=(0.4, -0.6), noise=1.0):
    betas, factors = rng.uniform(-1, 2, (2, 12)), rng.normal(size=(periods, 2)) @ [[1, 0.3], [0, 1]]
    moves = factors if noise else factors - factors.mean(axis=0)
    returns = (np.array(prices) + moves) @ betas + noise * rng.normal(size=(periods, 12))
    return pd.DataFrame(returns), pd.DataFrame(factors, columns=["f", "g"])


@given(st.integers(0, 1000), st.floats(-2, 2), st.floats(0.1, 2))
def test_an_exact_model_returns_its_prices(seed, first, second):
    returns, factors = panel(np.random.default_rng(seed), 40, (first, second), noise=0)
    result = em.two_pass(returns + 0.25, factors, intercept=True)
    assert result.prices.tolist() == pytest.approx([0.25, first, second], abs=1e-10)
    assert result.r2_centred == pytest.approx(1)


def test_symmetric_prices():
    returns, factors = panel(np.random.default_rng(0), 40, (-0.5, 0.5), noise=0)
    for restriction in ("symmetric", [[-2], [2]]):
        result = em.two_pass(returns, factors, restriction=restriction)
        assert result.prices.tolist() == pytest.approx([-0.5, 0.5])
        assert result.standard_errors["f"] == pytest.approx(result.standard_errors["g"])


@pytest.mark.slow
def test_intervals_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        result = em.two_pass(*panel(rng, noise=3))
        covered.append((result.prices - [0.4, -0.6]).abs() < 1.96 * result.standard_errors)
    assert 0.93 <= np.mean(covered) <= 0.97


@pytest.mark.parametrize("intercept", [False, True])
def test_pricing_agrees_with_linearmodels(intercept):
    returns, factors = panel(np.random.default_rng(2), 20_000, noise=3)
    ours, theirs = (
        em.two_pass(returns, factors, intercept=intercept),
        LinearFactorModel(returns, factors, risk_free=intercept).fit(),
    )
    assert ours.prices.to_numpy() == pytest.approx(theirs.risk_premia.to_numpy())
    assert ours.standard_errors.to_numpy() == pytest.approx(theirs.risk_premia_se.to_numpy(), rel=0.03)


@given(st.integers(0, 1000), st.booleans())
def test_robust_errors_are_those_of_linearmodels(seed, intercept):
    rng = np.random.default_rng(seed)
    returns, factors = panel(rng, 80, noise=3)
    returns = returns.mul(1 + factors["f"].abs(), axis=0) + rng.normal(size=12)
    ours = em.two_pass(returns, factors, intercept=intercept)
    theirs = LinearFactorModel(returns, factors, risk_free=intercept).fit(debiased=False)
    assert ours.robust_standard_errors.to_numpy() == pytest.approx(theirs.risk_premia_se.to_numpy(), rel=1e-9)
    assert ours.robust_t_values.to_numpy() == pytest.approx(theirs.risk_premia_tstats.to_numpy(), rel=1e-9)


def test_robust_errors_under_a_restriction_are_the_jackknifes():
    rng = np.random.default_rng(0)
    returns, factors = panel(rng, 1000, noise=3)
    returns = returns.mul(1 + factors["f"].abs(), axis=0) + 3 * rng.normal(size=12)
    prices = []
    for t in range(1000):
        R, f = np.delete(returns, t, axis=0), np.delete(factors, t, axis=0)
        betas = np.linalg.lstsq(add_constant(f), R)[0]
        prices.append(np.polyfit(betas[2] - betas[1], R.mean(axis=0), 1))
    slope, constant = np.sqrt(999) * np.std(prices, axis=0)
    result = em.two_pass(returns, factors, intercept=True, restriction="symmetric")
    assert result.robust_standard_errors.tolist() == pytest.approx([constant, slope, slope], rel=0.02)


def test_pricing_refuses_what_is_not_identified_and_names_gaps():
    returns, factors = panel(np.random.default_rng(0), 60)
    with pytest.raises(km.InputError, match="h is constant, or a combination"):
        em.two_pass(returns, factors.assign(h=factors.sum(axis=1)))
    with pytest.raises(km.InputError, match="3 prices need at least as many test assets"):
        em.two_pass(returns[[0, 1]], factors, intercept=True)
    returns.loc[7, 3] = np.nan
    with pytest.raises(km.InputError, match=r"Gap in 3 \(returns\): no value in 7"):
        em.two_pass(returns, factors)
    with pytest.warns(em.DataWarning, match="no value in 7"):
        result = em.two_pass(returns, factors, allow_gaps=True)
    closed = em.two_pass(*(frame.drop(7).reset_index(drop=True) for frame in (returns, factors)))
    assert result.prices.tolist() == pytest.approx(closed.prices.tolist())


def predictable(rng, periods=204):
    predictor = autoregression(np.array([[0.9]]), rng.normal(size=(periods, 1)))[:, 0]
    return pd.Series(rng.normal(size=periods), name="r"), pd.Series(predictor, name="y")


@pytest.mark.slow
def test_hodricks_test_has_its_size_and_that_of_ols_does_not():
    rng = np.random.default_rng(0)
    results = [em.predict(*predictable(rng)) for _ in range(600)]
    assert 0.03 <= np.mean([each.p_values["y"] < 0.05 for each in results]) <= 0.07
    assert (
        0.22
        <= np.mean([abs(each.coefficients["y"]) > 1.96 * each.ols_standard_errors["y"] for each in results])
        <= 0.38
    )


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [12, 20])
def test_hodricks_test_has_its_size_at_long_horizons(horizon):
    rng, t_values = np.random.default_rng(0), []
    for _ in range(4000):
        r, y = predictable(rng, 108 + horizon)
        x, following = add_constant(y.to_numpy()[:108]), r.to_numpy()[1:]
        slope = np.linalg.lstsq(x, np.convolve(following, np.ones(horizon), "valid"))[0][1]
        t_values.append(slope / np.sqrt(hodrick_variance(x, following, horizon)[1, 1]))
    assert em.predict(r, y, horizon=horizon).t_values["y"] == pytest.approx(t_values[-1])
    assert 0.04 <= np.mean(np.abs(t_values) > 1.96) <= 0.06


@pytest.mark.parametrize(("given_lags", "lags"), [(None, 4), (0, 0), (9, 9)])
def test_newey_west_errors_are_those_of_statsmodels(given_lags, lags):
    r, y = predictable(np.random.default_rng(1), 64)
    theirs = OLS(r.rolling(4).sum().shift(-4)[:60], add_constant(y[:60])).fit(
        cov_type="HAC", cov_kwds={"maxlags": lags}
    )
    ours = em.predict(r, y, newey_west_lags=given_lags)
    assert ours.newey_west_standard_errors.to_numpy() == pytest.approx(theirs.bse.to_numpy())


@pytest.mark.parametrize("omitted", [range(0), range(20, 30)])
def test_prediction_agrees_with_plain_loops(omitted):
    r, y = predictable(np.random.default_rng(1), 64)
    result = em.predict(r, y, omit=(omitted[0], omitted[-1]) if omitted else None)
    dates = [t for t in range(60) if t not in omitted]
    X = np.array([[1, y[t]] for t in dates])
    slopes = np.linalg.lstsq(X, [r[t + 1 : t + 5].sum() for t in dates])[0]
    mean = np.mean([r[t + k] for t in dates for k in range(1, 5)])
    sums = [sum((np.array([1, y[s]]) for s in range(t - 3, t + 1) if s in dates), np.zeros(2)) for t in range(63)]
    w, bread = np.array(sums) * (r[1:].to_numpy() - mean)[:, None], np.linalg.inv(X.T @ X)
    scores = {t: x * (r[t + 1 : t + 5].sum() - x @ slopes) for t, x in zip(dates, X, strict=True)}
    meat = sum(max(1 - abs(s - t) / 5, 0) * np.outer(scores[s], scores[t]) for s in dates for t in dates)
    assert result.newey_west_standard_errors.to_numpy() == pytest.approx(np.sqrt(np.diag(bread @ meat @ bread)))
    assert result.coefficients.to_numpy() == pytest.approx(slopes) and result.observations == len(dates)
    assert result.standard_errors.to_numpy() == pytest.approx(np.sqrt(np.diag(bread @ w.T @ w @ bread)))


def test_a_missing_return_is_named_by_its_own_date():
    r, y = predictable(np.random.default_rng(1), 64)
    with pytest.raises(km.InputError, match=r"Gap in r: no value in 30\."):
        em.predict(r.drop(30), y)
    assert em.predict(r.drop(30), y, start=30).observations == 30


def test_noiseless_returns_sort_exactly():
    rng = np.random.default_rng(0)
    factor, betas = pd.Series(rng.normal(0.01, 0.1, 70)), rng.permutation(20) / 10
    others = pd.DataFrame(rng.normal(size=(70, 2)))
    result = em.beta_sorts(pd.DataFrame(np.outer(factor, betas) + 0.002), factor, market=factor, size_and_value=others)
    assert (result.membership == np.round(betas * 10) // 4 + 1).all(axis=None)
    table = result.performance
    assert table["beta"].tolist() == pytest.approx([0.15, 0.55, 0.95, 1.35, 1.75, 1.6])
    assert table.loc["high-low", "mean"] == pytest.approx(4 * 1.6 * factor[40:].mean())
    assert table.loc["high-low", "volatility"] == pytest.approx(2 * 1.6 * factor[40:].std())
    for column in ("capm_alpha", "three_factor_alpha"):
        assert table[column].tolist() == pytest.approx([0.008] * 5 + [0], abs=1e-12)


def test_the_future_changes_no_membership():
    rng = np.random.default_rng(0)
    stocks, factor = pd.DataFrame(rng.normal(size=(70, 23))), pd.Series(rng.normal(size=70))
    before = em.beta_sorts(stocks, factor).membership
    stocks.loc[56:], factor.loc[56:] = rng.normal(size=(14, 23)), rng.normal(size=14)
    stocks.loc[56:, 4] = np.nan
    with pytest.warns(em.DataWarning, match="no return in the next period.*56"):
        after = em.beta_sorts(stocks, factor).membership
    assert after.loc[:55].equals(before.loc[:55]) and not after.loc[56:].equals(before.loc[56:])


def test_a_factor_made_of_assets_is_mimicked_exactly():
    rng = np.random.default_rng(0)
    assets, level = pd.DataFrame(rng.normal(0.2, 1, (80, 3)), columns=list("abc")), pd.Series(rng.normal(size=80))
    bonds = pd.DataFrame({"short": level, "long": 3 * level})
    factor = (assets @ [2, -1, 1] + 2 * (0.25 * bonds["short"] + 0.75 * bonds["long"]) + 7).rename("f")
    result = em.mimicking_portfolio(factor, assets, bonds=bonds, rivals=assets["a"].rename("rival"))
    assert result.weights["f"].tolist() == pytest.approx([0.5, -0.25, 0.25, 0.5])
    assert result.sharpe_ratio["f"] == pytest.approx((factor.mean() - 7) / factor.std())
    assert result.alpha == pytest.approx(4 * np.polyfit(assets["a"], (factor - 7) / 4, 1)[1])
    with pytest.warns(em.DataWarning, match="moves against the factor"):
        em.mimicking_portfolio(-factor, assets, bonds=bonds)
    with pytest.warns(em.DataWarning, match="within two standard errors"):
        em.mimicking_portfolio(assets @ [1, -1, 0.3] + level.shift(2, fill_value=0), assets)
