"""Goldberg's noise measure, VAR, real effects and dealer model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_data import autoregression, treasury_market
from statsmodels.tsa.api import VAR

import kargar_model as km
from kargar_model import empirics as em
from kargar_model.empirics.estimators import signvar


def zero_yield(t, b0, b1, b2, b3, tau1, tau2):
    g1, g2 = ((1 - np.exp(-t / tau)) * tau / t for tau in (tau1, tau2))
    return b0 + b1 * g1 + b2 * (g1 - np.exp(-t / tau1)) + b3 * (g2 - np.exp(-t / tau2))


def quotes(curve, years, errors=0.0, date="2001-02-15"):
    """Dirty prices, with each bond's zero yields moved by its error."""
    rows = []
    for k, (left, error) in enumerate(zip(years, np.broadcast_to(errors, len(years)), strict=True)):
        times, coupon = np.arange(left, 1e-9, -0.5), 2.0 + k % 5
        discounts = np.exp(-(zero_yield(times, *curve) + error) * times)
        rows.append((pd.Timestamp(date), left, coupon, 100 * discounts[0] + coupon / 2 * discounts.sum()))
    return pd.DataFrame(rows, columns=["date", "maturity", "coupon", "price"])


CURVE = (0.05, -0.02, 0.03, -0.02, 1.5, 8.0)
YEARS = np.linspace(0.2, 12, 60)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.integers(0, 1000))
def test_bonds_priced_off_the_curve_have_no_noise(seed):
    curve = np.random.default_rng(seed).uniform([0.02, -0.04, -0.06, -0.06, 0.3, 4], [0.08, 0.03, 0.06, 0.06, 3, 15])
    assert em.noise(quotes(curve, YEARS), clean=False).noise.item() < 0.01


def test_noise_is_the_yield_error_from_one_to_ten_years():
    errors = 5e-4 * (-1) ** np.arange(60)
    result = em.noise(quotes(CURVE, YEARS, errors), clean=False)
    measured = (YEARS >= 1) & (YEARS <= 10)
    assert result.noise.item() == pytest.approx(5, rel=0.02)
    assert result.noise.item() == pytest.approx(np.sqrt((result.errors[measured] ** 2).mean()))
    assert result.errors[measured].to_numpy() == pytest.approx(1e4 * errors[measured], abs=1)


def test_clean_prices_and_calendar_maturities():
    today, maturities = pd.Timestamp("2001-03-10"), pd.date_range("2001-04-30", periods=40, freq="3ME")
    years, accrued = [], []
    for maturity in maturities:
        coupons = pd.date_range(end=maturity, periods=30, freq="6ME")
        left, previous = coupons[coupons > today], coupons[coupons <= today][-1]
        accrued.append((today - previous) / (left[0] - previous))
        years.append((len(left) - accrued[-1]) / 2)
    table = quotes(CURVE, years, date=today)
    table = table.assign(maturity=maturities, price=table["price"] - table["coupon"] / 2 * accrued)
    assert em.noise(table).noise.item() < 1e-4
    with pytest.warns(em.DataWarning, match="Outlying quotes"):
        assert em.noise(table, clean=False).noise.item() > 5


def test_bad_quotes_are_named():
    good = quotes(CURVE, YEARS)
    with pytest.warns(em.DataWarning, match="fewer than 8 maturities.*2001-02-16"):
        result = em.noise(pd.concat([good, quotes(CURVE, YEARS[:5], date="2001-02-16")]), clean=False)
    assert result.noise.isna().tolist() == [False, True]
    for bad, message in (
        (good.assign(price=good["price"] / 100), "per 100 of face"),
        (pd.concat([good, good[:1]]), "twice"),
    ):
        with pytest.raises(km.InputError, match=f"{message}.*2001-02-15"):
            em.noise(bad)


