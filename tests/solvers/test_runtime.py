"""Living in a user's process, beside their forks, threads, files and JAX."""

import os
import pickle
import subprocess
import sys
import textwrap
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.experimental.serialize_executable import serialize
from threadpoolctl import threadpool_info, threadpool_limits

import kargar_model as km
from solvers.backends import cache
from solvers.backends.programs import Program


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


@pytest.mark.parametrize("address", ["gs://bucket/cache", "s3://bucket/cache"])
def test_an_address_is_not_taken_for_a_folder(monkeypatch, address):
    """Only the choice of folder is looked at. Nothing is compiled, so JAX never sees the address."""
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    usual = cache.cache_folder()
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", address)
    assert cache.cache_folder() == usual and usual.is_absolute()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes.")
@pytest.mark.parametrize("fault", ["mode", "group", "owner"])
def test_a_folder_that_is_not_the_users_alone_is_neither_read_nor_written(tripler, caplog, monkeypatch, fault):
    """Only root can give a folder away, so for "group" and "owner" the user's own numbers are stand-ins."""
    tripler()
    folder = cache.cache_folder()
    if fault == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    else:
        folder.chmod(0o707 if fault == "mode" else 0o770)
        monkeypatch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name="department", gr_mem=[]))
    assert [tripler(), tripler("other")] == [True, True] and len(list(folder.iterdir())) == 1
    assert caplog.text.count(f"{folder} is not used") == 1


@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes.")
def test_a_group_of_one_may_write_in_the_folder(tripler, monkeypatch):
    """Stand-ins name the user and the group."""
    tripler()
    cache.cache_folder().chmod(0o775)
    monkeypatch.setattr("pwd.getpwuid", lambda _: SimpleNamespace(pw_name="user"))
    monkeypatch.setattr("grp.getgrgid", lambda _: SimpleNamespace(gr_name="user", gr_mem=[]))
    assert not tripler()


def test_old_scratch_files_are_pruned_and_nothing_else(tripler):
    tripler()
    names = {f"{'a' * 40}.0123.tmp": 0, f"{'a' * 40}.lock": 0, f"{'b' * 40}.0123.tmp": time.time(), "notes.tmp": 0}
    for name, written in names.items():
        (cache.cache_folder() / name).touch()
        os.utime(cache.cache_folder() / name, (written, written))
    tripler("another")
    assert [(cache.cache_folder() / name).exists() for name in names] == [False, False, True, True]


def test_a_stored_program_whose_first_call_fails_is_replaced(tripler):
    tripler()
    (path,) = cache.cache_folder().iterdir()
    of_another_shape = jax.jit(lambda z: z).lower(np.ones(5, "float32")).compile()
    cache.write(path, pickle.dumps(serialize(of_another_shape)))
    assert [tripler(), tripler()] == [True, False]


@pytest.mark.slow
def test_a_program_is_stored_whole_after_an_upgrade_though_jaxs_own_cache_has_it(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    script = """
        import numpy as np
        from solvers.backends.programs import Program

        def function(z):
            import jax.numpy as jnp

            print("traced")
            return jnp.exp(z).sum() + 1

        print(Program(function, "{}")(np.zeros(3)))
    """
    printed = [python(script.format(release), tmp_path).stdout.split() for release in ("old", "new", "new")]
    assert printed == [["traced", "4.0"], ["traced", "4.0"], ["4.0"]]


@pytest.mark.slow
def test_a_stored_program_that_calls_lapack_runs_in_a_second_process(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    script = """
        import jax.numpy as jnp, numpy as np
        from solvers.backends.programs import Program

        def function(a):
            print("traced")
            return jnp.linalg.solve(a, jnp.ones(2))[0] + jnp.linalg.eigvalsh(a)[0]

        print(Program(function, "lapack")(np.diag([4.0, 2.0])))
    """
    assert [python(script, tmp_path).stdout.split() for _ in range(2)] == [["traced", "2.25"], ["2.25"]]


def test_an_entry_under_the_name_of_another_is_not_read(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    first, second = cache.entry_for("first"), cache.entry_for("second")
    cache.write(first, b"code")
    second.write_bytes(first.read_bytes())
    assert (cache.read(first), cache.read(second)) == (b"code", None)
