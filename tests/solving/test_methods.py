"""Layouts, the honesty of the error estimate, and refusals."""

import re

import jax
import numpy as np
import pytest
from robustness import draw, error_against, much_finer, trial

import kargar_model as km
from kargar_model.models.kargar.economy import economy_of
from solvers.adaptive.outcome import compare
from solvers.adaptive.problem import Problem, system_on
from solvers.backends.backend import quiet_numerics
from solvers.bases.chebyshev import Axis
from solvers.collocation.batch import newton_batch
from solvers.equations.compiled import compiled_for
from solvers.patches.field import Field
from solvers.patches.layout import whole_square

KERNEL = compiled_for(economy_of(km.Params())).kernel
INFINITE_PRICE = {
    "gamma_A": 1.5, "gamma_B": 3, "gamma_C": 5, "psi_A": 1 / 1.5, "psi_B": 1 / 3, "psi_C": 0.2,
    "kappa": 0, "rho": 0.02, "mu_D": 0.02, "sigma_D": 0.1, "alpha_A": 0, "alpha_B": 0,
}  # fmt: skip


@pytest.mark.parametrize(
    ("preset", "changes", "bands", "corner"),
    [
        ("no_margin", {}, (0,), None),
        ("baseline", {}, (1, 0), None),
        ("leverage_cap", {}, (2, 0), None),
        ("equal_risk_aversion", {}, (4, 3, 0), None),
        ("tight_margin", {}, (1,), 0),
        ("no_margin", {"max_leverage_A": 1.8}, (2,), 0),
        ("no_margin", {"max_leverage_B": 2}, (6, 0), None),
        ("no_margin", {"gamma_A": 5.5, "gamma_B": 2.5, "alpha_B": 15}, (3,), 0),
        ("no_margin", {"max_leverage_A": 1, "gamma_B": 15}, (2,), None),
        ("baseline", {"entry": "exact", "psi_A": 1, "psi_C": 0.8}, (1, 0), None),
    ],
)
def test_each_layout_is_fitted_with_an_honest_estimate(solved, preset, changes, bands, corner):
    solution = solved(preset, **changes)
    assert solution._field.layout.topology[:2] == (bands, corner)
    assert solution.error_estimate <= 1e-5
    if solution.error_estimate > 1e-8:
        assert error_against(solution, much_finer(solution)) <= 3 * solution.error_estimate


@pytest.mark.slow
@pytest.mark.parametrize("margin", [{"alpha_A": 4.7}, {"max_leverage_A": 6.05}])
def test_a_boundary_that_leaves_through_the_left_edge_returns_to_it(solved, margin):
    """Both ends of that edge have the same regime, so boundaries meet it twice."""
    solution = solved("no_margin", **margin)
    assert solution.method == "fitted" and solution.error_estimate <= 1e-5
    assert (solution.free_boundary()["x"] < 1e-12).sum() == 2


@pytest.mark.slow
def test_a_margin_that_always_binds(solved):
    solution = solved("no_margin", max_leverage_A=1, tolerance=1e-3)
    q = solution.at(*np.random.default_rng(0).uniform(size=(2, 100)))
    assert q["binding_A"].all() and q["leverage_A"] == pytest.approx(1)
    assert solution.free_boundary().empty and solution.error_estimate < 1e-3
    assert error_against(solution, much_finer(solution)) < 3 * solution.error_estimate


def test_a_pattern_that_cannot_be_fitted_gets_a_global_solution_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("solvers.adaptive.fitted.refine_cut", lambda *_: None)
    with pytest.warns(km.AccuracyWarning) as caught:
        solution = km.solve(km.Params(max_leverage_A=2.6))
    assert solution.method == "global" and 1e-4 < solution.error_estimate < 0.03
    assert "best global solution" in str(caught[0].message) and "above the tolerance" in str(caught[1].message)
    solution.save(tmp_path / "short.h5")
    assert km.load(tmp_path / "short.h5").warnings == solution.warnings
    assert solution.to_xarray().attrs["tolerance_met"] == 0


