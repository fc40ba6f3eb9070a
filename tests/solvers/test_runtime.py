"""Living in a user's process, beside their forks, threads, files and JAX."""

import os
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import kargar_model as km
from solvers import cache
from solvers.programs import Program


def python(script, folder):
    (folder / "script.py").write_text(textwrap.dedent(script))
    return subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=200)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="There is no fork here.")
@pytest.mark.parametrize(
    ("first", "is_cached", "answer"),
    [
        ("premium(10)", True, "0.013745"),
        ("import jax.numpy; jax.numpy.ones(3) + 1", False, '"spawn"'),
        ("pass", False, "0.013745"),
    ],
)
def test_a_forked_pool_works_or_fails_at_once(tmp_path, monkeypatch, first, is_cached, answer):
    if not is_cached:
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    script = f"""
        import multiprocessing
        import kargar_model as km

        def premium(alpha):
            return km.solve(km.Params(alpha_A=alpha)).at(0.25, 0.6)["risk_premium"]

        {first}
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                print(pool.apply_async(premium, [10]).get(150))
            except RuntimeError as error:
                print(error)
    """
    assert answer in python(script, tmp_path).stdout


@pytest.mark.parametrize("theirs", ["solvers.py", "solvers/__init__.py"])
def test_a_users_own_solvers_is_named(tmp_path, theirs):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("")
    last = python("import kargar_model as km; km.solve(km.Params())", tmp_path).stderr.splitlines()[-1]
    assert str(tmp_path / theirs.split("/")[0]) in last and "Rename it" in last


def test_solves_in_threads_agree_and_leave_blas_as_it_was(baseline):
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        solutions = list(pool.map(km.solve, [km.Params(), km.Params(alpha_A=15), km.Params()] * 2))
        assert {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"} == {2}
    assert solutions[-1].at(0.25, 0.6) == pytest.approx(baseline.at(0.25, 0.6), rel=1e-12)


def test_the_users_jax_settings_are_neither_felt_nor_changed(baseline):
    found, before = [], dict(jax.config.values)

    def while_tracing(z):
        found.append(km.solve(km.Params()).at(0.25, 0.6))
        return z

    with jax.debug_nans(), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        jax.jit(while_tracing)(1.0)
        with jax.disable_jit(), jax.transfer_guard("disallow"), np.errstate(all="raise"):
            while_tracing(1.0)
    assert found == [baseline.at(0.25, 0.6)] * 2 and dict(jax.config.values) == before


@pytest.fixture
def tripler(tmp_path, monkeypatch):
    """Runs a new program of one identity, and tells whether it had to be traced."""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))

    def run(identity="triple"):
        traced = []
        assert Program(lambda z: traced.append(1) or 3 * z, identity)(np.array([0.1])).tolist() == [3 * 0.1]
        return bool(traced)

    return run


def test_a_stored_program_is_not_traced_again_unless_its_code_changed(tripler):
    assert [tripler(), tripler(), tripler("edited")] == [True, False, True]


@pytest.mark.parametrize("kept", [0, 20, 500])
def test_a_truncated_program_is_repaired(tripler, kept):
    tripler()
    (path,) = cache.cache_folder().iterdir()
    path.write_bytes(path.read_bytes()[:kept])
    assert [tripler(), tripler()] == [True, False]


def test_programs_run_where_nothing_can_be_stored(tripler, tmp_path):
    (tmp_path / "programs").write_text("A file is in the folder's way.")
    assert [tripler(), tripler()] == [True, True]


def test_the_cache_keeps_to_its_size(tripler, monkeypatch):
    tripler("old")
    (path,) = cache.cache_folder().iterdir()
    os.utime(path, (0, 0))
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 1.5 * path.stat().st_size)
    assert [tripler("new"), tripler("new"), tripler("old")] == [True, False, True]
