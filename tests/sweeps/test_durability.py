"""Interruptions, with real processes on loopback."""

import errno
import os
import signal
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import kargar_model as km
from kargar_model.sweeps import run
from kargar_model.sweeps.cluster import connect

GRID = "[margin]\nalpha_B = 0\n[sweep]\nalpha_A = [0, 1, 2]\ngamma_B = { start = 5, stop = 6, num = 11 }\n"
CHUNKS = 5


@pytest.fixture
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grid.toml").write_text(GRID)
    return "grid.toml"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = tmp_path_factory.mktemp("undisturbed") / "grid.toml"
    path.write_text(GRID)
    return km.sweep(path).to_xarray()


def chunk_files():
    return sorted(Path("grid-sweep.h5.parts").glob("chunk-*.json"))


def assert_finished(undisturbed):
    xr.testing.assert_identical(km.load("grid-sweep.h5").to_xarray(), undisturbed)
    assert sorted(os.listdir()) == ["grid-sweep.h5", "grid.toml"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to a process")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_killed_sweep_goes_on_from_where_it_was(grid, kargar, undisturbed, monkeypatch, how):
    with subprocess.Popen(
        [sys.executable, "-m", "kargar_model", "sweep", "--params", grid], stderr=subprocess.PIPE, text=True
    ) as process:
        while not chunk_files() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.Signals[how])
        assert "Traceback" not in process.communicate()[1]
    kept, solved = len(chunk_files()), []
    assert 0 < kept < CHUNKS and not Path("grid-sweep.h5").exists()

    changed = kargar("sweep", "--params", grid, "--set", "rho=0.002")
    assert changed.returncode == 2 and "different grid" in changed.stderr and len(chunk_files()) == kept
    monkeypatch.setattr(run, "solve_chunk", lambda *a, real=run.solve_chunk: solved.append(1) or real(*a))
    assert kargar("sweep", "--params", grid).returncode == 0
    assert len(solved) == CHUNKS - kept
    assert_finished(undisturbed)


@pytest.mark.parametrize("kept", [2, CHUNKS])
def test_a_full_disk_or_a_damaged_chunk_loses_nothing_else(grid, kargar, undisturbed, monkeypatch, kept):
    def fsync(_):
        if len(chunk_files()) >= kept:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        result = kargar("sweep", "--params", grid)
    assert result.returncode == 2 and "No space left" in result.stderr and len(chunk_files()) == kept
    chunk_files()[0].write_bytes(chunk_files()[0].read_bytes()[:500])
    assert kargar("sweep", "--params", grid).returncode == 0
    assert_finished(undisturbed)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
@pytest.mark.parametrize("failure", [None, errno.EINVAL, errno.EIO], ids=["synced", "unsupported", "failing"])
def test_chunks_are_deleted_only_once_the_result_has_its_name_on_the_disk(kargar, monkeypatch, failure):
    Path("grid.toml").write_text("[margin]\nalpha_B = 0\n[sweep]\nalpha_A = [0]\n")
    seen = []

    def fsync(descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode) and os.path.samestat(status, os.stat(".")):
            seen.append((Path("grid-sweep.h5").exists(), len(chunk_files())))
            if failure is not None:
                raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(os, "fsync", fsync)
    result = kargar("sweep", "--params", "grid.toml")
    assert seen == [(True, 1)]
    assert (result.returncode, len(chunk_files())) == ((2, 1) if failure == errno.EIO else (0, 0))


def test_shards_merge_into_the_same_result(grid, kargar, undisturbed):
    for shard in ("1/3", "3/3"):
        assert kargar("sweep", "--params", grid, "--shard", shard).returncode == 0
    early = kargar("sweep", "--params", grid, "--merge")
    assert early.returncode == 2 and "1 of 5 chunks" in early.stderr
    assert kargar("sweep", "--params", grid, "--shard", "4/3").returncode == 2
    assert kargar("sweep", "--params", grid, "--shard", "2/3").returncode == 0
    assert kargar("sweep", "--params", grid, "--merge").returncode == 0
    assert_finished(undisturbed)


@pytest.mark.slow
def test_local_workers_listen_on_loopback_only_and_one_can_be_killed(grid, undisturbed):
    with connect(workers=2, scheduler=None) as client:
        workers = list(client.run(os.getpid).values())
        processes = [psutil.Process(), *map(psutil.Process, workers)]
        listening = {
            each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
        }
        assert listening == {"127.0.0.1"}

        def kill_one(done, total):
            if done and len(workers) == 2:
                psutil.Process(workers.pop()).kill()

        km.sweep(grid, client=client, out="grid-sweep.h5", progress=kill_one)
    assert len(workers) == 1
    assert_finished(undisturbed)


@pytest.mark.slow
def test_the_command_starts_workers(grid, undisturbed):
    subprocess.run([sys.executable, "-m", "kargar_model", "sweep", "--params", grid, "--workers", "1"], check=True)
    assert_finished(undisturbed)


def test_the_command_uses_an_existing_scheduler(grid, kargar, undisturbed):
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **addresses) as cluster,
        Client(cluster),
    ):
        assert kargar("sweep", "--params", grid, "--scheduler", cluster.scheduler_address).returncode == 0
    xr.testing.assert_allclose(
        km.load("grid-sweep.h5")["risk_premium_mean"], undisturbed["risk_premium_mean"], rtol=1e-9
    )


@pytest.mark.slow
def test_a_batched_sweep_resumes_to_the_same_digits(grid):
    """Its anchors depend on the grid alone."""
    axes = {"alpha_A": np.linspace(9.5, 10.2, 6), "gamma_B": np.linspace(5.3, 5.7, 4)}

    def interrupt(done, total):
        if done and chunk_files():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        km.sweep(km.Params(), axes, batch_size=16, out="grid-sweep.h5", progress=interrupt)
    assert len(chunk_files()) == 1
    km.sweep(km.Params(), axes, batch_size=16, out="grid-sweep.h5")
    assert_finished(km.sweep(km.Params(), axes, batch_size=16).to_xarray())


def empty_cluster():
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return LocalCluster(n_workers=0, threads_per_worker=3, processes=False, protocol="tcp", **addresses)


def test_a_sweep_says_that_it_waits_and_then_fills_the_workers_that_join(grid, undisturbed, caplog):
    with empty_cluster() as cluster, Client(cluster, set_as_default=False) as client, ThreadPoolExecutor(1) as pool:
        sweep = pool.submit(km.sweep, grid, client=client)
        while "no workers" not in caplog.text and not sweep.done():
            time.sleep(0.05)
        cluster.scale(1)
        xr.testing.assert_allclose(sweep.result(120)["x_mean"], undisturbed["x_mean"], rtol=1e-9)
    assert caplog.text.count("no workers") == 1


def test_a_lost_scheduler_is_named(grid):
    with empty_cluster() as cluster:
        command = [sys.executable, "-m", "kargar_model", "sweep", "--params", grid]
        process = subprocess.Popen(
            [*command, "--scheduler", cluster.scheduler_address], stderr=subprocess.PIPE, text=True
        )
        while "no workers" not in process.stderr.readline() and process.poll() is None:
            pass
    try:
        log = process.communicate(timeout=90)[1]
    finally:
        process.kill()
    assert process.returncode == 1 and "was lost. Finished chunks are safe" in log and "unexpected" not in log
