"""Checksums of a result file's own bytes, kept in a group that other readers pass over.

HDF5's Fletcher filter would leave out every text and attribute, and would end the reading of a sweep's coefficients
from their place. So the file is cut into equal blocks, each with its CRC-32. A large file is checked as it is read.
"""

import os
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from kargar_model.errors import InputError

GROUP = "_checksums"
VARIABLE = "crc32"
_TYPE = np.dtype("<u4")
NUMBERS_PER_BLOCK = 2**17
"""About a megabyte."""


def room_for(numbers: int) -> np.ndarray:
    """What a file of so many numbers holds in place of its checksums, until `seal` writes them."""
    return np.zeros(numbers // NUMBERS_PER_BLOCK + 1, _TYPE)


class Checksums:
    """Those of the open HDF5 `file`, whose bytes are in `stream`."""

    def __init__(self, file: Any, stream: Any) -> None:
        array = file[GROUP][VARIABLE]
        self._stored = array[:]
        # A program that rewrites the file may put them in chunks, which have no one offset. They then fail to match.
        self._offset = array.id.get_offset() or 0
        self._block_bytes = -(-stream.seek(0, os.SEEK_END) // max(len(self._stored), 1))
        self._passed: set[int] = set()

    def _computed(self, stream: Any, block: int) -> int:
        start = stream.seek(block * self._block_bytes)
        data = stream.read(self._block_bytes)
        # The checksums' own bytes count as zeros.
        low, high = np.clip([self._offset - start, self._offset + self._stored.nbytes - start], 0, len(data))
        view = memoryview(data)
        return zlib.crc32(view[high:], zlib.crc32(bytes(high - low), zlib.crc32(view[:low])))

    def seal(self, stream: Any, stop_if_asked: Callable[[], None]) -> None:
        """Write them, once the HDF5 library has closed the file."""
        for block in range(len(self._stored)):
            stop_if_asked()
            self._stored[block] = self._computed(stream, block)
        stream.seek(self._offset)
        stream.write(self._stored.astype(_TYPE).tobytes())

    def check(self, stream: Any, name: object, start: int, stop: int) -> None:
        """Refuse the file called `name` if a block that holds any of the bytes from `start` to `stop` has changed."""
        for block in range(start // self._block_bytes, -(-stop // self._block_bytes)):
            if block not in self._passed and self._computed(stream, block) != self._stored[block]:
                raise InputError(
                    f"{name} has changed since it was written: it is damaged, or another program has edited it. "
                    "Copy it again, or repeat the run. If you edited it on purpose, delete its checksums: "
                    f'with h5py.File(path, "a") as file: del file["{GROUP}"]'
                )
            self._passed.add(block)