@pytest.mark.parametrize(("box", "method"), [("usual", "fitted"), ("wide", "fitted"), ("usual", "global")])
def test_random_economies_are_solved_with_honest_estimates(box, method):
    trials = [trial(params.replace(method=method)) for params in draw(box, 5)]
    assert not any(t.cause for t in trials)
    assert all(t.error <= 3 * t.estimate and (t.error <= 1e-5 or t.warned) for t in trials)
    assert np.median([t.error / t.estimate for t in trials]) > 1e-3


def test_a_layer_too_thin_for_both_meshes_still_shows_in_the_estimate():
    found = trial(draw("usual", 181)[180])
    assert 1e-7 < found.error < 3 * found.estimate


@pytest.mark.parametrize("order", [6, 12, 30])
def test_the_global_estimate_is_honest_at_any_order(solved, baseline, order):
    solution = solved(method="global", order=order)
    assert solution.error_estimate / 30 < error_against(solution, baseline) < 3 * solution.error_estimate


@pytest.mark.parametrize("order", [4, 32])
def test_order_is_only_where_refinement_starts(solved, baseline, order):
    solution = solved(order=order)
    assert solution._field.layout.axes[1].size >= order
    assert error_against(solution, baseline) < 1e-5


@pytest.mark.parametrize("method", ["global", "fitted"])
@pytest.mark.parametrize("kappa", [0, 1e-9])
def test_a_zero_residual_proves_nothing(method, kappa):
    """With a trace of entry the economy is not refused in advance, so refinement has to expose it."""
    with pytest.raises(km.SolveError, match=r"No finite price.*households") as caught:
        km.solve(km.Params(**INFINITE_PRICE | {"kappa": kappa}), method=method)
    assert caught.value.cause == "no_finite_price"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("params", "cause", "words"),
    [
        (km.Params(alpha_A=40), "no_unique_regime", "alpha_A allows 0.714"),
        (km.Params(max_leverage_B=0.9), "no_unique_regime", "max_leverage_B"),
        (draw("wide", 7)[6], "vanishing_consumption", "banks .* falls to zero"),
        (draw("wide", 19)[18], "no_unique_regime", "positive volatility"),
    ],
)
def test_failures_name_their_cause(params, cause, words):
    with pytest.raises(km.SolveError, match=words) as caught:
        km.solve(params)
    assert caught.value.cause == cause


def test_the_fallbacks_reach_newtons_solution():
    problem, layout = Problem(economy_of(km.Params())), whole_square(Axis(9), Axis(9))
    with quiet_numerics():
        direct, *others = problem.first_solutions(layout)
    assert len(others) == 3
    for other in others:
        assert other.at(*np.full((2, 1), 0.5)).jets[0] == pytest.approx(
            direct.at(*np.full((2, 1), 0.5)).jets[0], rel=5e-3
        )


def test_a_wrong_layout_is_detected(baseline):
    """The baseline's patches, with the banks' margin tight enough to bind in one of them."""
    economy = economy_of(km.Params(alpha_B=13))
    with quiet_numerics():
        assert compare(economy, baseline._field, baseline._field).misfitted


@pytest.mark.slow
def test_newton_runs_wholly_on_a_device_under_vmap():
    layout, economies = whole_square(Axis(7), Axis(7)), [economy_of(km.Params(alpha_A=a)) for a in (8, 12)]
    arguments = (system_on(layout, economies[0]).grid, np.array(economies), np.zeros((2, 3 * layout.size)), 1e-13)
    with jax.enable_x64(True):
        vectors = np.asarray(newton_batch(KERNEL, *arguments).vector)
        lowered = jax.export.export(jax.jit(lambda *a: newton_batch(KERNEL, *a).vector), platforms=["cuda"])(*arguments)
    assert all(call.startswith("cu") for call in re.findall(r"custom_call @(\w+)", lowered.mlir_module()))
    for economy, vector in zip(economies, vectors, strict=True):
        assert vector == pytest.approx(Problem(economy).solve(Field.from_vector(layout, 0 * vector)).vector, abs=1e-9)


def test_changing_parameters_or_sizes_never_recompiles(baseline):
    km.solve(km.Params(gamma_A=2.2, psi_B=1, entry="exact", alpha_B=0, max_leverage_B=9), order=17)
    assert len(KERNEL._compiled) == 1
