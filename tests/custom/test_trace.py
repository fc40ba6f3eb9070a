"""A user's function is traced once, and means one thing from then on. `simple` has V(0.4) = 8 for the flow x."""

import copy
import json
import os
import pickle
import subprocess
import sys
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import kargar_model as km
from kargar_model import xp
from kargar_model.custom.model import identity_of

norm = xp.linalg.norm
UNIT = {"x": km.State(0, 1)}


def digest(model):
    return identity_of(model)["equations"]


def test_a_constant_that_changes_between_solves_counts_even_in_a_term_that_is_off_by_default(simple):
    size = 1.0
    model = simple(lambda s, u, p: s.x + p.subsidy * size * s.x, subsidy=0.0)
    assert model.solve(parameters={"subsidy": 1}).at(0.4)["V"] == pytest.approx(16)
    size = 3.0
    assert model.solve(parameters={"subsidy": 1}).at(0.4)["V"] == pytest.approx(32)
    assert model.sweep({"subsidy": [0, 1]})["V_mean"].values == pytest.approx([8, 32])


def test_arithmetic_in_place_changes_neither_an_unknown_nor_a_state(simple):
    def cum_dividend(s, u, p):
        price, share = u.V, s.x
        price += 1
        share *= 2
        return {"cum": price, "twice": share}

    solution = simple(extra=cum_dividend).solve()
    assert [solution.at(0.4)[name] for name in ("x", "V", "cum", "twice")] == pytest.approx([0.4, 8, 9, 0.8])
    assert solution.long_run().loc[["x", "V", "cum"], "mean"].tolist() == pytest.approx([0.4, 8, 9])


def test_a_guess_cannot_change_the_states_of_the_next():
    def shifted(s, p):
        s.x += 5
        return 0 * s.x

    seen = []
    guesses = {"f": shifted, "g": lambda s, p: seen.append(s.x.max()) or 0.0}
    km.Model(lambda s, u, p: {"f": s.x - u.f, "g": s.x - u.g}, UNIT, guesses).solve()
    assert 0 < max(seen) <= 1


def test_a_reduction_with_no_axis_is_over_one_point(simple):
    solution = simple(extra=lambda s, u, p: {"vol": norm(xp.array([0.3 * s.x, 0.4 * s.x]))}).solve()
    assert solution.at([0.5, 0.6])["vol"] == pytest.approx([0.25, 0.3])
    assert solution.long_run().loc["vol", "mean"] == pytest.approx(0.2)


def test_an_array_of_parameters_has_derivatives(simple):
    solution = simple(lambda s, u, p: s.x * xp.sum(xp.array([p.a, 0.5])), a=0.5).solve()
    assert km.sensitivities(solution, "a").at(0.4)["V"] == pytest.approx([8])


@pytest.mark.slow
@pytest.mark.parametrize("route", ["tape", "jaxpr"])
def test_a_solution_keeps_its_constants_and_never_calls_the_function_again(simple, route, tmp_path):
    kept, calls = np.array([0.0, 1.0]), []

    def flow(s, u, p):
        calls.append(1)
        return xp.interp(s.x, [0, 1], kept) if route == "jaxpr" else xp.polyval(kept[::-1], s.x)

    solution = simple(flow, lambda s, u, p: {"payout": flow(s, u, p) / u.V}).solve()
    kept[1], calls[:] = 0.5, []
    solution.save(tmp_path / "a.h5")
    for each in (solution, copy.deepcopy(solution), km.load(tmp_path / "a.h5")):
        assert each.at(0.4)["payout"] == pytest.approx(0.05)
    assert km.sensitivities(solution, "r").at(0.4)["V"] == pytest.approx([-160])
    assert calls == []


def test_ends_and_conditions_are_traced_too():
    outside = {"end": 1.0, "value": 2.0}
    edge = km.Edge(lambda p: outside["end"], lambda s, u, p: {"f": u.f - outside["value"]})
    model = km.Model(lambda s, u, p: {"f": s.x * u.f_x - u.f}, {"x": km.State(0, edge)}, {"f": 0.0})
    digests, first = [digest(model)], model.solve()
    for name in outside:
        outside[name] *= 3
        digests.append(digest(model))
    assert len(set(digests)) == 3
    assert (first.edges["x"], first.at(0.5)["f"]) == ((0, 1), pytest.approx(1))
    assert model.solve().at(3)["f"] == pytest.approx(6)


def test_a_sweep_keeps_the_model_that_it_began_with(simple):
    outside = {"size": 1.0}
    model = simple(lambda s, u, p: outside["size"] * s.x)

    def meddle(done, total):
        outside["size"] += 1

    assert model.sweep({"k": [0.4, 0.5, 0.6]}, progress=meddle)["V_mean"].values == pytest.approx(8)


