"""How the tests are run. pyproject.toml loads this as a plugin.

pytest                     the quick tier, on every core
pytest -m slow             the slow tier, on every core
pytest PATH, -k or --lf    all that is named, slow or not, in this process; -n and -m still apply
"""

import os

import pytest

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
WORKERS = pytest.StashKey[list]()


def names_tests(config):
    return bool(config.option.file_or_dir or config.option.keyword or config.getoption("lf", False))


def usable_cores():
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@pytest.hookimpl(wrapper=True)
def pytest_cmdline_main(config):
    option = config.option
    if not names_tests(config):
        option.markexpr = option.markexpr or "not slow"
        needs_this_process = option.usepdb or option.collectonly or option.capture == "no"
        if option.numprocesses is None and not (needs_this_process or hasattr(config, "workerinput")):
            option.numprocesses = usable_cores()
    if option.numprocesses:
        # Neighbouring tests share solutions and compiled programs, and worksteal keeps them on one worker.
        option.dist = "worksteal" if option.dist == "no" else option.dist
        # With a worker on each core, more BLAS threads only wait for one another.
        os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))
    # The tests start hundreds of processes, each of which would compile the package's source again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    return (yield)


def pytest_testnodeready(node):
    node.config.stash.setdefault(WORKERS, []).append(node.gateway)


@pytest.hookimpl(trylast=True)
def pytest_sessionfinish(session):
    """xdist has ended its workers by now, but ignores how they ended. A crash on the way out is a failure too."""
    terminal = session.config.pluginmanager.get_plugin("terminalreporter")
    for gateway in session.config.stash.get(WORKERS, []):
        status = gateway._io.wait()  # execnet has no public way to ask.
        if status != 0:
            terminal.write_line(f"\nERROR: the test process {gateway.id} exited with status {status}.", red=True)
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
