"""Standard output and error that cannot be written."""

import os
import subprocess
import sys

import pytest

import kargar_model as km

needs_a_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


def run(folder, *arguments, unbuffered="", **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    command, settings = [sys.executable, "-m", "kargar_model", *arguments], {"PYTHONUNBUFFERED": unbuffered}
    return subprocess.run(command, cwd=folder, text=True, env=os.environ | settings, **streams)


@needs_a_full_device
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("argument", ["init", "--help"])
def test_a_full_standard_output_is_named(tmp_path, argument, unbuffered):
    with open("/dev/full", "w") as full:
        done = run(tmp_path, argument, unbuffered=unbuffered, stdout=full)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert done.stderr.startswith("Error: Cannot write to standard output: No space left on device.")
    assert (tmp_path / "baseline.toml").exists() == (argument == "init")


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_ends_quietly(tmp_path, unbuffered):
    reading, writing = os.pipe()
    os.close(reading)
    done = run(tmp_path, "init", unbuffered=unbuffered, stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "") and (tmp_path / "baseline.toml").exists()


@needs_a_full_device
@pytest.mark.slow
def test_a_full_standard_error_loses_no_work_and_hides_no_warning(tmp_path):
    (tmp_path / "gap.csv").write_text("date,a\n2001Q1,1\n2001Q2,2\n2001Q4,3\n")
    with open("/dev/full", "w") as full:
        done = run(tmp_path, "data", "read", "gap.csv", "--out", "clean.csv", stderr=full)
    assert done.returncode == 2 and "2001Q4" in done.stdout and "2001Q4,3" in (tmp_path / "clean.csv").read_text()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such shell.")
@pytest.mark.slow
@pytest.mark.parametrize("closing", ["2>&-", "<&- >&- 2>&-"])
def test_streams_that_the_shell_closed_lose_no_work(tmp_path, closing):
    (tmp_path / "p.toml").write_text("[margin]\nalpha_A = 0\nalpha_B = 0\n")
    command = ["sh", "-c", f'"$0" -m kargar_model solve --json --params "$1" {closing}', sys.executable]
    done = subprocess.run([*command, "p.toml"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and km.load(tmp_path / "p.h5").params.alpha_A == 0
    assert done.stdout[:1] == ("{" if closing == "2>&-" else "")
    failed = subprocess.run([*command, "absent.toml"], cwd=tmp_path, capture_output=True, text=True)
    assert (failed.returncode, failed.stdout) == (2, "")


def test_ctrl_c_during_the_imports_ends_quietly():
    """A stand-in for the key interrupts the import of Typer."""
    code = """
import sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == "typer":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupting())
from kargar_model.cli import main
main()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")
