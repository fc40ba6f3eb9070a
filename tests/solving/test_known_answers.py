"""Solutions against answers that were reached by other routes."""

import numpy as np
import pytest
from fsolve_baseline import solve_with_fsolve
from scipy.optimize import newton
from scipy.special import roots_hermitenorm, roots_legendre

import kargar_model as km
from kargar_model.models.kargar.quantities import MEASURED

STATES = np.meshgrid([0, 0.01, 0.3, 0.8, 1], [0, 0.4, 1])
NO_MARGIN = {"alpha_A": 0, "alpha_B": 0}


def error(solution, reference, names):
    values = solution.at(reference["x"], reference["y"])
    return max(np.abs(values[name] - reference[name]).max() / reference[name].abs().max() for name in names)


@pytest.mark.parametrize("method", ["global", "fitted"])
@pytest.mark.parametrize(("gamma", "psi", "entry"), [(4, 1.5, "paper"), (1, 1, "exact"), (9, 0.4, "exact")])
def test_identical_agents_have_the_closed_form(method, gamma, psi, entry):
    p = km.Params(**{f"gamma_{i}": gamma for i in "ABC"}, **{f"psi_{i}": psi for i in "ABC"}, entry=entry)
    q, delta = km.solve(p, method=method).at(*STATES), p.rho + p.kappa
    J = delta + (1 / psi - 1) * (p.mu_D - gamma * p.sigma_D**2 / 2)
    expected = dict.fromkeys(("J_A", "J_B", "J_C", "dividend_yield"), J) | {f"leverage_{i}": 1 for i in "ABC"}
    expected |= {"volatility": p.sigma_D, "sharpe_ratio": gamma * p.sigma_D}
    expected["interest_rate"] = delta + p.mu_D / psi - gamma * (1 + 1 / psi) * p.sigma_D**2 / 2
    for name, value in expected.items():
        assert q[name] == pytest.approx(value, rel=1e-10), name


GAMMA, RHO, MU, SIGMA = np.array([1.5, 3, 5]), 0.05, 0.01, 0.04


def planner_wealth(consumption):
    """Each type's wealth, as the discounted value of its consumption under the planner's allocation."""
    (z, z_weights), (u, u_weights) = roots_hermitenorm(60), roots_legendre(200)
    t, t_weights = 400 * (u[:, None] + 1), 400 * u_weights
    dividend = consumption.sum() * np.exp((MU - SIGMA**2 / 2) * t + SIGMA * np.sqrt(t) * z)

    def demands(log_price):
        return consumption * np.exp(-log_price[..., None] / GAMMA)

    log_price = newton(lambda m: np.log(demands(m).sum(-1) / dividend), -3 * np.log(dividend), tol=1e-12, maxiter=100)
    return np.einsum(
        "t,z,tzi->i",
        t_weights,
        z_weights / z_weights.sum(),
        np.exp(log_price - RHO * t)[..., None] * demands(log_price),
    )


@pytest.mark.parametrize("method", ["global", "fitted"])
@pytest.mark.parametrize(
    ("shares", "state"), [((0.2, 0.3, 0.5), (0.51942552, 0.42591825)), ((0.5, 0.1, 0.4), (0.62528683, 0.84554745))]
)
def test_power_utility_agents_follow_the_planner(solved, method, shares, state):
    c = np.array(shares)
    wealth, G = planner_wealth(c), 1 / (c / GAMMA).sum()
    x, y = wealth[:2].sum() / wealth.sum(), wealth[0] / wealth[:2].sum()
    assert (x, y) == pytest.approx(state, abs=1e-7)
    up, down = (planner_wealth(c * np.exp(step * G / GAMMA)).sum() for step in (1e-4, -1e-4))
    expected = dict(zip(("J_A", "J_B", "J_C"), c / wealth, strict=True)) | {
        "volatility": SIGMA * np.log(up / down) / 2e-4,
        "sharpe_ratio": G * SIGMA,
        "interest_rate": RHO + G * MU - SIGMA**2 * G**3 * (c * (1 + GAMMA) / GAMMA**2).sum() / 2,
    }
    tastes = {
        f"{name}_{i}": value
        for i, g in zip("ABC", GAMMA, strict=True)
        for name, value in (("gamma", g), ("psi", 1 / g))
    }
    q = solved(**tastes, **NO_MARGIN, kappa=0, rho=RHO, mu_D=MU, sigma_D=SIGMA, method=method).at(x, y)
    assert {name: q[name] for name in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("psi_A", "psi_C", "rho", "expected"),
    [
        (1.5, 1.5, 0.02, [[27.77448, 28.40078, 29.02015, 29.54413, 29.80224],
                          [0.0400471, 0.0437167, 0.0467529, 0.0489718, 0.0499849],
                          [0.0417621, 0.0439901, 0.0431639, 0.0417625, 0.0412141]]),
        (0.7, 0.05, 0.001, [[4.53507, 7.66594, 12.73512, 20.65967, 27.62212],
                            [0.2344387, 0.1553755, 0.0953970, 0.0573349, 0.0417828],
                            [0.0609171, 0.1156462, 0.0995572, 0.0657873, 0.0491591]]),
    ],
)  # fmt: skip
def test_two_types_give_garleanu_and_panageas(psi_A, psi_C, rho, expected):
    tastes = {"gamma_A": 1.5, "gamma_B": 1.5, "gamma_C": 10, "psi_A": psi_A, "psi_B": psi_A, "psi_C": psi_C, "rho": rho}
    params = km.Params(**tastes, **NO_MARGIN, kappa=0.02, share_A=0.01, share_B=0, mu_D=0.02, sigma_D=0.041)
    q = km.solve(params).at([0.01, 0.1, 0.25, 0.5, 0.75], 1)
    assert np.array([1 / q["dividend_yield"], q["interest_rate"], q["volatility"]]) == pytest.approx(
        np.array(expected), rel=1e-5
    )


