"""What the source distribution holds, and what setup.cfg says."""

import configparser
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import check_lowest_versions

import kargar_model as km

ROOT = Path(__file__).parents[2]
FOLDERS = (".ci", "docs", "kargar_model", "params", "scripts", "solvers", "tests")
FILES = ("CITATION.cff", "MANIFEST.in", "README.md", "mkdocs.yml", "pyproject.toml", "setup.cfg")
LEFTOVERS = ("__pycache__", ".ipynb_checkpoints", ".DS_Store")


def test_the_source_distribution_holds_the_whole_project_and_no_leftovers(tmp_path):
    for name in FOLDERS:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns(*LEFTOVERS))
    for name in FILES:
        shutil.copy(ROOT / name, tmp_path)
    project = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()}
    leftovers = {"tests/__pycache__/a.pyc", "scripts/__pycache__/a.nbi", "scripts/notebooks/.ipynb_checkpoints/a.ipynb"}
    for name in leftovers:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()

    build = [sys.executable, "-m", "build", "--sdist", "--no-isolation"]
    subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)
    with tarfile.open(tmp_path / "dist" / f"kargar_model-{km.__version__}.tar.gz") as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert project - held == set() and leftovers & held == set()


def test_every_folder_of_modules_is_installed():
    parser = configparser.ConfigParser()
    parser.read(ROOT / "setup.cfg", encoding="utf-8")
    modules = [path.relative_to(ROOT) for name in ("kargar_model", "solvers") for path in (ROOT / name).rglob("*.py")]
    folders = {".".join(path.parent.parts) for path in modules if set(path.parts).isdisjoint(LEFTOVERS)}
    assert folders - set(parser["options"]["packages"].split()) == set()


def test_the_lowest_versions_are_the_floors(tmp_path):
    (tmp_path / "setup.cfg").write_text(
        "[options]\ninstall_requires =\n  a>=1.2\n  # A reason.\n  b<0.7\n"
        "[options.extras_require]\nempirics =\n  c>=3\ncluster =\n  d[e]>=2024.8\ngpu =\n  f>=1\n"
    )
    assert check_lowest_versions.lowest_pins(tmp_path / "setup.cfg") == ["a==1.2", "b<0.7", "c==3", "d[e]==2024.8"]
