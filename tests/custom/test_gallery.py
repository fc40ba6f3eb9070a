"""Each model against numbers from another route, and the traps that give other solvers a wrong answer."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kargar_model as km
from kargar_model import xp
from solvers.estimates.stability import growth_of_errors
from solvers.patches.field import Field

UNIT = {"x": km.State(0, 1)}
S_BAR = np.log(0.015 * np.sqrt(2 / 0.138))
S_MAX = S_BAR + (1 - np.exp(2 * S_BAR)) / 2
TABLES = {
    "disasters": (
        [[0, 0.0355, 0.1, 0.2]],
        {
            "h": [0.331287617, 0.075980760, -0.387886629, -1.107060876],
            "price_dividend_ratio": [112.6626232, 72.6832738, 34.6901386, 13.3978505],
        },
        {"lam": 0.0355},
    ),
    "habit": (
        [[S_BAR - 3, S_BAR - 1, S_BAR, S_MAX]],
        {
            "p": [18.75532344, 23.55730238, 29.50348224, 35.40599318],
            "premium": [0.096952181, 0.080596158, 0.047340325, 0.00045],
        },
        {"p": 30.28176929, "premium": 0.039626823},
    ),
    "default": ([[0.03, 0.05, 0.1, 0.2]], {"E": [0.064903923, 0.754416956, 3.086192964, 8.029200990]}, {}),
    "intermediaries": (
        [[0.01, 0.05, 0.1, 0.5]],
        {
            "price_dividend_ratio": [69.5467507, 69.3451319, 70.0097909, 76.0517384],
            "premium": [0.142136176, 0.046385905, 0.030971556, 0.024982654],
            "volatility": [0.080941915, 0.091877466, 0.092104237, 0.095419777],
            "interest_rate": [-0.114632552, -0.010890659, 0.003348806, 0.006788118],
        },
        {"price_dividend_ratio": 70.3561429, "premium": 0.033710903, "binding_equity": 0.35292548, "x": 0.12758824},
    ),
    "uncertainty": (
        [[0.05, 0.1, 0.1, 0.1, 0.2], [0.25, 0.15, 0.25, 0.4, 0.25]],
        {
            "price": [6.55970727, 6.73510084, 6.65319194, 6.51384606, 6.77560086],
            "diffusion_x": [0.003816485, 0.003278883, 0.004476275, 0.005485687, 0.004144214],
            "interest_rate": [-0.05105363, 0.06054244, 0.01037264, -0.10191485, 0.04636185],
            "sharpe_ratio": [0.20684189, 0.14686647, 0.18666162, 0.24153934, 0.15865195],
        },
        {"x": 0.10121378, "price": 6.65418749, "interest_rate": 0.00989595, "sharpe_ratio": 0.18576835},
    ),
}


def error_of(found, expected):
    return np.abs(found - np.array(expected)).max() / np.abs(expected).max()


def with_states(model, **states):
    return km.Model(model._form.function, states, model._form.guesses, model.parameters)


@pytest.mark.parametrize("name", TABLES)
def test_the_gallery_matches_its_tables(answer, name):
    solution, (states, columns, means) = answer(name), TABLES[name]
    assert solution.error_estimate <= 1e-5 and solution.warnings == ()
    error = max(error_of(solution.at(*states)[quantity], expected) for quantity, expected in columns.items())
    assert error < 1e-6
    if name != "default":  # Its estimate is below the table's last digit. The closed form checks it.
        assert error <= 3 * solution.error_estimate
    if means:
        missing = solution.long_run()[["mean", "sd"]].isna().sum().tolist()
        assert missing == [0, 0]
    for quantity, expected in means.items():
        assert solution.long_run().loc[quantity, "mean"] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_disasters_against_the_closed_form(gallery, seed):
    rng, model = np.random.default_rng(seed), gallery("disasters")
    solution = model.solve(parameters={"beta": rng.uniform(0.012, 0.03), "phi": rng.uniform(2, 2.6)} if seed else {})
    p, lam = solution.params, np.linspace(*solution.region["lam"], 20)

    def jump(k):
        return np.exp(k * p.m + (k * p.s) ** 2 / 2)

    k, decay = 1 - p.gamma, p.kappa + p.beta
    b = (decay - np.sqrt(decay**2 - 2 * p.nu**2 * (jump(k) - 1))) / (k * p.nu**2)
    a = (p.mu - p.gamma * p.sigma**2 / 2 + p.kappa * p.lam_bar * b) / p.beta
    c = p.phi * p.mu + p.phi * (p.phi - 1) * p.sigma**2 / 2 - p.beta - p.mu + p.gamma * p.sigma**2 * (1 - p.phi)

    def strips(_, z):
        A, B = z[:2]
        dB = p.nu**2 * B**2 / 2 + (k * b * p.nu**2 - p.kappa) * B + jump(p.phi - p.gamma) - jump(k)
        return [c + p.kappa * p.lam_bar * B, dB, *np.exp(A + B * lam)]

    ratio = solve_ivp(strips, (0, 2e4), np.zeros(22), "DOP853", rtol=1e-12, atol=1e-13).y[2:, -1]
    found = solution.at(lam)
    error = max(error_of(found["h"], a + b * lam), error_of(found["price_dividend_ratio"], ratio))
    assert error <= max(3 * solution.error_estimate, 1e-10)
    assert solution.long_run().loc["lam", "sd"] == pytest.approx(p.nu * np.sqrt(p.lam_bar / (2 * p.kappa)), rel=1e-6)


def leland(r, mu, sigma, coupon, tau):
    debt, b = (1 - tau) * coupon / r, np.roots([sigma**2 / 2, mu - sigma**2 / 2, -r]).min()
    edge = (r - mu) * debt * b / (b - 1)
    return edge, lambda delta: delta / (r - mu) - debt + (debt - edge / (r - mu)) * (delta / edge) ** b


@pytest.mark.parametrize("guess", [0.005, 0.02, 0.08])
def test_the_free_edge_is_found_from_any_guess(gallery, guess):
    model = gallery("default")
    state = model._form.states["delta"]
    solution = with_states(model, delta=km.State(km.Free(guess, state.low.conditions), state.high, True)).solve()
    edge, equity = leland(**model.parameters)
    assert solution.edges["delta"][0] == pytest.approx(edge, rel=1e-8)
    delta = np.geomspace(1.001 * edge, 100, 50)
    # The condition at 100 is itself the closed form's only to 1e-10.
    assert error_of(solution.at(delta)["E"], equity(delta)) < max(3 * solution.error_estimate, 1e-9)
    with pytest.raises(km.SolveError, match="free edge"):
        solution.long_run()


def test_the_free_edges_derivatives(answer):
    solution = answer("default")
    derivatives = km.sensitivities(solution, ["sigma", "coupon"])
    for k, name in enumerate(derivatives.wrt):
        up, down = (leland(**dict(solution.params) | {name: solution.params[name] + h}) for h in (1e-6, -1e-6))
        assert derivatives.free_edge()[name] == pytest.approx((up[0] - down[0]) / 2e-6, rel=1e-6)
        assert derivatives.at(delta=0.05)["E"][k] == pytest.approx((up[1](0.05) - down[1](0.05)) / 2e-6, rel=1e-6)


def test_the_gallerys_kargar_is_the_baseline(answer, reference, baseline):
    solution = answer("kargar")
    found = solution.at(reference["x"], reference["y"])
    for name in set(reference) & set(found):
        assert error_of(found[name], reference[name]) < min(1e-5, 3 * solution.error_estimate)
    expected = baseline.long_run().loc["binding_A", "mean"]
    assert solution.long_run().loc["binding_A", "mean"] == pytest.approx(expected, abs=2e-5)


def test_a_guess_at_the_false_root_does_not_end_there(gallery):
    def only_h(s, u, p):
        k, variance = 1 - p.gamma, p.nu**2 * s.lam
        flow = p.mu - p.gamma * p.sigma**2 / 2 + s.lam * xp.expm1(k * p.m + (k * p.s) ** 2 / 2) / k
        moves = p.kappa * (p.lam_bar - s.lam) * u.h_lam + variance / 2 * (u.h_lam_lam + k * u.h_lam**2)
        return {"h": flow - p.beta * u.h + moves}

    states, guess = {"lam": km.State(0, km.Cut(1))}, {"h": lambda s, p: -11 * s.lam}
    solution = km.Model(only_h, states, guess, gallery("disasters").parameters).solve()
    assert solution.at(lam=0.1)["h"] == pytest.approx(-0.387886629, abs=1e-8)

    fitted = solution._source
    false_root = Field.interpolate(fitted.field.layout, np.zeros(0), lambda x, y: np.array([-1.115 - 13.3028 * x]))
    assert growth_of_errors(fitted.posed, false_root) > 0.01 and growth_of_errors(fitted.posed, fitted.field) == 0


def test_an_unstable_root_gets_a_warning():
    def two_roots(s, u, p):
        return {"f": 1 - u.f**2 + 0.7 * (0.5 - s.x) * u.f_x}

    with pytest.warns(km.AccuracyWarning, match="unstable.*at the rate 2 "):
        km.Model(two_roots, UNIT, {"f": -1.2}).solve()
    assert km.Model(two_roots, UNIT, {"f": 1.2}).solve().at(0.3)["f"] == pytest.approx(1)


def test_disasters_with_no_solution_are_refused(gallery):
    with pytest.raises(km.SolveError, match="no solution"):
        gallery("disasters").solve(parameters={"m": -0.4, "s": 0.25})


def test_an_infinite_price_is_refused_though_its_logarithm_is_all_that_is_asked_for():
    def growing(s, u, p):
        return {"g": xp.exp(-u.g) + 0.02 * s.x + (0.5 - s.x) * u.g_x}

    with pytest.raises(km.SolveError, match="no solution"):
        km.Model(growing, UNIT, {"g": 3.0}).solve()


@pytest.mark.parametrize("cut", [-30, -600])
def test_a_habit_cut_too_near_is_moved(gallery, cut):
    solution = with_states(gallery("habit"), s=km.State(km.Cut(cut), S_MAX)).solve()
    states, columns, _ = TABLES["habit"]
    assert solution.edges["s"][0] < -600
    assert error_of(solution.at(*states)["p"], columns["p"]) < 3 * solution.error_estimate + 1e-9
