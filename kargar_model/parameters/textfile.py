"""Reading text files as people save them."""

import codecs
from pathlib import Path

from kargar_model.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int) -> str:
    """The file's text with plain line ends, whatever its encoding. `limit` is in bytes."""
    return decoded(read_bytes(path, limit), str(path))


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if data.startswith(b"\x89HDF"):
        raise InputError(
            f"{path} is an HDF5 result, not a text file. `kargar show` reads it, and so does `km.load` in Python. To "
            "run a command on its economy, give the --params and --set that it came from."
        )
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB for this kind of file.")
    return data


def decoded(data: bytes, name: str) -> str:
    """The bytes as text with plain line ends. `name` stands for them in a message."""
    text = _decode(data)
    if "\0" in text:
        raise InputError(f"{name} is not a text file.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > len(head) / 4 > head[1 - offset :: 2].count(0):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Keys, dates and numbers are ASCII, on which all the Windows code pages agree.
        return data.decode("cp1252", errors="replace")
