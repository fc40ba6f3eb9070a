import numpy as np
import pytest

import kargar_model as km
from kargar_model.models.kargar.primitives import NUMERIC_PARAMETERS
from kargar_model.models.kargar.quantities import MEASURED
from kargar_model.solving.solver import as_solution, find_outcome

X, Y = np.array([0.1, 0.25, 0.42, 0.6, 0.95, 0, 1]), np.array([0.2, 0.6, 0.9, 0.5, 0.05, 0, 1])
ROWS = ["x", "y", *MEASURED, "binding_A", "binding_B"]


def outputs(solution):
    q, rest = solution.at(X, Y), solution.at(*solution.steady_state)
    return {
        "at": np.array([q[name] for name in MEASURED]),
        "steady": np.array([*solution.steady_state, *(rest[name] for name in MEASURED)]),
        "long_run": solution.long_run().loc[ROWS, ["mean", "sd"]].to_numpy(),
    }


def check_against_central_differences(params, names):
    outcome = find_outcome(params)
    solution = as_solution(params, outcome)
    derivatives, levels = km.sensitivities(solution, names), outputs(solution)
    at, steady, long_run = derivatives.at(X, Y), derivatives.steady_state(), derivatives.long_run()
    for k, name in enumerate(names):
        value = getattr(params, name)
        moved = [params.replace(**{name: value * factor}) for factor in (1.0005, 0.9995)]
        up, down = (outputs(as_solution(each, find_outcome(each, near=outcome))) for each in moved)
        exact = {
            "at": np.array([at[quantity][:, k] for quantity in MEASURED]),
            "steady": steady.loc[ROWS[:-2], name].to_numpy(),
            "long_run": long_run.loc[ROWS].xs(name, axis=1, level=1).to_numpy(copy=True),
        }
        for key, ours in exact.items():
            differences = (up[key] - down[key]) / 0.001
            if key == "long_run":  # An indicator's s.d. is a function of its mean, and singular at 0 and 1.
                differences[-2:, 1] = ours[-2:, 1] = 0
            # Compared as changes per unit of log parameter, to 1e-3 of themselves or 1e-4 of the level.
            assert np.all(
                np.abs(ours * value - differences) <= 1e-3 * np.abs(differences) + 1e-4 * np.abs(levels[key]) + 1e-12
            ), (name, key)


def test_the_reference_row(baseline):
    derivatives = km.sensitivities(baseline, wrt=["alpha_A"])
    assert derivatives.at(0.25, 0.6)["risk_premium"] == pytest.approx([2.0101e-4], rel=1e-3)
    assert derivatives.long_run().loc["risk_premium", "mean"]["alpha_A"] == pytest.approx(3.9326e-4, rel=1e-3)


def test_every_parameter_on_both_sides_of_the_kink(baseline):
    assert 0 < baseline.at(X, Y)["binding_A"].sum() < len(X)
    check_against_central_differences(baseline.params, NUMERIC_PARAMETERS[:14])


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"alpha_A": 13, "alpha_B": 0}, ["alpha_A", "gamma_B"]),
        (
            {"alpha_A": 0, "alpha_B": 0, "max_leverage_A": 2.5, "max_leverage_B": 1.6},
            ["max_leverage_A", "max_leverage_B"],
        ),
        ({"gamma_B": 4, "psi_A": 1}, ["alpha_B", "gamma_C"]),
    ],
)
@pytest.mark.filterwarnings("ignore:A probability")
def test_other_layouts_and_limits(changes, names):
    check_against_central_differences(km.Params(**changes), names)


def test_the_derivative_in_psi_is_smooth_through_one(solved):
    up, down = (solved(psi_A=value).at(X, Y)["J_A"] for value in (1.001, 0.999))
    assert km.sensitivities(solved(psi_A=1), "psi_A").at(X, Y)["J_A"][:, 0] == pytest.approx(
        (up - down) / 0.002, rel=1e-4
    )


def test_a_doubtful_derivative_of_a_probability_is_flagged(solved):
    with pytest.warns(km.AccuracyWarning, match="probability's derivative"):
        km.sensitivities(solved(alpha_A=13, alpha_B=0), "alpha_A").long_run()


def test_the_boundary_moves(solved):
    solution, up, down = (solved(alpha_A=value) for value in (10, 10.005, 9.995))
    moves = km.sensitivities(solution, "alpha_A").free_boundary()["alpha_A"]
    assert moves.to_numpy() == pytest.approx(
        (up.free_boundary()["x"] - down.free_boundary()["x"]).to_numpy() / 0.01, rel=1e-3
    )


def test_elasticities_and_the_closed_form(solved):
    solution = solved("no_margin", gamma_A=4, gamma_B=4, gamma_C=4)
    derivatives = km.sensitivities(solution)
    assert derivatives.wrt == NUMERIC_PARAMETERS
    premium = dict(zip(derivatives.wrt, derivatives.at(0.3, 0.5, elasticities=True)["risk_premium"], strict=True))
    assert premium["sigma_D"] == pytest.approx(2, abs=1e-7) and premium["max_leverage_A"] == 0
    assert sum(premium[f"gamma_{i}"] for i in "ABC") == pytest.approx(1, abs=1e-7)
    assert derivatives.at(np.zeros((4, 1)), np.zeros(3))["J_A"].shape == (4, 3, 16)


def test_a_global_solution_has_derivatives_but_not_of_its_boundary(solved):
    derivatives = km.sensitivities(solved(method="global"), ["alpha_A"])
    up, down = (solved(method="global", alpha_A=value).at(0.25, 0.6)["risk_premium"] for value in (10.0001, 9.9999))
    assert derivatives.at(0.25, 0.6)["risk_premium"] == pytest.approx([(up - down) / 2e-4], rel=1e-4)
    assert np.isnan(derivatives.long_run().loc["binding_A", "mean"]).all()
    with pytest.raises(km.InputError, match="fitted"):
        derivatives.free_boundary()


def test_unknown_parameters_are_refused(baseline):
    with pytest.raises(km.InputError, match="Did you mean kappa"):
        km.sensitivities(baseline, ["kapa"])
