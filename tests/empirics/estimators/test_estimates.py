"""Results share no memory with their callers, and say when a value was held at a limit."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from made_data import funding_economy, treasury_market

from kargar_model import empirics as em

CALLS = {
    "two_pass": lambda d: em.two_pass(d["returns"], d["funding"]),
    "predict": lambda d: em.predict(d["returns"]["asset_0"], d["leverage"]),
    "beta_sorts": lambda d: em.beta_sorts(d["returns"], d["funding"], groups=2),
    "mimicking_portfolio": lambda d: em.mimicking_portfolio(d["returns"].mean(axis=1), d["returns"]),
    "leverage_cycles": lambda d: em.leverage_cycles(d["leverage"] + 200, d["leverage"], d["funding"] + 50),
    "leverage_shocks": lambda d: em.leverage_shocks(d["leverage"], d["funding"], d["returns"], draws=5),
    "liquidity_shocks": lambda d: em.liquidity_shocks(**d["weekly"], lags=1, draws=5),
    "real_effects": lambda d: em.real_effects(d["leverage"], d["funding"], lags=1, draws=5),
    "noise": lambda d: em.noise(d["quotes"]),
}


@pytest.fixture
def given(cases):
    leverage, funding, returns, _ = funding_economy(120, assets=6)
    others = {"weekly": treasury_market(120)[0], "quotes": em.read_bonds("quotes_about_to_mature.csv")}
    return {"leverage": leverage, "funding": funding, "returns": returns, **others}


def scribble_on(value):
    if isinstance(value, pd.Series | pd.DataFrame):
        value.iloc[0] = value.iloc[-1]
        value.index.name = "scribbled"
    elif isinstance(value, dict):
        for each in value.values():
            scribble_on(each)
        value.clear()
    elif isinstance(value, list):
        value.append("scribbled")


def state_of(result):
    return repr([getattr(result, name) for name in dir(result) if name[0] != "_"]) + repr(result.to_dict())


@pytest.mark.parametrize("name", CALLS)
def test_nothing_given_or_handed_out_can_change_a_result(given, name):
    original = deepcopy(given)
    result = CALLS[name](given)
    before = state_of(result)
    for attribute in dir(result):
        if not attribute.startswith("_"):
            scribble_on(getattr(result, attribute))
    scribble_on(result.to_dict())
    for key, data in given.items():
        assert data.equals(original[key]) and data.index.name is None
    scribble_on(given)
    assert state_of(result) == before
    assert repr(pickle.loads(pickle.dumps(result))) == repr(result)


def test_series_do_not_lie_on_the_callers_array():
    values = np.ones(8)
    series = pd.Series(values, pd.period_range("1990Q1", periods=8, freq="Q"), copy=False)
    same = em.convert(series, "quarterly", "last")
    values[:] = 2
    assert (same == 1).all()


def test_a_correlation_held_at_its_limit_is_counted():
    leverage, funding, returns, _ = funding_economy(120)
    with pytest.warns(em.DataWarning) as caught:
        em.leverage_shocks(leverage, leverage + 0.01 * funding, returns, draws=20)
    assert any("In 20 draws the innovations' corrected correlation" in str(each.message) for each in caught)
