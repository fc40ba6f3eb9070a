"""Long runs that are not unique, and by-products that a mesh misses, against closed forms."""

import numpy as np
import pytest
from scipy import integrate, stats

import kargar_model as km
from kargar_model import xp
from kargar_model.models.own import statistics
from solvers.estimates.moments import spread_of

pytestmark = pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
UNIT = km.State(0, 1)


def between(cut):
    return km.State(km.Cut(-cut), km.Cut(cut))


def one_state(dynamics, state=UNIT, products=lambda x, p: {}, **parameters):
    def value(s, u, p):
        drift, vol = dynamics(s.x, p)
        rate = s.x - p.r * u.V + drift * u.V_x + vol**2 / 2 * u.V_x_x
        return {"V": rate}, {"drift_x": drift, "diffusion_x": [vol]} | products(s.x, p)

    return km.Model(value, {"x": state}, {"V": 0.0}, {"r": 1.0} | parameters)


def two_states(dynamics, state=UNIT, products=lambda s: {}, **parameters):
    """`dynamics` gives both drifts, and then the diffusions of two independent shocks."""

    def value(s, u, p):
        mu_x, mu_y, vol_x, vol_y = dynamics(s, p)
        rate = 1 - u.V + mu_x * u.V_x + mu_y * u.V_y + vol_x**2 / 2 * u.V_x_x + vol_y**2 / 2 * u.V_y_y
        moves = {"drift_x": mu_x, "drift_y": mu_y, "diffusion_x": [vol_x, 0], "diffusion_y": [0, vol_y]}
        return {"V": rate}, moves | products(s)

    return km.Model(value, {"x": state, "y": state}, {"V": 0.0}, parameters)


def beta(x):
    """The drift and the diffusion of a Beta(4, 6) state."""
    return 0.2 * (0.4 - x), 0.2 * xp.sqrt(x * (1 - x))


def wells(x, middle=0.5):
    return -(x - 0.2) * (x - middle) * (x - 0.9)


def dies_at(x, place):
    return 0.5 * (x - place) * x * (1 - x)


def assert_refused(model, words):
    with pytest.raises(km.SolveError, match=words) as refusal:
        model.solve().long_run()
    assert refusal.value.cause == "no_stationary_distribution"


def assert_right(table, name, column, truth, within):
    value, error = table.loc[name, [column, f"{column}_error"]]
    assert abs(value - truth) <= error + 1e-13 and error < within, (name, column, value, error, truth)


@pytest.mark.parametrize(
    "dynamics",
    [
        lambda x, p: (wells(x), dies_at(x, 0.5)),
        lambda x, p: (wells(x, 0.437), dies_at(x, 0.437)),
        lambda x, p: (wells(x), 0.0),
        lambda x, p: (wells(x), dies_at(x, 0.4) * (x - 0.6)),
        lambda x, p: (wells(x), xp.maximum(xp.abs(x - 0.5) - 0.1, 0) * x * (1 - x)),
    ],
    ids=["a wall", "a wall off the middle", "no shocks", "two one-way walls", "a gap with no shocks"],
)
def test_two_closed_classes_have_no_one_long_run(dynamics):
    assert_refused(one_state(dynamics), "x between 0.* never meets")


def test_a_wall_that_the_drift_crosses_leaves_one_class():
    table = one_state(lambda x, p: (0.7 - x, dies_at(x, 0.3))).solve().long_run()
    assert_right(table, "x", "mean", 0.7, 1e-6)


