"""The test run itself, with this project's settings and a few made-up tests."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from tiers import usable_cores

ROOT = Path(__file__).parents[2]
TESTS = """
import os, pathlib, pytest

def note(name):
    pathlib.Path(name).write_text(f"{os.getenv('PYTEST_XDIST_WORKER_COUNT')} {os.getenv('OPENBLAS_NUM_THREADS')}")

def test_quick():
    note("quick.ran")

@pytest.mark.slow
def test_long():
    note("long.ran")
"""
ON_EVERY_CORE, IN_ONE_PROCESS = f"{usable_cores()} 1", "None None"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "tests").mkdir()
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copy(ROOT / "tests" / "tiers.py", tmp_path / "tests")
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("PYTEST_", "OPENBLAS_"))}
    variables |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_PLUGINS": "xdist.plugin"}

    def run(tests, *arguments):
        (tmp_path / "tests" / "test_made_up.py").write_text(tests)
        command = [sys.executable, "-m", "pytest", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=200)

    return run


@pytest.mark.parametrize(
    ("arguments", "ran"),
    [
        ([], {"quick": ON_EVERY_CORE}),
        (["-m", "slow"], {"long": ON_EVERY_CORE}),
        (["tests/test_made_up.py"], {"quick": IN_ONE_PROCESS, "long": IN_ONE_PROCESS}),
        (["-k", "long"], {"long": IN_ONE_PROCESS}),
        (["-s"], {"quick": IN_ONE_PROCESS}),
        (["tests/test_made_up.py::test_long", "-n", "1"], {"long": "1 1"}),
    ],
)
def test_which_tests_run_and_where(run, tmp_path, arguments, ran):
    result = run(TESTS, *arguments)
    assert result.returncode == 0, result.stdout + result.stderr
    assert {path.stem: path.read_text() for path in tmp_path.glob("*.ran")} == ran


@pytest.mark.parametrize("arguments", [[], ["-n", "0"]])
def test_a_process_that_dies_after_its_tests_have_passed_fails_the_run(run, arguments):
    dying = "import atexit, os\ndef test_passes():\n    atexit.register(os.kill, os.getpid(), 9)\n"
    result = run(dying, *arguments)
    assert "1 passed" in result.stdout and result.returncode != 0
    assert arguments or "exited with status" in result.stdout


def test_ci_runs_the_readmes_command_and_then_the_slow_tier():
    assert "python scripts/run.py pytest " in (ROOT / "README.md").read_text(encoding="utf-8")
    lines = (ROOT / ".ci" / "run").read_text(encoding="utf-8").splitlines()
    assert lines[-2] == "python3 scripts/run.py pytest" and lines[-1].startswith(f"{lines[-2]} -m slow")
