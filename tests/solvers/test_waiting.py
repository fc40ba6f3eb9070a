"""Work in threads, and Ctrl-C while it is waited for."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.backends.waiting import in_threads, run_blocks

needs_signals = pytest.mark.skipif(os.name == "nt", reason="These tests send POSIX signals.")


@settings(max_examples=20)
@given(st.lists(st.sampled_from([0, 0.001, 0.003]), max_size=12), st.integers(1, 4), st.none() | st.integers(0, 5))
def test_results_come_in_order_and_items_are_taken_no_sooner_than_allowed(delays, threads, ahead):
    taken = []
    items = (taken.append(number) or number for number in range(len(delays)))
    results = in_threads(lambda number, _: time.sleep(delays[number]) or number, items, threads, ahead=ahead)
    seen = [(number, len(taken)) for number in results]
    reach = len(delays) if ahead is None else ahead + 1
    assert seen == [(number, min(number + reach, len(delays))) for number in range(len(delays))]


def until_stopped(_, check):
    while True:
        check()
        time.sleep(0.001)


def test_an_error_or_leaving_early_ends_every_thread():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        run_blocks(lambda block, check: until_stopped(1 / block, check), range(100), 3)
    with pytest.raises(ZeroDivisionError):
        run_blocks(until_stopped, range(100), 3, meanwhile=lambda: 1 / 0)
    with closing(in_threads(lambda block, check: block and until_stopped(block, check), range(100), 3)) as results:
        assert next(results) == 0
    assert set(threading.enumerate()) <= before


def interrupted(code, folder, *arguments):
    """A process that has just had Ctrl-C, while it was compiling."""
    two_devices = "--xla_force_host_platform_device_count=2"  # With one, a sweep compiles nothing.
    variables = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder), "XLA_FLAGS": two_devices}
    announcing = """
import os, jax
def compile(self, real=jax.stages.Lowered.compile):
    os.write(2, b"compiling\\n")
    return real(self)
jax.stages.Lowered.compile = compile
"""
    command = [sys.executable, "-c", announcing + code, *arguments]
    process = subprocess.Popen(command, cwd=folder, env=variables, stderr=subprocess.PIPE, text=True)
    assert any(line == "compiling\n" for line in process.stderr)
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    return process


@pytest.mark.slow
@needs_signals
def test_after_ctrl_c_python_says_what_it_waits_for_and_keeps_the_program(tmp_path):
    """A sleep stands in for a long compilation."""
    code = """
import sys, time, numpy as np
from solvers.backends.programs import Program
jax.stages.Lowered.compile = lambda self: (compile(self), time.sleep(3))[0]
try:
    Program(lambda z: 2 * z, "double")(np.ones(2))
except KeyboardInterrupt:
    sys.exit(7)
"""
    with interrupted(code, tmp_path) as process:
        assert "such as a compilation" in process.stderr.read() and process.wait(60) == 7
    assert len(list(tmp_path.rglob("*.program"))) == 1


@needs_signals
@pytest.mark.slow
def test_ctrl_c_while_a_sweep_compiles_is_answered_at_once_and_a_second_ends_it(tmp_path):
    (tmp_path / "grid.toml").write_text("[sweep]\nalpha_A = [9, 9.5, 10]\n")
    arguments = "sweep", "--params", "grid.toml", "--batch-size", "3"
    with interrupted("from kargar_model.cli import main; main()", tmp_path, *arguments) as process:
        try:
            pressed = time.monotonic()
            assert any("such as a compilation" in line for line in process.stderr)
            assert time.monotonic() - pressed < 5
            process.send_signal(signal.SIGINT)
            assert process.wait(10) == 130 and "Traceback" not in process.stderr.read()
        finally:
            process.kill()
