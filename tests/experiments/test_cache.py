"""The engine's compiled code on disk, used by new processes that run a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
SIMULATE = f"""
import kargar_model as km
solution = km.load({str(ROOT / "tests" / "data" / "format_1" / "solution.h5")!r})
print(km.simulate(solution, paths=300, quarters=4, keep_paths=1, threads=2)["shock"].values[0, :4].tolist())
"""


def shocks(folder, before="", warning=""):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(folder)}
    result = subprocess.run(
        [sys.executable, "-B", "-c", before + SIMULATE], cwd=folder, env=variables, capture_output=True, text=True
    )
    assert result.returncode == 0 and (warning in result.stderr if warning else not result.stderr), result.stderr
    return np.array(json.loads(result.stdout))


def entries(folder, pattern="*.nb[ci]"):
    return {path: path.stat().st_mtime_ns for path in (folder / "cache").rglob(pattern)}


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """The copy, what it drew, and its files as that run left them. numba ties a cache to its source's folder."""
    folder, spare = tmp_path_factory.mktemp("copy"), tmp_path_factory.mktemp("spare")
    for package in ("kargar_model", "solvers"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    drawn = shocks(folder)
    assert np.abs(drawn).min() > 0 and entries(folder)
    shutil.copytree(folder, spare, dirs_exist_ok=True)
    return folder, drawn, spare


@pytest.fixture
def cached(first_run):
    folder, drawn, spare = first_run
    shutil.rmtree(folder)
    shutil.copytree(spare, folder)
    return folder, drawn


@pytest.mark.slow
def test_an_edit_to_the_draws_reaches_the_cached_engine(cached):
    folder, drawn = cached
    count = len(entries(folder))
    (source,) = folder.rglob("normals.py")
    text = source.read_text(encoding="utf-8")
    assert text.count("signed = ") == 1
    source.write_text(text.replace("signed = ", "signed = -"), encoding="utf-8")
    assert shocks(folder).tolist() == (-drawn).tolist()
    assert len(entries(folder)) == count


@pytest.mark.slow
def test_truncated_entries_are_repaired_and_then_used(cached):
    folder, drawn = cached
    # One kernel loses its whole index, and the others half of their code.
    min(entries(folder, "*.nbi")).write_bytes(b"")
    for path in entries(folder, "*.nbc"):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert shocks(folder).tolist() == drawn.tolist()
    repaired = entries(folder)
    assert len(repaired) == len(entries(folder, "*.nbi")) * 2 > 0
    assert shocks(folder).tolist() == drawn.tolist() and entries(folder) == repaired


@pytest.mark.slow
def test_an_entry_that_can_be_neither_read_nor_deleted_is_done_without(cached):
    folder, drawn = cached
    for path in entries(folder, "*.nbi"):
        path.unlink()
        path.mkdir()
    assert shocks(folder).tolist() == drawn.tolist()


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a process's files")
def test_the_engine_runs_on_a_full_disk(cached):
    folder, drawn = cached
    shutil.rmtree(folder / "cache")
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert shocks(folder, no_room).tolist() == drawn.tolist() and not entries(folder)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no modes.")
def test_a_folder_that_others_can_write_is_neither_read_nor_written(cached):
    folder, drawn = cached
    for path in entries(folder, "*.nbi"):
        path.write_bytes(b"")  # It would be repaired if it were read.
        path.parent.chmod(0o777)
    before = entries(folder)
    assert shocks(folder, warning="other users can write").tolist() == drawn.tolist() and entries(folder) == before


@pytest.mark.slow
def test_an_edit_to_the_runner_compiles_nothing_and_old_scratch_files_go(cached):
    folder, drawn = cached
    before = entries(folder)
    scratch = Path(f"{min(before)}.tmp.0123456789abcdef")
    scratch.touch()
    os.utime(scratch, (0, 0))
    with open(folder / "kargar_model" / "stepping" / "runner.py", "a") as source:
        source.write("# An edit.\n")
    assert shocks(folder).tolist() == drawn.tolist() and entries(folder) == before and not scratch.exists()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["zeros", "swapped"])
def test_damaged_machine_code_is_never_run(cached, how):
    folder, drawn = cached
    contents = {path: path.read_bytes() for path in entries(folder, "*.nbc")}
    others = [*contents.values()][1:] + [*contents.values()][:1]
    for (path, own), other in zip(contents.items(), others, strict=True):
        path.write_bytes(own[:1024] + bytes(512) + own[1536:] if how == "zeros" else other)
    assert shocks(folder).tolist() == drawn.tolist()
    repaired = entries(folder)
    assert shocks(folder).tolist() == drawn.tolist() and entries(folder) == repaired
