"""scripts/run.py, in a project of its own whose pip installs nothing."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these tests use POSIX signals and shell scripts")
ROOT = Path(__file__).parents[2]
# Found before the real pip, through PYTHONPATH. It notes which environment it was asked to fill.
PIP = """
import os, sys
if "install" in sys.argv:
    with open("installs.txt", "a") as log:
        print(sys.prefix, file=log)
    exec(os.environ.get("WHILE_INSTALLING", ""))
"""
CLEAN_UP_SLOWLY = """
import pathlib, sys, time
try:
    print("ready", file=sys.stderr, flush=True)
    time.sleep(60)
except KeyboardInterrupt:
    time.sleep(0.6)
    pathlib.Path("cleaned").touch()
    sys.exit(130)
"""
SHOW_PREFIX = ("python", "-c", "import sys; print(sys.prefix)")


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "a project"
    (folder / "scripts").mkdir(parents=True)
    shutil.copy(ROOT / "scripts" / "run.py", folder / "scripts")
    (folder / "setup.cfg").write_text("first")
    (tmp_path / "pip.py").write_text(PIP)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(folder)
    return folder


def make_environment(*options):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", *options, ".venv"], check=True)


def run(*command, python=sys.executable):
    return subprocess.run([python, "scripts/run.py", *command], capture_output=True, text=True)


def installs():
    return Path("installs.txt").read_text().splitlines()


@pytest.mark.parametrize("made_with", [None, "--symlinks", "--copies"])
def test_an_environment_is_made_or_used_and_is_refilled_from_inside(project, made_with):
    environment = str(project / ".venv")
    if made_with is not None:
        make_environment(made_with)
        Path(".venv/mine.txt").touch()
    for _ in range(2):
        result = run(*SHOW_PREFIX)
        assert result.stdout.strip() == environment, result.stderr
    assert installs() == [environment]

    Path("setup.cfg").write_text("second")
    result = run(*SHOW_PREFIX, python=".venv/bin/python")
    assert result.stdout.strip() == environment, result.stderr
    assert installs() == [environment] * 2 and Path(".venv/mine.txt").exists() == (made_with is not None)


def test_a_copied_project_is_installed_again(project, monkeypatch):
    run(*SHOW_PREFIX)
    copy = shutil.copytree(project, project.with_name("copy"), symlinks=True)
    monkeypatch.chdir(copy)
    run(*SHOW_PREFIX)
    assert installs() == [str(project / ".venv"), str(copy / ".venv")]


def test_failures_are_passed_on_or_explained(project, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("WHILE_INSTALLING", "sys.exit(1)")
        assert "The installation failed" in run(*SHOW_PREFIX).stderr
    assert run("python", "-c", "raise SystemExit(3)").returncode == 3 and len(installs()) == 2
    assert "There is no command 'absent'" in run("absent").stderr
    Path(".venv/bin/python").unlink()
    Path(".venv/bin/python").symlink_to(project / "uninstalled")
    assert "Delete that folder" in run(*SHOW_PREFIX).stderr and not (project / "uninstalled").exists()


@pytest.mark.parametrize("during", ["the command", "the installation"])
def test_ctrl_c_leaves_time_to_clean_up(project, monkeypatch, during):
    if during == "the installation":
        monkeypatch.setenv("WHILE_INSTALLING", CLEAN_UP_SLOWLY)
    command = [sys.executable, "scripts/run.py", "python", "-c", CLEAN_UP_SLOWLY]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        assert "ready\n" in iter(process.stderr.readline, "")
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        assert process.wait() == 130 and Path("cleaned").exists()
        assert process.stderr.read() == ""
    assert Path(".venv/installed.txt").exists() == (during == "the command")
