"""What two meshes cannot see: narrow features, singular edges, limits at an edge, and a model's own checks."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_banded
from scipy.special import expit

import kargar_model as km
from kargar_model import xp
from kargar_model.custom.gallery import kargar

UNIT = {"x": km.State(0, 1)}
OF_THE_DIFFERENCES = 6e-8
"""Their error with no bump, against the closed form, is 5e-8."""


def quietly(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        return model.solve(**options)


@pytest.fixture(scope="module")
def bumped(simple):
    return simple(
        lambda s, u, p: s.x + p.height * xp.exp(-(((s.x - p.place) / p.width) ** 2)), height=10, place=0.43, width=1e-3
    )


def by_differences(p):
    x = np.linspace(0, 1, 50_001)
    drift = p.k * (0.4 - x) / x[1] / 2
    diffusion = np.maximum(p.sig**2 * x * (1 - x) / 2 / x[1] ** 2, abs(drift))
    bands = [np.roll(-diffusion - drift, 1), p.r + 2 * diffusion, np.roll(drift - diffusion, -1)]
    return x, solve_banded((1, 1), bands, x + p.height * np.exp(-(((x - p.place) / p.width) ** 2)))


def test_a_bump_between_all_nodes_is_found_and_resolved(bumped):
    solution = bumped.solve()
    expected = np.interp(0.4, *by_differences(solution.params))
    assert expected == pytest.approx(8.943, abs=1e-3) and solution.at(0.4)["V"] == pytest.approx(expected, rel=1e-6)
    assert bumped.sweep({"height": [0, 10]}, at={"x": 0.4})["V_at"].values == pytest.approx([8, expected], rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_covers_random_bumps(bumped, seed):
    rng = np.random.default_rng(100 + seed)
    values = {
        "height": 10 ** rng.uniform(-3, -1),
        "place": rng.uniform(0.2, 0.7),
        "width": 10 ** rng.uniform(-3.3, -2.5),
    }
    solution = quietly(bumped, parameters=values)
    x, V = by_differences(solution.params)
    assert (
        np.abs(solution.at(x[::25])["V"] - V[::25]).max() / V.max() < 3 * solution.error_estimate + OF_THE_DIFFERENCES
    )


def test_a_ridge_between_the_nodes_of_two_states_is_found():
    def ridge(s, u, p):
        flow = s.x + xp.exp(-(((s.y - 0.437) / 1e-3) ** 2))
        return {"V": flow + (0.5 - s.x) * u.V_x + (0.5 - s.y) * u.V_y + 0.05 * s.y * (1 - s.y) * u.V_y_y - 0.05 * u.V}

    with pytest.warns(km.AccuracyWarning, match=r"y = 0\.43[67]"):
        km.Model(ridge, UNIT | {"y": km.State(0, 1)}, {"V": 0.0}).solve()


def two_trees(s, u, p):
    """Cochrane, Longstaff and Santa-Clara (2008): V has a fractional power at each edge."""
    both = s.x * (1 - s.x)
    drift = both * (p.gap + (1 - 2 * s.x) * p.sigma**2)
    return {"V": s.x + drift * u.V_x + both**2 * p.sigma**2 * u.V_x_x - p.delta * u.V}


def by_greens_function(x, gap, sigma, delta):
    rate, start = np.sqrt(gap**2 + 4 * delta * sigma**2), np.log(x / (1 - x))

    def integrand(move):
        return np.exp((gap * move - rate * abs(move)) / (2 * sigma**2)) / rate * expit(start + move)

    return sum(quad(integrand, *ends, epsabs=1e-12)[0] for ends in ((-np.inf, 0), (0, 60), (60, np.inf)))


@pytest.mark.parametrize("values", [(0.03, 0.1, 0.02), (0.0, 0.2, 0.1), (0.02, 0.15, 0.03)])
def test_the_estimate_covers_a_singular_edge(values):
    solution = quietly(km.Model(two_trees, UNIT, {"V": 0.0}, dict(zip(("gap", "sigma", "delta"), values, strict=True))))
    x = np.r_[np.geomspace(1e-12, 0.5, 15), 1 - np.geomspace(1e-12, 0.4, 15)]
    exact = np.array([by_greens_function(each, *values) for each in x])
    assert np.abs(solution.at(x)["V"] - exact).max() / exact.max() < 1.5 * solution.error_estimate


def test_a_quantity_that_is_undefined_at_an_end_is_read_as_its_limit(simple, tmp_path):
    def ratios(s, u, p):
        return {"smooth": (xp.exp(s.x) - np.e) / (s.x - 1), "rough": 1 + s.x * xp.log(s.x), "pole": xp.log(1 - s.x)}

    solution = quietly(simple(extra=ratios))
    gaps = np.array([0, 1e-15, 1e-12, 1e-9])
    assert solution.at(1 - gaps)["smooth"] == pytest.approx(np.e * (1 - gaps / 2), rel=1e-9)
    assert solution.at(0)["rough"] == pytest.approx(1, abs=1e-9)
    assert solution.at([1, 1 - 1e-9])["pole"] == pytest.approx([-np.inf, np.log(1e-9)])
    assert km.sensitivities(solution, "r").at(1)["smooth"] == pytest.approx([0], abs=1e-8)
    assert np.isfinite(km.simulate(solution, paths=2, quarters=8)["pole_mean"]).all()


def test_a_limit_that_is_reached_slowly_is_not_taken_for_a_pole(simple):
    def ratios(s, u, p):
        return {f"q{k}": 1 + s.x / s.x ** (k / 10) for k in (5, 7, 9)} | {"slow": s.x / (s.x * xp.log(s.x / 2))}

    found = simple(extra=ratios).solve().at(0)
    assert [found[f"q{k}"] for k in (5, 7, 9)] == pytest.approx([1, 1, 1], abs=1e-12) and np.isnan(found["slow"])


def test_a_derivative_at_such_an_end_is_its_limit_too(simple):
    solution = simple(extra=lambda s, u, p: {"ratio": (xp.exp(p.a * s.x) - xp.exp(p.a)) / (s.x - 1)}, a=1.3).solve()
    assert km.sensitivities(solution, "a").at(1)["ratio"] == pytest.approx([2.3 * np.exp(1.3)], rel=1e-8)


def test_a_payout_boundary_gets_no_false_warning_of_instability():
    """DeMarzo and Sannikov (2006). The edge is from shooting back from it."""

    def contract(s, u, p):
        return {"b": 10 + 0.15 * s.W * u.b_W + 12.5 * u.b_W_W - 0.1 * u.b}

    fired = km.Edge(0, lambda s, u, p: {"b": u.b - 25})
    paid = km.Free(30, lambda s, u, p: {"b": u.b_W + 1, "contact": u.b_W_W})
    solution = km.Model(contract, {"W": km.State(fired, paid)}, {"b": 0.0}).solve()
    assert solution.warnings == () and solution.edges["W"][1] == pytest.approx(26.391747292, rel=1e-9)


def test_a_wrong_root_with_a_free_edge_still_gets_one():
    def two_roots(s, u, p):
        return {"f": 1 - u.f**2 + 0.01 * s.x * u.f_x_x}

    edge = km.Free(1.2, lambda s, u, p: {"f": u.f_x, "place": s.x - 1})
    with pytest.warns(km.AccuracyWarning, match="unstable"):
        km.Model(two_roots, {"x": km.State(0, edge)}, {"f": -1.2}).solve()


def test_a_models_own_check_counts_in_the_estimate(simple):
    with pytest.warns(km.AccuracyWarning, match=r"the budget is off by 1\.0e-03 at x = 1"):
        solution = simple(extra=lambda s, u, p: s.holds("the budget", 1e-3 * s.x) or {}).solve()
    assert solution.error_estimate == pytest.approx(1e-3)


# The gallery's `kargar` with other margin rules.


def with_rule(monkeypatch, rule):
    monkeypatch.setattr(kargar, "margin_slack", rule)
    return kargar.model


def root_rule(p, exposure, volatility, s):
    return volatility * 2 * (2 * p.alpha_A * volatility) ** -0.5 - exposure


def test_a_rule_that_is_not_linear(monkeypatch):
    """The numbers are from repeating a linear solve for the dealers' exposure."""
    solution = with_rule(monkeypatch, root_rule).solve()
    assert solution.at(0.4, 0.56)["leverage_A"] == pytest.approx(2.21534, abs=1e-5)
    assert solution.long_run().loc["risk_premium", "mean"] == pytest.approx(0.010527, abs=1e-6)
    found = solution.at(*np.random.default_rng(0).uniform(size=(2, 500)))
    slack = root_rule(solution.params, found["leverage_A"] * found["volatility"], found["volatility"], None)
    assert found["binding_A"].sum() > 100 and np.abs(slack[found["binding_A"]]).max() < 1e-12 and slack.min() > -1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "curve", [lambda z: 1 / z - 1, lambda z: xp.tanh(5 * (1 - z)), lambda z: -xp.expm1(8 * (z - 1))]
)
def test_the_baselines_rule_in_a_curved_form_is_the_baseline(monkeypatch, baseline, curve):
    solution = with_rule(monkeypatch, lambda p, exposure, volatility, s: curve(p.alpha_A * exposure)).solve()
    x, y = np.meshgrid([0.01, 0.3, 0.7], [0.2, 0.8])
    assert solution.at(x, y)["leverage_A"] == pytest.approx(baseline.at(x, y)["leverage_A"], rel=1e-5)


@pytest.mark.slow
def test_a_rule_that_depends_on_the_state(monkeypatch):
    found = with_rule(monkeypatch, lambda p, exposure, volatility, s: 0.08 + 0.05 * s.x - exposure).solve().at(0.1, 0.5)
    assert found["binding_A"] and found["leverage_A"] * found["volatility"] == pytest.approx(0.085, rel=1e-12)


@pytest.mark.slow
def test_a_limit_that_is_not_met_is_reported(monkeypatch):
    monkeypatch.setattr(kargar, "HALVINGS", 0)
    monkeypatch.setattr(kargar, "STEPS", 1)
    with pytest.warns(km.AccuracyWarning, match="the dealers' limit is off by"):
        with_rule(monkeypatch, lambda p, exposure, volatility, s: 1 - (p.alpha_A * exposure) ** 2).solve()
