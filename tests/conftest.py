import os
import signal
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

import kargar_model as km

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "Agg"
# A test run started in the background ignores Ctrl-C, and would pass that on to the commands that it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)
ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(pytestconfig, tmp_path_factory):
    """The tests' own cache, so that the user's is neither read nor written. It lasts until `pytest --cache-clear`."""
    folder = pytestconfig.cache.mkdir("compiled") if hasattr(pytestconfig, "cache") else tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str(folder)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder / "jax")
    os.environ["PYTHONPATH"] = str(ROOT)
    import jax

    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])


@cache
def _solved(preset="baseline", **changes):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", km.AccuracyWarning)
        return km.solve(km.load_params(preset).replace(**changes))


@pytest.fixture(scope="session")
def solved():
    """Solutions by preset and changes, shared between tests."""
    return _solved


@pytest.fixture(scope="session")
def baseline():
    return _solved()


@pytest.fixture(scope="session")
def reference():
    return pd.read_csv(ROOT / "tests" / "data" / "baseline_reference.csv")


@pytest.fixture
def kargar(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder, and gives its status and output."""
    from kargar_model.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["kargar", *map(str, arguments)])
        monkeypatch.setenv("JAX_PLATFORMS", "cpu")  # The command sets this, and so it is put back afterwards.
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)
        with warnings.catch_warnings(), pytest.raises(SystemExit) as exit:
            main()
        return subprocess.CompletedProcess(arguments, exit.value.code or 0, *capsys.readouterr())

    return run
