"""The field's models, unedited and at the defaults, against numbers from other routes."""

import warnings
from functools import cache

import numpy as np
import pytest
from scoreboard import ESTIMATE, Case, fitted_of, names

import kargar_model as km

QUICK = {"achdou_two_income", "bcw_refinancing", "growth", "merton", "merton_sharpe", "two_trees"}


@cache
def solved(name):
    case = Case.read(name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        return case, case.model.solve()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow)
        for name in names()
        if name != "brusan_handbook"
    ],
)
@pytest.mark.filterwarnings("ignore:The error estimate covers")  # A few references lie beyond the region.
def test_it_solves_at_the_first_attempt(name):
    case, solution = solved(name)
    assert solution.error_estimate <= ESTIMATE[fitted_of(solution).continuous]
    assert len(solution.warnings) == (solution.error_estimate > 1e-5)
    assert case.is_right(solution)
    if "edge" in case.reference:
        assert next(iter(solution.edges.values()))[1] == pytest.approx(case.reference["edge"], rel=1e-6)


def test_unknowns_with_kinks_are_refused_with_advice():
    with pytest.raises(km.KargarError, match="second derivative of q.*stay smooth"):
        Case.read("brusan_handbook").model.solve()


@pytest.mark.slow
def test_near_cuts_move_and_the_result_says_where():
    case, solution = solved("haddad")
    assert solution.edges["v"][1] > 0.03 and solution.edges["m"][0] < -0.2
    assert solution.region["v"][1] <= 0.0052 and "Cuts moved out to" in str(solution)
    assert solution.at(m=0.018, v=0.00052)["P"] == pytest.approx(57.7605, rel=1e-4)


@pytest.mark.slow
def test_a_mass_at_the_borrowing_limit_has_its_long_run_mean():
    case, solution = solved("achdou_risky_asset")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        assert solution.long_run().loc["a", "mean"] == pytest.approx(case.reference["mean_a"], abs=2e-3)


def test_a_target_that_is_declared_as_a_constraint_is_found():
    case, solution = solved("bcw_refinancing")
    assert solution.free_boundary()["w"].item() == pytest.approx(case.reference["target"], rel=1e-7)


def test_a_state_with_no_shocks_keeps_its_whole_interval():
    case, solution = solved("growth")
    assert solution.region == solution.edges
    assert solution.steady_state["k"] == pytest.approx(case.reference["steady_state"], rel=1e-9)


def test_derivatives_on_graded_pieces_are_those_of_the_closed_form():
    """By symmetry V(1/2) = 1/(2·delta)."""
    _, solution = solved("two_trees")
    assert fitted_of(solution).field.layout.is_graded
    assert km.sensitivities(solution, "delta").at(x=0.5)["V"].item() == pytest.approx(-50, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_merton_at_random_parameters(seed):
    random = np.random.default_rng(seed)
    gamma, premium = random.uniform(1.5, 6), random.uniform(0.02, 0.07)
    found = Case.read("merton").model.solve(parameters={"gamma": gamma, "premium": premium})
    mpc = (0.05 - (1 - gamma) * (0.02 + premium**2 / (2 * gamma * 0.04))) / gamma
    assert found.at(w=[0.1, 1, 10])["mpc"] == pytest.approx(mpc, rel=max(3 * found.error_estimate, 1e-10))


def test_a_price_that_is_infinite_is_still_refused():
    """The long-run discount rate is negative, though between near cuts that reflect it would be positive."""
    with pytest.raises(km.SolveError, match="no solution"):
        Case.read("lucas_growth").model.solve(parameters={"nu": 0.025})


def test_a_by_product_with_a_pole_is_named_and_does_not_veto_the_solve(simple):
    model = simple(extra=lambda s, u, p: {"ratio": (u.V - 8) / (u.V_x_x + 1e-300)})
    with pytest.warns(km.AccuracyWarning, match="The by-product ratio"):
        solution = model.solve()
    assert solution.at(x=0.4)["V"] == pytest.approx(8, rel=1e-9)


def test_an_undeclared_kink_is_solved_to_the_tolerance(simple):
    undeclared = simple(lambda s, u, p: km.xp.maximum(s.x - 0.37, 0)).solve()
    declared = simple(lambda s, u, p: km.xp.where(s.binds("floor", s.x - 0.37), 0, s.x - 0.37)).solve(1e-9)
    x = np.linspace(0, 1, 201)
    ours, theirs = undeclared.at(x)["V"], declared.at(x)["V"]
    assert undeclared.error_estimate <= 1e-5
    assert np.abs(ours - theirs).max() <= 3 * undeclared.error_estimate * theirs.max()


@pytest.mark.slow
def test_the_gallerys_fire_sales_is_brunnermeier_and_sannikovs_economy(answer):
    solution, reference = answer("fire_sales"), Case.read("brusan_values").reference
    found = solution.at(**reference["states"])
    for name in ("q", "held"):
        assert found[name] == pytest.approx(reference["values"][name], abs=1e-5)
    assert solution.free_boundary()["x"].tolist() == pytest.approx([0.5, reference["all_held_from"]], abs=1e-5)
    assert solution.steady_state["x"] == pytest.approx(reference["steady_state"], abs=1e-3)
