"""Numbers from different versions of the package are never mixed. The other version is a real, edited copy."""

import os
import pickle
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import kargar_model as km
from kargar_model import _version

ROOT = Path(__file__).parents[2]
GRID = "[margin]\nalpha_A = 0\nalpha_B = 0\n[sweep]\ngamma_B = { start = 5, stop = 6, num = 9 }\n"
SWEEP = ("sweep", "--params", "grid.toml")
PARTS = Path("grid-sweep.h5.parts")
RELEASED_CHUNK = "chunk-f87535af59331472-00000.json"
"""What version 0.1.0 called the first chunk of this grid."""


def copy_of_the_code(folder):
    for package in ("kargar_model", "solvers"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    return folder


def append(path, text):
    path.write_bytes(path.read_bytes() + text.encode())


def running(folder):
    return os.environ | {"PYTHONPATH": str(folder)}


def digest_of(folder):
    code = "from kargar_model._version import code_digest; print(code_digest())"
    return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=folder, text=True).strip()


def chunks():
    return {path.name: path.read_bytes() for path in PARTS.iterdir()}


@pytest.fixture(scope="module")
def edited(tmp_path_factory):
    """Another commit with the same version number."""
    folder = copy_of_the_code(tmp_path_factory.mktemp("edited"))
    append(folder / "solvers" / "__init__.py", "# An edit.\n")
    return folder


@pytest.fixture
def grid(kargar):
    Path("grid.toml").write_text(GRID)
    return "grid.toml"


def test_the_digest_follows_the_source_and_nothing_else(tmp_path):
    folder = copy_of_the_code(tmp_path)
    for path in folder.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (folder / "solvers" / ".ipynb_checkpoints").mkdir()
    for stray in (".ipynb_checkpoints/copy.py", ".#lock.py", "notes.txt"):
        (folder / "solvers" / stray).write_text("stray")
    digests = [digest_of(folder)]
    assert digests == [_version.code_digest()]
    for path in (folder / "solvers" / "__init__.py", next(folder.rglob("normals.py"))):
        append(path, "#")
        digests.append(digest_of(folder))
    path.rename(path.with_name("normalt.py"))
    assert len({*digests, digest_of(folder)}) == 4


@pytest.mark.slow
def test_a_shard_of_other_code_stops_a_shard_a_merge_and_a_resume(grid, kargar, edited):
    other = [sys.executable, "-m", "kargar_model", *SWEEP]
    subprocess.run([*other, "--shard", "1/2"], env=running(edited), check=True, capture_output=True)
    before = chunks()
    for more in (["--shard", "2/2"], ["--merge"], ["--merge", "--force"], []):
        result = kargar(*SWEEP, *more)
        assert result.returncode == 2 and "cannot be mixed" in result.stderr
        assert digest_of(edited) in result.stderr and _version.code_digest() in result.stderr
    with pytest.raises(km.InputError, match="the code that began it"):
        km.sweep(grid, out="grid-sweep.h5")
    assert len(before) == 1 and chunks() == before

    subprocess.run(other, env=running(edited), check=True, capture_output=True)
    assert (km.load("grid-sweep.h5")["status"] == "solved").all() and not PARTS.exists()


def test_chunks_of_the_first_release_are_kept_until_force_discards_them(grid, kargar):
    assert kargar(*SWEEP, "--shard", "0/2").returncode == 0
    (ours,) = PARTS.iterdir()
    # The release deletes, unasked, any chunk whose name has its fingerprint.
    assert RELEASED_CHUNK.split("-")[1] not in ours.name
    (PARTS / RELEASED_CHUNK).write_text(ours.read_text().replace('"solved"', '"old"'))
    ours.unlink()
    before = chunks()
    for more in ([], ["--merge"]):
        result = kargar(*SWEEP, *more)
        assert result.returncode == 2 and "kargar-model 0.1.0," in result.stderr and "--force" in result.stderr
    assert chunks() == before
    assert kargar(*SWEEP, "--force").returncode == 0
    assert (km.load("grid-sweep.h5")["status"] == "solved").all() and not PARTS.exists()


def test_chunks_that_other_code_writes_meanwhile_are_neither_read_nor_deleted(grid):
    def intrude(done, total):
        (PARTS / RELEASED_CHUNK).write_text("[]")

    assert (km.sweep(grid, out="grid-sweep.h5", progress=intrude)["status"] == "solved").all()
    assert chunks() == {RELEASED_CHUNK: b"[]"}


@contextmanager
def cluster_whose_worker_runs(folder):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, protocol="tcp", scheduler_kwargs={"dashboard": False}, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with subprocess.Popen(command, cwd=folder, env=running(folder), stderr=subprocess.DEVNULL) as worker:
            try:
                client.wait_for_workers(1, timeout=120)
                yield client
            finally:
                worker.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "text", "words"),
    [
        ("_version.py", "# An edit.\n", f"has kargar-model {km.__version__}+"),
        ("_version.py", "del code_identity\n__version__ = '0.1.0'\n", "has kargar-model 0.1.0,"),
        ("__init__.py", "raise ModuleNotFoundError\n", "cannot import kargar-model"),
    ],
    ids=["edited", "released", "absent"],
)
def test_a_worker_with_other_code_is_refused(grid, kargar, tmp_path_factory, module, text, words):
    folder = copy_of_the_code(tmp_path_factory.mktemp("worker"))
    append(folder / "kargar_model" / module, text)
    assert kargar(*SWEEP, "--shard", "1/2").returncode == 0
    before = chunks()
    with cluster_whose_worker_runs(folder) as client:
        # In a process with a time limit: were the worker to die of the task, the sweep would wait for another.
        command = [sys.executable, "-m", "kargar_model", *SWEEP, "--scheduler", client.scheduler.address]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 2 and words in result.stderr and _version.code_digest() in result.stderr
    assert chunks() == before and not Path("grid-sweep.h5").exists()


def test_a_worker_refuses_a_task_from_the_first_release():
    # A pickle of the pair that the release sends: a function, and an instance of a class, both by name.
    task = b"(ckargar_model.sweeps.cluster\n_solve\nckargar_model.sweeps.cluster\n_Opaque\n)\x81t."
    function, argument = pickle.loads(task)
    with pytest.raises(km.InputError, match="this sweep runs 0.1.0"):
        function(argument)
