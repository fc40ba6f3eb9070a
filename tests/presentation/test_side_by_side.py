import re
from pathlib import Path

import pandas as pd
import pytest

import kargar_model as km
from kargar_model.presentation.reports import paper_for
from kargar_model.presentation.side_by_side import joined, named
from kargar_model.results.door import RESULT_CLASSES


@pytest.mark.slow
def test_the_command_sets_each_economys_own_numbers_side_by_side(kargar, baseline, solved):
    baseline.save("loose.h5")
    solved("tight_margin").save("tight.h5")
    assert kargar("report", "loose.h5", "tight.h5", "--export", "paper", "--columns", 1, "--grey").returncode == 0
    table = pd.read_csv("paper/side-by-side-side-by-side.csv", index_col=[0, 1, 2]).sort_index()
    assert list(table) == ["alpha_A = 10", "alpha_A = 15"]
    for column, solution in zip(table, (baseline, solved("tight_margin")), strict=True):
        moments = table[column]["Long-run moments", "mean"]
        assert moments.to_dict() == pytest.approx(solution.long_run()["mean"][moments.index].to_dict(), rel=1e-12)
    assert "2 economies side by side" in Path("side-by-side.html").read_text(encoding="utf-8")
    assert "one for each" in kargar("report", "loose.h5", "tight.h5", "--label", "Loose").stderr


@pytest.mark.slow
def test_economies_are_named_by_what_differs(baseline, solved):
    assert list(named([baseline, solved("tight_margin"), solved("no_margin")])) == [
        "Baseline",
        "alpha_A = 15",
        "alpha_A = 0, alpha_B = 0",
    ]
    assert list(named([baseline, solved("appendix_fit")])) == ["Baseline", "Appendix fit preset"]
    assert list(named([baseline, solved(method="global")])) == ["solution method = fitted", "solution method = global"]
    shocks = [km.crisis(baseline, shock=shock, paths=10, quarters=2) for shock in (-1, -3)]
    assert list(named(shocks)) == ["shock = -1", "shock = -3"] and list(named([baseline] * 2))[1] == "Economy 2"


def test_own_labels_stay_text_and_a_warning_names_its_economy(baseline, solved, tmp_path):
    shocks = [km.crisis(baseline, paths=10, quarters=2)]
    with pytest.warns(km.AccuracyWarning):
        shocks.append(km.crisis(solved(method="global"), paths=10, quarters=2))
    km.report(dict(zip(["<b>$x^$", "_Rough"], shocks, strict=True)), tmp_path / "both.html", export=tmp_path)
    page = (tmp_path / "both.html").read_text(encoding="utf-8")
    assert "<b>$" not in page and "&lt;b&gt;$" in page
    assert "Rough: The estimated error" in (tmp_path / "both-side-by-side.tex").read_text()


def test_what_cannot_be_compared_is_refused(baseline, tmp_path):
    sweep = Path(__file__).parents[1] / "data" / "format_1" / "sweep.h5"
    for results, words in (
        ([baseline, sweep], "solution, sweep"),
        ([sweep, sweep], "another axis"),
        ([], "not 0"),
        ([baseline] * 7, "not 7"),
        ([baseline, 3], "not int"),
    ):
        with pytest.raises(km.InputError, match=words):
            km.report(results, tmp_path / "page.html")
    assert list(tmp_path.iterdir()) == []


def test_a_different_experiment_is_never_hidden_behind_a_different_parameter(baseline, solved):
    tight, sizes = solved("tight_margin"), {"paths": 10, "quarters": 2}
    crises = [km.crisis(baseline, shock=-4, state=(0.3, 0.6), **sizes), km.crisis(tight, **sizes)]
    assert list(named(crises)) == [
        "alpha_A = 10, shock = -4, from x = 0.3, y = 0.6",
        "alpha_A = 15, shock = -2, from the steady state",
    ]
    paths = [km.follow(baseline, [-1, -2]), km.follow(tight, [-1, -3])]
    assert list(named(paths)) == ["alpha_A = 10, shocks = set 1", "alpha_A = 15, shocks = set 2"]

    note = joined(named({"Loose": crises[0], "Tight": crises[1]})).note
    assert "differ in alpha_A (10 and 15); and in shock (-4 and -2)" in note and "averaged over 10 paths" in note
    assert "For “Loose”: the shock is -4 annual" in note and f"x = {tight.steady_state.x:.3f}" in note
    longer = km.crisis(tight, paths=20, quarters=2)
    assert "number of paths (10 and 20)" in joined(named([km.crisis(baseline, **sizes), longer])).note


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The cuts move")
def test_the_state_of_a_users_model_is_in_its_name(of_kind):
    own = of_kind("model_solution")
    ((name, value),) = own.steady_state.items()
    moved = own.horizons([1, 10], {name: round(value - 0.5, 1)})
    names = list(named([own.horizons([1, 10]), moved]))
    assert names == ["from the steady state", f"from {name} = {round(value - 0.5, 1):g}"]


