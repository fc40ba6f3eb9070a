"""The financial block against the nonlinear model of asset diversion, and the earnings chain against its moments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km
from kargar_model.related.inputs import values_from
from kargar_model.related.liquidity import earnings
from kargar_model.related.liquidity.finance import Friction, Sector, friction_of, supply_elasticities
from kargar_model.related.liquidity.parameters import PARAMETERS

SECTOR, N, STEP = Sector(4, 0.06, 0.035 / 4), 60, 1e-6


def friction(name, sector=SECTOR, **values):
    return friction_of(values_from(PARAMETERS, None, {"friction": name, **values}), sector)


def test_the_checked_elasticities():
    assert friction("diversion") == pytest.approx((11.8959, 12, 0.998217), rel=5e-6)
    assert friction("diversion_liquid_rate").gamma == pytest.approx(1.007, abs=5e-4)
    EK, EB = supply_elasticities(SECTOR, friction("diversion"), N)
    assert [EK[0, 1], EK[7, 8], EK[8, 8], EB[20, 8]] == pytest.approx([3.96530, 4.59261, 4.46815, -2.54172], abs=5e-6)
    assert supply_elasticities(SECTOR, friction("empirical"), N)[0][0, 1] == pytest.approx(25 / 3)


def log_claims(sector, leverage_at, rK, rB):
    """Leverage backward from its steady state, and net worth forward from its own."""
    leverage = np.full(N + 1, float(sector.leverage))
    for t in reversed(range(N)):
        leverage[t] = leverage_at(leverage[t + 1], rK[t + 1], rB[t + 1])
    worth, last, claims = 1.0, sector.leverage, []
    for t in range(N):
        issued = sector.issuance * (leverage[t] - sector.leverage) * (t > 0)
        worth = (
            ((1 - sector.exit) * (1 + rB[t] + (rK[t] - rB[t]) * last) + issued) * worth
            + 1
            - (1 - sector.exit) * sector.return_on_equity
        )
        last = leverage[t]
        claims.append((last - 1) * worth)
    return np.log(claims)


def by_differences(sector, leverage_at):
    rK, rB = np.full(N + 1, sector.rK), np.full(N + 1, sector.rB)
    in_K = [
        log_claims(sector, leverage_at, rK + e, rB) - log_claims(sector, leverage_at, rK - e, rB)
        for e in STEP * np.eye(N + 1)
    ]
    in_B = [
        log_claims(sector, leverage_at, rK, rB + e) - log_claims(sector, leverage_at, rK, rB - e)
        for e in STEP * np.eye(N + 1)
    ]
    return np.array([in_K, in_B]).mT / (2 * STEP)


DISCOUNTS = {
    "diversion": lambda rK, rB: 1 / (1 + rK),
    "diversion_liquid_rate": lambda rK, rB: 1 / (1 + rB),
    "diversion_constant": lambda rK, rB: 0.99,
}


@pytest.mark.parametrize("name", DISCOUNTS)
@pytest.mark.parametrize(("sector", "within"), [(SECTOR, 3e-9), (Sector(3, 0.08, 0.012, 0.004, issuance=0.02), 1e-8)])
def test_the_elasticities_are_those_of_the_nonlinear_model(name, sector, within):
    f, discount = sector.exit, DISCOUNTS[name]
    worth = discount(sector.rK, sector.rB) * sector.return_on_equity
    divertible = sector.leverage * (1 - worth * (1 - f)) / (worth * f)
    if (name, sector) == ("diversion", SECTOR):
        assert divertible == pytest.approx(2.309179, abs=5e-7)

    def leverage_at(later, rK, rB):
        value = discount(rK, rB) * (f * divertible + (1 - f) * later)
        return value * (1 + rB) / (1 - value * (rK - rB))

    exact = supply_elasticities(sector, friction(name, sector), N)
    assert np.abs(by_differences(sector, leverage_at) - exact).max() < within


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("verification", lambda RK, RB: 3 + 25 * (RK / RB - 1.012 / 1.004)),
        ("leverage_cost", lambda RK, RB: 3 + (RK - RB - 0.008) / 0.04),
        ("collateral", lambda RK, RB: RB / (RB - 2 / 3 * 1.004 / 1.012 * RK)),
        ("cap", lambda RK, RB: 3),
    ],
)
def test_so_are_those_of_the_static_frictions(name, rule):
    sector = Sector(3, 0.08, 0.012, 0.004)
    found = by_differences(sector, lambda _, rK, rB: rule(1 + rK, 1 + rB))
    assert np.abs(found - supply_elasticities(sector, friction(name, sector), N)).max() < 1e-8


@given(gamma=st.floats(0.01, 1.02), SK=st.floats(0, 50), t=st.integers(0, 29), s=st.integers(0, 30))
def test_they_have_the_papers_closed_form(gamma, SK, t, s):
    G, spread, own = 0.9729, 0.008225, 3.76
    total = [spread * sum((gamma * G) ** k for k in range(j)) for j in (t, s)]
    expected = gamma ** (s - t - 1) * SK * (1 / 3 + gamma * total[0]) if s > t else (own + SK * total[1]) * G ** (t - s)
    assert supply_elasticities(SECTOR, Friction(SK, 0, gamma), 30)[0][t, s] == pytest.approx(expected, abs=1e-12)


def test_net_worth_that_grows_for_ever_is_refused():
    with pytest.raises(km.InputError, match="no steady state"):
        supply_elasticities(Sector(10, 0.06, 0.01), Friction(1, 1, 0), 10)


def test_the_earnings_chain():
    staying = [
        np.diag(earnings.chain_of(part).transition)[[0, part.points // 2]]
        for part in (earnings.TRANSITORY, earnings.PERSISTENT)
    ]
    assert np.ravel(staying) == pytest.approx([0.449058, 0.964442, 0.963761, 0.993471], abs=5e-7)
    chain = earnings.earnings_chain()
    x, mass = chain.log_earnings, chain.stationary
    assert [mass @ x**2, mass @ np.exp(0.82 * x)] == pytest.approx([0.878142, 1.387907], abs=5e-7)
    assert [chain.income.min(), chain.income.max()] == pytest.approx([0.015910, 32.6290], rel=5e-5)


def test_the_moments_of_annual_earnings():
    chain = earnings.earnings_chain()
    z, P, mass = np.exp(chain.log_earnings), chain.transition, chain.stationary
    annual = np.log(z[:, None, None, None] + z[:, None, None] + z[:, None] + z)
    chance = np.einsum("ab,bc,cd->abcd", P, P, P)
    powers = np.array(
        [(chance * annual**k).sum(axis=(1, 2)) for k in range(5)]
    )  # By the year's first and last quarters.
    ending, starting = mass @ powers, powers.sum(axis=2)
    found = [ending[2].sum() - ending[1].sum() ** 2]
    for between in (1, 13):
        cross = ending @ np.linalg.matrix_power(P, between) @ starting.T
        second = cross[2, 0] - 2 * cross[1, 1] + cross[0, 2]
        found += [second, (cross[4, 0] - 4 * cross[3, 1] + 6 * cross[2, 2] - 4 * cross[1, 3] + cross[0, 4]) / second**2]
    assert found == pytest.approx([0.7977, 0.2003, 15.093, 0.4661, 12.018], rel=3e-4)
