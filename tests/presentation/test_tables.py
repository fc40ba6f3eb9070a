"""What a table shows, and that LaTeX sets it within the page."""

import csv
import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from promises.outputs import LINES, write_inputs

import kargar_model as km
from kargar_model.models.kargar.quantities import HEADLINE
from kargar_model.presentation.notation import in_figure, in_html, in_latex
from kargar_model.presentation.reports import paper_for
from kargar_model.presentation.tables import as_csv, table_files
from kargar_model.presentation.words import own_name
from kargar_model.results.digits import rounded
from kargar_model.results.door import RESULT_CLASSES
from kargar_model.results.table import Table, paddings, sheet_of

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
CODE = re.compile(r"\\_|\b(True|False|None|nan|inf|sd|se|std|corr|gdp|mpc|hifac)\b|\de[-+]\d")


def assert_fits(tables, folder, wrapper="%s"):
    for options in ("10pt,letterpaper", "12pt,a4paper"):
        head = (
            rf"\documentclass[{options}]{{article}}\usepackage[margin=1in]{{geometry}}\usepackage{{booktabs,longtable}}"
        )
        body = "\n".join(wrapper % table for table in tables)
        (folder / "paper.tex").write_text(f"{head}\n\\begin{{document}}\n{body}\n\\end{{document}}", encoding="utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-3000:]
        assert re.findall("(?:Overfull|Missing character|Float too large).*\n.*", done.stdout) == []


def latex_of(paper):
    files = [
        table_files(each, title, about=paper.about, warnings=paper.warnings) for title, each in paper.tables.items()
    ]
    return [content.decode() for each in files for name, content in each.items() if name.endswith(".tex")]


@pytest.fixture(scope="module")
def exported(of_kind, other_shapes):
    papers = [paper_for(each) for each in [*map(of_kind, RESULT_CLASSES), *other_shapes.values()]]
    pairs = [[of_kind(kind), of_kind(kind, other=True)] for kind in RESULT_CLASSES if kind != "sweep"]
    pairs.append([other_shapes["own horizons"], other_shapes["other own horizons"]])
    papers += [paper_for(pair * copies) for pair in pairs for copies in (1, 3)]
    return [table for paper in papers for table in latex_of(paper)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_every_kind_of_table_has_words_for_labels(exported):
    assert [found[0] for table in exported if (found := CODE.search(re.sub(r"\\label\{.*?\}", "", table)))] == []


@needs_latex
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kargar_model.errors.AccuracyWarning")
def test_every_kind_of_table_fits_the_page(exported, tmp_path):
    assert_fits(exported, tmp_path)
    in_a_float = r"\begin{table}[h]\caption{Mine}%s\end{table}\clearpage"
    assert_fits([table for table in exported if "longtable" not in table][:5], tmp_path, in_a_float)


@needs_latex
@pytest.mark.slow
def test_the_empirical_tables_fit_the_page(kargar, tmp_path):
    write_inputs(tmp_path)
    for number, line in enumerate(line for line in LINES if line.startswith("kargar data")):
        assert kargar(*line.split()[1:], "--export", f"tables-{number}").returncode == 0
    tables = [path.read_text(encoding="utf-8") for path in sorted(Path().glob("tables-*/*.tex"))]
    rows = [row for table in tables for row in table.splitlines() if " & " in row]
    assert len(tables) > 15 and [row for row in rows if CODE.search(row)] == []
    assert_fits(tables, tmp_path)


@pytest.mark.slow
@needs_latex
def test_any_names_and_sizes_compile_and_stay_text(tmp_path):
    rng, tables = np.random.default_rng(0), []
    pieces = [*'\\{}$&#%_~^<>|[]*"`é中γ ', r"\input{x}", "W" * 30, "gamma_A", "a long phrase of words ", "-1e-07"]

    def names(count):
        return ["".join(rng.choice(pieces, rng.integers(1, 5))) + str(k) for k in range(count)]

    for _ in range(25):
        shape = rng.integers(1, 45), rng.integers(1, 14)
        values = rng.normal(size=shape) * 10.0 ** rng.integers(-9, 10, shape[1])
        frame = pd.DataFrame(values, names(shape[0]), names(shape[1]))
        table = Table(frame, " ".join(names(5)), by_column=True, caption=names(1)[0])
        tables.append(table_files(table, "Mine")["mine.tex"].decode())
    assert not any(r"\input" in table for table in tables)
    assert_fits(tables, tmp_path)


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 100), st.integers(0, 6))
def test_the_last_digit_is_never_far_below_the_error(value, error, decimals):
    text = rounded(value, error, decimals)
    unit = 10.0 ** -len(text.partition(".")[2])
    assert "." not in text or error <= 2.001 * unit
    assert abs(float(text) - value) <= max(0.501 * unit, 2.5 * error) and not re.fullmatch(r"-0\.?0*", text)


def test_numbers_line_up_and_rounding_noise_is_zero():
    frame = pd.DataFrame({"a_b": [-12.3456, 1.249e-13, 0.5, np.nan], "flag": [True, False, True, True]})
    sheet = sheet_of(Table(frame, errors=[[0.1, 0], [0, 0], [0, 0], [0, 0]], decimals=3))
    column = [row[0] for row in sheet.cells]
    assert [cell.text for cell in column] == ["-12.3", "0.000", "0.500", "-"]
    assert paddings(column) == ["00", "", "", ".000"] and [row[1].text for row in sheet.cells[:2]] == ["Yes", "No"]


