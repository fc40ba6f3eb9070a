"""A user's names and sizes: each works, or is refused at the start."""

import re

import pandas as pd
import pytest

import kargar_model as km
from kargar_model import xp

UNIT = {"x": km.State(0, 1)}
MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"


@pytest.mark.parametrize("name", ["quantity", "term", "table", "series"])
def test_a_state_can_have_a_name_that_the_file_uses(name, tmp_path):
    model = km.Model(lambda s, u, p: {"V": getattr(s, name) - u.V}, {name: km.State(0, 1)}, {"V": 1.0})
    model.solve().save(tmp_path / "a.h5")
    assert km.load(tmp_path / "a.h5").at(**{name: 0.3})["V"] == pytest.approx(0.3)


NAMES = ("table", "path", "quarter", "kept_path", "x_mean", "coefficients", "reflected_at_cuts")


def test_by_products_can_have_names_that_the_results_use(simple, tmp_path):
    solution = simple(extra=lambda s, u, p: {name: k * s.x for k, name in enumerate(NAMES, 2)}).solve()
    for result in (solution, km.sensitivities(solution, "r")):
        result.save(tmp_path / "a.h5")
        assert km.load(tmp_path / "a.h5").params == solution.params
    with pytest.warns(km.AccuracyWarning, match="are called") as caught:
        paths = km.simulate(solution, paths=2, quarters=6, keep_paths=2)
    assert len(caught) == 5
    assert paths["x_mean"].values == pytest.approx(paths["x"].mean("quarter").values)
    for k, name in enumerate(NAMES, 2):
        assert paths[f"{name}_" if f"{name}_" in paths else name].values == pytest.approx(k * paths["x"].values)


@pytest.mark.parametrize("name", ["coefficients", "status", "V_mean"])
def test_a_sweep_refuses_a_parameter_with_one_of_its_own_names(simple, name):
    with pytest.raises(km.InputError, match=f"its own called {name}"):
        simple(**{name: 1.0}).sweep({name: [1, 2]})


@pytest.mark.parametrize("name", ["goal", "tolerance"])
def test_a_parameter_is_not_taken_for_the_tolerance_nor_the_tolerance_for_it(simple, name, tmp_path):
    model = simple(lambda s, u, p: getattr(p, name) * s.x, **{name: 2.0})
    model.solve(1e-7).save(tmp_path / "a.h5")
    solution = km.load(tmp_path / "a.h5")
    assert getattr(solution.params, name) == 2 and solution.at(0.4)["V"] == pytest.approx(16)
    swept = model.sweep({name: [1, 3]}, tolerance=1e-7)
    assert swept["V_mean"].values == pytest.approx([8, 24])
    for result in (solution, swept, km.sensitivities(model.solve(1e-7))):
        assert re.search("tolerance (of )?1e-07", repr(result))


@pytest.mark.parametrize(
    "extra",
    [
        lambda s, u, p: {"diffusion_x": [0.1 * s.x, 0], "diffusion_x_1": s.x},
        lambda s, u, p: {"binding_A": 2.0 * s.binds("A", s.x - 0.5)},
    ],
)
def test_a_by_product_is_never_overwritten_by_one_of_ours(simple, extra):
    with pytest.raises(km.InputError, match="used twice"):
        simple(extra=extra).solve()


def test_names_that_python_reads_as_one_are_refused(simple):
    with pytest.raises(km.InputError, match="as one name"):
        simple(**{"\N{GREEK PHI SYMBOL}": 1, "\N{GREEK SMALL LETTER PHI}": 3})


@pytest.mark.parametrize("typed", [MICRO, MU])
def test_the_micro_sign_is_mu_wherever_it_is_typed(typed):
    def value(s, u, p):
        return {"V": getattr(p, MU) * getattr(s, MU) - u.V}, {
            f"drift_{typed}": 0.5 - getattr(s, MU),
            f"diffusion_{typed}": 0,
        }

    model = km.Model(value, {MICRO: km.State(0, 1)}, {"V": 0.0}, {MICRO: 1.0})
    solution = model.solve(parameters={typed: 2})
    assert solution.at(**{typed: 0.3})["V"] == pytest.approx(0.6)
    assert getattr(solution.params, typed) == solution.params[typed] == 2
    assert solution.steady_state == {MICRO: pytest.approx(0.5)}
    assert km.sensitivities(solution, typed).at(0.3)["V"] == pytest.approx([0.3])
    assert model.sweep({typed: [1, 3]}, at={typed: 0.5})["V_at"].values == pytest.approx([0.5, 1.5])


def test_parameters_can_be_a_pandas_series():
    model = km.Model(lambda s, u, p: {"V": p.a * s.x - u.V}, UNIT, {"V": 0.0}, pd.Series({"a": 2.0}))
    assert model.solve().at(0.5)["V"] == pytest.approx(1)
    assert model.solve(parameters=pd.Series({"a": 4})).at(0.5)["V"] == pytest.approx(2)
    with pytest.raises(km.InputError, match="a more than once"):
        model.solve(parameters=pd.Series([1, 2], ["a", "a"]))


def with_constraints(count):
    def value(s, u, p):
        # Only the last ever binds.
        levels = [-1.0 - k for k in range(count - 1)] + [0.3]
        return {"V": sum(xp.where(s.binds(f"c{k}", s.x - each), each - s.x, 0) for k, each in enumerate(levels)) - u.V}

    return km.Model(value, UNIT, {"V": 0.0}, algebraic=["V"])


def test_too_many_unknowns_or_constraints_are_refused():
    with pytest.raises(km.InputError, match="at most 40 unknowns"):
        km.Model(lambda s, u, p: {}, UNIT, {f"h{k}": 0.0 for k in range(100)})
    with pytest.raises(km.InputError, match="at most 50 constraints"):
        with_constraints(64).solve()


@pytest.mark.slow
def test_as_many_constraints_as_are_allowed():
    found = with_constraints(50).solve().at([0.1, 0.5])
    assert found["V"] == pytest.approx([0.2, 0], abs=1e-9) and found["binding_c49"].tolist() == [True, False]


def test_a_simulation_too_large_for_memory_is_refused_before_it_starts(simple):
    solution = simple(extra=lambda s, u, p: {f"q{k}": k * s.x for k in range(100)}).solve()
    for options, words in (
        ({"paths": 2_000_000}, "the limit is 480,769"),
        ({"keep_paths": 1000, "quarters": 9000}, "Keep fewer"),
    ):
        with pytest.raises(km.InputError, match=words):
            km.simulate(solution, **options)
