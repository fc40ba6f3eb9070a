"""What lets a result be larger than memory."""

import io
import os
import threading
import weakref
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from kargar_model.errors import InputError


class Blank(NamedTuple):
    """A variable whose values are written later, in parts."""

    shape: tuple[int, ...]
    dtype: type


class FailSafe(io.RawIOBase):
    """A file on which writing seems never to fail. The first error is raised on leaving the `with` block."""

    def __init__(self, stream: BinaryIO) -> None:
        self._file = io.FileIO(stream.fileno(), "r+", closefd=False)
        self._error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int | None:
        return self._file.readinto(buffer)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self._error is None:
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            self._error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size or 0

    def __exit__(self, *_: object) -> None:
        # Whatever else went wrong after a failed write came of that.
        if self._error is not None:
            raise self._error


class StoredArray:
    """Doubles that are read from a file as they are asked for. They outlast its deletion or replacement."""

    def __init__(self, stream: BinaryIO, offset: int, size: int) -> None:
        self._name, self._offset, self._size = stream.name, offset, size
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
        with self._lock:
            self._file.seek(self._offset + 8 * start)
            data = self._file.read(8 * (stop - start))
        if self._stamp_now() != self._stamp:
            raise InputError(f"{self._name} has been overwritten since it was loaded. Load it again.")
        return np.frombuffer(data, "<f8")

    def __reduce__(self) -> tuple[Any, ...]:
        return np.array, (self[:],)
