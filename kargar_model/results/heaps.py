"""The one kind of damage that the HDF5 library does not report, but loops on for ever, deaf to Ctrl-C.

Texts are kept in "global heaps": a header, and then objects that each state their size. A stretch of zeros, as an
interrupted copy leaves, reads as an object of no size, which the library never gets past.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO

_SIGNATURE = b"GCOL\x01\0\0\0"
_OBJECT = struct.Struct("<H6xQ")
"""Its number, which is 0 for free space, and its size. A heap's header is as long, and ends with its size too."""
_AT_ONCE = 2**20


def _heaps(stream: BinaryIO, start: int, stop: int) -> Iterator[int]:
    for offset in range(start, stop, _AT_ONCE):
        stream.seek(offset)
        block, place = stream.read(_AT_ONCE + len(_SIGNATURE) - 1), -1
        while (place := block.find(_SIGNATURE, place + 1)) >= 0:
            yield offset + place


def check_heaps(stream: BinaryIO, start: int, stop: int) -> None:
    """Raise a ValueError if a heap that begins between these offsets is endless."""
    for heap in _heaps(stream, start, stop):
        stream.seek(heap + len(_SIGNATURE))
        end, place = heap + int.from_bytes(stream.read(8), "little"), heap + _OBJECT.size
        while place + _OBJECT.size <= min(end, stop):
            stream.seek(place)
            number, size = _OBJECT.unpack(stream.read(_OBJECT.size))
            if number == size == 0:
                raise ValueError(f"its texts are blank from byte {place}")
            place += size if number == 0 else _OBJECT.size + -(-size // 8) * 8
