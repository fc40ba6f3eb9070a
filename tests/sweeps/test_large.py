"""Grids and results that are too large to hold at once."""

import errno
import gc
import io
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kargar_model as km
from kargar_model.results import storage
from kargar_model.results.large import FailSafe
from kargar_model.sweeps import merging
from kargar_model.sweeps.grid import make_grid

NO_MARGIN = km.Params(alpha_A=0, alpha_B=0)
AXES = {"gamma_B": [5, 6, 7], "alpha_A": [0, 40], "entry": ["paper"]}


def reader(grid, terms=3):
    """Made-up records, each of which holds its point's place in the grid."""

    def record(index):
        if index % 7 == 3:
            return {"status": "failed", "cause": "no_finite_price", "message": "None."}
        return {"status": "solved", "message": "", "x_mean": index, "vector": np.full(terms + index % 2, index, float)}

    return lambda number: [record(index) for index in grid.members[number].tolist()]


def grid_of(*sizes):
    names = ("gamma_A", "gamma_B", "gamma_C")
    return make_grid(
        km.Params(), {name: {"start": 2, "stop": 3, "num": n} for name, n in zip(names, sizes, strict=False)}
    )


@given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(1, 30))
def test_every_point_lands_in_its_own_place(sizes, rows):
    grid = grid_of(*sizes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(merging, "ROWS_AT_ONCE", rows)
        result = merging.assemble(grid, reader(grid))
    index = np.arange(grid.size)
    np.testing.assert_array_equal(result["x_mean"], np.where(index % 7 == 3, np.nan, index).reshape(sizes))
    assert result._vector[:].tolist() == np.repeat(index, (3 + index % 2) * (index % 7 != 3)).tolist()


@pytest.mark.parametrize("spec", [AXES, [{"gamma_B": 5}, {"alpha_A": 40, "entry": "exact"}]])
def test_the_file_holds_what_memory_does(spec, tmp_path):
    with pytest.warns(km.AccuracyWarning, match="no trustworthy"):
        held, written = km.sweep(NO_MARGIN, spec), km.sweep(NO_MARGIN, spec, out=tmp_path / "out.h5")
    xr.testing.assert_identical(held.to_xarray(), written.to_xarray())
    xr.testing.assert_identical(held._coefficients, written._coefficients)


@pytest.mark.slow
def test_memory_is_flat_while_merging(tmp_path, monkeypatch):
    # So that these grids are past both fixed allowances, as large ones are.
    monkeypatch.setattr(merging, "SCRATCH_IN_MEMORY", 2**18)
    monkeypatch.setattr(merging, "ROWS_AT_ONCE", 900)
    peaks = []
    for sizes in ((10, 30, 30), (20, 30, 30)):
        grid = grid_of(*sizes)
        tracemalloc.start()
        merging.write_result(grid, reader(grid, terms=400), tmp_path / "out.h5")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (tmp_path / "out.h5").stat().st_size > 4e7 and peaks[1] - peaks[0] < 2e6


def test_a_million_points_make_thousands_of_small_chunks():
    grid = grid_of(100, 100, 100)
    assert len(grid.members) > 3000 and max(map(len, grid.members)) <= 256 and len(grid_of(25, 20, 20).members) > 150
    assert grid.params_at(10_203).gamma_B == pytest.approx(2 + 2 / 99) and "points" not in vars(grid)


@pytest.mark.skipif(os.name == "nt", reason="On Windows they are loaded.")
def test_many_coefficients_stay_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(storage, "MAX_LOADED_COEFFICIENTS", 100)
    result = km.sweep(NO_MARGIN, {"gamma_B": [5, 6]}, out="first.h5")
    expected = km.solve(NO_MARGIN.replace(gamma_B=6)).at(0.3, 0.4)
    assert "vector" not in result._coefficients
    Path("first.h5").unlink()
    result.save("second.h5")
    loaded = km.load("second.h5")
    for each in (result, loaded, pickle.loads(pickle.dumps(result))):
        assert each.solution(gamma_B=6).at(0.3, 0.4) == pytest.approx(expected, rel=1e-6)
    Path("second.h5").write_bytes(b"Another file is copied over it.")
    with pytest.raises(km.InputError, match="overwritten"):
        loaded.solution(gamma_B=6)


def test_the_coefficients_can_be_left_out(kargar):
    Path("grid.toml").write_text("[sweep]\ngamma_B = [5, 6]\n")
    assert kargar("sweep", "--params", "grid.toml", "--no-coefficients").returncode == 0
    result = km.load("grid-sweep.h5")
    assert len(result._vector) == 0 and (result["status"] == "solved").all()
    assert result.solution(gamma_B=6).steady_state.x == pytest.approx(result["x_steady"].values[1], rel=1e-5)
    assert "different inputs" in kargar("sweep", "--params", "grid.toml").stderr


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size.")
@pytest.mark.parametrize("room", [500, 20_000, 30_000, 50_000, 400_000])
def test_a_disk_that_fills_during_the_merge_leaves_the_old_file(tmp_path, monkeypatch, room):
    import resource

    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python would leave a truncated one, and then fail on it.
    grid, before = grid_of(10, 10), resource.getrlimit(resource.RLIMIT_FSIZE)
    (tmp_path / "out.h5").write_text("old")
    with pytest.raises(km.InputError, match=os.strerror(errno.EFBIG)):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
            merging.write_result(grid, reader(grid, terms=1000), tmp_path / "out.h5")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    assert not files_held_by_hdf5()


def files_held_by_hdf5():
    """The library would free them after Python has ended, and crash."""
    gc.collect()
    return [each for each in gc.get_objects() if type(each) is FailSafe]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size.")
def test_a_user_whose_disk_fills_during_the_merge_gets_status_2_and_loses_nothing(kargar):
    Path("grid.toml").write_text("[margin]\nalpha_A = 0\n[sweep]\ngamma_B = [5, 6]\n")
    assert kargar("sweep", "--params", "grid.toml", "--shard", "1/1").returncode == 0
    code = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)); import kargar_model.cli as c"
    command = [sys.executable, "-Bc", f"{code}; c.main()", "sweep", "--params", "grid.toml", "--merge"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 2 and result.stderr.startswith("Error: Cannot write")
    assert kargar("sweep", "--params", "grid.toml", "--merge").returncode == 0


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot signal a thread.")
@pytest.mark.parametrize("writes", [1, 40, 200])
def test_ctrl_c_during_the_merge_leaves_the_old_file(tmp_path, monkeypatch, writes):
    def write(self, data, real=FailSafe.write):
        nonlocal writes
        writes -= 1
        if writes == 0:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)
        return real(self, data)

    grid, threads = grid_of(10, 10), set(threading.enumerate())
    (tmp_path / "out.h5").write_text("old")
    monkeypatch.setattr(FailSafe, "write", write)
    with pytest.raises(KeyboardInterrupt):
        merging.write_result(grid, reader(grid, terms=1000), tmp_path / "out.h5")
    for thread in set(threading.enumerate()) - threads:
        thread.join(60)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"] and not files_held_by_hdf5()


@given(st.integers(0, 80), st.lists(st.tuples(st.integers(0, 60), st.binary(min_size=1, max_size=20)), min_size=1))
def test_a_file_reads_back_what_was_written_however_little_room_there_was(room, writes):
    """A stand-in for the disk takes `room` bytes, a few at a time."""

    class Filling(io.BytesIO):
        def write(self, data):
            if self.tell() >= room:
                raise OSError(errno.ENOSPC, "Full")
            return super().write(data[: min(7, room - self.tell())])

    with tempfile.TemporaryFile() as stream:
        guarded, expected = FailSafe(stream), io.BytesIO()
    guarded._file = Filling()
    for file in (guarded, expected):
        for offset, data in writes:
            file.seek(offset)
            file.write(data)
        file.seek(3)
    assert guarded.read(100) == expected.read(100) and guarded.seek(0, os.SEEK_END) == len(expected.getvalue())
    with pytest.raises(OSError, match="Full") if len(expected.getvalue()) > room else nullcontext():
        guarded.check()
