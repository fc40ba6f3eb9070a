"""Moments of users' models that do not exist or are hard to get, against Beta and normal laws."""

import numpy as np
import pytest
from scipy import stats

import kargar_model as km
from kargar_model import xp

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")


def diffusion(dynamics, state, products=lambda s, p: {}, **parameters):
    def value(s, u, p):
        drift, vol = dynamics(s.x, p)
        rate = 1 - 0.05 * u.h + drift * u.h_x + vol**2 / 2 * u.h_x_x
        return {"h": rate}, {"drift_x": drift, "diffusion_x": [vol]} | products(s, p)

    return km.Model(value, {"x": state}, {"h": 0.0}, parameters)


def beta_model(products, **parameters):
    """x is Beta(0.3/sig², 0.7/sig²)."""
    return diffusion(
        lambda x, p: (0.5 * (0.3 - x), p.sig * xp.sqrt(x * (1 - x))), km.State(0, 1), products, **parameters
    )


def between(low, high):
    return km.State(km.Cut(low), km.Cut(high))


def standard_normal(x, p):
    return -0.5 * x, 1.0


def is_nan_or_right(table, name, column, truth):
    value, error = table.loc[name, [column, f"{column}_error"]]
    return bool(table.attrs["reasons"][name][column]) if np.isnan(value) else abs(value - truth) <= 3 * error


@pytest.mark.parametrize("sig", [0.15, 0.3, 0.35, 0.4, 0.45, 0.5, 0.54, 0.55, 0.6])
def test_a_pole_at_an_edge_has_a_mean_only_if_the_density_vanishes_fast_enough(sig):
    model = beta_model(lambda s, p: {"inverse": 1 / s.x, "steep": s.x**-7}, sig=sig)
    table, a, b = model.solve().long_run(), 0.3 / sig**2, 0.7 / sig**2
    for name, power in (("inverse", 1), ("steep", 7)):
        truth = np.prod([(a + b - k) / (a - k) for k in range(1, power + 1)]) if a > power else np.inf
        assert is_nan_or_right(table, name, "mean", truth), name
    assert np.isfinite(table.loc["inverse", "mean"]) or sig > 0.4
    assert np.isnan(table.loc["inverse", "sd"]) or a > 2
    assert table.loc["x", ["mean", "sd"]].tolist() == pytest.approx([0.3, stats.beta(a, b).std()], rel=1e-7)


def test_a_pole_inside_has_no_mean_and_a_sharp_peak_has():
    products = {"pole": lambda x: 1 / (x - 0.75), "peak": lambda x: 1 / (1 + (30 * (x - 0.4)) ** 2)}
    table = beta_model(lambda s, p: {name: each(s.x) for name, each in products.items()}, sig=0.3).solve().long_run()
    assert np.isnan(table.loc["pole", "mean"]) and "may not exist" in table.attrs["reasons"]["pole"]["mean"]
    assert table.loc["peak", "mean"] == pytest.approx(
        stats.beta(0.3 / 0.09, 0.7 / 0.09).expect(products["peak"]), rel=0.01
    )


@pytest.mark.parametrize("level", [0.4, 0.5, 0.7])
def test_an_undeclared_jump_has_an_honest_mean_and_no_derivative(level):
    law = stats.beta(0.3 / 0.09, 0.7 / 0.09)
    solution = beta_model(lambda s, p: {"above": xp.where(s.x > p.c, 1.0, 0.0)}, sig=0.3, c=level).solve()
    table = solution.long_run()
    assert is_nan_or_right(table, "above", "mean", law.sf(level))
    assert table.loc["drift_x", "sd"] == pytest.approx(law.std() / 2)
    assert np.isnan(km.sensitivities(solution, "c").long_run().loc["above", ("mean", "c")])


def test_a_declared_jump_has_both():
    law = stats.beta(0.3 / 0.09, 0.7 / 0.09)
    solution = beta_model(lambda s, p: {"above": xp.where(s.binds("A", p.c - s.x), 1.0, 0.0)}, sig=0.3, c=0.5).solve()
    assert solution.long_run().loc["above", "mean"] == pytest.approx(law.sf(0.5), rel=1e-6)
    assert km.sensitivities(solution, "c").long_run().loc["above", ("mean", "c")] == pytest.approx(
        -law.pdf(0.5), rel=1e-4
    )


@pytest.mark.parametrize("cut", [6, 8, 20])
def test_a_symmetric_law_has_its_standard_deviation_whatever_else_is_asked_for(cut):
    for products in (lambda s, p: {}, lambda s, p: {"level": xp.exp(2 * s.x)}):
        table = diffusion(standard_normal, between(-cut, cut), products).solve().long_run()
        assert table.loc["x", ["mean", "sd"]].tolist() == pytest.approx([0, 1], abs=1e-5)
    assert is_nan_or_right(table, "level", "mean", np.exp(2))


@pytest.mark.parametrize(
    "dynamics",
    [lambda x, p: (0.0, 0.3), lambda x, p: (0.1 * (x - 1), 0.3), lambda x, p: (-1e-4 * (x - 1), 1.0)],
    ids=["random walk", "explosive", "held only by the cuts"],
)
def test_cuts_that_move_together_do_not_hide_the_lack_of_a_distribution(dynamics):
    with pytest.raises(km.SolveError, match="no stationary distribution"):
        diffusion(dynamics, between(-4, 6)).solve().long_run()


def test_nor_with_two_states_of_which_one_is_a_random_walk():
    def value(s, u, p):
        products = {"drift_x": -s.x, "drift_y": 0.0, "diffusion_x": [1.0, 0], "diffusion_y": [0, 1.0]}
        return {"h": s.x - 0.05 * u.h - s.x * u.h_x + u.h_x_x / 2 + u.h_y_y / 2}, products

    with pytest.raises(km.SolveError, match="nothing pulls y back"):
        km.Model(value, {"x": between(-6, 6), "y": between(-6, 6)}, {"h": 0.0}).solve().long_run()


@pytest.mark.parametrize(
    ("dynamics", "state", "barrier"),
    [(lambda x, p: (0.0, 0.3), between(-6, 3), 0.5), (standard_normal, between(-5, 3), 3.1)],
    ids=["an infinite mean", "a barrier beyond the cut"],
)
def test_a_mean_time_that_the_cuts_decide_is_not_given(dynamics, state, barrier):
    model = diffusion(dynamics, state, lambda s, p: {"past": s.binds("barrier", barrier - s.x)})
    result = km.horizons(model.solve(), years=[1, 10], state={"x": 0})
    assert np.isnan(result.passage_years) and "depends on where the cuts are" in " ".join(result.reasons)
    assert "never binds" not in repr(result)


def test_a_sweeps_summary_rounds_each_number_by_its_own_error():
    swept = beta_model(lambda s, p: {"inverse": 1 / s.x}, sig=0.3).sweep({"sig": [0.3, 0.45, 0.6]})
    assert np.isnan(swept["inverse_mean"][2])
    assert "4.333" in next(line for line in repr(swept).splitlines() if "nverse, mean" in line)