def test_opposite_passages_have_rows_of_their_own_in_order(baseline):
    leaving, entering = km.horizons(baseline, [1, 10]), km.horizons(baseline, [2, 10], state=(0.5, 0.6))
    table = joined(named({"out": leaving, "in": entering})).values
    assert table.xs("bond_yield", level=1).index.get_level_values(1).tolist() == ["1.0", "2.0", "10.0"]
    chances = table.xs(("passage_probability", "10.0"), level=(1, 2)).stack().dropna().to_dict()
    assert chances == {
        ("First passage (the dealers' margin stops binding)", "out"): leaving["passage_probability"].values[1],
        ("First passage (the dealers' margin starts binding)", "in"): entering["passage_probability"].values[1],
    }


def test_a_users_parameter_keeps_a_name_that_an_experiment_also_has(baseline):
    model = km.Model(lambda s, u, p: ({"v": p.share * s.z - u.v}, {}), {"z": km.State(0, 1)}, {"v": 0.0}, {"share": 1})
    assert list(named([model.solve(), model.solve(parameters={"share": 2})])) == ["share = 1", "share = 2"]
    cuts = [km.deleverage(baseline, share) for share in (0.1, 0.2)]
    assert list(named(cuts)) == ["cut in leverage = 0.1", "cut in leverage = 0.2"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
@pytest.mark.parametrize("kind", [kind for kind in RESULT_CLASSES if kind != "sweep"])
def test_each_column_holds_what_its_economy_has_alone(of_kind, kind):
    pair = {"First": of_kind(kind), "Second": of_kind(kind, other=True)}
    table = joined(pair).values
    for name, result in pair.items():
        assert table[name].dropna().to_dict() == joined({name: result}).values[name].to_dict()
    assert not table["First"].equals(table["Second"])
    assert not any(name.startswith("Economy") for name in named(pair.values()))


def test_a_name_gives_all_the_changes_or_none(baseline, solved):
    capped = solved(alpha_A=0, alpha_B=0, max_leverage_A=2.6, max_leverage_B=1.4)
    name = "alpha_A = 0, alpha_B = 0, cap on dealer leverage = 2.6, cap on bank leverage = 1.4"
    assert list(named([baseline, capped])) == ["Baseline", name] and paper_for(capped).title == f"Equilibrium: {name}"
    many = solved("no_margin", gamma_A=2.4, gamma_B=5.4, psi_A=1.4, psi_B=1.4)
    assert list(named([baseline, many])) == ["Baseline", "6 parameters changed"]


def flow_model(times):
    def value(s, u, p):
        drift, volatility = 0.5 * (0.4 - s.x), p.sig * km.xp.sqrt(s.x * (1 - s.x))
        equation = times * s.x + drift * u.V_x + volatility**2 / 2 * u.V_x_x - 0.05 * u.V
        return {"V": equation}, {"drift_x": drift, "diffusion_x": [volatility]}

    return km.Model(value, {"x": km.State(0, 1)}, {"V": 1.0}, {"sig": 0.3})


@pytest.mark.slow
@pytest.mark.parametrize("derive", [lambda solution: solution, km.sensitivities], ids=["solution", "sensitivities"])
def test_a_parameter_is_not_credited_with_a_change_in_the_equations(derive):
    first, same, other = (
        derive(flow_model(times).solve(parameters={"sig": sig})) for times, sig in ((1, 0.3), (1, 0.2), (3, 0.2))
    )
    assert list(named([first, same])) == ["sig = 0.3", "sig = 0.2"]
    assert list(named([same, other])) == ["equations = set 1", "equations = set 2"]
    assert list(named([first, other])) == ["equations = set 1, sig = 0.3", "equations = set 2, sig = 0.2"]
    paper = paper_for({"Mine": first, "Yours": other})
    for text in (paper.introduction[1], paper.tables["Side by side"].note):
        assert "they differ in their equations (set 1 and set 2); and in sig (0.3 and 0.2)" in text
    assert "equations" not in paper_for([first, same]).introduction[1]


@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_the_equations_of_an_older_file_are_said_to_be_unknown():
    old = km.load(Path(__file__).parents[1] / "data" / "format_2" / "model_solution.h5")
    model = km.Model(
        lambda s, u, p: ({"v": p.mu * s.z - u.v}, {"drift_z": 0.5 - s.z, "diffusion_z": [0.1 * s.z * (1 - s.z)]}),
        {"z": km.State(0, 1)},
        {"v": 0.0},
        old.params.model_dump() | {"mu": 0.03},
    )
    pair = [old, model.solve()]
    assert list(named(pair)) == ["Economy 1", "Economy 2"]
    assert re.search(r"differ in mu .* Their equations may differ: .*0\.2\.0", joined(named(pair)).note)
    assert "equations" not in joined(named([old, old])).note
