"""The manual's examples and links, the notebooks and the replication."""

import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from types import ModuleType
from unittest import mock

import matplotlib.pyplot as plt
import nbformat
import pytest
import replicate
import write_reference
import yaml
from nbclient import NotebookClient

import kargar_model as km
from kargar_model.parameters.paramfile import parse
from kargar_model.results.door import RESULT_CLASSES

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(toml|bash|python|text|latex)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


EXAMPLES = [page for page in PAGES if blocks(page) and page.stem != "api"]
ARTICLES = [page for page in EXAMPLES if any(code.startswith(r"\documentclass") for _, code in blocks(page))]
ESTIMATE = re.compile(r"(?<=estimate) +(\d\.\de-\d+)")
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


@pytest.mark.slow
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_run(page, kargar, monkeypatch):
    run_examples(page, kargar, monkeypatch)


@needs_latex
@pytest.mark.slow
@pytest.mark.parametrize("page", ARTICLES, ids=lambda page: page.stem)
def test_the_articles_compile(page, kargar, monkeypatch):
    run_examples(page, kargar, monkeypatch)
    assert_compiles("article")


@mock.patch.dict(RESULT_CLASSES)
def run_examples(page, kargar, monkeypatch):
    namespace, printed = {}, ""
    for language, code in blocks(page):
        if language == "toml":
            if page.stem != "own-models":  # Its commands read its file.
                parse(code, page.name)
            if name := re.match(r"# (\w+\.toml)\n", code):
                Path(name[1]).write_text(code)
        elif language == "bash":
            for line in code.splitlines():
                result = kargar(*shlex.split(line.removeprefix("kargar "), comments=True))
                assert result.returncode == 0, (line, result.stderr)
                printed = result.stdout
        elif language == "python" and (path := re.match(r"# (kargar_model/[\w/]+)\.py\n", code)):
            module = ModuleType(path[1].replace("/", "."))
            monkeypatch.setitem(sys.modules, module.__name__, module)
            exec(code, vars(module))
        elif language == "python":
            exec(code, namespace)
        elif language == "text" and printed:
            assert_was_printed(code, printed)
        elif code.startswith(r"\documentclass"):
            Path("article.tex").write_text(code)
    plt.close("all")


def assert_was_printed(excerpt, printed):
    """An error estimate's second digit may differ by one between processors. All else is as it is printed."""
    for line in excerpt.splitlines():
        assert ESTIMATE.sub("", line) in ESTIMATE.sub("", printed)
        for shown in ESTIMATE.findall(line):
            unit = 10.0 ** (int(shown.partition("e")[2]) - 1)
            assert any(abs(float(shown) - float(each)) < 1.01 * unit for each in ESTIMATE.findall(printed)), line


def test_a_wrong_estimate_in_the_manual_is_caught():
    printed = "  Error estimate   4.0e-06, within the tolerance"
    assert_was_printed(printed.replace("4.0", "4.1"), printed)
    for wrong in ("4.3e-06", "4.0e-07"):
        with pytest.raises(AssertionError):
            assert_was_printed(printed.replace("4.0e-06", wrong), printed)


def assert_compiles(name):
    for _ in range(2):
        done = subprocess.run(["pdflatex", "-interaction=nonstopmode", name], capture_output=True, errors="replace")
    assert done.returncode == 0 and re.findall("Overfull.*|.*undefined.*|.*too large.*", done.stdout) == []


def test_the_reference_is_up_to_date():
    for path, text in write_reference.pages().items():
        assert path.read_text(encoding="utf-8") == text, "run python scripts/write_reference.py"


def test_the_citation_has_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))["version"] == km.__version__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "scripts" / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_the_notebooks_run_and_draw(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert {"image/png", "text/html"} <= {kind for output in outputs for kind in output.get("data", {})}
    assert not any("AccuracyWarning" in output.get("text", "") for output in outputs)


@pytest.fixture(scope="module")
def replication(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replication")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        return folder, replicate.main(folder, paths=2000)


@pytest.mark.slow
def test_the_replication_keeps_its_misses(replication):
    folder, table = replication
    assert table["baseline"].tolist() == pytest.approx([0.00173, 0.156, 2.17, 1.05, 0.30, -0.12], rel=0.1)
    assert table["baseline verdict"].tolist() == ["close", "MISS", "close", "MISS", "MISS", "MISS"]
    assert table["tight_margin"].tolist()[2:4] == pytest.approx([2.18, 0.70], abs=0.005)
    assert table["appendix_fit verdict"].tolist()[2:] == ["close", "MISS", "close", "close"]
    assert len(list(folder.glob("*.pdf"))) == 4 and (folder / "published-against-computed.tex").exists()
    assert table["opposite_cycles"].tolist()[2:4] == pytest.approx([2.33, 0.40], abs=0.005)


@needs_latex
@pytest.mark.slow
def test_the_replications_tables_compile(replication, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(replication[0], tmp_path / "copy"))
    head = r"\documentclass{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs,longtable}"
    inputs = r"\input{published-against-computed}\input{model-parameters}"
    Path("article.tex").write_text(rf"{head}\begin{{document}}{inputs}\end{{document}}")
    assert_compiles("article")
