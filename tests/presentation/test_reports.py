import re
import shlex
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import kargar_model as km
from kargar_model.presentation.reports import paper_for
from kargar_model.results.door import RESULT_CLASSES
from kargar_model.results.files import load_result

STORED = sorted((Path(__file__).parents[1] / "data" / "format_1").glob("*.h5"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULT_CLASSES)
def test_every_kind_of_result_has_a_self_contained_report(kargar, of_kind, kind):
    result, settings = of_kind(kind), dict(matplotlib.rcParams)
    result.save("result.h5")
    assert kargar("report", "result.h5", "--out", "page.html", "--export", "paper").returncode == 0
    page, files = Path("page.html").read_text(encoding="utf-8"), list(Path("paper").iterdir())
    by_type = {suffix: [file for file in files if file.suffix == suffix] for suffix in (".png", ".pdf", ".csv", ".tex")}
    assert (
        page.count('src="data:image/png')
        == page.count('srcset="data:image/png')
        == len(by_type[".png"])
        == len(by_type[".pdf"])
        > 0
    )
    assert not re.search(r'href=|<script|src="(?!data:)', page) and "rror" in page
    assert next(iter(result.params.model_dump())) in page
    assert len(by_type[".csv"]) == len(by_type[".tex"]) == page.count("<h4>")
    order = ["Table 1.", "Figure 1."]
    if isinstance(result.params, km.Params):
        order = ["Dealers (A), banks (B) and households (C)", "a reconstruction", "Main finding", *order]
    assert (places := [page.index(words) for words in order]) == sorted(places)
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.slow
@pytest.mark.parametrize("kind", RESULT_CLASSES)
def test_every_kind_displays_converts_and_plots_on_given_axes(of_kind, kind, tmp_path):
    of_kind(kind).save(path := tmp_path / "result.h5")
    result, ax = load_result(path), Figure().subplots()
    assert "<table" in result._repr_html_() and len(result.to_pandas()) > 0
    assert km.plot(km.load(path), ax=ax) is ax and ax.get_xlabel() and ax.has_data()


def test_a_slice_shows_the_solution_in_percent(baseline):
    ax = baseline.plot("volatility", y=0.6, ax=Figure().subplots())
    x, values = ax.lines[0].get_data()
    assert (
        values == pytest.approx(100 * baseline.at(x, 0.6)["volatility"])
        and ax.get_ylabel() == "Return volatility (% a year)"
    )
    with pytest.raises(km.InputError, match="Did you mean volatility"):
        baseline.plot("volatilty")


def test_sweep_plots_hold_the_sweeps_values():
    result = km.sweep(
        km.load_params("no_margin"), {"gamma_B": [6, 5, 5.5], "max_leverage_A": [9, np.inf], "psi_C": [1.4]}
    )
    values = 100 * result["risk_premium_mean"].values[[1, 2, 0], :, 0]
    assert result.plot(ax=Figure().subplots()).lines[1].get_ydata() == pytest.approx(values[:, 1])
    assert result.plot(kind="heatmap", ax=Figure().subplots()).collections[0].get_array().data == pytest.approx(
        values.T
    )
    with pytest.raises(km.InputError, match="no points at"):
        result.plot(gamma_B=1)


@pytest.mark.slow
def test_exported_tables_keep_full_precision_and_text_stays_text(baseline, tmp_path):
    marked = km.Solution(baseline.params, baseline._field, 1e-6, 1e-8, ("<script>alert(1)</script>",))
    km.report(marked, tmp_path / "page.html", export=tmp_path)
    assert (
        "&lt;script&gt;" in (tmp_path / "page.html").read_text(encoding="utf-8")
        and "<script" not in marked._repr_html_()
    )
    table = pd.read_csv(tmp_path / "page-long-run-moments.csv", index_col=0)
    assert table.pop("warning").dropna().tolist() == ["<script>alert(1)</script>"]
    pd.testing.assert_frame_equal(table, marked.long_run(), rtol=1e-14, atol=1e-18)


def test_a_report_does_not_replace_other_files(kargar):
    Path("page.html").write_text("mine")
    assert kargar("report", STORED[0], "--out", "page.html").returncode == 2 and Path("page.html").read_text() == "mine"


def test_exports_are_named_after_the_page_and_edits_are_kept(kargar):
    stored = next(path for path in STORED if load_result(path).kind == "deleveraging")
    command = ("report", stored, "--out", "cut.html", "--export", "paper")
    assert kargar(*command).returncode == 0 and "cut-changes.pdf" in kargar(*command).stdout
    table = Path("paper/cut-before-and-after.tex")
    assert r"Risk premium (\% a year) &" in table.read_text() and "The change is relative." in table.read_text()
    table.write_text("edited")
    assert "--force" in kargar(*command).stderr and table.read_text() == "edited"
    assert kargar(*command, "--force").returncode == 0 and table.read_text() != "edited"
    assert "ending in .html" in kargar("report", stored, "--out", "paper.pdf").stderr


def test_a_report_names_its_economy(solved):
    paper = paper_for(solved("tight_margin"))
    assert paper.title == "Equilibrium: alpha_A = 15" and "except for alpha_A = 15" in paper.introduction[1]
    there = solved("tight_margin").at(*solved("tight_margin").steady_state)
    assert f"risk premium is {100 * there['risk_premium']:.2f}% a year" in paper.findings[""]
    assert paper.tables["Model parameters"].values.loc["alpha_A", "value"] == 15


def test_a_run_suggests_a_report_that_works(kargar):
    last = kargar("deleverage", "--params", "baseline", "--share", 0.1, "--out", "my cut.h5").stdout.splitlines()[-1]
    assert kargar(*shlex.split(last.partition(": kargar ")[2])).returncode == 0 and Path("my cut.html").exists()


def test_the_notebooks_are_copied_and_edits_are_kept(kargar):
    assert kargar("init", "--notebooks").returncode == 0
    copies = sorted(Path("notebooks").iterdir())
    originals = sorted((Path(__file__).parents[2] / "scripts" / "notebooks").glob("*.ipynb"))
    assert [each.read_bytes() for each in copies] == [each.read_bytes() for each in originals]
    copies[-1].write_text("mine")
    assert kargar("init", "--notebooks").returncode == 2 and copies[-1].read_text() == "mine"


def test_a_second_slice_removes_the_first_ones_shading(baseline, solved):
    ax = baseline.plot(y=0.6, ax=Figure().subplots(), label="Loose")
    assert len(ax.collections) == 1
    solved("tight_margin").plot(y=0.6, ax=ax, label="Tight", ls=":", c="red")
    assert not ax.collections and [text.get_text() for text in ax.get_legend().texts] == ["Loose", "Tight"]
    with pytest.raises(km.InputError, match="holds one value"):
        baseline.plot(y=[0.2, 0.6])


def test_a_sweep_shows_the_points_that_failed():
    with pytest.warns(km.AccuracyWarning, match="1 of 2 points"):
        result = km.sweep(km.load_params("no_margin"), {"alpha_A": [40, 0], "psi_C": [1.5]})
    marks = {line.get_label(): line.get_xdata() for line in result.plot(ax=Figure().subplots()).lines}
    assert list(marks["No solution"]) == [40] and "failed" in repr(result).split("not fully solved")[1]
