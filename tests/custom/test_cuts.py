"""Where the cuts go by themselves, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

import kargar_model as km
from kargar_model import xp


def vasicek(s, u, p):
    drift = 0.2 * (0.04 - s.r)
    return {"P": 1 + drift * u.P_r + 0.015**2 / 2 * u.P_r_r - s.r * u.P}, {"drift_r": drift, "diffusion_r": [0.015]}


def test_a_cut_passes_zero_if_the_state_does():
    def bond(years):
        duration = -np.expm1(-0.2 * years) / 0.2
        return np.exp((0.04 - 0.015**2 / 0.08) * (duration - years) - 0.015**2 * duration**2 / 0.8 - 0.04 * duration)

    solution = km.Model(vasicek, {"r": km.State(km.Cut(0.01), km.Cut(0.15))}, {"P": 20.0}).solve()
    assert solution.edges["r"][0] < 0
    assert solution.at(0.04)["P"] == pytest.approx(quad(bond, 0, np.inf)[0], rel=1e-7)
    assert solution.long_run().loc["r", "sd"] == pytest.approx(0.015 / np.sqrt(0.4), rel=1e-5)


@pytest.mark.slow
def test_a_cut_that_should_pass_zero_and_cannot_is_warned_of():
    with pytest.warns(km.AccuracyWarning) as caught:
        km.Model(vasicek, {"r": km.State(km.Cut(0.01), km.Cut(0.15), log=True)}, {"P": 20.0}).solve()
    assert any("zero acts as a wall" in str(each.message) for each in caught)


@pytest.mark.slow
def test_a_kink_beyond_the_first_move_is_found():
    def drifting(s, u, p):
        return {"v": 1 + xp.maximum(s.x - 4, 0) + 0.1 * u.v_x + 0.005 * u.v_x_x - 0.05 * u.v}

    down, up = np.sort(np.roots([0.005, 0.1, -0.05]))
    solution = km.Model(drifting, {"x": km.State(km.Cut(-1), km.Cut(1))}, {"v": 20.0}).solve()
    assert solution.at(0)["v"] == pytest.approx(20 + (20 - 40 * down) / (up - down) * np.exp(-4 * up), rel=1e-5)


@pytest.mark.slow
def test_the_region_is_where_the_state_lives_even_if_the_mesh_is_dense_elsewhere():
    """With risk aversion equal to capital's share, consumption is in proportion to capital."""

    def ramsey(s, u, p):
        consumption = u.v_k ** (-1 / 0.4)
        drift = s.k**0.4 - 0.05 * s.k - consumption
        value = consumption**0.6 / 0.6 + drift * u.v_k + (0.1 * s.k) ** 2 / 2 * u.v_k_k - 0.05 * u.v
        return {"v": value}, {"c": consumption, "drift_k": drift, "diffusion_k": [0.1 * s.k]}

    solution = km.Model(ramsey, {"k": km.State(0, km.Cut(20))}, {"v": lambda s, p: 20 * s.k**0.5}).solve()
    assert solution.region["k"][1] > solution.steady_state["k"] == pytest.approx(0.253 ** (-1 / 0.6))
    assert solution.at(9.0)["c"] == pytest.approx(0.203 * 9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The estimated error")
def test_with_no_dynamics_the_region_is_half_of_the_interval():
    """An American put with a strike of 1, against a binomial tree."""

    def put(s, u, p):
        wait = 0.06 * s.S * u.V_S + 0.02 * s.S**2 * u.V_S_S - 0.06 * u.V - u.V_t
        return {"V": xp.maximum(wait, 1 - s.S - u.V)}

    expiry = km.Edge(0, lambda s, u, p: {"V": u.V - xp.maximum(1 - s.S, 0)})
    states = {"S": km.State(0, km.Cut(4)), "t": km.State(expiry, 1)}
    solution = km.Model(put, states, {"V": lambda s, p: xp.maximum(1 - s.S, 0)}).solve()

    steps, values = 4000, np.zeros(4002)
    up, growth = np.exp(0.2 / np.sqrt(steps)), np.exp(0.06 / steps)
    chance = (growth - 1 / up) / (up - 1 / up)
    for step in range(steps, -1, -1):
        waiting = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        values = np.maximum(waiting, 1 - up ** np.arange(-step, step + 1, 2.0))
    assert solution.region["S"][1] >= 2
    assert solution.at(1, 1)["V"] == pytest.approx(values[0], abs=max(3 * solution.error_estimate, 1e-5))
