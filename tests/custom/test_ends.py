"""Ends that reflect or stop, on a Brownian motion whose laws are known."""

from pathlib import Path

import numpy as np
import pytest
from scoreboard import Case

import kargar_model as km

STORED = Path(__file__).parents[1] / "data" / "format_3"
DRIFT, VOL, RATE = 0.1, 0.3, 0.05


def reserves(s, u, p):
    return {"V": p.m * u.V_x + VOL**2 / 2 * u.V_x_x - RATE * u.V}, {"drift_x": p.m, "diffusion_x": [VOL]}


def dividends(stops, reflects):
    """De Finetti's problem: all above the free edge is paid out."""
    ruin = km.Edge(0, lambda s, u, p: {"V": u.V}, stops=stops)
    payout = km.Free(1, lambda s, u, p: {"V": u.V_x - 1, "contact": u.V_x_x}, reflects=reflects)
    return km.Model(reserves, {"x": km.State(ruin, payout)}, {"V": lambda s, p: s.x}, {"m": DRIFT})


def exact_mean(drift):
    down, up = np.sort(np.roots([VOL**2 / 2, drift, -RATE]))
    edge, slope = 2 * np.log(-down / up) / (up - down), 2 * drift / VOL**2
    return edge / -np.expm1(-slope * edge) - 1 / slope


@pytest.fixture(scope="module")
def reflected():
    return dividends(stops=False, reflects=True).solve()


def test_between_two_ends_that_reflect_the_density_is_exponential(reflected):
    assert reflected.long_run().loc["x", "mean"] == pytest.approx(exact_mean(DRIFT), rel=1e-7)
    slope = (exact_mean(DRIFT + 1e-6) - exact_mean(DRIFT - 1e-6)) / 2e-6
    assert km.sensitivities(reflected, "m").long_run().loc["x", ("mean", "m")] == pytest.approx(slope, rel=1e-5)


def test_the_state_rests_against_the_edge_and_paths_go_on(reflected):
    assert reflected.steady_state["x"] == reflected.edges["x"][1]
    paths = km.simulate(reflected, paths=500, quarters=400, burn_in=40, steps_per_quarter=32)
    assert "stopped" not in paths
    assert float(paths["x_mean"].mean()) == pytest.approx(exact_mean(DRIFT), abs=4 * float(paths["x_mean"].std()) / 22)


def test_between_two_ends_that_stop_the_time_to_either_is_known():
    solution = dividends(stops=True, reflects=False).solve()
    edge, slope = solution.edges["x"][1], 2 * DRIFT / VOL**2
    years = (edge * np.expm1(-slope * 0.5) / np.expm1(-slope * edge) - 0.5) / DRIFT
    paths = km.simulate(solution, paths=4000, quarters=200, keep_paths=4000, start={"x": 0.5})
    lives = np.isfinite(paths["x"]).sum("quarter").values / 4 - 1 / 8
    assert paths["stopped"].all() and lives.mean() == pytest.approx(years, abs=4 * lives.std() / np.sqrt(4000))


def test_an_end_that_stops_leaves_no_long_run(tmp_path):
    solution = dividends(stops=True, reflects=True).solve()
    solution.save(tmp_path / "ruin.h5")
    for each in (solution, km.load(tmp_path / "ruin.h5"), km.load(STORED / "model_solution_stops.h5")):
        with pytest.raises(km.SolveError, match="stops at the low end of x"):
            each.long_run()
        assert 0 < km.simulate(each, paths=200, quarters=20, start={"x": 0.3})["stopped"].mean() < 1
    with pytest.raises(km.InputError, match="Paths end at the low end of x"):
        km.crisis(solution, state={"x": 0.3})


def test_a_free_edge_stops_by_default_and_says_how_to_reflect():
    with pytest.raises(km.SolveError, match="reflects=True"):
        dividends(stops=False, reflects=False).solve().long_run()
    with pytest.raises(km.InputError, match="True or False"):
        dividends(stops="no", reflects=False)


def test_the_gallerys_payout_matches_shooting(answer):
    solution, reference = answer("payout"), Case.read("bcw_liquidation").reference
    assert solution.at(**reference["states"])["v"] == pytest.approx(reference["values"]["v"], rel=1e-7)
    assert solution.edges["w"][1] == pytest.approx(reference["edge"], rel=1e-6)


def test_a_free_edge_cannot_pass_the_other_end():
    """With losses, the formula for the barrier is negative, and the equations have a root there."""
    with pytest.raises(km.SolveError, match="No place was found"):
        dividends(True, True).solve(parameters={"m": -0.1})


@pytest.mark.slow
def test_the_time_steps_bias_in_the_share_that_stop_is_measured():
    """The backward equation, by finite differences, has 7.98% liquidated within 250 years."""
    from kargar_model.custom.gallery.payout import model

    with pytest.warns(km.AccuracyWarning, match="share of paths that stop"):
        stopped = km.simulate(model.solve(), start={"w": 0.1}, paths=2000)["stopped"]
    assert 0 < float(stopped.mean()) - 0.0798 < stopped.attrs["step_error"] < 0.06
