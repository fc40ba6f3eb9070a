"""A result file or a sweep's chunk that has changed is never taken for good."""

import json
import os
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import kargar_model as km
from kargar_model.results import checksums, storage
from kargar_model.results.large import Blank
from kargar_model.sweeps.grid import make_grid
from kargar_model.sweeps.store import ChunkStore

STORED = Path(__file__).parents[1] / "data" / "format_1"
CHANGED = "a.h5 has changed since it was written"


def saved(kind, folder):
    km.save(km.load(STORED / f"{kind}.h5"), folder / "a.h5")
    return folder / "a.h5"


def flip(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("kind", "name"), [("solution", "coefficients/h"), ("simulation", "x_mean"), ("sweep", "risk_premium_mean")]
)
def test_one_flipped_bit_of_a_number_is_refused(tmp_path, kind, name):
    path = saved(kind, tmp_path)
    with h5py.File(path) as file:
        place = file[name].id.get_offset()
    km.load(path)
    flip(path, place)
    with pytest.raises(km.InputError, match=CHANGED):
        km.load(path)


def test_one_changed_digit_of_a_parameter_is_refused(tmp_path):
    path = saved("sweep", tmp_path)
    flip(path, path.read_bytes().index(b"gamma_B = ") + len("gamma_B = "))
    with pytest.raises(km.InputError, match=CHANGED):
        km.load(path)


def test_an_edited_file_loads_once_its_checksums_are_deleted_as_the_message_says(tmp_path):
    path = saved("simulation", tmp_path)
    with h5py.File(path, "a"):
        pass
    before = km.load(path)
    with h5py.File(path, "a") as file:
        file["x_mean"][0] = 0.125
    with pytest.raises(km.InputError, match=r'on purpose.*del file\["_checksums"\]'):
        km.load(path)
    with h5py.File(path, "a") as file:
        del file["_checksums"]
    assert km.load(path)["x_mean"].values.tolist() == [0.125, *before["x_mean"].values[1:]]


def test_the_checksums_are_as_documented_and_xarray_sees_none(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "NUMBERS_PER_BLOCK", 20)
    path = saved("simulation", tmp_path)
    with h5py.File(path) as file:
        stored, offset = file["_checksums/crc32"][:], file["_checksums/crc32"].id.get_offset()
    content = bytearray(path.read_bytes())
    content[offset : offset + stored.nbytes] = bytes(stored.nbytes)
    size = -(-len(content) // len(stored))
    assert len(stored) > 1
    assert stored.tolist() == [zlib.crc32(content[k * size : (k + 1) * size]) for k in range(len(stored))]
    with xr.open_dataset(path) as new, xr.open_dataset(STORED / "simulation.h5") as old:
        xr.testing.assert_identical(new, old)


@pytest.mark.skipif(os.name == "nt", reason="On Windows they are loaded.")
def test_coefficients_that_stay_on_the_disk_are_checked_as_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "MAX_LOADED_COEFFICIENTS", 100)
    monkeypatch.setattr(checksums, "NUMBERS_PER_BLOCK", 1000)
    path, values = tmp_path / "a.h5", np.arange(20_000.0)
    groups = {
        "/": storage.Group({}, storage.header("sweep", "", 0.0, [])),
        "/coefficients": storage.Group({"vector": (("term",), Blank(values.shape, float), {})}, {}),
    }
    storage.write_groups(path, groups, lambda file: file[storage.COEFFICIENTS].__setitem__(slice(None), values))
    assert storage.read_groups(path)[storage.COEFFICIENTS][:].tolist() == values.tolist()
    flip(path, path.read_bytes().index(values[10_000:10_002].tobytes()))
    vector = storage.read_groups(path)[storage.COEFFICIENTS]
    assert vector[:3].tolist() == [0, 1, 2]
    with pytest.raises(km.InputError, match=CHANGED):
        vector[9_999:10_001]


def test_a_chunk_with_any_changed_byte_or_under_another_name_is_unfinished(tmp_path):
    store = ChunkStore(tmp_path / "a.h5", make_grid(km.Params(), {"gamma_B": [5, 6]}))
    store.open(force=False)
    store.write(0, [{"x_mean": 0.25, "vector": np.ones(2)}])
    store.write(1, [{"x_mean": 0.75}])
    first, second = sorted(store.folder.iterdir())
    for place in range(first.stat().st_size):
        flip(first, place)
        assert store.read(0) is None
        flip(first, place)
    assert store.read(0)[0]["vector"].tolist() == [1, 1]
    assert store.read(1) == json.loads(second.read_text())["records"] == [{"x_mean": 0.75}]
    first.replace(second)
    assert store.read(1) is None
