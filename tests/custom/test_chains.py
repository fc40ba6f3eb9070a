"""A Markov chain as a state, against closed forms and against the same model with an unknown for each regime."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag, expm
from scoreboard import Case

import kargar_model as km
from kargar_model import xp

STORED = Path(__file__).parents[1] / "data" / "format_3"
VALUES = {"kappa": 0.3, "nu": 0.08, "low": 0.02, "high": 0.07, "up": 0.1, "down": 0.3}


def consol(s, u, p):
    drift, vol = p.kappa * (s.mean - s.r), p.nu * xp.sqrt(s.r)
    products = {"drift_r": drift, "diffusion_r": [vol], "interest_rate": s.r, "price_of_risk": 0.0}
    return {"P": 1 + drift * u.P_r + vol**2 / 2 * u.P_r_r - s.r * u.P}, products


def with_chain(chain, function=consol):
    return km.Model(function, {"mean": chain, "r": km.State(0, km.Cut(1))}, {"P": 20.0}, VALUES)


MODEL = with_chain(km.Chain(lambda p: [p.high, p.low], lambda p: [[0, p.down], [p.up, 0]]))


@pytest.fixture(scope="module")
def solution():
    return MODEL.solve()


def test_each_regime_has_the_affine_price(solution):
    reference = Case.read("regime_consol").reference
    for mean, name in ((0.02, "L"), (0.07, "H")):
        assert solution.at(reference["states"]["r"], mean)["P"] == pytest.approx(reference["values"][name], rel=1e-8)
    assert solution.names[:2] == ("r", "mean") and solution.to_xarray()["P"].shape == (101, 2)


def test_the_long_run_and_its_derivatives_are_the_chains(solution):
    table, slopes = solution.long_run(), km.sensitivities(solution, ["up", "high"]).long_run()
    assert table.loc[["r", "mean"], "mean"].tolist() == pytest.approx([0.0325] * 2, rel=1e-7)
    assert table.loc["mean", "sd"] == pytest.approx(0.05 * np.sqrt(0.25 * 0.75), rel=1e-7)
    assert slopes.loc["r", "mean"].tolist() == pytest.approx([0.05 * 0.3 / 0.4**2, 0.25], rel=1e-6)


def test_a_derivative_in_an_intensity_is_the_difference_of_solutions(solution):
    up, down = (MODEL.solve(parameters={"up": 0.1 + step}).at(0.05, 0.02)["P"] for step in (1e-4, -1e-4))
    assert km.sensitivities(solution, "up").at(0.05, 0.02)["P"].item() == pytest.approx((up - down) / 2e-4, rel=1e-5)


def test_each_value_has_its_steady_state(solution):
    assert solution.steady_state == pytest.approx({"r": 0.02, "mean": 0.02})
    assert solution.steady_state_at(0.07) == pytest.approx({"r": 0.07, "mean": 0.07})
    assert km.follow(solution, [0.5, -1], state={"mean": 0.07})["r"][0] == pytest.approx(0.07)


def test_simulated_jumps_have_the_chains_law(solution):
    paths = km.simulate(solution, paths=4000, quarters=21, keep_paths=4000, start={"mean": 0.07})
    is_high = paths["mean"].isel(quarter=20).values == 0.07
    expected = expm(5 * np.array([[-0.1, 0.1], [0.3, -0.3]]))[1, 1]
    assert abs(is_high.mean() - expected) < 4 * np.sqrt(0.25 / 4000)
    assert set(np.unique(paths["mean"])) == {0.02, 0.07}


def test_bond_prices_add_up_to_the_consol(solution):
    nodes, weights = np.polynomial.laguerre.laggauss(24)
    years = nodes / 0.1
    yields = km.horizons(solution, years, {"r": 0.05, "mean": 0.07})["bond_yield"].values
    assert weights @ np.exp(nodes - yields * years) / 0.1 == pytest.approx(28.6969543187, rel=1e-5)


def test_a_file_and_a_pickle_hold_it_whole(solution, tmp_path):
    solution.save(tmp_path / "chain.h5")
    for other in (km.load(tmp_path / "chain.h5"), pickle.loads(pickle.dumps(solution))):
        assert other.at(0.05, 0.07)["P"] == solution.at(0.05, 0.07)["P"]
        assert other.steady_state_at(0.07) == solution.steady_state_at(0.07)
        assert other.long_run().equals(solution.long_run())


def test_the_stored_fixture_opens():
    stored = km.load(STORED / "model_solution_chain.h5")
    assert stored.at(r=0.05, mean=0.02)["P"] == pytest.approx(31.6824842157, rel=1e-8)
    assert stored.long_run().loc["r", "mean"] == pytest.approx(0.0325, rel=1e-7)


@pytest.mark.slow
def test_its_report_density_sweep_and_calibration(solution, tmp_path):
    km.report(solution, tmp_path / "chain.html")
    assert "at each value of mean" in (tmp_path / "chain.html").read_text() and len(solution.plot("P").lines) == 2
    density = solution.stationary_density(50)
    assert (density.sum("r") * np.diff(density["r"])[0]).values == pytest.approx([0.75, 0.25], abs=0.01)
    assert MODEL.sweep({"up": [0.1, 0.2]})["r_mean"].values == pytest.approx([0.0325, 0.04], rel=1e-6)
    target = {"quantity": "r", "statistic": "mean", "value": 0.04}
    assert km.calibrate(MODEL, {"up": (0.05, 0.4)}, [target]).params["up"] == pytest.approx(0.2, rel=1e-5)


def test_the_gallerys_household_is_achdous(gallery):
    reference = Case.read("achdou_two_income").reference
    solution = gallery("household").solve(parameters={"rho": 0.04, "limit": 0.001 - 0.5 / 0.03})
    for income, value, consumption in ((0.5, "L", "c_l"), (1.5, "H", "c_h")):
        found = solution.at(reference["states"]["a"], income)
        assert found["v"] == pytest.approx(reference["values"][value], rel=5e-6)
        assert found["consumption"] == pytest.approx(reference["values"][consumption], rel=5e-6)
    assert solution.long_run().loc["a", "mean"] == pytest.approx(reference["mean_a"], abs=5e-3)


def test_at_the_limit_the_poor_consume_their_income_and_rest(answer):
    solution = answer("household")
    error = solution.at(-2, 0.5)["consumption"] - (0.5 - 2 * 0.03)
    assert abs(error) <= 3 * solution.error_estimate * solution.at(solution.region["a"][1], 1.5)["consumption"]
    assert solution.steady_state == {"a": -2, "y": 0.5}
    assert km.sensitivities(solution, "limit").steady_state().loc["a", "limit"] == pytest.approx(1)


def test_recursive_utility_can_write_its_own_jumps():
    """With no role for x, the two values solve two algebraic equations."""

    def utility(s, u, p):
        moving = (0.5 - s.x) * u.h_x + 0.1 * s.x * (1 - s.x) * u.h_x_x
        return {"h": s.g - 0.05 * u.h + moving + u.W_g / (-4 * u.W), "W": xp.exp(-4 * u.h) - u.W}

    states = {"x": km.State(0, 1), "g": km.Chain([-0.02, 0.03], [[0, 0.5], [0.1, 0]], own_jumps=True)}
    low, high = km.Model(utility, states, {"h": 0.0, "W": 1.0}, algebraic=["W"]).solve().at(0.3, [-0.02, 0.03])["h"]
    assert -0.02 - 0.05 * low + 0.5 * np.expm1(-4 * (high - low)) / -4 == pytest.approx(0, abs=1e-10)
    assert 0.03 - 0.05 * high + 0.1 * np.expm1(-4 * (low - high)) / -4 == pytest.approx(0, abs=1e-10)


def put_in_regimes(own_jumps):
    def put(s, u, p):
        wait = 0.05 * s.S * u.V_S + (s.vol * s.S) ** 2 / 2 * u.V_S_S - 0.05 * u.V + (u.V_vol if own_jumps else 0)
        return {"V": xp.where(s.binds("exercise", wait - (1 - s.S - u.V)), 1 - s.S - u.V, wait)}

    ends = km.Edge(0.1, lambda s, u, p: {"V": u.V - 1 + s.S}), km.Edge(1e5, lambda s, u, p: {"V": u.V})
    states = {"S": km.State(*ends, log=True), "vol": km.Chain([0.2, 0.3], [[0, 0], [0.4, 0]], own_jumps=own_jumps)}
    return km.Model(put, states, {"V": lambda s, p: xp.maximum(1 - s.S, 0)})


@pytest.mark.slow
def test_an_obstacle_must_write_its_own_jumps():
    """The calm regime lasts for ever, so it has the plain put's closed form."""
    with pytest.raises(km.InputError, match="own_jumps=True"):
        put_in_regimes(False).solve()
    solution = put_in_regimes(True).solve()
    assert solution.at(1.0, 0.2)["V"] == pytest.approx(0.123200329, abs=1e-5)
    calm, wild = solution.free_boundary()["S"]
    assert calm == pytest.approx(5 / 7, abs=1e-3) and wild < calm