def test_the_rotations_with_a_unit_covariance():
    signs = [signvar.Restriction(*each, 0) for each in ((0, 1, 1), (0, 0, -1), (1, 1, 1), (1, 0, 1))]
    impacts = signvar.signed(signvar.rotations(np.random.default_rng(0), 100_000, 2), signs)[:, None]
    passed = signvar.satisfies(impacts, signs)
    assert passed.mean() == pytest.approx(0.5, abs=0.005)
    assert impacts[passed, 0, :, 0].mean(axis=0) == pytest.approx([-2 / np.pi, 2 / np.pi], abs=0.005)
    assert signvar.variance_shares(impacts[passed]) == pytest.approx(0.5, abs=0.005)


def test_the_posterior_and_responses_agree_with_statsmodels():
    data = np.log(treasury_market(150)[0].iloc[:, :2].to_numpy())
    fit, theirs = signvar.regress(data, 3, trend=False), VAR(data).fit(3)
    assert fit.coefficients == pytest.approx(np.roll(theirs.params, -1, axis=0))
    assert signvar.responses_of(fit.coefficients[None, :6], np.eye(2)[None], 9)[0] == pytest.approx(theirs.ma_rep(9))
    drawn = signvar.sample(fit, [signvar.Restriction(0, 0, 1, 0)], 40_000, 40_000, 0, None)
    Sigma = theirs.resid.T @ theirs.resid / (147 - 3)
    assert (drawn.impacts @ drawn.impacts.mT).mean(axis=0) == pytest.approx(Sigma, rel=0.02)
    expected = np.kron(np.linalg.inv(fit.X.T @ fit.X), Sigma)
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.cov(drawn.coefficients.reshape(40_000, -1).T) / scale == pytest.approx(expected / scale, abs=0.03)


@pytest.mark.parametrize("further", [False, True])
def test_the_var_keeps_its_signs_and_adds_up(further):
    data, truth = treasury_market()
    result = em.liquidity_shocks(**data, lags=2, draws=200, further_shocks=further)
    assert result.accepted == 200 and 0 < result.acceptance_rate < 0.5
    low, high = result.responses_low.loc[:12], result.responses_high.loc[:12]
    assert (high["supply", "noise"] < 0).all() and (low["supply", "positions"] > 0).all()
    assert (low["demand"][["noise", "positions"]] > 0).all(axis=None)
    if further:
        assert (
            (low["rate_risk", "move"] > 0).all()
            and (low["equity", "vix"] > 0).all()
            and high["equity", "returns"][0] < 0
        )
    assert result.variance_shares.T.groupby("variable").sum().to_numpy() == pytest.approx(1)
    logs = np.log(data.assign(returns=np.exp(data["returns"])))[2:]
    assert result.contributions.T.groupby("variable").sum().T[list(data)].to_numpy() == pytest.approx(logs.to_numpy())
    assert np.corrcoef(result.shocks["supply"], truth[2:, 0])[0, 1] > 0.9
    assert result.shock_draws["supply"].mean(axis=1).to_numpy() == pytest.approx(result.shocks["supply"].to_numpy())


def test_a_contribution_is_the_shocks_convolved_with_their_responses():
    data = treasury_market(120)[0]
    result = em.liquidity_shocks(data["noise"], data["positions"], lags=3, draws=1, horizon=120)
    expected = np.convolve(result.shocks["demand"], result.responses["demand", "noise"])[:117]
    assert result.contributions["demand", "noise"].to_numpy() == pytest.approx(expected)


def test_the_draw_cap_is_reported():
    data = treasury_market(200)[0]
    with pytest.warns(em.DataWarning, match="of the 1,000 draws wanted"):
        result = em.liquidity_shocks(**data, lags=2, max_draws=300)
    assert result.acceptance_rate == result.accepted / 300
    swings = np.exp(autoregression(-0.9 * np.eye(2), np.random.default_rng(0).normal(size=(200, 2))))
    with pytest.raises(km.SolveError, match="None of 2,000 draws"):
        em.liquidity_shocks(pd.Series(swings[:, 0]), pd.Series(swings[:, 1]), lags=1, max_draws=2000)
    with pytest.raises(km.InputError, match="--logged"):
        em.liquidity_shocks(np.log(data["noise"]) - 1.1, data["positions"])


