"""The policies on the test grids, against an independent solution; and the cache of the households."""

import json
import threading
import time
from importlib import metadata

import numpy as np
import pytest

import kargar_model as km
from kargar_model.related import liquidity_policy
from kargar_model.related.inputs import values_from
from kargar_model.related.liquidity import cache, households
from kargar_model.related.liquidity.markets import Markets, policies
from kargar_model.related.liquidity.parameters import FRICTIONS, PARAMETERS

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")


@pytest.fixture(scope="module")
def model():
    return liquidity_policy(grid="test")


def test_the_steady_state(model):
    assert "test grids are coarse" in model.warnings[0]
    levels = model["steady_state"].to_series()
    assert levels[["liquid_assets", "illiquid_assets", "government_debt"]].tolist() == pytest.approx(
        [0.828, 3.533, 0.506], abs=6e-4
    )
    assert levels[["poor_hand_to_mouth", "wealthy_hand_to_mouth", "mpc"]].tolist() == pytest.approx(
        [0.158, 0.265, 0.189], abs=6e-4
    )
    assert levels["consumption"] == pytest.approx(0.634912, abs=1e-6)


def test_the_impacts(model):
    table = model.to_pandas().assign(twelve=liquidity_policy(grid="test", SK=12, SB=12).to_pandas()["given"]).iloc[:3]
    expected = {
        "inelastic": [4.53, 3.14, 1.34],
        "twelve": [4.51, 1.96, 1.24],
        "given": [3.19, 0.38, 0.68],
        "elastic": [2.85, 0.025, 0.53],
    }
    for supply, values in expected.items():
        assert table[supply].tolist() == pytest.approx(values, abs=0.01), supply
    assert model["spending"][0] == pytest.approx(2.5196, abs=5e-5)


@pytest.mark.parametrize("friction", FRICTIONS)
def test_the_omitted_market_clears_under_every_friction(model, friction):
    assert liquidity_policy(grid="test", friction=friction).to_xarray().attrs["omitted_market_gap"] < 1e-7


def test_output_is_what_is_spent(model):
    data = model.to_xarray()
    spent = data["consumption"] + data["investment"] + data["spending"] * (data["policy"] == "spending")
    assert abs(spent - data["output"]).max() < 1e-7


def test_the_decomposition_has_the_papers_multiplier_form(model):
    values = model.params
    found = cache.demand_of(values, print)
    markets = Markets(values, found, None, 200)
    paths = markets.respond(policies(values, found, 200))
    (goods_y, goods_K, *_), (supply_y, supply_K, *_) = (
        np.hsplit(each, 4) for each in (markets.goods, markets.excess_supply)
    )
    multiplier = np.eye(200) - goods_y + goods_K @ np.linalg.solve(supply_K, supply_y)
    assert np.linalg.solve(multiplier, paths["goods"] + paths["asset"]) == pytest.approx(paths["output"], abs=1e-8)


def test_what_depends_on_the_horizon_is_left_out_or_warned_of(model):
    assert model["asset"].sel(supply="elastic", policy="rate_cut").isnull().all()
    assert not any("not returned" in each for each in model.warnings)
    assert (
        "Under the given supply, output has not returned" in liquidity_policy(grid="test", friction="cap").warnings[0]
    )


def test_the_adjustment_cost_is_the_papers():
    from sequence_jacobian.hetblocks.hh_twoasset import get_Psi_and_deriv

    rA, before, after, chi2 = 0.01, np.array([0, 2.0, 30]), np.array([0.3, 1.5, 31]), 2.0154
    x = (after - (1 + rA) * before) / (before + 0.1)
    cost, slope = 23.34 / chi2 * abs(x) ** chi2 * (before + 0.1), 23.34 * np.sign(x) * abs(x) ** (chi2 - 1)
    theirs = get_Psi_and_deriv(after, before, rA, *households._costs(rA, 0.1, 23.34, chi2), chi2)
    assert np.array(theirs) == pytest.approx(
        np.array([cost, slope, -(1 + rA) * slope - (chi2 - 1) * cost / (before + 0.1)]), rel=1e-14
    )


def test_the_command_its_file_and_its_report(kargar, model):
    settings = [
        each
        for text in ["grid=Test", "sk=18", "SB=18", "gamma=0.85", "shock_persistence=0.7", "debt_persistence=0.9"]
        for each in ("--set", text)
    ]
    ran = kargar("related", "liquidity-policy", *settings, "--json")
    restored = km.load("liquidity-policy.h5")
    assert (
        json.loads(ran.stdout)["impact"] == restored.impact != model.impact
        and "Solving the households" not in ran.stderr
    )
    assert restored.params["grid"] == "test" and liquidity_policy(restored.params).impact == restored.impact
    assert kargar("report", "liquidity-policy.h5").returncode == 0


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"friction": "diversoin"}, "Did you mean diversion"),
        ({"friction": "cap", "SK": 3}, "SK has no effect"),
        ({"gamma": 94}, "between 0 and"),
    ],
)
def test_bad_input_is_named(values, words):
    with pytest.raises(km.InputError, match=words):
        liquidity_policy(**values)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(metadata, "version", lambda name: metadata.distribution("absent-" + name))
    with pytest.raises(km.InputError, match="extra `related`"):
        liquidity_policy()


def test_the_cache_is_keyed_by_the_households_is_shared_and_mends_itself(monkeypatch, tmp_path):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    solved, messages = [], []

    def slow(values, progress):
        solved.append(values.chi1)
        time.sleep(0.5)
        return cache.Demand(values.chi1, 0, 0, 0, 0, 0, np.ones(3))

    def ask(**changes):
        return cache.demand_of(values_from(PARAMETERS, None, changes), messages.append).rA

    monkeypatch.setattr(households, "solve_households", slow)
    threads = [threading.Thread(target=ask, kwargs={"SK": SK}) for SK in (1, 2)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert solved == [23.34] and any("Waiting" in each for each in messages)
    assert (ask(friction="cap"), ask(chi1=20), solved) == (23.34, 20, [23.34, 20])
    for entry in tmp_path.rglob("*.program"):
        entry.write_bytes(entry.read_bytes()[:-5])
    assert (ask(), len(solved)) == (23.34, 3)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(entry))  # A file, in which no folder can be made.
    assert ask() == 23.34