def test_a_global_solution_shows_only_digits_that_are_right_and_says_why(solved, baseline):
    paper = paper_for(solved(method="global"))
    truth = baseline.at(*baseline.steady_state)
    for name, (cell,) in zip(HEADLINE, sheet_of(paper.tables["At the steady state"]).cells, strict=True):
        places, scale = len(cell.text.partition(".")[2]), 1 if name.startswith(("leverage", "sharpe")) else 100
        assert places <= 2 and abs(float(cell.text) - scale * truth[name]) <= 2 * 10.0**-places
    assert all("above the tolerance" in table for table in latex_of(paper)[:2])


def test_the_terminal_shows_words_and_percent(baseline):
    there = baseline.at(*baseline.steady_state)
    assert re.search(rf"Risk premium \(% a year\) +{100 * there['risk_premium']:.3f}\n", repr(baseline))
    assert "risk_premium" not in repr(baseline) + baseline._repr_html_() + repr(km.deleverage(baseline, 0.1))


@pytest.mark.slow
@needs_latex
def test_the_tutorials_table_and_the_longest_that_can_float_fit_in_a_float(baseline, solved, tmp_path):
    tables = latex_of(paper_for({"Baseline": baseline, "Tight margin": solved("tight_margin")}))
    assert not any("longtable" in table for table in tables)
    for label, note in (("Short", ""), ("A label that has to be wrapped " * 4, "A long note. " * 60)):
        frames = (pd.DataFrame({"a": 1.5}, [f"{label} {k}" for k in range(rows)]) for rows in range(60, 0, -1))
        files = (table_files(Table(frame, note), "Mine")["mine.tex"].decode() for frame in frames)
        tables.append(next(table for table in files if "longtable" not in table))
    assert_fits(tables, tmp_path, r"\begin{table}[p]\caption{Mine}%s\end{table}\clearpage")
    assert_fits(tables, tmp_path, r"%s\clearpage")
    assert_fits(tables, tmp_path, r"\twocolumn\begin{table*}\caption{Mine}%s\end{table*}\clearpage")


def test_latex_in_a_label_is_printed_as_typed():
    assert in_latex(r"$\alpha$ and alpha") == r"\$\textbackslash{}alpha\$ and $\alpha$"


SYMBOLS = {
    "ϑ": r"$\vartheta$",
    "σ_k": r"$\sigma_{k}$",
    "sigma_q_a": r"$\sigma_{q,a}$",
    "r_ϑ": r"$r_{\vartheta}$",
    "x_٣": "$x_{3}$",
    "\N{MICRO SIGN}_1": r"$\mu_{1}$",
    "ϕ": r"$\phi$",
    "φ": r"$\varphi$",
    "σ̂": r"$\hat{\sigma}$",
    "x̄": r"\={x}",
    "σ₁": r"$\sigma$\textsubscript{1}",
    "𝜎": r"$\sigma$",
    "ρstar": r"$\rho$star",
    "drift_σ_k": r"Drift of $\sigma_{k}$",
    "drift_x_1": "Drift of $x_{1}$",
    "diffusion_x_1": "Diffusion of $x$, shock 1",
}


def test_a_users_names_become_their_symbols():
    assert {name: in_latex(own_name(name)) for name in SYMBOLS} == SYMBOLS
    assert in_html(own_name("σ_q_a")) == "<i>σ</i><sub>q,a</sub>"
    figure = Figure()
    figure.suptitle(in_figure("σ_k, r_ϑ, x_٣, ϕ_ς, ϱ_ϖ, Α_ε and ϵ_ο"))
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith(r"$\sigma_{k}$, $r_{\vartheta}$, $x_{3}$")


@needs_latex
def test_every_letter_and_digit_compiles(tmp_path):
    codes = [*range(0xA0, 0x500), *range(0x660, 0x66A), *range(0x1D00, 0x2200), *range(0x1D400, 0x1D800, 7)]
    characters = [chr(code) for code in codes]
    lines = [in_latex(f"{each} {each}_k x_{each} a{each} σ{each} {each}e+0{each}") + r"\par" for each in characters]
    table = Table(pd.DataFrame({"a": 1.0}, list(SYMBOLS)), rows={name: own_name(name) for name in SYMBOLS})
    assert_fits([table_files(table, "Mine")["mine.tex"].decode(), r"\raggedright", *lines], tmp_path)


def test_large_numbers_do_not_round_their_neighbours_to_one_digit():
    sheet = sheet_of(Table({"wealth": 313333.3, "output": 71666.7, "rate": 3.5}))
    assert [cell.text for (cell,) in sheet.cells] == ["313333", "71667", "3.50"]


@given(st.text(" \t\r\n", max_size=2), st.sampled_from("=+-@＝"), st.sampled_from([object, "string", "category"]))
def test_no_text_in_a_csv_file_is_a_formula(blanks, sign, kind):
    text = f"{blanks}{sign}name"
    for index in (
        pd.Index([text, "b"], name=text),
        pd.MultiIndex.from_tuples([(text, text), ("b", 1)], names=[text, "c"]),
    ):
        frame = pd.DataFrame({text: [text, f"a\r{sign}1"]}, index).astype(kind).assign(number=-1.5)
        content = as_csv(frame, [text]).decode()
        rows = list(csv.reader(io.StringIO(content, newline="")))
        cells = [cell for row in rows for cell in row]
        assert len(rows) == 3 and [cell for cell in cells if cell.lstrip().startswith(sign)] in ([], ["-1.5"] * 2)
        assert cells.count("-1.5") == 2 and sum(cell.startswith("'") for cell in cells) == 4 + index.nlevels
        assert frame.index.names[0] == text