@pytest.mark.parametrize("log", [True, False])
def test_known_shocks_recover_their_effects(log):
    rng = np.random.default_rng(0)
    weekly = pd.Series(rng.normal(size=5218), pd.date_range("1900-01-04", periods=5218, freq="W-THU"))
    monthly = weekly.groupby(weekly.index.to_period("M")).mean()[:1199]
    slopes, phi = np.array([0.5, 0.3, -0.2, 0.1]), np.array([[0.5, 0.2], [1, 0]])
    errors = autoregression(phi, rng.normal(size=(1199, 1)) * [0.2, 0])[:, 0]
    level = pd.Series((0.1 + np.convolve(monthly, slopes)[:1199] + errors).cumsum(), monthly.index)
    result = em.real_effects(np.exp(level / 100) if log else level, weekly, log=log, lags=3, draws=400)
    assert result.slopes.to_numpy() == pytest.approx(slopes, abs=0.04)
    assert result.ar_coefficients.tolist() == pytest.approx([0.5, 0.2], abs=0.07)
    assert result.response["mean"].to_numpy() == pytest.approx(result.slopes.cumsum().to_numpy())
    X = np.column_stack([np.ones(1196), *(monthly.to_numpy()[3 - k : 1199 - k] for k in range(4))])
    X = X[2:] - 0.5 * X[1:-1] - 0.2 * X[:-2]
    error = 0.2 * np.sqrt(np.linalg.inv(X.T @ X)[1:, 1:].sum())
    assert (result.response["high"] - result.response["low"])[3] / 2 == pytest.approx(error, rel=0.2)


def test_doubt_about_the_shocks_widens_the_band_and_errors_stay_stationary():
    rng = np.random.default_rng(0)
    shock = pd.Series(rng.normal(size=300))
    level = (shock + 0.3 * rng.normal(size=300)).cumsum()
    sure, unsure = (
        em.real_effects(level, s, log=False, lags=1, draws=200) for s in (shock, pd.concat([shock, 2 * shock], axis=1))
    )
    assert unsure.response.loc[0, ["low", "high"]].tolist() == pytest.approx([0.5, 1], abs=0.06)
    assert sure.response.loc[0, ["low", "high"]].tolist() == pytest.approx([1, 1], abs=0.06)
    explosive = pd.Series(autoregression(np.array([[1.01]]), rng.normal(size=(300, 1)))[:, 0]).cumsum()
    assert em.real_effects(explosive, shock, log=False, lags=1, ar=1, draws=50).ar_coefficients[1] < 1
    explosive = pd.Series(autoregression(np.array([[1.03]]), rng.normal(size=(300, 1)))[:, 0]).cumsum()
    with pytest.warns(em.DataWarning, match="of 50 chains the AR coefficients drawn last were not stationary"):
        em.real_effects(explosive, shock, log=False, lags=1, ar=1, draws=50)


def test_the_dealer_models_known_answer():
    result = em.dealer_model(gamma=2, gamma_d=1, imbalance=0.1, liquidation=0.25, kappa=2, variance=0.04, supply=1)
    assert result.positions.tolist() == pytest.approx([22 / 9, -14 / 9])
    assert result.premia.tolist() == pytest.approx([19 / 225, 1 / 225])
    assert (result.price_gap, result.gross_position) == pytest.approx((18 / 225, 4))


@given(*[st.floats(0.05, 5)] * 5, st.floats(0, 1))
def test_the_dealer_model_clears_its_markets(gamma, gamma_d, u, sigma, g, chance):
    result = em.dealer_model(gamma=gamma, gamma_d=gamma_d, imbalance=u, variance=sigma, supply=g, liquidation=chance)
    x, premia = result.positions.to_numpy(), result.premia.to_numpy()
    assert premia == pytest.approx(gamma_d * sigma * (1 + chance * np.eye(2)) @ x)
    assert premia / (gamma * sigma) - np.array([u, -u]) / sigma + x == pytest.approx([g, g])
