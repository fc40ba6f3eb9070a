"""What lets a result be larger than memory."""

import io
import os
import threading
import weakref
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from kargar_model.errors import InputError
from kargar_model.results.checksums import Checksums


class Blank(NamedTuple):
    """A variable whose values are written later, in parts."""

    shape: tuple[int, ...]
    dtype: type


class FailSafe(io.RawIOBase):
    """A file on which writing seems never to fail. The first error is raised by `check`, and on leaving `with`.

    What could not be written is kept in memory, and read back from there. If the HDF5 library met a failure, or read
    anything but what it wrote, it would leak a handle on this object, and crash as it freed that after Python's end.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._file = io.FileIO(stream.fileno(), "r+", closefd=False)
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._position, self._size = 0, os.fstat(stream.fileno()).st_size

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def readinto(self, buffer: Any) -> int | None:
        start, view = self._position, memoryview(buffer).cast("B")
        end = max(start, min(start + len(view), self._size))
        self._file.seek(start)
        view[: end - start] = self._file.read(end - start).ljust(end - start, b"\0")
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(end, offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position = end
        return end - start

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while rest and self._error is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._fail(error)
        self._position += len(whole)
        self._size = max(self._size, self._position)
        if rest:
            self._unwritten.append((self._position - len(rest), bytes(rest)))
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._fail(error)
        return self._size

    def _fail(self, error: OSError) -> None:
        self._error = self._error or error.with_traceback(None)  # Its frames hold a view of the library's memory.

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def __exit__(self, *_: object) -> None:
        self.check()


class Checked:
    """An open HDF5 file, or an array in it, to which nothing more is assigned once `check` raises an error."""

    def __init__(self, node: Any, check: Callable[[], None]) -> None:
        self._node, self._check = node, check

    def __getattr__(self, name: str) -> Any:
        return getattr(self._node, name)

    def __getitem__(self, key: Any) -> Any:
        return Checked(self._node[key], self._check) if isinstance(key, str) else self._node[key]

    def __setitem__(self, index: Any, values: Any) -> None:
        self._check()
        self._node[index] = values


class StoredArray:
    """Doubles that are read from a file as they are asked for. They outlast its deletion or replacement."""

    def __init__(self, stream: BinaryIO, offset: int, size: int, checksums: Checksums | None = None) -> None:
        self._name, self._offset, self._size = stream.name, offset, size
        self._checksums = checksums
        self._file = open(os.dup(stream.fileno()), "rb")  # noqa: SIM115 (it is closed with this object)
        weakref.finalize(self, self._file.close)
        self._stamp, self._lock = self._stamp_now(), threading.Lock()

    def _stamp_now(self) -> tuple[int, int]:
        status = os.fstat(self._file.fileno())
        return status.st_size, status.st_mtime_ns

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self._size)
        first, last = self._offset + 8 * start, self._offset + 8 * stop
        with self._lock:
            self._file.seek(first)
            data = self._file.read(last - first)
            if self._stamp_now() != self._stamp:
                raise InputError(f"{self._name} has been overwritten since it was loaded. Load it again.")
            if self._checksums is not None:
                self._checksums.check(self._file, self._name, first, last)
        return np.frombuffer(data, "<f8")

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self[:],)
