"""Files with a stretch of zeros, as an interrupted copy leaves them."""

import subprocess
import sys
from pathlib import Path

import pytest

import kargar_model as km
from kargar_model.results import heaps

FILES = Path(__file__).parents[1] / "data"
LOAD_EACH = """
import gc, sys, h5py, kargar_model as km
gc.disable()
whole, errors = open(sys.argv[1], "rb").read(), []
for start in map(int, sys.argv[2:]):
    with open("damaged.h5", "wb") as file:
        file.write(whole[:start] + bytes(200) + whole[start + 200 :])
    try:
        km.load("damaged.h5")
    except km.InputError as error:
        errors.append(error)  # As a notebook keeps it, with all of its frames.
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == 0, start
print(len(errors))
"""


def refusals(folder, file, starts):
    """In a process of its own, which could hang, or crash as it ends."""
    command = [sys.executable, "-c", LOAD_EACH, str(file), *map(str, starts)]
    return int(subprocess.check_output(command, cwd=folder, timeout=100))


def test_blank_texts_are_refused_and_not_read_for_ever(tmp_path):
    file = FILES / "format_1" / "solution.h5"
    first, last = file.read_bytes().find(b"GCOL"), file.read_bytes().rfind(b"GCOL")
    assert refusals(tmp_path, file, [first + 16, first + 600, last + 16]) == 3


def test_no_handle_outlives_a_failed_read(tmp_path):
    """Zeros in the last heap's header are met only by xarray, once the file's own header has passed."""
    file = FILES / "format_1" / "solution.h5"
    assert refusals(tmp_path, file, [10, 9000, file.read_bytes().rfind(b"GCOL") - 100]) >= 2


@pytest.mark.parametrize("at_once", [5, 4096])
def test_a_heap_is_found_wherever_the_blocks_of_the_search_end(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr(heaps, "_AT_ONCE", at_once)
    whole = (FILES / "format_1" / "solution.h5").read_bytes()
    start = whole.rfind(b"GCOL") + 16
    (tmp_path / "damaged.h5").write_bytes(whole[:start] + bytes(16) + whole[start + 16 :])
    assert km.load(FILES / "format_1" / "solution.h5").kind == "solution"
    with pytest.raises(km.InputError, match=f"damaged .its texts are blank from byte {start}"):
        km.load(tmp_path / "damaged.h5")