@pytest.mark.parametrize("scale", [0.0, 0.3, 1.0])
def test_a_point_that_attracts_every_path_is_the_long_run(scale):
    table = one_state(lambda x, p: (0.2 * (0.4 - x), p.c * dies_at(x, 0.4)), c=scale).solve().long_run()
    assert table.loc["x", ["mean", "sd"]].tolist() == pytest.approx([0.4, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("of_y", "words"),
    [
        (lambda s: (0.0, 0.0), "y has no drift and no diffusion"),
        (lambda s: (wells(s.y) * (1 + s.x), 0.0), "never meets"),
        (lambda s: (wells(s.y), dies_at(s.y, 0.5) * (1 + s.x)), "y between 0 and 0.5 never meets"),
    ],
    ids=["frozen", "no shocks", "a wall"],
)
def test_nor_has_a_second_state_that_remembers_its_start(of_y, words):
    assert_refused(two_states(lambda s, p: (beta(s.x)[0], of_y(s)[0], beta(s.x)[1], of_y(s)[1])), words)


def test_nor_has_a_conserved_sum():
    assert_refused(two_states(lambda s, p: (s.y - s.x, s.x - s.y, 0.0, 0.0)), "move in step")


def test_a_second_state_with_no_shock_of_its_own_has_one():
    model = two_states(lambda s, p: (beta(s.x)[0], 0.3 * (s.x - s.y), beta(s.x)[1], 0.0))
    table = model.solve().long_run()
    assert table.loc["y", ["mean", "sd"]].tolist() == pytest.approx([0.4, stats.beta(4, 6).std() * 0.6**0.5])


def of_a_normal(x, p):
    return {
        "band": 1 + xp.where(xp.abs(x - p.c) < 0.05, 1.0, 0.0),
        "peak": 1 + xp.exp(-(((x - p.c) / 0.02) ** 2)),
        "call": xp.maximum(x - 1, 0),
        "above": xp.where(x > 0.5, 1.0, 0.0),
        "level": xp.exp(x),
        "heavy": xp.exp(0.25 * x**2),
    }


NORMAL = one_state(lambda x, p: (-0.5 * x, 1.0), between(10), of_a_normal, c=0.537)


def mean_of_peak(middle, width):
    return width * np.exp(-(middle**2) / (2 + width**2)) / np.sqrt(2 + width**2)


@pytest.mark.parametrize("middle", [0.537, *np.random.default_rng(0).uniform(-3, 3, 5)])
def test_a_narrow_by_product_is_integrated(middle):
    table = NORMAL.solve(parameters={"c": middle}).long_run()
    share, peak = stats.norm.cdf(middle + 0.05) - stats.norm.cdf(middle - 0.05), mean_of_peak(middle, 0.02)
    assert_right(table, "band", "mean", 1 + share, 1e-5)
    assert_right(table, "band", "sd", np.sqrt(share * (1 - share)), 1e-5)
    assert_right(table, "peak", "mean", 1 + peak, 1e-5)
    assert_right(table, "peak", "sd", np.sqrt(mean_of_peak(middle, 0.02 / 2**0.5) - peak**2), 1e-5)


def test_kinks_steps_and_exponentials_have_their_moments_if_they_exist():
    table = NORMAL.solve().long_run()
    assert_right(table, "call", "mean", stats.norm.pdf(1) - stats.norm.sf(1), 1e-5)
    assert_right(table, "above", "mean", stats.norm.sf(0.5), 1e-5)
    assert_right(table, "level", "sd", np.sqrt(np.e * (np.e - 1)), 1e-4)
    assert np.isnan(table.loc["heavy", "sd"])  # Its square's integral grows only in proportion to the cuts.


def test_a_kink_has_an_honest_mean_where_the_density_is_infinite_at_an_edge():
    a, b, kink = 1.1848764848686248, 0.3590604466999059, 0.6644075823855173  # Two meshes agree here by chance.
    model = one_state(
        lambda x, p: ((a * (1 - x) - b * x) / 2, xp.sqrt(x * (1 - x))), UNIT, lambda x, p: {"gap": xp.abs(x - kink)}
    )
    law = stats.beta(a, b)
    below = kink * law.cdf(kink) - law.mean() * stats.beta(a + 1, b).cdf(kink)
    assert_right(model.solve().long_run(), "gap", "mean", law.mean() - kink + 2 * below, 1e-5)


def test_what_only_the_mesh_can_give_is_withheld_for_a_narrow_by_product():
    solution = NORMAL.solve()
    slopes = km.sensitivities(solution, "c").long_run()["mean", "c"]
    assert slopes[["peak", "band"]].isna().all() and slopes["x"] == pytest.approx(0, abs=1e-9)

    fitted = solution._answer.fitted
    spread = spread_of(fitted.posed, statistics.long_run_of(fitted, 1e-5))
    given = statistics.judged([fitted], solution.error_estimate, [spread], is_conditional=True)
    means = dict(zip(fitted.posed.names, given.mean, strict=True))
    assert np.isnan([means["peak"], means["band"]]).all() and means["x"] == pytest.approx(0, abs=1e-9)


def test_with_two_states_a_narrow_by_product_counts_in_the_error():
    def products(s):
        return {"peak": 1 + xp.exp(-(((s.x - 0.537) / 0.02) ** 2)), "band": 1 + 1.0 * (xp.abs(s.y - 0.537) < 0.05)}

    table = two_states(lambda s, p: (-0.5 * s.x, -0.5 * s.y, 1.0, 1.0), between(10), products).solve().long_run()
    assert_right(table, "peak", "mean", 1 + mean_of_peak(0.537, 0.02), 0.1)
    value, error = table.loc["band", ["mean", "mean_error"]]
    assert np.isnan(value) or abs(value - 1.0345) < error
    assert table.loc[["peak", "band"], "sd"].isna().all()
    assert_right(table, "x", "sd", 1, 1e-5)


def double_well(x, p):
    return x - x**3 + 0.01, 0.4


def test_cuts_too_far_for_one_polynomial_get_graded_pieces():
    near, far = (one_state(double_well, between(cut), r=0.5).solve() for cut in (2.5, 4))
    assert far.at(0.3)["V"] == pytest.approx(near.at(0.3)["V"], abs=1e-5) and far.error_estimate <= 1e-5


@pytest.mark.parametrize("cut", [2, 2.5, 3, 4])
def test_a_double_well_has_the_moments_of_its_density(cut):
    def integral(power):
        return integrate.quad(lambda x: x**power * np.exp((x**2 - x**4 / 2 + 0.02 * x) / 0.16), -4, 4)[0]

    table, mean = one_state(double_well, between(cut), r=0.5).solve().long_run(), integral(1) / integral(0)
    assert_right(table, "x", "mean", mean, 1e-3)
    assert_right(table, "x", "sd", np.sqrt(integral(2) / integral(0) - mean**2), 1e-3)


def test_other_stable_points_are_named():
    def warned(model):
        return statistics.steady_state_warnings(model.solve()._answer.fitted)

    (message,) = warned(one_state(lambda x, p: (wells(x, 0.3), 0.05 * xp.sqrt(x * (1 - x)))))
    assert "2 stable points" in message and "x = 0.2" in message and "x = 0.9" in message
    (message,) = warned(one_state(lambda x, p: (x * (1 - x) * (x - 0.3), 0.0), r=1.5))
    assert "x = 0," in message and "x = 1," in message
    (message,) = warned(two_states(lambda s, p: (wells(s.x), wells(s.y), beta(s.x)[1], beta(s.y)[1])))
    assert "4 stable points" in message and "x = 0.9, y = 0.2" in message
    assert warned(one_state(lambda x, p: beta(x))) == []


def test_a_diffusion_may_be_an_array():
    def value(s, u, p):
        drift, vol = beta(s.x)
        products = {"drift_x": drift, "diffusion_x": vol * xp.array([0.6, 0.8]), "price_of_risk": xp.array([p.s, 0])}
        return {"V": s.x - u.V + drift * u.V_x + vol**2 / 2 * u.V_x_x}, products

    table = km.Model(value, {"x": UNIT}, {"V": 0.0}, {"s": 0.3}).solve().long_run()
    assert table.loc["x", "sd"] == pytest.approx(stats.beta(4, 6).std())
    assert table.loc[["price_of_risk_1", "price_of_risk_2"], "mean"].tolist() == pytest.approx([0.3, 0])