def test_a_solution_is_pickled_without_its_function_and_read_without_jax(simple, tmp_path):
    (tmp_path / "a.pickle").write_bytes(pickle.dumps(simple().solve()))
    code = "import pickle, sys; print(pickle.load(open('a.pickle', 'rb')).at(0.4)['V'], 'jax' in sys.modules)"
    value, has_jax = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()
    assert (float(value), has_jax) == (pytest.approx(8), "False")


TABLE = np.array([0.0, 1.0])


def tabulated(s, u, p):
    return {"V": xp.interp(s.x, [0, 1], TABLE) - u.V}


@pytest.mark.slow
def test_a_pickle_that_needs_the_function_refuses_one_that_has_changed(monkeypatch):
    stored = pickle.dumps(km.Model(tabulated, UNIT, {"V": 0.0}).solve())
    assert pickle.loads(stored).at(0.5)["V"] == pytest.approx(0.5)
    monkeypatch.setitem(globals(), "TABLE", np.array([0.0, 2.0]))
    with pytest.raises(km.InputError, match="not the same in this process"):
        pickle.loads(stored)


@pytest.mark.parametrize("inner", [jnp.polyval, lambda table, x: jnp.interp(x, jnp.arange(2.0), table)])
def test_the_identity_covers_an_array_inside_a_compiled_helper(simple, inner):
    def with_table(table):
        helper = jax.jit(lambda x: inner(table, x))
        return digest(simple(lambda s, u, p: helper(s.x)))

    assert with_table(np.array([1.0, 0])) == with_table(np.array([1.0, 0])) != with_table(np.array([2.0, 0]))


def test_the_identity_covers_a_rule_for_a_derivative_and_the_rule_is_used(simple):
    def with_slope(slope):
        same = jax.custom_jvp(lambda a: a)
        same.defjvp(lambda inputs, tangents: (inputs[0], slope * tangents[0]))
        return simple(lambda s, u, p: same(p.a) * s.x, a=1.0)

    assert digest(with_slope(1.0)) != digest(with_slope(2.0))
    with pytest.warns(km.AccuracyWarning, match="not to be trusted"):  # Since this rule is false.
        assert km.sensitivities(with_slope(2.0).solve(), "a").at(0.4)["V"] == pytest.approx([16])


@pytest.mark.slow
def test_functions_that_call_back_into_python_share_no_compiled_code():
    def with_callback(size):
        def value(s, u, p):
            scale = jax.pure_callback(lambda a: size * np.asarray(a), jax.ShapeDtypeStruct((), float), p.a)
            return {"V": scale * s.x - u.V}

        return km.Model(value, UNIT, {"V": 0.0}, {"a": 1.0}).solve().at(0.5)["V"]

    assert [with_callback(1.0), with_callback(4.0)] == pytest.approx([0.5, 2])


def test_a_sweep_with_other_guesses_is_another_sweep():
    def task(guess):
        model = km.Model(lambda s, u, p: {"f": p.a - u.f}, UNIT, {"f": guess}, {"a": 1.0})
        return tomllib.loads(model.sweep({"a": [1]}, at={"x": 0.5}).to_xarray().attrs["task_toml"])

    first, second = task(0.0), task(lambda s, p: np.exp(s.x))
    assert first["equations"] == second["equations"] and first["guesses"] != second["guesses"]


@pytest.mark.skipif(os.name == "nt", reason="It needs a pseudo-terminal.")
def test_the_identity_is_the_same_at_a_terminal(gallery, tmp_path):
    code = (
        "from kargar_model.custom.gallery.disasters import model; from kargar_model.custom.model import identity_of; "
        "open('digest', 'w').write(identity_of(model)['equations'])"
    )
    master, terminal = os.openpty()
    try:
        environment = os.environ | {"TERM": "xterm"}
        subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, stdout=terminal, check=True)
    finally:
        os.close(master), os.close(terminal)
    assert (tmp_path / "digest").read_text() == digest(gallery("disasters"))


