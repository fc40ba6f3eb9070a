"""Ordinary input is taken, and input that would give a wrong number is refused."""

import copy

import jax
import numpy as np
import pytest

import kargar_model as km
from kargar_model.errors import InputWarning


@pytest.mark.parametrize("transform", [jax.grad, jax.jit, lambda f: lambda g: jax.vmap(f)(np.array([g]))])
def test_jax_cannot_see_through_the_solver_and_is_told_so(baseline, transform):
    functions = [
        lambda g: km.solve(km.Params(gamma_C=g)).at(0.25, 0.6)["risk_premium"],
        lambda g: baseline.at(g / 30, 0.6)["risk_premium"],
        lambda g: km.crisis(baseline, shock=g / 30).error_estimate,
    ]
    for function in functions:
        with pytest.raises(km.InputError, match="sensitivities"):
            transform(function)(15.0)
    assert km.sensitivities(baseline, "gamma_C").at(0.25, 0.6)["risk_premium"] == pytest.approx([9.733e-4], rel=1e-3)


@pytest.mark.parametrize(
    "copied",
    [
        lambda changes: km.Params().model_copy(update=changes),
        lambda changes: km.Params().copy(update=changes),
        lambda changes: km.Params.model_construct(**changes),
        lambda changes: km.Params().__replace__(**changes),
    ],
)
def test_every_way_of_copying_parameters_checks_them(copied):
    assert copied({"gamma_A": "1.5"}) == km.Params(gamma_A=1.5) == copy.deepcopy(km.Params(gamma_A=1.5))
    with pytest.raises(km.InputError, match="Did you mean gamma_A"):
        copied({"gama_A": 1.5})
    with pytest.raises(km.InputError, match="greater than 0"):
        copied({"gamma_A": -1})


def test_states_that_are_off_by_rounding(baseline):
    grid = baseline.to_xarray()
    assert grid["x"].values.tolist() == [float(f"{k / 100:.2f}") for k in range(101)]
    assert grid["volatility"].sel(x=0.35, y=0.57) == pytest.approx(baseline.at(0.35, 0.57)["volatility"], rel=1e-13)
    assert baseline.at(1 + 2e-16, -1e-17) == baseline.at(1, 0)
    assert km.Params(start_x=1 + 2e-16).start_x == 1
    with pytest.raises(km.InputError, match="x = 1.000001:"):
        baseline.at(1.000001, 0.5)


@pytest.mark.parametrize("x", [0.5 + 1e-20j, np.ma.masked_array([0.2, 0.3], [False, True])])
def test_states_whose_meaning_would_be_dropped_are_refused(baseline, x):
    with pytest.raises(km.InputError, match="complex or masked"):
        baseline.at(x, 0.5)


def test_a_single_precision_axis_is_selected_as_it_prints():
    sweep = km.sweep(km.Params(tolerance=1e-3), {"alpha_A": np.float32([9.1, 10.3])})
    assert sweep["alpha_A"].values.tolist() == [9.1, 10.3]
    for typed in (9.1, np.float32(9.1), float(np.float32(9.1)), jax.numpy.float32(9.1)):
        assert sweep.solution(alpha_A=typed).params.alpha_A == 9.1
    with pytest.raises(km.InputError, match="0 points match"):
        sweep.solution(alpha_A=9.1001)


def test_a_file_serves_wherever_parameters_do(baseline, tmp_path):
    assert km.solve("baseline.toml").at(0.25, 0.6) == baseline.at(0.25, 0.6)
    (tmp_path / "mine.toml").write_text("[simulation]\npaths = 3\nquarters = 4\n")
    assert km.simulate(tmp_path / "mine.toml").sizes["path"] == 3
    with pytest.raises(km.InputError, match="no file"):
        km.solve(tmp_path / "absent.toml")


@pytest.mark.parametrize("text", ["", "\n", "# gamma_A = 3\n[preferences]\n"])
def test_a_file_that_sets_nothing_says_so(tmp_path, kargar, text):
    (tmp_path / "empty.toml").write_text(text)
    with pytest.warns(InputWarning, match="sets no parameter"):
        assert km.load_params(tmp_path / "empty.toml") == km.Params()
    run = kargar("solve", "--params", "empty.toml")
    assert run.returncode == 0 and "Warning: empty.toml sets no parameter" in run.stderr
