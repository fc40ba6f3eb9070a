import numpy as np
import pytest
from scipy.sparse import diags, identity
from scipy.sparse.linalg import splu

import kargar_model as km


def backward_equation(solution, x, values, years):
    """E[values(x_t)] on the edge y = 1, which paths never leave without banks, by finite differences."""
    q, step = solution.at(x, 1), x[1] - x[0]
    drift, spread = q["drift_x"] / (2 * step), q["diffusion_x"] ** 2 / (2 * step**2)
    live = np.ones_like(x)
    live[[0, -1]] = 0
    generator = diags(live) @ diags([(spread - drift)[1:], -2 * spread, (spread + drift)[:-1]], [-1, 0, 1])
    solver = splu((identity(len(x)) - years / 4000 * generator).tocsc())
    for _ in range(4000):
        values = solver.solve(values)
    return values


@pytest.fixture(scope="module")
def no_banks(solved):
    return solved(share_A=0.12, share_B=0, alpha_B=0)


@pytest.mark.slow
def test_the_chance_of_binding_solves_the_backward_equation(no_banks):
    x = np.linspace(no_banks.free_boundary()["x"].iloc[-1], 0.95, 1500)
    expected = backward_equation(no_banks, x, np.eye(1, len(x))[0], 5)
    result = km.crisis(no_banks, state=(x[80], 1), shock=-0.5, quarters=20, paths=20_000).to_xarray().sel(quarter=20)
    starts = [x[80], result.attrs["state_after_shock"][0]]
    assert np.all(np.abs(result["reach_A"] - np.interp(starts, x, expected)) < 4 * result["reach_A_se"])
    assert 0.1 < result["reach_A"][0] < result["reach_A"][1] < 0.9 and not result["reach_B"].any()


def test_the_mean_response_solves_the_backward_equation(no_banks):
    x = np.linspace(0.05, 0.95, 1500)
    expected = backward_equation(no_banks, x, no_banks.at(x, 1)["risk_premium"], 5)
    result = km.crisis(no_banks, state=(0.42, 1), shock=-3, quarters=20).to_xarray()
    before, after = np.interp([0.42, result.attrs["state_after_shock"][0]], x, expected)
    response = result["risk_premium"].sel(quarter=20)
    assert float(response.sel(statistic="mean")) == pytest.approx(after - before, rel=0.015)
    assert np.all(np.diff(response.values[1:]) > 0)


def test_a_small_shock_moves_the_state_by_its_diffusion_and_a_large_one_is_not_linear(baseline):
    def impact(shock):
        return km.crisis(baseline, shock=shock, quarters=1, paths=2).to_pandas().loc["mean", 0]

    there = baseline.at(*baseline.steady_state)
    assert impact(1e-4)[["x", "y"]].tolist() == pytest.approx(
        [1e-4 * there["diffusion_x"], 1e-4 * there["diffusion_y"]], rel=1e-4
    )
    assert impact(-8)["leverage_A"] < -0.5 * impact(8)["leverage_A"]  # Only a good shock frees the dealers.
    assert not impact(0).any()


def test_a_margin_that_binds_at_the_start_has_been_reached(baseline):
    assert (km.crisis(baseline, quarters=3, paths=10)["reach_A"] == 1).all()


@pytest.mark.parametrize(("through", "share"), [("gamma_A", 0.47), ("alpha_A", 0.2)])
def test_deleveraging_finds_the_parameter(baseline, through, share):
    table = km.deleverage(baseline, share, through=through).to_pandas()
    after = km.solve(baseline.params.replace(**{through: table.loc[through, "after"]})).at(*baseline.steady_state)
    assert after["leverage_A"] / table.loc["leverage_A", "before"] == pytest.approx(1 - share, abs=1e-5)
    assert table.loc["leverage_B", "after"] == pytest.approx(after["leverage_B"], rel=1e-5)
    if through == "gamma_A":
        assert table.loc["gamma_A", "after"] == pytest.approx(8, abs=0.05)
        assert table.loc[["risk_premium", "volatility"], "change"].tolist() == pytest.approx([0.30, -0.12], abs=0.01)


def test_a_fall_that_no_margin_can_give_is_refused(solved):
    with pytest.raises(km.SolveError, match="cannot be cut by 90") as caught:
        km.deleverage(solved(method="global", order=14), 0.9, through="alpha_A")
    assert caught.value.cause == "target_out_of_reach"


def test_bad_experiments_are_refused(baseline):
    for call in (
        lambda: km.deleverage(baseline, 47),
        lambda: km.deleverage(baseline, 0.4, through="rho"),
        lambda: km.crisis(baseline, shock=np.nan),
        lambda: km.crisis(baseline, quarters=900, paths=100_000),
    ):
        with pytest.raises(km.InputError):
            call()