COLUMNS = pd.DataFrame({"x": [0.0, 1.0], "y": [0.0, 1.0]})
FLOWS = {
    "remainder": lambda s, u, p: s.x * (2 * p.k % 0.1) / 0.1,
    "diagonal": lambda s, u, p: s.x * xp.diag(xp.array([[2 * p.k, 0.1], [0.1, 2.0]]))[0],
    "empty array": lambda s, u, p: xp.where(s.x < 2, s.x, xp.empty_like(s.x)),
    "empty sum": lambda s, u, p: s.x + (s.x[:, None] * np.zeros(0)).sum(axis=-1),
    "lists": lambda s, u, p: xp.interp(s.x, [0, 1], [0, 1]),
    "columns": lambda s, u, p: xp.interp(s.x, COLUMNS.x, fp=COLUMNS.y),
    "a list to add": lambda s, u, p: xp.sum([s.x / 2, s.x / 2], axis=0),
    "a matrix": lambda s, u, p: xp.linalg.solve(np.array([[2.0, -1], [0, 1]]), xp.stack([s.x, s.x]))[0],
    "a long array": lambda s, u, p: (s.x[:, None] * np.linspace(0, 2, 6001)).mean(axis=-1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FLOWS)
def test_other_ways_to_write_the_flow_x(simple, name):
    found = simple(FLOWS[name], lambda s, u, p: {"flow": FLOWS[name](s, u, p)}).solve().at(0.4)
    assert (found["V"], found["flow"]) == pytest.approx((8, 0.4))


@pytest.mark.slow
def test_jax_can_print_from_the_function(simple, capsys):
    solution = simple(lambda s, u, p: (jax.debug.print("r is {}", p.r), s.x)[1]).solve()
    jax.effects_barrier()
    assert solution.at(0.4)["V"] == pytest.approx(8) and "r is 0.05" in capsys.readouterr().out


def with_a_root_at_an_edge(extra):
    def two(s, u, p):
        drift, vol = 0.2 * (0.5 - s.x), p.nu * xp.sqrt(s.x * (1 - s.x))
        h = s.x + extra(s.x) + drift * u.h_x + vol**2 / 2 * u.h_x_x - p.rho * u.h
        return {"h": h, "g": u.h + drift * u.g_x + vol**2 / 2 * u.g_x_x - p.rho * u.g}

    # The condition is the slope of the linear solution, so that h(0.5) = 10 and g(0.5) = 200.
    edge = km.Edge(0, lambda s, u, p: {"h": u.h_x - 1 / (p.rho + 0.2)})
    return km.Model(two, {"x": km.State(edge, 1)}, {"h": 0.0, "g": 0.0}, {"rho": 0.05, "nu": 0.1})


@pytest.mark.slow
@pytest.mark.parametrize("route", ["machine code", "XLA", "a table, which only XLA runs"])
def test_an_infinite_slope_at_an_edge_spoils_no_route(route, by_xla):
    if route == "XLA":
        by_xla()
    model = with_a_root_at_an_edge(lambda x: xp.interp(x, [0, 1], [0, 0]) if "table" in route else 0 * x)
    assert [model.solve().at(0.5)[name] for name in "hg"] == pytest.approx([10, 200])


def test_nor_does_it_spoil_the_derivatives():
    found = km.sensitivities(with_a_root_at_an_edge(lambda x: 0 * x).solve(), "rho").at(0.5)
    assert [found["h"][0], found["g"][0]] == pytest.approx([-200, -8000], rel=1e-6)


def test_a_function_that_differs_from_call_to_call_is_refused(simple):
    rng = np.random.default_rng(0)
    with pytest.raises(km.InputError, match="different results in two calls"):
        simple(lambda s, u, p: s.x * rng.normal(1, 0.1, 100).mean()).solve()


def test_a_change_of_parameters_that_could_have_no_effect_is_refused(simple):
    model = simple()
    solution = model.solve()
    for edit in (
        "model.parameters['r'] = 0.1",
        "model.parameters.update(r=0.1)",
        "model.parameters |= {'r': 0.1}",
        "model.r = 0.1",
        "solution.params.r = 0.1",
        "solution.params['r'] = 0.1",
        "model.solve({'r': 0.1})",
    ):
        with pytest.raises(km.InputError, match=r"parameters=\{"):
            exec(edit, {"model": model, "solution": solution})
    assert model.parameters["r"] == solution.params.r == 0.05


def test_a_copy_of_the_parameters_can_still_be_edited_and_used(simple):
    model = simple()
    values = model.parameters
    values["r"] = 0.1
    values.update(k=1)
    assert model.solve(parameters=values).at(0.4)["V"] == pytest.approx(4)
    assert json.loads(json.dumps(model.parameters)) == {"k": 0.5, "sig": 0.3, "r": 0.05}


MODEL_FILE = """
import kargar_model as km
import {helper}
print("loading")

def value(s, u, p):
    print("tracing")
    return {{"h": {helper}.flow(s.x) + p.k * (0.5 - s.x) * u.h_x - 0.05 * u.h}}

def guess(s, p):
    print("guessing")
    return 0.0

model = km.Model(value, {{"x": km.State(0, 1)}}, {{"h": guess}}, {{"k": 0.2}})
"""


def test_prints_in_a_model_go_to_standard_error(kargar, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("printing_helper.py").write_text("def flow(x):\n    return x\n")
    Path("m.py").write_text(MODEL_FILE.format(helper="printing_helper"))
    Path("g.toml").write_text("[sweep]\nk = [0.1, 0.2]\nat = { x = 0.5 }\n")
    for command in ("solve", "sweep"):
        result = kargar(command, "--model", "m.py", "--params", "g.toml", "--json")
        assert json.loads(result.stdout)["warnings"] == []
        assert all(word in result.stderr for word in ("loading", "tracing", "guessing"))


def test_a_helper_that_another_module_hides_is_named(kargar, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("code.py").write_text("def flow(x):\n    return x\n")
    Path("m.py").write_text(MODEL_FILE.format(helper="code"))
    result = kargar("solve", "--model", "m.py")
    assert result.returncode == 2 and "imports code, which is both" in result.stderr