@pytest.mark.parametrize(
    ("chain", "words"),
    [
        (km.Chain([0.02], [[0]]), "from 2 to 25 values"),
        (km.Chain([0.02, 0.07], [[0, 0.1]]), "that many rows and columns"),
        (km.Chain([0.02, 0.07], [0.1, 0.3]), "a list of rows"),
        (km.Chain(["low", "high"], [[0, 0.1], [0.3, 0]]), "a list of numbers"),
        (km.Chain([0.02, 0.02], [[0, 0.1], [0.3, 0]]), "must all differ"),
        (km.Chain([0.02, 0.07], [[0, -0.1], [0.3, 0]]), "not negative"),
        (km.Chain([0.02, 0.07], [[0.9, 0.1], [0.2, 0.8]]), "look like a matrix of probabilities"),
    ],
)
def test_a_bad_chain_is_named(chain, words):
    with pytest.raises(km.InputError, match=words):
        with_chain(chain).solve()


def test_a_value_that_it_lacks_is_refused(solution):
    for ask in (lambda: solution.at(0.05, 0.03), lambda: km.simulate(solution, start={"mean": 0.03})):
        with pytest.raises(km.InputError, match="its values are 0.07, 0.02"):
            ask()


def test_regimes_that_never_meet_have_no_long_run():
    with pytest.raises(km.SolveError, match="no value of mean can be reached"):
        MODEL.solve(parameters={"up": 0, "down": 0}).long_run()