def test_the_global_method_is_within_three_percent_and_says_so(reference):
    with pytest.warns(km.AccuracyWarning, match="above the tolerance"):
        solution = km.solve(km.load_params("baseline.toml"), method="global")
    assert error(solution, reference, MEASURED) < min(0.03, solution.error_estimate)
    assert solution.method == "global" and solution._field.coefficients.shape == (3, 21 * 21)


def test_the_global_method_solves_the_same_equations_as_plain_fsolve(solved):
    ours = solved(method="global", order=10, gamma_B=4.5)._field.coefficients
    assert ours.ravel() == pytest.approx(solve_with_fsolve({"gamma_B": 4.5}, order=10).ravel(), abs=1e-7)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-7])
def test_the_default_method_meets_its_tolerance(solved, reference, tolerance):
    solution = solved(tolerance=tolerance)
    assert solution.error_estimate <= tolerance and not solution.warnings
    assert error(solution, reference, reference.columns[2:]) < tolerance


def test_steady_state_and_boundary(baseline, solved):
    assert baseline.steady_state == pytest.approx((0.4022175, 0.5846058), abs=1e-7)
    curve = baseline.free_boundary().iloc[::25]
    assert curve["y"].tolist() == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert curve["x"].tolist() == pytest.approx([0.678793, 0.543743, 0.463621, 0.412047, 0.376718], abs=1e-6)
    traced = solved(method="global").free_boundary()
    assert traced["x"].tolist() == pytest.approx(np.interp(traced["y"], curve["y"], curve["x"]), abs=0.02)


def test_a_boundary_that_leaves_through_the_right_edge(solved):
    solution = solved("tight_margin")
    assert solution.method == "fitted" and solution.error_estimate < 1e-5
    ends = solution.free_boundary().iloc[[0, -1]][["x", "y"]].to_numpy()
    assert ends == pytest.approx(np.array([[1, 0.14592], [0.55991, 1]]), abs=1e-5)
    premium = solution.at([0.25, 0.7, 0.9], [0.5, 0.8, 0.1])["risk_premium"]
    assert premium == pytest.approx([0.0144324, 0.0049776, 0.0067475], rel=1e-5)


def test_long_run_moments(baseline):
    table = baseline.long_run()
    means = table.loc[["x", "y", "risk_premium", "volatility", "interest_rate"], "mean"]
    assert means.tolist() == pytest.approx([0.3946147, 0.5767359, 0.01005120, 0.04128960, 0.02245628], rel=1e-5)
    assert table.loc["risk_premium", "sd"] == pytest.approx(0.00187268, rel=1e-5)
    assert table.loc[["binding_A", "binding_B"], "mean"].tolist() == pytest.approx([0.72384, 0], abs=1e-4)


def test_a_global_solutions_long_run_is_within_its_stated_errors(solved):
    table = solved(method="global").long_run()
    assert table.loc["binding_A", "mean"] == pytest.approx(0.72384, abs=table.attrs["probability_error"])
    assert table.loc["risk_premium", "mean"] == pytest.approx(0.0100512, rel=table.attrs["error_estimate"])
    assert table.attrs["probability_error"] < 0.05


def test_the_representative_model(baseline):
    params = km.representative(baseline)
    assert params.gamma_A == params.gamma_B == pytest.approx(3.23239, rel=1e-5)
    table = km.solve(params).long_run()
    assert [table.loc["x", "mean"], *table.loc["risk_premium", ["mean", "sd"]]] == pytest.approx(
        [0.390985, 0.00913968, 0.00173791], rel=1e-5
    )


def test_exact_entry_moves_the_mean_of_y_and_is_smooth_at_the_edge(solved):
    solution = solved(entry="exact")
    assert solution.long_run().loc["y", "mean"] == pytest.approx(0.76, abs=0.01)
    q = solution.at([0, 1e-12, 1e-9, 1e-7], 0.2)
    assert all(q[name] == pytest.approx(q[name][0], rel=1e-5) for name in MEASURED)
    assert q["drift_y"][0] == np.inf
