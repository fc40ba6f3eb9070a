from pathlib import Path

import pandas as pd
import pytest

import kargar_model as km
from kargar_model.presentation.side_by_side import named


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