def between_edges(condition, own_jumps=False):
    def value(s, u, p):
        return {"v": s.x + s.m * u.v_x + 0.02 * u.v_x_x - 0.05 * u.v + (u.v_m if own_jumps else 0)}

    ends = km.Edge(0, lambda s, u, p: {"v": condition(s, u)}), km.Edge(1, lambda s, u, p: {"v": u.v_x})
    chain = km.Chain([0.1, -0.2], [[0, 0.3], [0.05, 0]], own_jumps=own_jumps)
    return km.Model(value, {"x": km.State(*ends), "m": chain}, {"v": 1.0})


@pytest.mark.slow
@pytest.mark.parametrize(
    "condition",
    [lambda s, u: u.v_x - 0.05 * u.v, lambda s, u: s.m - 0.05 * u.v, lambda s, u: 2 * u.v_x - u.v],
    ids=["mixed like a rate", "a value like a rate", "a rate over its discount"],
)
def test_a_condition_that_may_or_may_not_be_a_rate_must_write_its_own_jumps(condition):
    with pytest.raises(km.InputError, match="not clear whether the chain's jumps"):
        between_edges(condition).solve()


def test_with_its_own_jumps_a_condition_holds_as_written():
    solution = between_edges(lambda s, u: s.m - 0.05 * u.v, own_jumps=True).solve()
    assert solution.at(0, [0.1, -0.2])["v"] == pytest.approx([2, -4])


def test_own_jumps_go_with_reading_them():
    with pytest.raises(km.InputError, match="no residual reads them. Add u.P_mean"):
        with_chain(km.Chain([0.02, 0.07], [[0, 0.1], [0.3, 0]], own_jumps=True)).solve()
    with pytest.raises(km.InputError, match="unless you give it own_jumps=True"):
        with_chain(km.Chain([0.02, 0.07], [[0, 0.1], [0.3, 0]]), lambda s, u, p: {"P": u.P_mean}).solve()


def test_a_value_that_moves_cannot_be_where_a_sweep_or_a_target_is_read():
    with pytest.raises(km.InputError, match="moves with high"):
        MODEL.sweep({"high": [0.06, 0.07]}, at={"r": 0.05, "mean": 0.07})
    with pytest.raises(km.InputError, match="moves with high"):
        km.calibrate(
            MODEL, {"high": (0.05, 0.1)}, [{"quantity": "P", "statistic": "at", "r": 0.05, "mean": 0.07, "value": 25}]
        )


def test_one_shock_may_come_as_a_column(solution):
    assert km.follow(solution, [[1], [-2]])["r"].equals(km.follow(solution, [1, -2])["r"])


@pytest.mark.slow
def test_first_passage_is_that_of_finite_differences():
    def reverting(s, u, p):
        s.binds("low", s.x - 0.02)
        drift = 0.5 * (s.m - s.x)
        return {"V": s.x + drift * u.V_x + 5e-5 * u.V_x_x - 0.05 * u.V}, {"drift_x": drift, "diffusion_x": [0.01]}

    means, rates = [0.07, 0.01], np.array([[-0.3, 0.3], [0.1, -0.1]])
    states = {"x": km.State(km.Cut(-0.1), km.Cut(0.2)), "m": km.Chain(means, rates)}
    found = km.horizons(km.Model(reverting, states, {"V": 0.0}).solve(), [5], state={"x": 0.05, "m": 0.07})

    x, step = np.linspace(0.02, 0.14, 601)[1:], 2e-4
    blocks = []
    for mean in means:
        up, down = (5e-5 / step**2 + sign * 0.5 * (mean - x) / (2 * step) for sign in (1, -1))
        up[-1] = 0
        blocks.append(np.diag(down[1:], -1) + np.diag(up[:-1], 1) - np.diag(up + down))
    generator = block_diag(*blocks) + np.kron(rates, np.eye(len(x)))
    assert found.passage_years == pytest.approx(np.linalg.solve(generator, -np.ones(1200))[149], rel=1e-4)
    assert found["passage_probability"].item() == pytest.approx(1 - expm(5 * generator)[149].sum(), abs=1e-4)
